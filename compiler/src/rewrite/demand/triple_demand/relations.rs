//! The demand relations for one relation of triples, and the order in which their rules are found.
//!
//! More demand than is needed is always correct. So most predicates and classes that rules name as
//! constants are *always demanded*: they are facts of the demand relations, and need no rule.
//!
//! A *relay* is another relation on the cycle that reads triples whose predicate or class is a
//! variable. It is not guarded itself. But the demand for its rows is tracked, so that it can be
//! passed on to those triples.

use std::collections::BTreeSet;

use hashbrown::HashSet;
use indexmap::IndexMap;

use super::analysis;
use super::kind::DemandKind;
use crate::program::{Argument, Atom, Literal, Program, RelationId, Role, Rule, Strata, TripleKey};
use crate::rewrite::demand::sideways::declare_demand;

/// What one demand relation holds demand for.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Demand {
    Triples(DemandKind),
    /// The rows of a relay.
    Rows {
        relay: RelationId,
        /// The adornment.
        columns: Vec<usize>,
        /// Whether the values stem from demand for single subjects or objects.
        is_specific: bool,
    },
}

/// The demand for one recursive relation of triples, while its rules are added to the program.
pub(super) struct TripleDemand<'a> {
    pub program: &'a mut Program,
    pub triples: RelationId,
    pub strata: Strata,
    /// The members of the cycle that demand passes through.
    pub relays: HashSet<RelationId>,
    /// The relations that seeds may read. Reading one draws it into the cycle.
    pub seed_relations: HashSet<RelationId>,
    /// The predicates and classes that are in demand whatever the data.
    pub always_demanded: BTreeSet<TripleKey>,
    /// The demand relations so far. This is also the work list.
    demands: IndexMap<Demand, RelationId>,
}

impl<'a> TripleDemand<'a> {
    /// Adds the demand relations and their rules to the program. Returns `None`, and adds nothing,
    /// if it is plain that all the triples are needed.
    pub fn new(program: &'a mut Program, triples: RelationId) -> Option<Self> {
        let strata = Strata::of(program);
        let seed_relations = analysis::seed_relations(program, &strata, triples);
        let mut this = Self {
            program,
            triples,
            strata,
            relays: HashSet::new(),
            seed_relations,
            always_demanded: BTreeSet::new(),
            demands: IndexMap::new(),
        };
        this.find_relays();
        let readers: Vec<_> =
            this.strata.relations().filter(|&reader| this.is_needed_whole(reader)).collect();
        this.always_demanded = this.find_always_demanded(&readers)?;

        for key in this.always_demanded.clone() {
            if let TripleKey::Predicate(id) | TripleKey::Class(_, id) = key {
                this.add(
                    Demand::Triples(DemandKind::of(key)),
                    Rule { head: vec![Argument::Constant(id)], body: Vec::new() },
                );
            }
        }
        // Demand for the predicate `rdf:type` is demand for all classes, and counts as demand for
        // everything.
        let types = Atom::of(
            this.relation_of(DemandKind::Predicate),
            [Argument::Constant(this.program.rdf_type)],
        );
        this.add(
            Demand::Triples(DemandKind::Everything),
            Rule { head: Vec::new(), body: vec![Literal::Match(types)] },
        );
        // Demand starts at the rules whose every row is needed.
        for reader in readers.into_iter().chain([triples]) {
            let is_on_cycle = this.strata.in_same_stratum(reader, triples);
            for rule in this.program[reader].rules().to_vec() {
                if reader != triples || this.is_always_demanded(this.key(&rule.head)) {
                    this.demand_all_premises(&rule, is_on_cycle);
                }
            }
        }
        // Propagating one demand may add others to the list.
        let mut next = 0;
        while let Some((demand, &relation)) = this.demands.get_index(next) {
            this.propagate(&demand.clone(), relation);
            next += 1;
        }
        Some(this)
    }

    /// Each kind of demand for triples that has arisen, with its relation.
    pub fn kinds(&self) -> Vec<(DemandKind, RelationId)> {
        let kind = |(demand, relation): (&Demand, &RelationId)| match demand {
            Demand::Triples(kind) => Some((*kind, *relation)),
            Demand::Rows { .. } => None,
        };
        self.demands.iter().filter_map(kind).collect()
    }

    pub fn relation_of(&mut self, kind: DemandKind) -> RelationId {
        self.relation(Demand::Triples(kind))
    }

    pub fn is_always_demanded(&self, key: TripleKey) -> bool {
        self.always_demanded.contains(&key)
    }

    pub fn key(&self, triple: &[Argument]) -> TripleKey {
        TripleKey::of(triple, self.program.rdf_type)
    }

    /// The key of an atom that reads the triples, if it names one predicate or one class.
    pub fn constant_key(&self, atom: &Atom) -> Option<TripleKey> {
        let key = (atom.relation() == Some(self.triples)).then(|| self.key(&atom.arguments))?;
        self.is_narrow(key).then_some(key)
    }

    /// Whether a key names one predicate or one class. `rdf:type` with any class does not count,
    /// since all classes together are as good as everything.
    pub fn is_narrow(&self, key: TripleKey) -> bool {
        key != TripleKey::Any && key != TripleKey::Predicate(self.program.rdf_type)
    }

    /// Whether what an atom matches depends on demand, because it reads the triples or a relay.
    pub fn depends_on_demand(&self, atom: &Atom) -> bool {
        atom.relation().is_some_and(|read| read == self.triples || self.relays.contains(&read))
    }

    /// Whether all the rows of a relation are taken to be needed, so that demand starts at its
    /// rules. Evidence only gathers the reasons for rows that are demanded elsewhere.
    pub fn is_needed_whole(&self, relation: RelationId) -> bool {
        relation != self.triples
            && !self.relays.contains(&relation)
            && self.program[relation].role != Role::Evidence
    }

    /// The kind of demand for an atom of the triples that has a constant subject or object. A class
    /// does not count as such an object.
    pub fn named_resource(&self, atom: &Atom) -> Option<DemandKind> {
        if atom.relation() != Some(self.triples) {
            return None;
        }
        let is_constant = |column: usize| atom.arguments[column].constant().is_some();
        if is_constant(0) {
            Some(DemandKind::Subject)
        } else if is_constant(2) && !matches!(self.key(&atom.arguments), TripleKey::Class(..)) {
            Some(DemandKind::Object)
        } else {
            None
        }
    }

    /// Adds a rule to a demand relation, unless it is there already or has its own head as a
    /// premise.
    pub fn add(&mut self, demand: Demand, rule: Rule) {
        let relation = self.relation(demand);
        let own = Atom::of(relation, rule.head.iter().copied());
        if rule.matches().all(|atom| *atom != own)
            && !self.program[relation].rules().contains(&rule)
        {
            self.program.add_rules(relation, [rule]);
        }
    }

    /// The relation for a demand, which is declared on first use.
    fn relation(&mut self, demand: Demand) -> RelationId {
        let (name, arity) = match &demand {
            Demand::Triples(DemandKind::Everything) => ("everything".to_owned(), 0),
            Demand::Triples(DemandKind::Predicate) => ("predicates".to_owned(), 1),
            Demand::Triples(DemandKind::Class) => ("classes".to_owned(), 1),
            Demand::Triples(DemandKind::Subject) => ("subjects".to_owned(), 1),
            Demand::Triples(DemandKind::Object) => ("objects".to_owned(), 1),
            Demand::Rows { relay, columns, .. } => {
                (self.program[*relay].name.clone(), columns.len())
            }
        };
        *self.demands.entry(demand).or_insert_with(|| declare_demand(self.program, &name, arity))
    }
}
