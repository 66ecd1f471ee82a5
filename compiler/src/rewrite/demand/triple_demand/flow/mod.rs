//! The rules that say which triples are wanted.
//!
//! Wanting more than is needed is always right. So what a constant asks for is mostly wanted from
//! the start, and needs no rule. The other relations on the cycle have no sieve, since they derive
//! only from what got through. But demand passes through those that ask for triples by variables.

mod passing;
mod survey;

use std::collections::BTreeSet;

use hashbrown::HashSet;
use indexmap::IndexMap;

use super::want::Want;
use crate::program::{Argument, Atom, Literal, Program, RelationId, Role, Rule, Strata, TripleKey};

#[derive(Clone, PartialEq, Eq, Hash)]
enum Demand {
    Triples(Want),
    /// Rows of another relation by some columns, and whether those lead to single resources.
    Rows(RelationId, Vec<usize>, bool),
}

pub(super) struct Flow<'a> {
    pub program: &'a mut Program,
    triples: RelationId,
    strata: Strata,
    /// The members of the cycle that demand passes through.
    conduits: HashSet<RelationId>,
    /// The relations that can be drawn into the cycle, and so may tell what is wanted.
    providers: HashSet<RelationId>,
    always_wanted: BTreeSet<TripleKey>,
    /// The relation of each kind of demand that there is.
    demands: IndexMap<Demand, RelationId>,
}

impl<'a> Flow<'a> {
    /// Adds the demand to the program, unless it is plain that everything is wanted.
    pub fn new(program: &'a mut Program, triples: RelationId) -> Option<Self> {
        let strata = Strata::of(program);
        let providers = survey::providers(program, &strata, triples);
        let (conduits, always_wanted, demands) = Default::default();
        let mut flow =
            Self { program, triples, strata, conduits, providers, always_wanted, demands };
        flow.find_conduits();
        let readers: Vec<_> =
            flow.strata.relations().filter(|&reader| flow.is_wanted_whole(reader)).collect();
        flow.find_always_wanted(&readers)?;

        for key in flow.always_wanted.clone() {
            if let TripleKey::Predicate(id) | TripleKey::Class(_, id) = key {
                flow.add(
                    Demand::Triples(Want::of(key)),
                    Rule { head: vec![Argument::Constant(id)], body: Vec::new() },
                );
            }
        }
        let types = Atom::of(
            flow.relation_of(Want::Predicate),
            [Argument::Constant(flow.program.rdf_type)],
        );
        flow.add(
            Demand::Triples(Want::Everything),
            Rule { head: Vec::new(), body: vec![Literal::Match(types)] },
        );
        for reader in readers.into_iter().chain([triples]) {
            let is_on_cycle = flow.strata.together(reader, triples);
            for rule in flow.program[reader].rules().to_vec() {
                if reader != triples || flow.is_always_wanted(flow.key(&rule.head)) {
                    flow.ask_for_all(&rule, is_on_cycle);
                }
            }
        }
        let mut next = 0;
        while let Some((demand, &relation)) = flow.demands.get_index(next) {
            flow.meet(&demand.clone(), relation);
            next += 1;
        }
        Some(flow)
    }

    pub fn wants(&self) -> Vec<(Want, RelationId)> {
        let want = |(demand, relation): (&Demand, &RelationId)| match demand {
            Demand::Triples(want) => Some((*want, *relation)),
            Demand::Rows(..) => None,
        };
        self.demands.iter().filter_map(want).collect()
    }

    pub fn relation_of(&mut self, want: Want) -> RelationId {
        self.relation(Demand::Triples(want))
    }

    pub fn is_always_wanted(&self, key: TripleKey) -> bool {
        self.always_wanted.contains(&key)
    }

    fn key(&self, triple: &[Argument]) -> TripleKey {
        TripleKey::of(triple, self.program.rdf_type)
    }

    /// The key of an atom that reads the triples, if it names one predicate or one class. All
    /// classes together are as good as everything.
    fn constant_key(&self, atom: &Atom) -> Option<TripleKey> {
        let key = (atom.relation() == Some(self.triples)).then(|| self.key(&atom.arguments))?;
        self.is_narrow(key).then_some(key)
    }

    fn is_narrow(&self, key: TripleKey) -> bool {
        key != TripleKey::Any && key != TripleKey::Predicate(self.program.rdf_type)
    }

    /// Whether what the atom matches depends on demand.
    fn asks(&self, atom: &Atom) -> bool {
        atom.relation().is_some_and(|read| read == self.triples || self.conduits.contains(&read))
    }

    fn is_wanted_whole(&self, relation: RelationId) -> bool {
        relation != self.triples
            && !self.conduits.contains(&relation)
            && self.program[relation].role != Role::Evidence
    }

    /// How an atom of the triples names a single resource, if it does.
    fn named_resource(&self, atom: &Atom) -> Option<Want> {
        let key = (atom.relation() == Some(self.triples)).then(|| self.key(&atom.arguments))?;
        let ways = [Want::Subject, Want::Object]
            .into_iter()
            .take(if let TripleKey::Class(..) = key { 1 } else { 2 });
        ways.into_iter().find(|want| {
            want.column().is_some_and(|column| atom.arguments[column].constant().is_some())
        })
    }

    fn add(&mut self, demand: Demand, rule: Rule) {
        let relation = self.relation(demand);
        let own = Atom::of(relation, rule.head.iter().copied());
        if rule.matches().all(|atom| *atom != own)
            && !self.program[relation].rules().contains(&rule)
        {
            self.program.add_rules(relation, [rule]);
        }
    }

    fn relation(&mut self, demand: Demand) -> RelationId {
        let (name, arity) = match &demand {
            Demand::Triples(Want::Everything) => ("demand for everything".to_owned(), 0),
            Demand::Triples(Want::Predicate) => ("demand for predicates".to_owned(), 1),
            Demand::Triples(Want::Class) => ("demand for classes".to_owned(), 1),
            Demand::Triples(Want::Subject) => ("demand for subjects".to_owned(), 1),
            Demand::Triples(Want::Object) => ("demand for objects".to_owned(), 1),
            Demand::Rows(relation, columns, _) => {
                (format!("demand for {}", self.program[*relation].name), columns.len())
            }
        };
        *self.demands.entry(demand).or_insert_with(|| self.program.declare(name, arity, true))
    }
}
