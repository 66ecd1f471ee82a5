//! Demand for a recursive relation of triples whose rules have variables as predicates or classes.
//!
//! Magic sets would copy all of an entailment regime for each reader and each pattern of bound
//! columns. Here the rules stay as they are, and one *sieve* lets into the relation only what is
//! wanted: the triples of some predicates, classes, subjects and objects. [`flow`] works out which
//! those are. Every premise of a wanted triple is wanted, so all the wanted ones are derived.

mod flow;
mod want;

use self::flow::Flow;
use self::want::Want;
use crate::program::{Atom, Literal, Program, RelationId, Role, Rule, Strata, TripleKey};

pub(crate) fn restrict_triples(program: &mut Program) {
    let strata = Strata::of(program);
    for group in strata.groups.iter().rev() {
        if let Some(triples) = sieved(program, &strata, group[0])
            && let Some(flow) = Flow::new(program, triples)
        {
            admit(flow, triples);
        }
    }
}

/// The relation of triples on a relation's cycle, if it has exactly one.
pub(crate) fn sieved(program: &Program, strata: &Strata, member: RelationId) -> Option<RelationId> {
    let is_triples =
        |&other: &RelationId| program[other].role == Role::Triples && program[other].arity == 3;
    let mut found = strata.around(member).iter().copied().filter(is_triples);
    found.next().filter(|_| strata.is_recursive(member) && found.next().is_none())
}

fn admit(mut flow: Flow<'_>, triples: RelationId) {
    let (mut admitted, mut candidates, mut sources) = (Vec::new(), Vec::new(), Vec::new());
    for rule in flow.program[triples].rules().to_vec() {
        let is_always_wanted =
            flow.is_always_wanted(TripleKey::of(&rule.head, flow.program.rdf_type));
        let rules = match rule.atoms().collect::<Vec<_>>()[..] {
            _ if is_always_wanted => &mut admitted,
            [] => &mut admitted,
            // With the guard in the rule, the store's indexes find what is wanted.
            [only] if only.pattern().is_some() => &mut sources,
            _ => &mut candidates,
        };
        rules.push(rule);
    }
    let name = format!("candidates for {}", flow.program[triples].name);
    let candidates = flow.program.define(name, 3, false, candidates);
    let candidate = flow.program.copying(candidates);

    for (want, wanted) in flow.wants() {
        let guarded = |rule: &Rule, program: &Program| {
            let mut rule = want.narrowed(rule, program)?;
            rule.body.push(Literal::Match(Atom::of(
                wanted,
                want.column().map(|column| rule.head[column]),
            )));
            Some(rule)
        };
        admitted.extend(sources.iter().filter_map(|rule| guarded(rule, flow.program)));
        let Some(mut rule) = guarded(&candidate, flow.program) else { continue };
        if want == Want::Everything {
            // This needs an index of the candidates' predicates, and not one more of all of them.
            rule.head = vec![rule.head[1]];
            let predicates = flow.relation_of(Want::Predicate);
            flow.program.add_rules(predicates, [rule]);
        } else {
            admitted.push(rule);
        }
    }
    flow.program.set_rules(triples, admitted);
}
