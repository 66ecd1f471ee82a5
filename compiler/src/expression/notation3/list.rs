//! N3's `list:` built-ins that compute one value.

use super::BuiltInEntry;
use super::BuiltInInput::{Items, Lists};
use crate::expression::number::Number;
use crate::expression::order::TermSortKey;
use crate::expression::value::Value;

pub(super) const BUILT_INS: &[BuiltInEntry] = &[
    ("list:append", Lists, |lists, _| {
        let lists: Option<Vec<_>> = lists.iter().map(|list| list.items()).collect();
        Some(Value::list(lists?.concat()))
    }),
    ("list:first", Items, |items, _| items.first().copied().cloned()),
    ("list:firstRest", Items, |items, _| {
        let (&first, rest) = items.split_first()?;
        Some(Value::list([first.clone(), Value::list(rest.iter().copied().cloned())]))
    }),
    ("^list:firstRest", Lists, |parts, _| {
        let [first, rest] = parts else { return None };
        Some(Value::list([&[(*first).clone()], &*rest.items()?].concat()))
    }),
    ("list:last", Items, |items, _| items.last().copied().cloned()),
    ("list:length", Items, |items, _| Some(Number::Integer(items.len() as i128).into())),
    ("list:remove", Lists, |parts, _| {
        let [list, unwanted] = parts else { return None };
        Some(Value::list(list.items()?.iter().filter(|item| !item.is_same_term(unwanted)).cloned()))
    }),
    ("list:rest", Items, |items, _| Some(Value::list(items.get(1..)?.iter().copied().cloned()))),
    ("list:sort", Items, |items, _| {
        let mut items = items.to_vec();
        items.sort_by_cached_key(|item| sort_key(item));
        Some(Value::list(items.into_iter().cloned()))
    }),
];

/// One step in reading a value from left to right. The variants are in the order of EYE's `list:sort`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum SortToken {
    ListEnd,
    Number(TermSortKey),
    Node(TermSortKey),
    ListStart,
    Literal(TermSortKey),
}

/// A key under which lists compare item by item. It is flat, since lists may nest too deeply to recurse.
fn sort_key(value: &Value) -> Vec<SortToken> {
    let (mut key, mut waiting) = (Vec::new(), vec![Some(value.clone())]);
    while let Some(next) = waiting.pop() {
        key.push(match next {
            None => SortToken::ListEnd,
            Some(value) => match value.items() {
                Some(items) => {
                    waiting.push(None);
                    waiting.extend(items.iter().rev().cloned().map(Some));
                    SortToken::ListStart
                }
                None if value.number().is_some() => SortToken::Number(TermSortKey::of(Some(value))),
                None if value.is_literal() => SortToken::Literal(TermSortKey::of(Some(value))),
                None => SortToken::Node(TermSortKey::of(Some(value))),
            },
        });
    }
    key
}
