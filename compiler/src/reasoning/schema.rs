//! Taking the schema out of a regime's recursion.
//!
//! A regime's facts are one relation, since its rules have variables as predicates. So the schema seems to
//! depend on the data, and all that works on it would run in every round of the loop. But the
//! [shapes](super::liveness) of the data tell which rules can really derive each predicate of the schema.
//! Mostly those read only more of the schema, which then becomes a stratum of its own:
//!
//! ```text
//! fact(c, subClassOf, d) :- fact(c, equivalentClass, d).
//! fact(x, type, d)       :- fact(c, subClassOf, d), fact(x, type, c).
//! ```
//!
//! becomes
//!
//! ```text
//! subClassOf(c, d)       :- stated(c, subClassOf, d).
//! subClassOf(c, d)       :- stated(c, equivalentClass, d).
//! fact(c, subClassOf, d) :- subClassOf(c, d).
//! fact(x, type, d)       :- subClassOf(c, d), fact(x, type, c).
//! ```

use std::collections::{BTreeMap, BTreeSet};

use super::liveness::RuleShapes;
use crate::program::{Predicate, Program, RelationId, Role, Rule, Strata, TripleKey};
use crate::terms::Dictionary;

/// Gives a relation of its own to each key of the schema that does not depend on the other facts.
pub(super) fn separate_schema(
    program: &mut Program,
    facts: RelationId,
    shapes: &RuleShapes,
    dictionary: &Dictionary,
) {
    let mut keys = BTreeSet::from_iter(program.schema_keys.iter().copied());
    // A key that is left among the facts keeps those that read it there too.
    loop {
        let mut trial = program.clone();
        let parts = split(&mut trial, facts, &keys, shapes, dictionary);
        let strata = Strata::from_roots(&trial, &[facts]);
        let before = keys.len();
        keys.retain(|key| parts.get(key).is_none_or(|&part| !strata.in_same_stratum(part, facts)));
        if keys.len() == before {
            for &member in Strata::from_roots(program, &[facts]).stratum_members(facts) {
                if !strata.in_same_stratum(member, facts) && trial[member].role == Role::Plain {
                    trial[member].role = Role::Schema;
                }
            }
            *program = trial;
            return;
        }
    }
}

/// Has the members of the facts' cycle read each of the keys from a relation of its own, and returns those.
fn split(
    program: &mut Program,
    facts: RelationId,
    keys: &BTreeSet<TripleKey>,
    shapes: &RuleShapes,
    dictionary: &Dictionary,
) -> BTreeMap<TripleKey, RelationId> {
    let (all_rules, rdf_type) = (program[facts].rules().to_vec(), program.rdf_type);
    let mut waiting = Strata::from_roots(program, &[facts]).stratum_members(facts).to_vec();
    let mut parts = BTreeMap::new();
    while let Some(reader) = waiting.pop() {
        let mut rules = program[reader].rules().to_vec();
        for atom in
            rules.iter_mut().flat_map(Rule::atoms_mut).filter(|atom| atom.relation() == Some(facts))
        {
            let Some(&key) = keys.get(&TripleKey::of(&atom.arguments, rdf_type)) else { continue };
            atom.predicate = Predicate::Relation(*parts.entry(key).or_insert_with(|| {
                let term =
                    key.constants().into_iter().flatten().last().and_then(|id| dictionary.term(id));
                let deriving = all_rules
                    .iter()
                    .enumerate()
                    .filter(|&(at, _)| shapes.may_derive(facts, at, key));
                let rules = deriving.map(|(_, rule)| rule.with_head_constants(&key.constants()));
                let part = program.define(
                    term.map(|term| term.to_string()).unwrap_or_default(),
                    3,
                    true,
                    rules,
                );
                waiting.push(part);
                part
            }));
        }
        if program[reader].has_rules() {
            program.set_rules(reader, rules);
        }
    }
    // What a part derives need not be derived again.
    let mut rules = program[facts].rules().to_vec();
    let heads =
        rules.extract_if(.., |rule| parts.contains_key(&TripleKey::of(&rule.head, rdf_type)));
    for key in BTreeSet::from_iter(heads.map(|rule| TripleKey::of(&rule.head, rdf_type))) {
        rules.push(program.copy_rule(parts[&key]).with_head_constants(&key.constants()));
    }
    program.set_rules(facts, rules);
    parts
}
