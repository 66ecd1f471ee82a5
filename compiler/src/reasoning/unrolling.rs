//! Aggregates that lie on a cycle only because a schema could make any predicate feed any other.
//!
//! # Idea
//!
//! Under a regime, every rule reads the regime's facts and adds to them. Whether an aggregate truly reads
//! its own result depends on the data. So the cycle is copied into *levels*. At the lowest, the aggregates
//! have no rows. At each later one, they are computed from the level below. Demand keeps the lower levels
//! down to what the aggregates read.
//!
//! # Invariant
//!
//! An aggregate that has n aggregates before it in a chain, and is on no cycle, is right from level n + 1
//! on. A constraint checks that each would be the same if it were computed from the top level. If it
//! holds, the top level is closed under all the rules.
//!
//! # Example
//!
//! A rule counts each department's `:memberOf` as its `:size`, and `:worksFor` is a subproperty:
//!
//! ```text
//! level 0   :ann :memberOf :sales
//! level 1   :ann :memberOf :sales . :sales :size 1        the count of level 1 is the same
//! ```
//!
//! If the schema also said `:size rdfs:subPropertyOf :memberOf`, the counts would differ.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::error::ErrorKind;
use crate::program::{
    Atom, Constraint, Definition, Literal, Predicate, Program, RelationId, Rule, Strata, Violation,
};

/// The most aggregates in a chain of the program, in which none is on a cycle.
pub(super) fn longest_chain(program: &Program, roots: &[RelationId]) -> usize {
    let mut lengths = vec![0; program.relations.len()];
    for group in &Strata::from_roots(program, roots).groups {
        let inputs = group.iter().flat_map(|&member| program[member].inputs());
        let below = inputs.map(|input| lengths[input.0]).max().unwrap_or(0);
        let is_aggregate = matches!(
            program[group[0]].definition,
            Definition::Aggregate { .. } | Definition::TopK { .. }
        );
        let length = below + usize::from(is_aggregate);
        group.iter().for_each(|member| lengths[member.0] = length);
    }
    lengths.into_iter().max().unwrap_or(0)
}

/// Takes the aggregates off their cycles. `chain` is the longest chain of them without the regime.
pub(super) fn unroll_aggregates(program: &mut Program, roots: &[RelationId], chain: usize) {
    let strata = Strata::from_roots(program, roots);
    for group in strata.groups.iter().filter(|group| strata.is_recursive(group[0])) {
        let aggregates =
            Vec::from_iter(group.iter().copied().filter(|&member| !program[member].has_rules()));
        // One more level allows for the schema to lead from one aggregate's result to another.
        let levels = aggregates.len().min(chain + 1);
        let mut below = HashMap::new();
        for _ in 0..levels {
            let copies: HashMap<_, _> = group
                .iter()
                .map(|&member| (member, program.declare_like(member, "earlier")))
                .collect();
            for &member in group {
                program[copies[&member]].definition = match program[member].definition.clone() {
                    Definition::Rules(rules) => Definition::Rules(reading(rules, &copies)),
                    _ if below.is_empty() => continue,
                    aggregate => over(aggregate, &below),
                };
            }
            below = copies;
        }
        for aggregate in aggregates {
            let lowered = over(program[aggregate].definition.clone(), &below);
            let recomputed = program.declare_like(aggregate, "recomputed");
            program[recomputed].definition =
                std::mem::replace(&mut program[aggregate].definition, lowered);
            require_equal(program, aggregate, recomputed);
        }
    }
}

/// The same aggregate over another level.
fn over(mut aggregate: Definition, level: &HashMap<RelationId, RelationId>) -> Definition {
    if let Definition::Aggregate { input, .. }
    | Definition::TopK { input, .. }
    | Definition::Copies(input) = &mut aggregate
    {
        *input = level[&*input];
    }
    aggregate
}

/// The same rules over another level.
fn reading(mut rules: Vec<Rule>, level: &HashMap<RelationId, RelationId>) -> Vec<Rule> {
    for atom in rules.iter_mut().flat_map(Rule::atoms_mut) {
        let copy = atom.relation().and_then(|read| level.get(&read));
        atom.predicate = copy.copied().map_or(atom.predicate, Predicate::Relation);
    }
    rules
}

fn require_equal(program: &mut Program, aggregate: RelationId, recomputed: RelationId) {
    let rules = [[aggregate, recomputed], [recomputed, aggregate]].map(|[present, absent]| {
        let Rule { head, mut body } = program.copy_rule(present);
        body.push(Literal::NotExists(Atom::of(absent, head)));
        Rule { head: Vec::new(), body }
    });
    let what = match program[aggregate].definition {
        Definition::Aggregate { .. } => format!("the aggregate {}", program[aggregate].name),
        _ => "LIMIT or OFFSET".to_owned(),
    };
    let origin =
        rule_of(program, aggregate).map(|rule| format!(" at {}", program.citations[rule].origin));
    let text = format!(
        "{what}{} is on a cycle of rules, and so has no meaning: the schema leads from its result to what it reads",
        origin.unwrap_or_default()
    );
    let relation = program.define("changed aggregate", 0, true, rules);
    let violation = Arc::new(Violation::without_facts(ErrorKind::Unsupported, text));
    program.constraints.push(Constraint { relation, violation });
}

/// The citation of the nearest written rule that reads a relation.
fn rule_of(program: &Program, relation: RelationId) -> Option<usize> {
    let mut reached = indexmap::IndexSet::from([relation]);
    let mut next = 0;
    while let Some(&read) = reached.get_index(next) {
        for (at, reader) in program
            .relations
            .iter()
            .enumerate()
            .filter(|(_, reader)| reader.inputs().contains(&read))
        {
            let mut rules = reader
                .rules()
                .iter()
                .filter(|rule| rule.atoms().any(|atom| atom.relation() == Some(read)));
            if let Some(citation) = rules.find_map(Rule::citation) {
                return Some(citation);
            }
            reached.insert(RelationId(at));
        }
        next += 1;
    }
    None
}
