//! The rules that say which triples are wanted.
//!
//! Wanting more than is needed is always right. So what a constant asks for is mostly wanted from
//! the start, and needs no rule. The other relations on the cycle have no sieve, since they derive
//! only from what got through. But demand passes through those that ask for triples by variables.

use std::collections::BTreeSet;

use hashbrown::HashSet;
use indexmap::IndexMap;

use crate::program::{
    Argument, Atom, Definition, Generations, Key, Literal, Program, RelationId, Role, Rule, Strata,
};
use crate::rewrite::seeds::Providers;

/// By what triples can be wanted.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Want {
    Everything,
    Predicate,
    Class,
    Subject,
    Object,
}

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
    always_wanted: BTreeSet<Key>,
    /// The relation of each kind of demand that there is.
    demands: IndexMap<Demand, RelationId>,
}

/// A rule whose atoms are to pass demand on.
struct Asker<'r> {
    rule: &'r Rule,
    /// The demand for its head, unless all that it derives is wanted.
    guard: Option<Atom>,
    /// Whether that is for single resources, and so is worth following.
    is_specific: bool,
    is_on_cycle: bool,
}

impl Want {
    /// Where a triple has what it is wanted by.
    pub fn column(self) -> Option<usize> {
        match self {
            Self::Everything => None,
            Self::Subject => Some(0),
            Self::Predicate => Some(1),
            Self::Class | Self::Object => Some(2),
        }
    }

    /// The rule for those of its triples that can be wanted in this way.
    pub fn narrowed(self, rule: &Rule, program: &Program) -> Option<Rule> {
        rule.fixing(&[None, (self == Self::Class).then_some(program.rdf_type)]).simplified(program)
    }
}

impl<'a> Flow<'a> {
    /// Adds the demand to the program, unless it is plain that everything is wanted.
    pub fn new(program: &'a mut Program, triples: RelationId) -> Option<Self> {
        let strata = Strata::of(program);
        let providers = providers(program, &strata, triples);
        let (conduits, always_wanted, demands) = Default::default();
        let mut flow =
            Self { program, triples, strata, conduits, providers, always_wanted, demands };
        flow.find_conduits();
        let readers: Vec<_> =
            flow.strata.relations().filter(|&reader| flow.is_wanted_whole(reader)).collect();
        flow.find_always_wanted(&readers)?;

        for key in flow.always_wanted.clone() {
            if let Key::Predicate(id) | Key::Class(_, id) = key {
                flow.add(
                    Demand::Triples(want_of(key)),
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
                    flow.pass_on(&Asker {
                        rule: &rule,
                        guard: None,
                        is_specific: false,
                        is_on_cycle,
                    });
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

    pub fn is_always_wanted(&self, key: Key) -> bool {
        self.always_wanted.contains(&key)
    }

    fn key(&self, triple: &[Argument]) -> Key {
        Key::of(triple, self.program.rdf_type)
    }

    /// The key of an atom that reads the triples, if it names one predicate or one class. All
    /// classes together are as good as everything.
    fn constant_key(&self, atom: &Atom) -> Option<Key> {
        let key = (atom.relation() == Some(self.triples)).then(|| self.key(&atom.arguments))?;
        self.is_narrow(key).then_some(key)
    }

    fn is_narrow(&self, key: Key) -> bool {
        key != Key::Any && key != Key::Predicate(self.program.rdf_type)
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

    fn find_conduits(&mut self) {
        let outside = self.strata.relations().filter(|&reader| {
            !self.strata.together(reader, self.triples) && self.is_wanted_whole(reader)
        });
        let read_outside: HashSet<_> = outside
            .flat_map(|reader| self.program[reader].inputs())
            .chain(self.program.roots())
            .collect();
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for &member in self.strata.around(self.triples) {
                let mut atoms = self.program[member].rules().iter().flat_map(Rule::atoms);
                if self.is_wanted_whole(member)
                    && !read_outside.contains(&member)
                    && atoms.any(|atom| self.asks(atom) && self.constant_key(atom).is_none())
                {
                    has_grown |= self.conduits.insert(member);
                }
            }
        }
    }

    /// Absent if everything is.
    fn find_always_wanted(&mut self, readers: &[RelationId]) -> Option<()> {
        // An aggregate, or the answer itself, may read the relation without a rule.
        let mut whole = readers
            .iter()
            .filter(|&&reader| !self.program[reader].has_rules())
            .flat_map(|&reader| self.program[reader].inputs());
        if whole.any(|input| input == self.triples) || self.program.roots().contains(&self.triples)
        {
            return None;
        }
        let mut keys = BTreeSet::new();
        loop {
            let before = keys.len();
            for &reader in readers.iter().chain(&self.conduits).chain([&self.triples]) {
                let is_on_cycle = self.strata.together(reader, self.triples);
                for rule in self.program[reader].rules() {
                    let head = (reader == self.triples).then(|| self.key(&rule.head));
                    if head.is_some_and(|head| self.is_narrow(head) && !keys.contains(&head)) {
                        continue;
                    }
                    let atoms = || {
                        rule.atoms()
                            .filter(|atom| is_on_cycle || self.named_resource(atom).is_none())
                    };
                    keys.extend(atoms().filter_map(|atom| self.constant_key(atom)));
                    let is_unguarded =
                        head.map_or(!self.conduits.contains(&reader), |head| self.is_narrow(head));
                    let is_bare = |atom: &Atom| {
                        atom.relation() == Some(self.triples) && self.constant_key(atom).is_none()
                    };
                    if is_unguarded && rule.atoms().count() == 1 && atoms().any(is_bare) {
                        return None;
                    }
                }
            }
            if keys.len() == before {
                self.always_wanted = keys;
                return Some(());
            }
        }
    }

    /// How an atom of the triples names a single resource, if it does.
    fn named_resource(&self, atom: &Atom) -> Option<Want> {
        let key = (atom.relation() == Some(self.triples)).then(|| self.key(&atom.arguments))?;
        let ways = [Want::Subject, Want::Object].into_iter().take(if let Key::Class(..) = key {
            1
        } else {
            2
        });
        ways.into_iter().find(|want| {
            want.column().is_some_and(|column| atom.arguments[column].constant().is_some())
        })
    }

    /// Passes one kind of demand on through the rules that can meet it.
    fn meet(&mut self, demand: &Demand, wanted: RelationId) {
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
                self.named_resource(atom).filter(|_| !asker.is_on_cycle).unwrap_or(want_of(key));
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
            Key::Any => (Want::Predicate, Want::Object),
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

fn want_of(key: Key) -> Want {
    if let Key::Class(..) = key { Want::Class } else { Want::Predicate }
}

/// The cycle, and what only joins of it and of the store lead to.
fn providers(program: &Program, strata: &Strata, triples: RelationId) -> HashSet<RelationId> {
    let mut found: HashSet<_> = strata.around(triples).iter().copied().collect();
    for group in &strata.groups {
        let is_plain = |&member: &RelationId| {
            let relation = &program[member];
            matches!(relation.definition, Definition::Rules(_) | Definition::Rows(_))
                && relation.role != Role::Triples
                && relation.rules().iter().all(|rule| rule.negated().next().is_none())
                && relation
                    .inputs()
                    .iter()
                    .all(|&input| found.contains(&input) || strata.together(input, member))
        };
        if group.iter().all(is_plain) && Generations::of(program, group).endless().is_none() {
            found.extend(group);
        }
    }
    found
}
