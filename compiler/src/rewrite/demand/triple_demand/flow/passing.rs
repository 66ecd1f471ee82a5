//! Passing demand from a rule's head to the atoms of its body.

use super::{Demand, Flow, Want};
use crate::program::{Atom, Literal, RelationId, Rule, TripleKey};
use crate::rewrite::demand::seeds::Providers;

/// A rule whose atoms are to pass demand on.
struct Asker<'r> {
    rule: &'r Rule,
    /// The demand for its head, unless all that it derives is wanted.
    guard: Option<Atom>,
    /// Whether that is for single resources, and so is worth following.
    is_specific: bool,
    is_on_cycle: bool,
}

impl Flow<'_> {
    /// Asks for the premises of all that a rule derives.
    pub(super) fn ask_for_all(&mut self, rule: &Rule, is_on_cycle: bool) {
        self.pass_on(&Asker { rule, guard: None, is_specific: false, is_on_cycle });
    }

    /// Passes one kind of demand on through the rules that can meet it.
    pub(super) fn meet(&mut self, demand: &Demand, wanted: RelationId) {
        let (relation, columns, is_specific) = match *demand {
            Demand::Triples(Want::Everything) => return,
            Demand::Triples(want) => (
                self.triples,
                Vec::from_iter(want.column()),
                matches!(want, Want::Subject | Want::Object),
            ),
            Demand::Rows(relation, ref columns, is_specific) => {
                (relation, columns.clone(), is_specific)
            }
        };
        if *demand == Demand::Triples(Want::Object) {
            let objects = self.program.copying(wanted);
            self.add(Demand::Triples(Want::Class), objects);
        }
        for rule in self.program[relation].rules().to_vec() {
            let rule = match *demand {
                Demand::Triples(_) if self.is_always_wanted(self.key(&rule.head)) => None,
                // The demand for classes, or for everything, sees to these.
                Demand::Triples(Want::Predicate | Want::Object)
                    if rule.head[1].constant() == Some(self.program.rdf_type) =>
                {
                    None
                }
                Demand::Triples(want) => want.narrowed(&rule, self.program),
                Demand::Rows(..) => Some(rule),
            };
            if let Some(rule) = &rule {
                let guard = Some(Atom::of(wanted, columns.iter().map(|&column| rule.head[column])));
                self.pass_on(&Asker { rule, guard, is_specific, is_on_cycle: true });
            }
        }
    }

    /// Each atom asks for what those before it allow. One that can ask for little goes first.
    fn pass_on(&mut self, asker: &Asker<'_>) {
        let mut waiting: Vec<_> = asker
            .rule
            .body
            .iter()
            .filter(|literal| literal.atom().is_some_and(|atom| self.asks(atom)))
            .collect();
        let is_safe = |read: RelationId| asker.is_on_cycle || self.providers.contains(&read);
        let mut known: Vec<_> = asker
            .rule
            .matches()
            .filter(|atom| !self.asks(atom) && atom.relation().is_none_or(is_safe))
            .collect();
        waiting.sort_by_key(|literal| {
            literal.atom().and_then(|atom| self.constant_key(atom)).is_none()
        });
        while !waiting.is_empty() {
            let atoms = waiting.iter().filter_map(|literal| literal.atom());
            let found = atoms
                .enumerate()
                .find_map(|(at, atom)| Some((at, self.request(atom, asker, &known)?)));
            let next = waiting.remove(found.as_ref().map_or(0, |found| found.0));
            let all = || {
                let body = asker
                    .guard
                    .iter()
                    .chain(known.iter().copied())
                    .cloned()
                    .map(Literal::Match)
                    .collect();
                let demand =
                    match next.atom().and_then(Atom::relation).filter(|&read| read != self.triples)
                    {
                        Some(conduit) => Demand::Rows(conduit, Vec::new(), false),
                        None => Demand::Triples(Want::Everything),
                    };
                Some((demand, Rule { head: Vec::new(), body }))
            };
            if let Some((demand, mut rule)) = found.map_or_else(all, |found| found.1) {
                // These share no variable with anything, but may rule it all out.
                let ground = known.iter().filter(|atom| atom.variables().next().is_none());
                rule.body.extend(ground.map(|&atom| Literal::Match(atom.clone())));
                let is_everything = demand == Demand::Triples(Want::Everything);
                self.add(demand, rule);
                if is_everything {
                    return;
                }
            }
            known.extend(next.matched());
        }
    }

    /// Absent if nothing is known of what an atom matches. The inner is absent if that is wanted anyway.
    fn request(
        &self,
        atom: &Atom,
        asker: &Asker<'_>,
        known: &[&Atom],
    ) -> Option<Option<(Demand, Rule)>> {
        if let Some(key) = self.constant_key(atom) {
            if self.is_always_wanted(key) {
                return Some(None);
            }
            let want =
                self.named_resource(atom).filter(|_| !asker.is_on_cycle).unwrap_or(Want::of(key));
            let head = Vec::from_iter(want.column().map(|column| atom.arguments[column]));
            return Some(Some((
                Demand::Triples(want),
                Rule { head, body: Vec::from_iter(asker.guard.clone().map(Literal::Match)) },
            )));
        }

        // An assignment could make the demand grow for ever.
        let is_test = |literal: &&Literal| {
            literal.atom().is_none() && !matches!(literal, Literal::Assign(..))
        };
        let providers = |is_specific: bool, only_schema: bool| {
            let is_schema = |atom: &&Atom| !self.asks(atom) || self.constant_key(atom).is_some();
            let others = known
                .iter()
                .copied()
                .filter(|atom| !only_schema || is_schema(atom))
                .map(|atom| (atom, false));
            Providers {
                atoms: asker.guard.iter().map(|guard| (guard, true)).chain(others).collect(),
                conditions: asker.rule.body.iter().filter(is_test).collect(),
                only_anchored: is_specific,
            }
        };
        let tries = [(true, false), (false, true), (false, false)]
            .into_iter()
            .skip(usize::from(!asker.is_specific));
        let mut tries = tries
            .map(|(is_specific, only_schema)| (is_specific, providers(is_specific, only_schema)));
        if let Some(conduit) = atom.relation().filter(|&read| read != self.triples) {
            return tries.find_map(|(is_specific, providers)| {
                let seed =
                    providers.seed(atom, |column| atom.arguments[column].variable().is_some())?;
                Some(Some((Demand::Rows(conduit, seed.columns, is_specific), seed.rule)))
            });
        }
        let by = |want: Want, providers: &Providers<'_>| {
            let seed = providers.seed(atom, |column| Some(column) == want.column())?;
            Some(Some((Demand::Triples(want), seed.rule)))
        };
        let (by_key, by_object) = match self.key(&atom.arguments) {
            TripleKey::Any => (Want::Predicate, Want::Object),
            _ => (Want::Class, Want::Class),
        };
        let by_resource = |providers: &Providers<'_>| {
            by(Want::Subject, providers).or_else(|| by(by_object, providers))
        };
        let named = self.named_resource(atom).filter(|_| !asker.is_on_cycle);
        (named.and_then(|want| by(want, &providers(false, true))))
            .or_else(|| {
                tries.find_map(|(is_specific, providers)| {
                    if is_specific { by_resource(&providers) } else { by(by_key, &providers) }
                })
            })
            .or_else(|| {
                by_resource(&providers(false, false))
                    .filter(|_| asker.guard.is_none() || asker.is_specific)
            })
    }
}
