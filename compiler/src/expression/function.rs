//! The operators and built-in functions, with their keywords and arities. Their implementations are
//! reached from the evaluator.

use std::fmt;
use std::ops::RangeInclusive;

use super::{BuiltIn, Datatype, Escaping, JoinKey, Layout, Markup, NemoFunction};

/// An operator or a built-in function, of SPARQL or of the compiler's own making.
///
/// The `Debug` form is hashed into the labels of blank nodes that users have stored, so variants
/// cannot be renamed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Function {
    Or,
    And,
    Not,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    In,
    Add,
    Subtract,
    Multiply,
    Divide,
    Plus,
    Negate,
    Bound,
    If,
    Coalesce,
    SameTerm,
    IsIri,
    IsBlank,
    IsLiteral,
    IsNumeric,
    Str,
    Lang,
    Datatype,
    /// The base, if there is one, is a second argument.
    Iri,
    /// Lowering adds a last argument, a [`Function::Skolem`] that identifies the solution. It does
    /// the same for the [random](Function::is_random) functions.
    BNode,
    StrDt,
    StrLang,
    Uuid,
    StrUuid,
    Rand,
    StrLen,
    SubStr,
    UCase,
    LCase,
    StrStarts,
    StrEnds,
    Contains,
    StrBefore,
    StrAfter,
    EncodeForUri,
    Concat,
    LangMatches,
    Regex,
    Replace,
    Abs,
    Round,
    Ceil,
    Floor,
    Now,
    Year,
    Month,
    Day,
    Hours,
    Minutes,
    Seconds,
    Timezone,
    Tz,
    Adjust,
    Md5,
    Sha1,
    Sha256,
    Sha384,
    Sha512,
    Cast(Datatype),
    /// A Skolem term: the blank node that belongs to these arguments, bound or not, and to no
    /// others. In an update it is salted, so that each update makes new nodes.
    Skolem,
    /// The blank node for one of several equal solutions. The first argument is their Skolem term,
    /// and the others tell them apart. Copy number 0 keeps that term, so a solution without
    /// duplicates does too.
    NodeOfCopy,
    /// A Skolem term that a rule makes. It is never salted, so an update sees the node that queries
    /// see.
    Witness,
    /// A labelled null: the Skolem term of an existential variable, marked with its depth.
    Invent,
    /// As [`Function::Invent`], but an error if the depth is greater than the first argument.
    InventWithin,
    /// The list of its arguments.
    List,
    /// The item of a list at a position, counted from 0.
    ListItem,
    ListLength,
    /// A list without its first item.
    ListRest,
    /// The list of the first argument followed by the items of the second.
    ListPrepend,
    /// A position in a list minus one, or an error for position 0.
    Previous,
    Reverse,
    Join,
    /// Evaluates the last operand, with the value of the first as a new local.
    Let,
    /// A call of a declared function. It evaluates the last operand with the values of the others
    /// as new locals, and is an error if any of those is.
    Invoke,
    /// `Map`, `Filter`, `Sort` and `Fold` evaluate their last operand for each item of their first,
    /// with the item as a new local. `Fold` binds the result so far in the local before it.
    Map,
    Filter,
    Sort,
    Fold,
    /// Lays out a value for a hole of a template.
    Show(Layout),
    Escape(Escaping),
    /// Returns its operand, and marks it as needing no escaping in these kinds of template.
    Trusted(Markup),
    Notation3(BuiltIn),
    /// The one literal that stands for all those of the same value, as OWL compares them. Any other
    /// term stands for itself.
    DataValue,
    /// Whether a term is a well-formed literal of a datatype whose values can be compared.
    HasKnownValue,
    /// Whether a literal's value is in a datatype of OWL 2 RL. It is an error if that is not known.
    InDatatype,
    /// A hash of a value, to join on. It may only be the outermost call of a formula.
    JoinKey(JoinKey),

    Triple,
    /// As [`Function::Triple`], to look a pattern's triple term up. One that is too deep cannot be found, and so does not
    /// fail the query.
    SoughtTriple,
    IsTriple,
    Subject,
    Predicate,
    Object,
    LangDir,
    HasLang,
    HasLangDir,
    StrLangDir,
    /// The effective boolean value of SPARQL 1.2, which strings with a language and ill-formed literals do not have.
    Truth,
    Nemo(NemoFunction),
    /// Whether a literal's text is valid for its datatype, as far as that datatype is known.
    IsWellFormed,
}

const ANY: RangeInclusive<usize> = 0..=usize::MAX;

/// The functions that are called by a keyword, with the numbers of arguments that they take.
static KEYWORDS: [(&str, Function, RangeInclusive<usize>); 68] = [
    ("BOUND", Function::Bound, 1..=1),
    ("IF", Function::If, 3..=3),
    ("COALESCE", Function::Coalesce, ANY),
    ("sameTerm", Function::SameTerm, 2..=2),
    ("isIRI", Function::IsIri, 1..=1),
    ("isURI", Function::IsIri, 1..=1),
    ("isBlank", Function::IsBlank, 1..=1),
    ("isLiteral", Function::IsLiteral, 1..=1),
    ("isNumeric", Function::IsNumeric, 1..=1),
    ("STR", Function::Str, 1..=1),
    ("LANG", Function::Lang, 1..=1),
    ("DATATYPE", Function::Datatype, 1..=1),
    ("IRI", Function::Iri, 1..=1),
    ("URI", Function::Iri, 1..=1),
    ("BNODE", Function::BNode, 0..=1),
    ("STRDT", Function::StrDt, 2..=2),
    ("STRLANG", Function::StrLang, 2..=2),
    ("UUID", Function::Uuid, 0..=0),
    ("STRUUID", Function::StrUuid, 0..=0),
    ("RAND", Function::Rand, 0..=0),
    ("STRLEN", Function::StrLen, 1..=1),
    ("SUBSTR", Function::SubStr, 2..=3),
    ("UCASE", Function::UCase, 1..=1),
    ("LCASE", Function::LCase, 1..=1),
    ("STRSTARTS", Function::StrStarts, 2..=2),
    ("STRENDS", Function::StrEnds, 2..=2),
    ("CONTAINS", Function::Contains, 2..=2),
    ("STRBEFORE", Function::StrBefore, 2..=2),
    ("STRAFTER", Function::StrAfter, 2..=2),
    ("ENCODE_FOR_URI", Function::EncodeForUri, 1..=1),
    ("CONCAT", Function::Concat, ANY),
    ("LANGMATCHES", Function::LangMatches, 2..=2),
    ("REGEX", Function::Regex, 2..=3),
    ("REPLACE", Function::Replace, 3..=4),
    ("ABS", Function::Abs, 1..=1),
    ("ROUND", Function::Round, 1..=1),
    ("CEIL", Function::Ceil, 1..=1),
    ("FLOOR", Function::Floor, 1..=1),
    ("NOW", Function::Now, 0..=0),
    ("YEAR", Function::Year, 1..=1),
    ("MONTH", Function::Month, 1..=1),
    ("DAY", Function::Day, 1..=1),
    ("HOURS", Function::Hours, 1..=1),
    ("MINUTES", Function::Minutes, 1..=1),
    ("SECONDS", Function::Seconds, 1..=1),
    ("TIMEZONE", Function::Timezone, 1..=1),
    ("TZ", Function::Tz, 1..=1),
    ("ADJUST", Function::Adjust, 2..=2),
    ("MD5", Function::Md5, 1..=1),
    ("SHA1", Function::Sha1, 1..=1),
    ("SHA256", Function::Sha256, 1..=1),
    ("SHA384", Function::Sha384, 1..=1),
    ("SHA512", Function::Sha512, 1..=1),
    ("TRIPLE", Function::Triple, 3..=3),
    ("isTRIPLE", Function::IsTriple, 1..=1),
    ("SUBJECT", Function::Subject, 1..=1),
    ("PREDICATE", Function::Predicate, 1..=1),
    ("OBJECT", Function::Object, 1..=1),
    ("LANGDIR", Function::LangDir, 1..=1),
    ("hasLANG", Function::HasLang, 1..=1),
    ("hasLANGDIR", Function::HasLangDir, 1..=1),
    ("STRLANGDIR", Function::StrLangDir, 3..=3),
    ("LIST", Function::List, ANY),
    ("ITEM", Function::ListItem, 2..=2),
    ("LENGTH", Function::ListLength, 1..=1),
    ("REVERSE", Function::Reverse, 1..=1),
    ("JOIN", Function::Join, 1..=2),
    ("RAW", Function::Trusted(Markup::ANY), 1..=1),
];

impl Function {
    /// Whether this is `<`, `<=`, `>` or `>=`.
    pub fn is_inequality(self) -> bool {
        matches!(self, Self::Less | Self::LessOrEqual | Self::Greater | Self::GreaterOrEqual)
    }

    /// The function of a keyword in any letter case, with its usual spelling and its arities.
    pub fn named(word: &str) -> Option<(&'static str, Self, RangeInclusive<usize>)> {
        KEYWORDS.iter().find(|(keyword, ..)| keyword.eq_ignore_ascii_case(word)).cloned()
    }

    /// The function's symbol, if it is an infix operator.
    pub fn infix(self) -> Option<&'static str> {
        Some(match self {
            Self::Or => "||",
            Self::And => "&&",
            Self::Equal => "=",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            _ => return None,
        })
    }

    /// The function's keyword, if its syntax binds local names.
    pub fn scoping_keyword(self) -> Option<&'static str> {
        Some(match self {
            Self::Let => "LET",
            Self::Map => "MAP",
            Self::Filter => "FILTER",
            Self::Sort => "SORT",
            Self::Fold => "FOLD",
            _ => return None,
        })
    }

    /// Whether the result can be much longer than any one operand, so that its size must be checked
    /// against the limit.
    pub fn grows(self) -> bool {
        matches!(
            self,
            Self::Concat
                | Self::List
                | Self::Replace
                | Self::EncodeForUri
                | Self::Escape(_)
                | Self::Nemo(
                    NemoFunction::Concat | NemoFunction::UriEncode | NemoFunction::FullStr
                )
        )
    }

    /// Whether the function returns a boolean.
    pub fn is_test(self) -> bool {
        use Function::*;
        matches!(self, Nemo(function) if function.is_test())
            || matches!(
                self,
                Or | And
                    | Not
                    | Equal
                    | NotEqual
                    | Less
                    | LessOrEqual
                    | Greater
                    | GreaterOrEqual
                    | In
                    | Bound
                    | SameTerm
                    | IsIri
                    | IsBlank
                    | IsLiteral
                    | IsNumeric
                    | IsTriple
                    | HasLang
                    | HasLangDir
                    | Truth
                    | IsWellFormed
                    | StrStarts
                    | StrEnds
                    | Contains
                    | LangMatches
                    | Regex
            )
    }

    /// Whether each call gives another value.
    pub fn is_random(self) -> bool {
        matches!(self, Self::Rand | Self::Uuid | Self::StrUuid)
    }
}

impl fmt::Display for Function {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keyword =
            || KEYWORDS.iter().find(|keyword| keyword.1 == *self).map(|keyword| keyword.0);
        match self {
            Self::Not => out.write_str("!"),
            Self::Plus => out.write_str("+"),
            Self::Negate => out.write_str("-"),
            Self::In => out.write_str("IN"),
            Self::Skolem | Self::Witness | Self::NodeOfCopy => out.write_str("node"),
            Self::Invent | Self::InventWithin => out.write_str("invent"),
            Self::List => out.write_str("list"),
            Self::ListItem => out.write_str("item"),
            Self::ListLength => out.write_str("length"),
            Self::ListRest => out.write_str("rest"),
            Self::ListPrepend => out.write_str("prepend"),
            Self::Previous => out.write_str("previous"),
            Self::DataValue => out.write_str("dataValue"),
            Self::HasKnownValue => out.write_str("hasKnownValue"),
            Self::InDatatype => out.write_str("inDatatype"),
            Self::JoinKey(JoinKey::Value) => out.write_str("key"),
            Self::JoinKey(JoinKey::Rounded { .. }) => out.write_str("keyAsFloat"),
            Self::SoughtTriple => out.write_str("TRIPLE"),
            Self::Nemo(function) => out.write_str(function.name()),
            Self::Truth => out.write_str("EBV"),
            Self::IsWellFormed => out.write_str("isWellFormed"),
            Self::Invoke => out.write_str("call"),
            Self::Show(_) => out.write_str("show"),
            Self::Escape(_) => out.write_str("escape"),
            Self::Trusted(_) => out.write_str("markup"),
            Self::Notation3(built_in) => out.write_str(built_in.name()),
            Self::Cast(datatype) => write!(out, "xsd:{}", datatype.local_name()),
            _ => out.write_str(
                self.infix().or(self.scoping_keyword()).or_else(keyword).unwrap_or_default(),
            ),
        }
    }
}
