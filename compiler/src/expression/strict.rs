//! The strict functions: those that need the values of all their arguments, and are errors if any
//! argument is.
//!
//! The evaluator computes the arguments, and [`call`] applies the function or passes it to the
//! module for its type. Functions that are not strict, such as `IF`, `COALESCE` and `||`, are in
//! the evaluator itself.

use std::fmt::Write;

use oxilangtag::LanguageTag;
use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{LiteralRef, NamedNodeRef};
use sha2::{Digest, Sha256};

use super::cast::cast;
use super::compare::{compare, equal};
use super::number::Number;
use super::skolem::blank_node;
use super::temporal::{self, Moment};
use super::value::{Datum, Value};
use super::{Environment, Function, data_values, list, sparql12, text};
use crate::terms::rdf12::split_direction;

pub(super) fn call(
    function: Function,
    arguments: &[&Value],
    environment: &Environment,
) -> Option<Value> {
    use Function::*;
    Some(match (function, arguments) {
        (Not, [value]) => (!value.effective_boolean()?).into(),
        (Equal, [left, right]) => equal(left, right)?.into(),
        (NotEqual, [left, right]) => (!equal(left, right)?).into(),
        (Less | LessOrEqual | Greater | GreaterOrEqual, [left, right]) => {
            compare(left, function, right)?.into()
        }
        (Add | Subtract | Multiply | Divide, [left, right]) => {
            match (left.datum()?, right.datum()?) {
                (Datum::Number(left), Datum::Number(right)) => {
                    left.calculate(function, right, environment)?.into()
                }
                (left, right) => {
                    Value::Computed(temporal::calculate(left.clone(), function, right.clone())?)
                }
            }
        }
        (Plus, [value]) => value.number()?.clone().into(),
        (Negate | Abs | Round | Ceil | Floor, [value]) => match value.datum()? {
            Datum::TimeSpan(span) if function == Negate => {
                Value::Computed(Datum::TimeSpan(span.negate()?))
            }
            _ => value.number()?.apply_unary(function, environment)?.into(),
        },
        (SameTerm, [left, right]) => left.is_same_term(right).into(),
        (IsIri, [Value::List(items)]) => items.is_empty().into(),
        (IsBlank, [Value::List(items)]) => (!items.is_empty()).into(),
        (IsIri, [value]) => matches!(value, Value::Iri(_)).into(),
        (IsBlank, [value]) => matches!(value, Value::Blank(_)).into(),
        (IsLiteral, [value]) => value.is_literal().into(),
        (IsNumeric, [value]) => value.number().is_some().into(),
        (Str, [value]) => value.lexical_form()?.into_owned().into(),
        (Lang, [Value::Text(_, Some(tag))]) => split_direction(tag).0.to_owned().into(),
        (Lang, [value]) if value.is_literal() => String::new().into(),
        (Datatype, [value]) => Value::Iri(value.datatype()?.into_string()),
        (Iri, [Value::Iri(iri), ..]) => Value::Iri(iri.clone()),
        (Iri, [text, base @ ..]) => {
            Value::Iri(resolve(text.simple_string()?, base.first().copied())?)
        }
        (StrDt | StrLang, parts) => literal_from(function, parts)?,
        (BNode, [label, Value::Blank(solution)]) => blank_node(
            sha2::Sha256::new().chain_update(solution).chain_update(label.simple_string()?),
        ),
        (Rand | Uuid | StrUuid, [Value::Blank(call)]) => random(function, call, environment),
        (Now, []) => Value::Computed(Datum::Moment(Moment::DateTime(environment.now))),
        (Year | Month | Day | Hours | Minutes | Seconds | Timezone | Tz, [value]) => {
            match value.datum()? {
                Datum::Moment(moment) => moment.part(function)?,
                _ => return None,
            }
        }
        (Adjust, [moment, offset]) => match (moment.datum()?, offset.datum()?) {
            (Datum::Moment(moment), Datum::TimeSpan(offset)) => {
                Value::Computed(Datum::Moment(moment.adjust(*offset)?))
            }
            _ => return None,
        },
        (Md5, [text]) => hex(&md5::Md5::digest(text.simple_string()?)).into(),
        (Sha1, [text]) => hex(&sha1::Sha1::digest(text.simple_string()?)).into(),
        (Sha256, [text]) => hex(&sha2::Sha256::digest(text.simple_string()?)).into(),
        (Sha384, [text]) => hex(&sha2::Sha384::digest(text.simple_string()?)).into(),
        (Sha512, [text]) => hex(&sha2::Sha512::digest(text.simple_string()?)).into(),
        (Cast(target), [value]) => cast(value, target)?,
        (List | ListItem | ListLength | ListRest | ListPrepend | Reverse | Previous, _) => {
            list::call(function, arguments)?
        }
        (Concat, parts) => text::concat(parts)?,
        (Join, [list, separator @ ..]) => {
            let separator = separator.first().map_or(Some(""), |text| text.simple_string())?;
            let items = list.items()?;
            environment.check_size(
                items.len().saturating_mul(separator.len()).saturating_add(list.bytes()),
            )?;
            items
                .iter()
                .map(Value::lexical_form)
                .collect::<Option<Vec<_>>>()?
                .join(separator)
                .into()
        }
        (Show(layout), [value]) => layout.show(value)?.into(),
        (Escape(escaping), [text]) => escaping.apply(text.simple_string()?).into(),
        (DataValue, [value]) => data_values::canonical(value).unwrap_or_else(|| (*value).clone()),
        (IsWellFormed, [value]) => data_values::is_well_formed(value).into(),
        (HasKnownValue, [value]) => data_values::canonical(value).is_some().into(),
        (InDatatype, [value, Value::Iri(datatype)]) => {
            data_values::is_in_datatype(value, NamedNodeRef::new_unchecked(datatype))?.into()
        }
        (InDatatype, _) => return None,
        (
            Triple | SoughtTriple | IsTriple | Subject | Predicate | Object | LangDir | HasLang
            | HasLangDir | StrLangDir | Truth,
            _,
        ) => sparql12::call(function, arguments, environment)?,
        (Trusted(_), [value]) => (*value).clone(),
        _ => text::call(function, arguments)?,
    })
}

/// Builds a literal, as `STRDT` or `STRLANG` does.
pub(super) fn literal_from(function: Function, parts: &[&Value]) -> Option<Value> {
    match (function, parts) {
        (Function::StrDt, [text, Value::Iri(datatype)])
            if datatype != rdf::LANG_STRING.as_str() =>
        {
            let datatype = NamedNodeRef::new_unchecked(datatype);
            Some(Value::of(LiteralRef::new_typed_literal(text.simple_string()?, datatype).into()))
        }
        (Function::StrLang, [text, tag]) => {
            let tag = LanguageTag::parse(tag.simple_string()?.to_ascii_lowercase()).ok()?;
            Some(Value::Text(text.simple_string()?.to_owned(), Some(tag.into_inner())))
        }
        _ => None,
    }
}

/// `RAND`, `UUID` or `STRUUID`. The result is a hash of the run's seed and of `call`, the Skolem
/// label that identifies this call for this solution. So a retraction draws the value that the
/// insertion drew.
fn random(function: Function, call: &str, environment: &Environment) -> Value {
    let digest =
        Sha256::new_with_prefix(environment.seed.to_le_bytes()).chain_update(call).finalize();
    let mut bytes: [u8; 16] = std::array::from_fn(|at| digest[at]);
    if function == Function::Rand {
        let mantissa = u128::from_le_bytes(bytes) >> (u128::BITS - f64::MANTISSA_DIGITS);
        return Number::Double(mantissa as f64 / (1_u64 << f64::MANTISSA_DIGITS) as f64).into();
    }
    // The version and the variant of a random UUID.
    bytes[6] = bytes[6] & 0x0F | 0x40;
    bytes[8] = bytes[8] & 0x3F | 0x80;
    let uuid = [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex(&bytes[group])).join("-");
    if function == Function::Uuid { Value::Iri(format!("urn:uuid:{uuid}")) } else { uuid.into() }
}

fn resolve(text: &str, base: Option<&Value>) -> Option<String> {
    let iri = match base {
        Some(Value::Iri(base)) => Iri::parse_unchecked(base.as_str()).resolve(text),
        _ => Iri::parse(text.to_owned()),
    };
    iri.ok().map(Iri::into_inner)
}

pub(super) fn hex(bytes: &[u8]) -> String {
    let mut out = String::new();
    for byte in bytes {
        // Writing to a string cannot fail.
        write!(out, "{byte:02x}").ok();
    }
    out
}
