//! Propagating demand from a rule's head to the atoms of its body.
//!
//! The atoms that depend on demand are taken one at a time. Each gets a seed from the demand for
//! the head and from the atoms before it, and is then known to the atoms after it. If no atom has a
//! seed, one is demanded whole.
//!
//! Demand is *specific* if it stems from single subjects or objects. It is followed from resource
//! to resource where it can be. Other demand is passed on by predicate or class, which the schema
//! decides.

use super::kind::DemandKind;
use super::relations::{Demand, TripleDemand};
use crate::program::{Atom, Literal, RelationId, Rule, TripleKey};
use crate::rewrite::demand::sideways::{SeedSources, conditions_without_assignments, guard};

/// A rule whose body is to receive demand.
struct DemandedRule<'r> {
    rule: &'r Rule,
    /// The demand for the rule's head. It is `None` if all that the rule derives is needed.
    guard: Option<Atom>,
    /// Whether that demand is for single resources, and so is worth following.
    is_specific: bool,
    /// Whether the rule belongs to a member of the triples' cycle.
    is_on_cycle: bool,
}

/// What must be added so that all the rows which one atom needs are in demand.
enum AtomDemand {
    /// Nothing, because they are always demanded.
    Covered,
    /// A rule for a demand relation.
    Seeded(Demand, Rule),
}

/// Which of the known atoms a seed may be made from.
#[derive(Clone, Copy, PartialEq)]
enum SeedScope {
    /// Those that are connected to the demand for the head.
    Guarded,
    /// Those that do not depend on demand, or that name a predicate or a class.
    Schema,
    All,
}

impl TripleDemand<'_> {
    /// Demands the premises of all that a rule derives.
    pub(super) fn demand_all_premises(&mut self, rule: &Rule, is_on_cycle: bool) {
        self.propagate_to_body(&DemandedRule {
            rule,
            guard: None,
            is_specific: false,
            is_on_cycle,
        });
    }

    /// Propagates a demand, which `demand_relation` holds, through the rules that can derive its
    /// rows.
    pub(super) fn propagate(&mut self, demand: &Demand, demand_relation: RelationId) {
        let (relation, columns, is_specific) = match *demand {
            Demand::Triples(DemandKind::Everything) => return,
            Demand::Triples(kind) => (
                self.triples,
                Vec::from_iter(kind.column()),
                matches!(kind, DemandKind::Subject | DemandKind::Object),
            ),
            Demand::Rows { relay, ref columns, is_specific } => {
                (relay, columns.clone(), is_specific)
            }
        };
        // An object that is in demand may be a class.
        if *demand == Demand::Triples(DemandKind::Object) {
            let objects = self.program.copy_rule(demand_relation);
            self.add(Demand::Triples(DemandKind::Class), objects);
        }
        for rule in self.program[relation].rules().to_vec() {
            let rule = match *demand {
                Demand::Triples(_) if self.is_always_demanded(self.key(&rule.head)) => None,
                // The demand for classes, or for everything, covers the rules that derive types.
                Demand::Triples(DemandKind::Predicate | DemandKind::Object)
                    if rule.head[1].constant() == Some(self.program.rdf_type) =>
                {
                    None
                }
                Demand::Triples(kind) => kind.narrowed(&rule, self.program),
                Demand::Rows { .. } => Some(rule),
            };
            if let Some(rule) = &rule {
                let guard = Some(guard(demand_relation, rule, &columns));
                self.propagate_to_body(&DemandedRule {
                    rule,
                    guard,
                    is_specific,
                    is_on_cycle: true,
                });
            }
        }
    }

    /// Adds demand for each atom of a rule's body that depends on it. Atoms that name a predicate
    /// or a class go first, since they need no seed and can seed the others.
    fn propagate_to_body(&mut self, demanded: &DemandedRule<'_>) {
        let mut waiting: Vec<_> = demanded
            .rule
            .body
            .iter()
            .filter(|literal| literal.atom().is_some_and(|atom| self.depends_on_demand(atom)))
            .collect();
        let is_safe =
            |read: RelationId| demanded.is_on_cycle || self.seed_relations.contains(&read);
        let mut known: Vec<_> = demanded
            .rule
            .matches()
            .filter(|atom| !self.depends_on_demand(atom) && atom.relation().is_none_or(is_safe))
            .collect();
        waiting.sort_by_key(|literal| {
            literal.atom().and_then(|atom| self.constant_key(atom)).is_none()
        });
        while !waiting.is_empty() {
            let atoms = waiting.iter().filter_map(|literal| literal.atom());
            let found = atoms
                .enumerate()
                .find_map(|(at, atom)| Some((at, self.demand_for(atom, demanded, &known)?)));
            let (at, needed) = found.unzip();
            let next = waiting.remove(at.unwrap_or(0));
            let needed = needed.unwrap_or_else(|| self.demand_whole(next, demanded, &known));
            if let AtomDemand::Seeded(demand, mut rule) = needed {
                // An atom without variables is connected to no seed, but may rule all of it out.
                let ground = known.iter().filter(|atom| atom.variables().next().is_none());
                rule.body.extend(ground.map(|&atom| Literal::Match(atom.clone())));
                let is_everything = demand == Demand::Triples(DemandKind::Everything);
                self.add(demand, rule);
                if is_everything {
                    return;
                }
            }
            known.extend(next.matched());
        }
    }

    /// The demand for an atom that has no seed: its whole relation is needed, as soon as the head
    /// is in demand and the `known` atoms match.
    fn demand_whole(
        &self,
        literal: &Literal,
        demanded: &DemandedRule<'_>,
        known: &[&Atom],
    ) -> AtomDemand {
        let atoms = demanded.guard.iter().chain(known.iter().copied());
        let body = atoms.cloned().map(Literal::Match).collect();
        let relay = literal.atom().and_then(Atom::relation).filter(|&read| read != self.triples);
        let demand = match relay {
            Some(relay) => Demand::Rows { relay, columns: Vec::new(), is_specific: false },
            None => Demand::Triples(DemandKind::Everything),
        };
        AtomDemand::Seeded(demand, Rule { head: Vec::new(), body })
    }

    /// The demand for an atom, given the `known` atoms before it. Returns `None` if they say
    /// nothing about what it matches.
    fn demand_for(
        &self,
        atom: &Atom,
        demanded: &DemandedRule<'_>,
        known: &[&Atom],
    ) -> Option<AtomDemand> {
        // Outside the cycle, a constant subject or object is the first choice.
        let named = self.named_resource(atom).filter(|_| !demanded.is_on_cycle);
        if let Some(key) = self.constant_key(atom) {
            if self.is_always_demanded(key) {
                return Some(AtomDemand::Covered);
            }
            let kind = named.unwrap_or(DemandKind::of(key));
            let head = Vec::from_iter(kind.column().map(|column| atom.arguments[column]));
            let body = Vec::from_iter(demanded.guard.clone().map(Literal::Match));
            return Some(AtomDemand::Seeded(Demand::Triples(kind), Rule { head, body }));
        }

        let scopes: &[SeedScope] = if demanded.is_specific {
            &[SeedScope::Guarded, SeedScope::Schema, SeedScope::All]
        } else {
            &[SeedScope::Schema, SeedScope::All]
        };
        let sources = |scope| self.seed_sources(scope, demanded, known);
        if let Some(relay) = atom.relation().filter(|&read| read != self.triples) {
            return scopes.iter().find_map(|&scope| {
                let is_variable = |column: usize| atom.arguments[column].variable().is_some();
                let seed = sources(scope).seed(atom, is_variable)?;
                let is_specific = scope == SeedScope::Guarded;
                let demand = Demand::Rows { relay, columns: seed.columns, is_specific };
                Some(AtomDemand::Seeded(demand, seed.rule))
            });
        }

        let by = |kind: DemandKind, scope: SeedScope| {
            let seed = sources(scope).seed(atom, |column| Some(column) == kind.column())?;
            Some(AtomDemand::Seeded(Demand::Triples(kind), seed.rule))
        };
        // Either the predicate is a variable, or it is `rdf:type` and the class is one.
        let (key_kind, object_kind) = match self.key(&atom.arguments) {
            TripleKey::Any => (DemandKind::Predicate, DemandKind::Object),
            _ => (DemandKind::Class, DemandKind::Class),
        };
        let by_resource = |scope| by(DemandKind::Subject, scope).or_else(|| by(object_kind, scope));
        if let Some(found) = named.and_then(|kind| by(kind, SeedScope::Schema)) {
            return Some(found);
        }
        for &scope in scopes {
            let found =
                if scope == SeedScope::Guarded { by_resource(scope) } else { by(key_kind, scope) };
            if found.is_some() {
                return found;
            }
        }
        // As a last resort, demand single resources. A rule that has a guard does so only if the
        // guard's demand is itself specific.
        if demanded.guard.is_none() || demanded.is_specific {
            by_resource(SeedScope::All)
        } else {
            None
        }
    }

    /// The guard, which is the only anchored atom, and the `known` atoms that are in scope.
    fn seed_sources<'r>(
        &self,
        scope: SeedScope,
        demanded: &'r DemandedRule<'_>,
        known: &[&'r Atom],
    ) -> SeedSources<'r> {
        let is_in_scope = |atom: &&Atom| {
            scope != SeedScope::Schema
                || !self.depends_on_demand(atom)
                || self.constant_key(atom).is_some()
        };
        let others = known.iter().copied().filter(is_in_scope).map(|atom| (atom, false));
        SeedSources {
            atoms: demanded.guard.iter().map(|guard| (guard, true)).chain(others).collect(),
            conditions: conditions_without_assignments(demanded.rule),
            only_anchored: scope == SeedScope::Guarded,
        }
    }
}
