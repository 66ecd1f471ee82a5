//! The XML Schema datatypes whose values we know.

use std::ops::RangeInclusive;

use oxrdf::{NamedNode, NamedNodeRef};

const NAMESPACE: &str = "http://www.w3.org/2001/XMLSchema#";

/// The four numeric types are in the order of promotion, so the greater of two is the type of their
/// sum. The `Debug` form is hashed into the labels of stored blank nodes, so variants cannot be
/// renamed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Datatype {
    String,
    Boolean,
    Integer,
    Decimal,
    Float,
    Double,
    DateTime,
    DateTimeStamp,
    Date,
    Time,
    GYearMonth,
    GYear,
    GMonthDay,
    GMonth,
    GDay,
    Duration,
    YearMonthDuration,
    DayTimeDuration,
    Long,
    Int,
    Short,
    Byte,
    UnsignedLong,
    UnsignedInt,
    UnsignedShort,
    UnsignedByte,
    PositiveInteger,
    NonNegativeInteger,
    NegativeInteger,
    NonPositiveInteger,
}

/// The local name of each datatype. The table is indexed by variant, so it has their order.
const NAMES: [(Datatype, &str); 30] = [
    (Datatype::String, "string"),
    (Datatype::Boolean, "boolean"),
    (Datatype::Integer, "integer"),
    (Datatype::Decimal, "decimal"),
    (Datatype::Float, "float"),
    (Datatype::Double, "double"),
    (Datatype::DateTime, "dateTime"),
    (Datatype::DateTimeStamp, "dateTimeStamp"),
    (Datatype::Date, "date"),
    (Datatype::Time, "time"),
    (Datatype::GYearMonth, "gYearMonth"),
    (Datatype::GYear, "gYear"),
    (Datatype::GMonthDay, "gMonthDay"),
    (Datatype::GMonth, "gMonth"),
    (Datatype::GDay, "gDay"),
    (Datatype::Duration, "duration"),
    (Datatype::YearMonthDuration, "yearMonthDuration"),
    (Datatype::DayTimeDuration, "dayTimeDuration"),
    (Datatype::Long, "long"),
    (Datatype::Int, "int"),
    (Datatype::Short, "short"),
    (Datatype::Byte, "byte"),
    (Datatype::UnsignedLong, "unsignedLong"),
    (Datatype::UnsignedInt, "unsignedInt"),
    (Datatype::UnsignedShort, "unsignedShort"),
    (Datatype::UnsignedByte, "unsignedByte"),
    (Datatype::PositiveInteger, "positiveInteger"),
    (Datatype::NonNegativeInteger, "nonNegativeInteger"),
    (Datatype::NegativeInteger, "negativeInteger"),
    (Datatype::NonPositiveInteger, "nonPositiveInteger"),
];

impl Datatype {
    pub fn of(iri: NamedNodeRef<'_>) -> Option<Self> {
        let local_name = iri.as_str().strip_prefix(NAMESPACE)?;
        NAMES.iter().find(|(_, name)| *name == local_name).map(|(datatype, _)| *datatype)
    }

    pub fn local_name(self) -> &'static str {
        NAMES[self as usize].1
    }

    pub fn iri(self) -> NamedNode {
        NamedNode::new_unchecked([NAMESPACE, self.local_name()].concat())
    }

    /// The values of `xsd:integer`, or of a datatype derived from it.
    pub fn integers(self) -> Option<RangeInclusive<i128>> {
        let signed = |bits: u32| -(1 << (bits - 1))..=(1 << (bits - 1)) - 1;
        let unsigned = |bits: u32| 0..=(1 << bits) - 1;
        Some(match self {
            Self::Integer => i128::MIN..=i128::MAX,
            Self::Long => signed(64),
            Self::Int => signed(32),
            Self::Short => signed(16),
            Self::Byte => signed(8),
            Self::UnsignedLong => unsigned(64),
            Self::UnsignedInt => unsigned(32),
            Self::UnsignedShort => unsigned(16),
            Self::UnsignedByte => unsigned(8),
            Self::PositiveInteger => 1..=i128::MAX,
            Self::NonNegativeInteger => 0..=i128::MAX,
            Self::NegativeInteger => i128::MIN..=-1,
            Self::NonPositiveInteger => i128::MIN..=0,
            _ => return None,
        })
    }

    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Decimal | Self::Float | Self::Double) || self.integers().is_some()
    }
}
