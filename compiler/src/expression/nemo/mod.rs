//! The functions of Datalog, which are those of the Nemo rule engine.
//!
//! They differ from SPARQL's of the same names: integers divide to integers and have 64 bits, all other numbers are
//! floating, and strings are counted in grapheme clusters.

mod numbers;
mod strings;

use std::ops::RangeInclusive;

use oxrdf::Literal;
use oxrdf::vocab::xsd;

use super::number::Number;
use super::value::{Datum, Value};
use super::xpath_regex::RegexCache;
use super::{Datatype, Environment};

/// The `Debug` form is hashed into the labels of invented values, so variants cannot be renamed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NemoFunction {
    Sum,
    Subtraction,
    Product,
    Division,
    Rem,
    Pow,
    Log,
    Min,
    Max,
    Luka,
    Abs,
    InvertSign,
    Round,
    Ceil,
    Floor,
    Sqrt,
    Sin,
    Cos,
    Tan,
    BitAnd,
    BitOr,
    BitXor,
    BitShl,
    BitShr,
    BitShru,
    Int,
    Float,
    Double,
    StrLen,
    Compare,
    Levenshtein,
    Iri,
    Datatype,
    Str,
    FullStr,
    Lang,
    StrLang,
    Concat,
    SubStr,
    StrBefore,
    StrAfter,
    StrRev,
    UCase,
    LCase,
    UriEncode,
    UriDecode,
    And,
    Or,
    Not,
    Contains,
    StrStarts,
    StrEnds,
    Regex,
    IsInteger,
    IsFloat,
    IsDouble,
    IsNumeric,
    IsString,
    /// The form in which a function would give a number of this value. Any other term stays as it is.
    Canonical,
}

const ONE_OR_MORE: RangeInclusive<usize> = 1..=usize::MAX;

#[rustfmt::skip]
static NAMES: [(&str, NemoFunction, RangeInclusive<usize>); 58] = {
    use NemoFunction::*;
    [
        ("SUM", Sum, ONE_OR_MORE), ("SUBTRACTION", Subtraction, 2..=2), ("PRODUCT", Product, ONE_OR_MORE),
        ("DIVISION", Division, 2..=2), ("REM", Rem, 2..=2), ("POW", Pow, 2..=2), ("LOG", Log, 2..=2),
        ("MIN", Min, ONE_OR_MORE), ("MAX", Max, ONE_OR_MORE), ("LUKA", Luka, ONE_OR_MORE),
        ("ABS", Abs, 1..=1), ("INVERTSIGN", InvertSign, 1..=1), ("ROUND", Round, 1..=1), ("CEIL", Ceil, 1..=1),
        ("FLOOR", Floor, 1..=1), ("SQRT", Sqrt, 1..=1), ("SIN", Sin, 1..=1), ("COS", Cos, 1..=1), ("TAN", Tan, 1..=1),
        ("BITAND", BitAnd, ONE_OR_MORE), ("BITOR", BitOr, ONE_OR_MORE), ("BITXOR", BitXor, ONE_OR_MORE),
        ("BITSHL", BitShl, 2..=2), ("BITSHR", BitShr, 2..=2), ("BITSHRU", BitShru, 2..=2),
        ("INT", Int, 1..=1), ("FLOAT", Float, 1..=1), ("DOUBLE", Double, 1..=1), ("STRLEN", StrLen, 1..=1),
        ("COMPARE", Compare, 2..=2), ("LEVENSHTEIN", Levenshtein, 2..=2), ("IRI", Iri, 1..=1),
        ("DATATYPE", Datatype, 1..=1), ("STR", Str, 1..=1), ("fullStr", FullStr, 1..=1), ("LANG", Lang, 1..=1),
        ("STRLANG", StrLang, 2..=2), ("CONCAT", Concat, ONE_OR_MORE), ("SUBSTR", SubStr, 2..=3),
        ("STRBEFORE", StrBefore, 2..=2), ("STRAFTER", StrAfter, 2..=2), ("STRREV", StrRev, 1..=1),
        ("UCASE", UCase, 1..=1), ("LCASE", LCase, 1..=1), ("URIENCODE", UriEncode, 1..=1), ("URIDECODE", UriDecode, 1..=1),
        ("AND", And, 0..=usize::MAX), ("OR", Or, 0..=usize::MAX), ("NOT", Not, 1..=1), ("CONTAINS", Contains, 2..=2),
        ("STRSTARTS", StrStarts, 2..=2), ("STRENDS", StrEnds, 2..=2), ("REGEX", Regex, 2..=2),
        ("isInteger", IsInteger, 1..=1), ("isFloat", IsFloat, 1..=1), ("isDouble", IsDouble, 1..=1),
        ("isNumeric", IsNumeric, 1..=1), ("isString", IsString, 1..=1),
    ]
};

impl NemoFunction {
    /// The function of a name in any letter case, with the numbers of arguments that it takes.
    pub fn named(word: &str) -> Option<(Self, RangeInclusive<usize>)> {
        NAMES
            .iter()
            .find(|known| known.0.eq_ignore_ascii_case(word))
            .map(|known| (known.1, known.2.clone()))
    }

    pub fn name(self) -> &'static str {
        NAMES.iter().find(|known| known.1 == self).map_or("canonical", |known| known.0)
    }

    /// The variants are grouped by their results: numbers, then IRIs and strings, and then booleans.
    pub fn gives_number(self) -> bool {
        self as u8 <= Self::Levenshtein as u8
    }

    pub fn is_test(self) -> bool {
        (Self::And as u8..=Self::IsString as u8).contains(&(self as u8))
    }

    pub(super) fn call(
        self,
        arguments: &[&Value],
        regexes: &mut RegexCache,
        environment: &Environment,
    ) -> Option<Value> {
        use NemoFunction::*;
        let truth = |value: &&Value| {
            if let Datum::Boolean(truth) = value.datum()? { Some(*truth) } else { None }
        };
        let datatype = || arguments[0].number().map(Number::datatype);
        Some(match (self, arguments) {
            (And, _) => {
                arguments.iter().try_fold(true, |all, value| Some(all & truth(value)?))?.into()
            }
            (Or, _) => {
                arguments.iter().try_fold(false, |any, value| Some(any | truth(value)?))?.into()
            }
            (Not, [value]) => (!truth(value)?).into(),
            (IsInteger, _) => (datatype() == Some(self::Datatype::Integer)).into(),
            (IsFloat, _) => (datatype() == Some(self::Datatype::Float)).into(),
            (IsDouble, _) => (datatype() == Some(self::Datatype::Double)).into(),
            (IsNumeric, _) => datatype().is_some().into(),
            (IsString, [value]) => value.simple_string().is_some().into(),
            (Canonical, [value]) => numbers::canonical(value).unwrap_or_else(|| (*value).clone()),
            (Iri, [Value::Iri(iri) | Value::Text(iri, None)]) if is_writable_iri(iri) => {
                Value::Iri(iri.clone())
            }
            (Datatype, [value]) => Value::Iri(datatype_of(value)?),
            (Str, [value]) => text_of(value)?.into(),
            (FullStr, [value]) => match value.number() {
                Some(_) => format!("\"{}\"^^<{}>", text_of(value)?, datatype_of(value)?).into(),
                None => value.with_term(|term| term.to_string()).into(),
            },
            (Regex, [Value::Text(text, _), Value::Text(pattern, _)]) => regexes
                .untranslated(pattern, environment)
                .is_some_and(|regex| regex.is_match(text))
                .into(),
            _ if self as u8 <= Double as u8 => numbers::call(self, arguments)?.into(),
            _ => strings::call(self, arguments, environment)?,
        })
    }
}

/// Whether a text can stand between angle brackets. Nemo's names need not be valid IRIs.
pub fn is_writable_iri(text: &str) -> bool {
    !text.contains(|character: char| {
        matches!(character, '<' | '>' | '"' | '\\') || character.is_control()
    })
}

/// A literal as Nemo holds it, where each number has one form, and each kind of integer is an `xsd:integer`.
pub fn normalised(literal: Literal) -> Literal {
    let number = Datatype::of(literal.datatype())
        .and_then(|datatype| Number::parse(literal.value(), datatype));
    let Some((text, number)) = number.map(|number| (number.to_string(), number)) else {
        return literal;
    };
    let datatype = if number.is_exact() && !text.contains('.') {
        Datatype::Integer
    } else {
        number.datatype()
    };
    Literal::new_typed_literal(text, datatype.iri())
}

fn text_of(value: &Value) -> Option<String> {
    match value.number() {
        Some(Number::Float(number)) => Some(number.to_string()),
        Some(Number::Double(number)) => Some(number.to_string()),
        Some(number) => Some(number.to_string()),
        None => value.lexical_form().map(Into::into),
    }
}

fn datatype_of(value: &Value) -> Option<String> {
    let datatype = match (value, value.number()) {
        (Value::Iri(_), _) => xsd::ANY_URI.into(),
        (_, Some(&Number::Integer(number))) if i32::try_from(number).is_ok() => xsd::INT.into(),
        (_, Some(&Number::Integer(number))) if i64::try_from(number).is_ok() => xsd::LONG.into(),
        _ => value.datatype()?,
    };
    Some(oxrdf::NamedNode::into_string(datatype))
}
