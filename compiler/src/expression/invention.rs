//! The values of existential variables.
//!
//! A label holds a value's *depth*: how many inventions in a row led to it.

use oxrdf::{BlankNode, Term};

use super::library::skolem;
use super::value::Value;
use crate::terms::INVENTED_MARK;

/// It stands for some invented value, and not for the same one wherever it stands.
pub fn any_invention() -> Term {
    BlankNode::new_unchecked(format!("{INVENTED_MARK}0")).into()
}

/// If it `is_limited`, the first argument is the greatest depth that is allowed.
pub(super) fn invent(mut arguments: Vec<Value>, is_limited: bool) -> Option<Value> {
    let limit = if is_limited { arguments.remove(0).number()?.to_integer()? } else { i128::MAX };
    let depth = 1 + arguments.iter().filter_map(depth).max().unwrap_or(0);
    let Value::Blank(label) = skolem(arguments.into_iter().map(Some), 0) else { return None };
    (depth <= limit).then(|| Value::Blank(format!("{INVENTED_MARK}{depth}{label}")))
}

fn depth(value: &Value) -> Option<i128> {
    let Value::Blank(label) = value else { return None };
    label.strip_prefix(INVENTED_MARK)?.split(char::is_alphabetic).next()?.parse().ok()
}
