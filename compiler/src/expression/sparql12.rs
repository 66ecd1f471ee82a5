//! The functions that SPARQL 1.2 adds, for triple terms and base directions.

use super::value::Value;
use super::{Environment, Function};
use crate::error::ErrorKind;
use crate::terms::INVENTED_MARK;
use crate::terms::rdf12::{TripleTerm, checked_tag, split_direction};

pub(super) fn call(
    function: Function,
    arguments: &[&Value],
    environment: &Environment,
) -> Option<Value> {
    use Function::*;
    let tag =
        if let [Value::Text(_, Some(tag))] = arguments { Some(split_direction(tag)) } else { None };
    Some(match (function, arguments) {
        (Triple | SoughtTriple, [subject, predicate, object]) => {
            // A labelled null has no name by which a term could mention it.
            if arguments
                .iter()
                .any(|part| matches!(part, Value::Blank(label) if label.starts_with(INVENTED_MARK)))
            {
                return None;
            }
            let built = subject.with_term(|subject| {
                predicate.with_term(|predicate| {
                    object.with_term(|object| TripleTerm::build(subject, predicate, object))
                })
            });
            match built {
                Ok(term) => Value::of(term.as_ref()),
                Err(error) if error.kind() == ErrorKind::Limit && function == Triple => {
                    return environment.fail(error.to_string());
                }
                Err(_) => return None,
            }
        }
        (IsTriple, [value]) => matches!(value, Value::Triple(_)).into(),
        (Subject, [Value::Triple(node)]) => Value::of(TripleTerm::of(node)?.subject.into()),
        (Predicate, [Value::Triple(node)]) => Value::of(TripleTerm::of(node)?.predicate.into()),
        (Object, [Value::Triple(node)]) => Value::of(TripleTerm::of(node)?.object().as_ref()),
        (LangDir, [value]) if value.is_literal() => {
            tag.and_then(|tag| tag.1).unwrap_or_default().to_owned().into()
        }
        (HasLang, [_]) => tag.is_some().into(),
        (HasLangDir, [_]) => tag.is_some_and(|tag| tag.1.is_some()).into(),
        (StrLangDir, [text, language, direction]) => {
            let tag = format!("{}--{}", language.simple_string()?, direction.simple_string()?);
            Value::Text(text.simple_string()?.to_owned(), Some(checked_tag(&tag).ok()?))
        }
        (Truth, [Value::Text(_, Some(_)) | Value::TypedLiteral(_, None)]) => return None,
        (Truth, [value]) => value.effective_boolean()?.into(),
        _ => return None,
    })
}
