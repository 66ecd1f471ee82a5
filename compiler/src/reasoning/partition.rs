//! Splitting each derived graph by predicate and class.
//!
//! Afterwards a pattern depends on just the rules whose heads can match it, so the cycles of the
//! program are the true ones. A part has the rules of the keys that cover it, narrowed, and copies
//! the parts of the heads that it covers.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::{HashMap, HashSet};

use crate::program::{Atom, Predicate, Program, RelationId, Role, Rule, Strata, TripleKey};
use crate::terms::{Dictionary, Id};

/// `stated` tells which graphs hold their stated triples by no rule of their own.
pub(super) fn partition(
    program: &mut Program,
    stated: impl Fn(Id) -> bool,
    dictionary: &Dictionary,
) {
    let mut trial = program.clone();
    split(&mut trial, &stated, &HashSet::new(), dictionary);

    // Keeping a part apart from a wider one on the same cycle would only derive its triples twice.
    let strata = Strata::below(&trial, &parts(&trial));
    let mut merged = HashSet::new();
    for (&name, graph) in &trial.graphs {
        for (&key, &part) in &graph.parts {
            let mut wider = key.widening().skip(1).filter_map(|wider| graph.parts.get(&wider));
            merged.extend(wider.any(|&wider| strata.together(part, wider)).then_some((name, key)));
        }
    }
    if merged.is_empty() {
        *program = trial;
    } else {
        split(program, &stated, &merged, dictionary);
    }
}

/// Those of all the derived graphs, in a fixed order.
pub(super) fn parts(program: &Program) -> Vec<RelationId> {
    let parts = program.graphs.values().flat_map(|graph| graph.parts.values().copied());
    parts.collect::<BTreeSet<_>>().into_iter().collect()
}

/// The rules of a graph that is not split.
#[derive(Default)]
struct Whole {
    rules: BTreeMap<TripleKey, Vec<Rule>>,
    /// For each key, the next narrower ones that cover a head.
    narrower: BTreeMap<TripleKey, BTreeSet<TripleKey>>,
}

struct Splitter<'a> {
    program: &'a mut Program,
    dictionary: &'a Dictionary,
    /// The graph that each of the old relations holds.
    names: HashMap<RelationId, Id>,
    merged: &'a HashSet<(Id, TripleKey)>,
    /// The parts that have no rules yet.
    waiting: Vec<(Id, TripleKey, RelationId)>,
}

fn split(
    program: &mut Program,
    stated: impl Fn(Id) -> bool,
    merged: &HashSet<(Id, TripleKey)>,
    dictionary: &Dictionary,
) {
    let (mut names, mut wholes) = (HashMap::new(), BTreeMap::new());
    for (name, mut graph) in std::mem::take(&mut program.graphs) {
        let (relation, mut whole) = (graph.parts[&TripleKey::Any], Whole::default());
        for rule in program[relation].rules() {
            whole
                .rules
                .entry(TripleKey::of(&rule.head, program.rdf_type))
                .or_default()
                .push(rule.clone());
        }
        graph.heads = whole.rules.keys().copied().collect();
        graph.above_heads = graph.heads.iter().flat_map(|head| head.widening()).collect();
        for &key in &graph.above_heads {
            key.widening().nth(1).map(|wider| whole.narrower.entry(wider).or_default().insert(key));
        }
        whole
            .rules
            .entry(TripleKey::Any)
            .or_default()
            .extend(stated(name).then(|| program.stated(name)));
        graph.parts.clear();
        program.set_rules(relation, []);
        program.graphs.insert(name, graph);
        names.insert(relation, name);
        wholes.insert(name, whole);
    }

    let others = 0..program.relations.len();
    let mut splitter = Splitter { program, dictionary, names, merged, waiting: Vec::new() };
    for &name in wholes.keys() {
        splitter.part(name, TripleKey::Any);
    }
    others.for_each(|other| splitter.redirect(RelationId(other)));
    while let Some((name, key, part)) = splitter.waiting.pop() {
        let whole = &wholes[&name];
        let covering = key.widening().filter_map(|wider| whole.rules.get(&wider)).flatten();
        let mut rules: Vec<_> = covering.map(|rule| rule.fixing(&key.constants())).collect();
        splitter.add_narrower(name, key, whole, &mut rules);
        splitter.program.set_rules(part, rules);
        splitter.redirect(part);
    }
}

impl Splitter<'_> {
    fn part(&mut self, name: Id, key: TripleKey) -> RelationId {
        let key = key
            .widening()
            .find(|&key| !self.merged.contains(&(name, key)))
            .unwrap_or(TripleKey::Any);
        if let Some(&part) = self.program.graphs[&name].parts.get(&key) {
            return part;
        }
        let (TripleKey::Predicate(term) | TripleKey::Class(_, term)) = key else {
            let title = self
                .dictionary
                .term(name)
                .map_or("the default graph".to_owned(), |name| name.to_string());
            let part = self.declare(name, key, title);
            self.program[part].role = Role::Triples;
            return part;
        };
        self.declare(
            name,
            key,
            self.dictionary.term(term).map(|term| term.to_string()).unwrap_or_default(),
        )
    }

    fn declare(&mut self, name: Id, key: TripleKey, title: String) -> RelationId {
        let part = self.program.declare(title, 3, true);
        self.program.graphs.get_mut(&name).map(|graph| graph.parts.insert(key, part));
        self.waiting.push((name, key, part));
        part
    }

    fn add_narrower(&mut self, name: Id, key: TripleKey, whole: &Whole, rules: &mut Vec<Rule>) {
        for &narrower in whole.narrower.get(&key).into_iter().flatten() {
            if self.merged.contains(&(name, narrower)) {
                rules.extend(whole.rules.get(&narrower).into_iter().flatten().cloned());
                self.add_narrower(name, narrower, whole, rules);
            } else {
                let part = self.part(name, narrower);
                rules.push(self.program.copying(part).fixing(&narrower.constants()));
            }
        }
    }

    /// Points each pattern of a relation at its part, or at the store if no head can match it.
    fn redirect(&mut self, reader: RelationId) {
        let mut rules = self.program[reader].rules().to_vec();
        let mut has_changed = false;
        for atom in rules.iter_mut().flat_map(Rule::atoms_mut) {
            let Some(&name) = atom.relation().and_then(|read| self.names.get(&read)) else {
                continue;
            };
            let key = TripleKey::of(&atom.arguments, self.program.rdf_type);
            if self.program.graphs[&name].is_derived(key) {
                atom.predicate = Predicate::Relation(self.part(name, key));
            } else {
                *atom = Atom::stated(name, [0, 1, 2].map(|place| atom.arguments[place]));
            }
            has_changed = true;
        }
        if has_changed {
            self.program.set_rules(reader, rules);
        }
    }
}
