//! Tables of Datalog facts, which become given rows and not a rule each.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::datalog::declare_predicate;
use super::{DatalogNamespace, RuleTarget};
use crate::error::Result;
use crate::program::{Citation, Definition, Program};
use crate::syntax::rules::TRIPLE;
use crate::syntax::tables::FactTable;
use crate::terms::{Dictionary, Id};

/// A table of triples is divided by predicate if it has no more than these, so that queries of the other predicates still
/// read just the stored quads.
const MOST_PREDICATES: usize = 64;

/// Adds a table's facts to a program.
pub fn lower_table(
    program: &mut Program,
    table: &FactTable,
    target: RuleTarget,
    namespace: &mut DatalogNamespace,
    dictionary: &Dictionary,
) -> Result<()> {
    let FactTable { predicate, origin, rows } = table;
    let relation = declare_predicate(program, predicate, rows.arity, namespace)
        .map_err(|error| origin.locate(error))?;
    let ids = Vec::from_iter(rows.terms.iter().map(|term| dictionary.intern(term)));
    let mut parts: BTreeMap<Option<Id>, Vec<Vec<Id>>> = BTreeMap::new();
    let is_triples = &**predicate == TRIPLE;
    for cells in rows.cells.chunks(rows.arity) {
        let row = Vec::from_iter(cells.iter().map(|&cell| ids[cell as usize]));
        parts.entry(is_triples.then(|| row[1])).or_default().push(row);
    }
    if parts.len() > MOST_PREDICATES {
        parts = [(None, parts.into_values().flatten().collect())].into();
    }
    let cite = program
        .cite(Citation { origin: Arc::clone(origin), conclusion: namespace[predicate].1.clone() });
    for (shared_predicate, part) in parts {
        let given = program.add("facts", rows.arity, false, Definition::Rows(part.into()));
        let mut rule = program.copy_rule(given).with_head_constants(&[None, shared_predicate]);
        rule.body.push(cite.clone());
        program.add_rules(if is_triples { target.relation } else { relation }, [rule]);
    }
    Ok(())
}
