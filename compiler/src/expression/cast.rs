//! Casts such as `xsd:integer(?x)`, which are XPath's constructor functions (SPARQL 1.1, section
//! 17.5).

use oxrdf::Literal;

use super::Datatype;
use super::number::Number;
use super::value::{Datum, Value};

pub(super) fn cast(value: &Value, target: Datatype) -> Option<Value> {
    if target == Datatype::String {
        return Some(match value.datum() {
            Some(datum) => datum.to_string().into(),
            None => value.lexical_form()?.into_owned().into(),
        });
    }
    let datum = match value.simple_string() {
        Some(text) => Datum::parse(text.trim_matches([' ', '\t', '\n', '\r']), target)?,
        None => convert(value.datum()?, target)?,
    };
    if datum.datatype() == target {
        return Some(Value::Computed(datum));
    }
    // The target is a derived datatype, such as `xsd:byte`. Parsing checks that the value is in its
    // range, and the result keeps its IRI.
    let text = datum.to_string();
    let datum = Datum::parse(&text, target)?;
    Some(Value::TypedLiteral(Literal::new_typed_literal(text, target.iri()), Some(datum)))
}

fn convert(datum: &Datum, target: Datatype) -> Option<Datum> {
    let number = match datum {
        Datum::Boolean(value) => Number::Integer((*value).into()),
        Datum::Number(number) => number.clone(),
        Datum::Moment(moment) if target == Datatype::DateTimeStamp => {
            return moment.cast(Datatype::DateTime).map(Datum::Moment);
        }
        Datum::Moment(moment) => return moment.cast(target).map(Datum::Moment),
        Datum::TimeSpan(span) => return span.cast(target).map(Datum::TimeSpan),
    };
    Some(Datum::Number(match target {
        Datatype::Boolean => return Some(Datum::Boolean(number.is_true())),
        Datatype::Decimal => Number::exact(target, number.to_long()?),
        Datatype::Float => Number::Float(number.to_float()),
        Datatype::Double => Number::Double(number.to_double()),
        _ => target.integers().and(number.truncated())?,
    }))
}
