//! Skolem terms and labelled nulls: the blank nodes that queries and rules make.
//!
//! # Idea
//!
//! `BNODE()`, a blank node in a template and an existential variable each ask for a new node per
//! solution. A counter would not do, since a retraction must compute the node that the insertion
//! did. So the node is a *Skolem term*: its label is a hash of the place that asks for it, and of
//! the solution's values.
//!
//! The value of a Datalog rule's existential variable is a *labelled null*, which stands for
//! something that exists and has no name. It is a Skolem term whose label also holds its *depth*:
//! one more than that of the deepest null among its arguments. Rules can make nulls from nulls for
//! ever, so a bounded chase stops at a given depth.
//!
//! # Invariant
//!
//! Equal arguments and an equal salt give the same label, in every process, because terms are
//! hashed and not ids. Users have stored such labels, so neither the hash nor its input may change.
//!
//! # Example
//!
//! For the rule "every person has a parent, who is a person", with a greatest depth of 2:
//!
//! ```text
//! parent of :ann       _:!1n5c…     depth 1
//! parent of _:!1n5c…   _:!2n9e…     depth 2
//! parent of _:!2n9e…   no value     depth 3 is over the limit
//! ```

use oxrdf::{BlankNode, Term};
use sha2::{Digest, Sha256};

use super::strict::hex;
use super::value::Value;
use crate::terms::INVENTED_MARK;

/// The blank node for these arguments, of which any may be unbound. See
/// [`Function::Skolem`](super::Function::Skolem).
pub(super) fn skolem_term(arguments: impl Iterator<Item = Option<Value>>, salt: u128) -> Value {
    let mut hasher = Sha256::new_with_prefix(salt.to_le_bytes());
    for argument in arguments {
        let written =
            argument.map(|value| value.with_term(|term| term.to_string())).unwrap_or_default();
        hasher.update((written.len() as u64).to_le_bytes());
        hasher.update(written);
    }
    blank_node(hasher)
}

/// See [`Function::NodeOfCopy`](super::Function::NodeOfCopy).
pub(super) fn node_of_copy(mut arguments: Vec<Option<Value>>) -> Option<Value> {
    match &arguments[..] {
        [_, Some(number)] if number.effective_boolean() == Some(false) => arguments.swap_remove(0),
        _ => Some(skolem_term(arguments.into_iter(), 0)),
    }
}

pub(super) fn blank_node(hasher: Sha256) -> Value {
    Value::Blank(format!("n{}", hex(&hasher.finalize()[..16])))
}

/// The *stand-in* of a bounded chase: one constant that means "some labelled null". Two occurrences
/// need not mean the same null, so nothing may be joined on it.
pub fn null_placeholder() -> Term {
    BlankNode::new_unchecked(format!("{INVENTED_MARK}0")).into()
}

/// The labelled null for these arguments. With `is_limited`, the first argument is the greatest
/// depth allowed and is not hashed, and a deeper null is `None`.
pub(super) fn labelled_null(mut arguments: Vec<Value>, is_limited: bool) -> Option<Value> {
    let limit = if is_limited { arguments.remove(0).number()?.to_integer()? } else { i128::MAX };
    let depth = 1 + arguments.iter().filter_map(depth).max().unwrap_or(0);
    let Value::Blank(label) = skolem_term(arguments.into_iter().map(Some), 0) else { return None };
    (depth <= limit).then(|| Value::Blank(format!("{INVENTED_MARK}{depth}{label}")))
}

/// The depth in a labelled null's label, or `None` for any other value.
fn depth(value: &Value) -> Option<i128> {
    let Value::Blank(label) = value else { return None };
    label.strip_prefix(INVENTED_MARK)?.split(char::is_alphabetic).next()?.parse().ok()
}
