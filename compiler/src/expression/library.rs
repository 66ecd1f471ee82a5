//! The functions that need all their arguments, and fail if one does.

use std::fmt::Write;

use oxilangtag::LanguageTag;
use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{LiteralRef, NamedNodeRef};
use sha2::{Digest, Sha256};

use super::cast::cast;
use super::compare::{compare, equal};
use super::number::Number;
use super::temporal::{self, Moment};
use super::value::{Datum, Value};
use super::{Environment, Function, list, text};

pub(super) fn call(
    function: Function,
    arguments: &[&Value],
    environment: &Environment,
) -> Option<Value> {
    use Function::*;
    Some(match (function, arguments) {
        (Not, [value]) => (!value.truth()?).into(),
        (Equal, [left, right]) => equal(left, right)?.into(),
        (NotEqual, [left, right]) => (!equal(left, right)?).into(),
        (Less | LessOrEqual | Greater | GreaterOrEqual, [left, right]) => {
            compare(left, function, right)?.into()
        }
        (Add | Subtract | Multiply | Divide, [left, right]) => {
            match (left.datum()?, right.datum()?) {
                (Datum::Number(left), Datum::Number(right)) => {
                    left.calculate(function, right)?.into()
                }
                (left, right) => Value::Computed(temporal::calculate(left, function, right)?),
            }
        }
        (Plus, [value]) => value.number()?.into(),
        (Negate | Abs | Round | Ceil | Floor, [value]) => match value.datum()? {
            Datum::Span(span) if function == Negate => Value::Computed(Datum::Span(span.negate()?)),
            _ => value.number()?.adjust(function)?.into(),
        },
        (SameTerm, [left, right]) => left.is_same_term(right).into(),
        (IsIri, [value]) => matches!(value, Value::Iri(_)).into(),
        (IsBlank, [value]) => matches!(value, Value::Blank(_)).into(),
        (IsLiteral, [value]) => value.is_literal().into(),
        (IsNumeric, [value]) => value.number().is_some().into(),
        (Str, [value]) => value.lexical()?.into_owned().into(),
        (Lang, [Value::Text(_, Some(tag))]) => tag.clone().into(),
        (Lang, [value]) if value.is_literal() => String::new().into(),
        (Datatype, [value]) => Value::Iri(value.datatype()?.into_string()),
        (Iri, [Value::Iri(iri), ..]) => Value::Iri(iri.clone()),
        (Iri, [text, base @ ..]) => Value::Iri(resolve(text.simple()?, base.first().copied())?),
        (StrDt | StrLang, parts) => literal_from(function, parts)?,
        (BNode, [label, Value::Blank(solution)]) => {
            blank_node(sha2::Sha256::new().chain_update(solution).chain_update(label.simple()?))
        }
        (Rand | Uuid | StrUuid, [Value::Blank(call)]) => random(function, call, environment),
        (Now, []) => Value::Computed(Datum::Moment(Moment::DateTime(environment.now))),
        (Year | Month | Day | Hours | Minutes | Seconds | Timezone | Tz, [value]) => {
            match value.datum()? {
                Datum::Moment(moment) => moment.part(function)?,
                _ => return None,
            }
        }
        (Adjust, [moment, offset]) => match (moment.datum()?, offset.datum()?) {
            (Datum::Moment(moment), Datum::Span(offset)) => {
                Value::Computed(Datum::Moment(moment.adjust(offset)?))
            }
            _ => return None,
        },
        (Md5, [text]) => hex(&md5::Md5::digest(text.simple()?)).into(),
        (Sha1, [text]) => hex(&sha1::Sha1::digest(text.simple()?)).into(),
        (Sha256, [text]) => hex(&sha2::Sha256::digest(text.simple()?)).into(),
        (Sha384, [text]) => hex(&sha2::Sha384::digest(text.simple()?)).into(),
        (Sha512, [text]) => hex(&sha2::Sha512::digest(text.simple()?)).into(),
        (Cast(target), [value]) => cast(value, target)?,
        (List | ListItem | ListLength | ListRest | ListPrepend | Reverse | Previous, _) => {
            list::call(function, arguments)?
        }
        (Concat, parts) => text::concat(parts)?,
        (Join, [list, separator @ ..]) => {
            let separator = separator.first().map_or(Some(""), |text| text.simple())?;
            let items = list.items()?;
            environment
                .allow(items.len().saturating_mul(separator.len()).saturating_add(list.bytes()))?;
            items.iter().map(Value::lexical).collect::<Option<Vec<_>>>()?.join(separator).into()
        }
        (Show(layout), [value]) => layout.show(value)?.into(),
        (Escape(escaping), [text]) => escaping.apply(text.simple()?).into(),
        (Trusted(_), [value]) => (*value).clone(),
        _ => text::call(function, arguments)?,
    })
}

/// `STRDT` or `STRLANG`.
pub(super) fn literal_from(function: Function, parts: &[&Value]) -> Option<Value> {
    match (function, parts) {
        (Function::StrDt, [text, Value::Iri(datatype)])
            if datatype != rdf::LANG_STRING.as_str() =>
        {
            let datatype = NamedNodeRef::new_unchecked(datatype);
            Some(Value::of(LiteralRef::new_typed_literal(text.simple()?, datatype).into()))
        }
        (Function::StrLang, [text, tag]) => {
            let tag = LanguageTag::parse(tag.simple()?.to_ascii_lowercase()).ok()?;
            Some(Value::Text(text.simple()?.to_owned(), Some(tag.into_inner())))
        }
        _ => None,
    }
}

/// See [`Function::Skolem`]. It hashes terms and not ids, so it is the same in every process.
pub(super) fn skolem(arguments: impl Iterator<Item = Option<Value>>, salt: u128) -> Value {
    let mut hasher = Sha256::new_with_prefix(salt.to_le_bytes());
    for argument in arguments {
        let written =
            argument.map(|value| value.with_term(|term| term.to_string())).unwrap_or_default();
        hasher.update((written.len() as u64).to_le_bytes());
        hasher.update(written);
    }
    blank_node(hasher)
}

fn blank_node(hasher: Sha256) -> Value {
    Value::Blank(format!("n{}", hex(&hasher.finalize()[..16])))
}

/// Draws from the run's seed and the identity of the call, so that a retraction draws the same.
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

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut out, byte| {
        // Writing to a string cannot fail.
        write!(out, "{byte:02x}").ok();
        out
    })
}
