//! Triple demand: demand for a recursive relation of triples whose rules have variables as
//! predicates or classes, as an entailment regime's do.
//!
//! # Idea
//!
//! Magic sets would copy the whole regime for each reader and each adornment. Here the rules stay
//! as they are, and there is one filter at the entrance to the relation. It admits the triples of
//! some predicates, classes, subjects and objects, and each of those [kinds](DemandKind) has one
//! demand relation that all readers share.
//!
//! 1. [`analysis`] finds what is in demand whatever the data, and which relations demand must pass
//!    through.
//! 2. [`propagation`] writes the rules of the [demand relations](relations), from each rule's head
//!    to its body.
//! 3. [`add_guards`] puts the filter in.
//!
//! # Invariant
//!
//! Every triple that a reader can use is in demand, and so is every premise of a triple that is in
//! demand. So all the triples in demand are derived. The other relations on the cycle need no
//! filter, since they derive only from triples that were admitted.
//!
//! # Example
//!
//! ```text
//! fact(s, p, o) :- stated(s, p, o).
//! fact(s, q, o) :- fact(p, subPropertyOf, q), fact(s, p, o).
//! answer(x, y)  :- fact(x, :knows, y).
//! ```
//!
//! With only the demand for predicates shown, this becomes
//!
//! ```text
//! predicates(:knows).
//! predicates(subPropertyOf).
//! predicates(p)       :- predicates(q), fact(p, subPropertyOf, q).
//!
//! fact(s, p, o)       :- predicates(p), stated(s, p, o).
//! candidates(s, q, o) :- fact(p, subPropertyOf, q), fact(s, p, o).
//! fact(s, p, o)       :- predicates(p), candidates(s, p, o).
//! ```
//!
//! If the data says that `:friendOf` is a subproperty of `:knows`, then `:friendOf` comes into
//! demand and its triples are read. Those of an unrelated `:age` never are.

mod analysis;
mod kind;
mod propagation;
mod relations;

use self::kind::DemandKind;
use self::relations::TripleDemand;
use super::sideways::guard;
use crate::program::{Literal, Program, RelationId, Role, Rule, Strata, TripleKey};

/// Applies triple demand to each cycle that has one relation of triples.
pub(crate) fn restrict_triples(program: &mut Program) {
    let strata = Strata::of(program);
    for group in strata.groups.iter().rev() {
        if let Some(triples) = recursive_triples(program, &strata, group[0])
            && let Some(demand) = TripleDemand::new(program, triples)
        {
            add_guards(demand, triples);
        }
    }
}

/// The relation of triples on the cycle of `member`, if there is a cycle and it has exactly one.
/// Triple demand applies to such cycles, and magic sets to all others.
pub(crate) fn recursive_triples(
    program: &Program,
    strata: &Strata,
    member: RelationId,
) -> Option<RelationId> {
    let is_triples =
        |&other: &RelationId| program[other].role == Role::Triples && program[other].arity == 3;
    let mut found = strata.stratum_members(member).iter().copied().filter(is_triples);
    found.next().filter(|_| strata.is_recursive(member) && found.next().is_none())
}

/// Rewrites the rules of `triples` so that they admit only what is in demand.
///
/// A rule is left alone if it has no atom, or if its head is always in demand. A rule that reads
/// one stored pattern gets a guarded copy for each kind of demand. All other rules derive into a
/// relation of candidates, which is guarded in their place.
fn add_guards(mut demand: TripleDemand<'_>, triples: RelationId) {
    let mut admitted = Vec::new();
    let mut candidates = Vec::new();
    let mut stored_rules = Vec::new();
    for rule in demand.program[triples].rules().to_vec() {
        let is_always_demanded =
            demand.is_always_demanded(TripleKey::of(&rule.head, demand.program.rdf_type));
        let rules = match rule.atoms().collect::<Vec<_>>()[..] {
            _ if is_always_demanded => &mut admitted,
            [] => &mut admitted,
            // With the guard in the rule itself, the quad indexes find the triples in demand.
            [only] if only.pattern().is_some() => &mut stored_rules,
            _ => &mut candidates,
        };
        rules.push(rule);
    }
    let name = format!("candidates for {}", demand.program[triples].name);
    let candidates = demand.program.define(name, 3, false, candidates);
    let candidate = demand.program.copy_rule(candidates);

    for (kind, demand_relation) in demand.kinds() {
        let guarded = |rule: &Rule, program: &Program| {
            let mut rule = kind.narrowed(rule, program)?;
            rule.body.push(Literal::Match(guard(demand_relation, &rule, kind.column().as_slice())));
            Some(rule)
        };
        admitted.extend(stored_rules.iter().filter_map(|rule| guarded(rule, demand.program)));
        let Some(mut rule) = guarded(&candidate, demand.program) else { continue };
        if kind == DemandKind::Everything {
            // Demand for everything becomes demand for each candidate's predicate. That needs an
            // arrangement of the predicates only, and not one more of all the candidates.
            rule.head = vec![rule.head[1]];
            let predicates = demand.relation_of(DemandKind::Predicate);
            demand.program.add_rules(predicates, [rule]);
        } else {
            admitted.push(rule);
        }
    }
    demand.program.set_rules(triples, admitted);
}
