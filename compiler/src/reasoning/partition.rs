//! Splitting each derived graph into *parts*, by predicate and class.
//!
//! While a graph is one relation, every rule that reads it seems to depend on every rule that adds
//! to it. Once it is split, a pattern depends on just the rules whose heads can match it, so the
//! cycles of the program are the true ones.
//!
//! Each part holds all the triples of its [`TripleKey`]. It has the rules of its own key and of the
//! wider ones, narrowed to its key, and copies the parts of the narrower heads. For example:
//!
//! ```text
//! graph(x, :adult, true) :- graph(x, :age, n), n >= 18.
//! graph(x, :minor, true) :- graph(x, :age, n), not graph(x, :adult, true).
//! ```
//!
//! Here `graph` seems to negate itself. After the split, the part for `:minor` negates the part for
//! `:adult`, which is no cycle. No head matches `:age`, so both read it from the store. The part
//! for all triples copies those two parts and the stated triples.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::{HashMap, HashSet};

use crate::program::{
    Argument, Atom, Literal, Predicate, Program, RelationId, Role, Rule, Strata, TripleKey,
};
use crate::terms::{Dictionary, Id};

/// Splits all the derived graphs. `stated` says which graphs need a rule added for their stated
/// triples.
pub(super) fn partition(
    program: &mut Program,
    stated: impl Fn(Id) -> bool,
    dictionary: &Dictionary,
) {
    let mut trial = program.clone();
    split(&mut trial, &stated, &HashSet::new(), dictionary);

    // A part that is on a cycle with a wider one is merged into that, since keeping it apart would
    // only derive its triples twice. The trial split shows which parts those are.
    let strata = Strata::from_roots(&trial, &parts(&trial));
    let mut merged = HashSet::new();
    for (&name, graph) in &trial.graphs {
        for (&key, &part) in &graph.parts {
            let mut wider = key.widening().skip(1).filter_map(|wider| graph.parts.get(&wider));
            if wider.any(|&wider| strata.in_same_stratum(part, wider)) {
                merged.insert((name, key));
            }
        }
    }
    if merged.is_empty() {
        *program = trial;
    } else {
        split(program, &stated, &merged, dictionary);
    }
}

/// The parts of all the derived graphs, in a fixed order.
pub(super) fn parts(program: &Program) -> Vec<RelationId> {
    let parts = program.graphs.values().flat_map(|graph| graph.parts.values().copied());
    parts.collect::<BTreeSet<_>>().into_iter().collect()
}

/// The rules of a graph before it is split.
#[derive(Default)]
struct UnsplitGraph {
    /// The rules, by the key of their heads.
    rules: BTreeMap<TripleKey, Vec<Rule>>,
    /// For each key, the next narrower ones that cover a head.
    narrower: BTreeMap<TripleKey, BTreeSet<TripleKey>>,
}

struct GraphSplitter<'a> {
    program: &'a mut Program,
    dictionary: &'a Dictionary,
    /// The name of the graph that each unsplit relation holds.
    names: HashMap<RelationId, Id>,
    /// The graphs and keys that get no part of their own, and use the next wider one.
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
    let mut names = HashMap::new();
    let mut unsplit_graphs = BTreeMap::new();
    for (name, mut graph) in std::mem::take(&mut program.graphs) {
        let relation = graph.parts[&TripleKey::Any];
        let mut unsplit = UnsplitGraph::default();
        for rule in program[relation].rules() {
            unsplit
                .rules
                .entry(TripleKey::of(&rule.head, program.rdf_type))
                .or_default()
                .push(rule.clone());
        }
        graph.heads = unsplit.rules.keys().copied().collect();
        graph.above_heads = graph.heads.iter().flat_map(|head| head.widening()).collect();
        for &key in &graph.above_heads {
            if let Some(wider) = key.widening().nth(1) {
                unsplit.narrower.entry(wider).or_default().insert(key);
            }
        }
        unsplit
            .rules
            .entry(TripleKey::Any)
            .or_default()
            .extend(stated(name).then(|| program.stated_triples_rule(name)));
        graph.parts.clear();
        program.set_rules(relation, []);
        program.graphs.insert(name, graph);
        names.insert(relation, name);
        unsplit_graphs.insert(name, unsplit);
    }

    let others = 0..program.relations.len();
    let mut splitter = GraphSplitter { program, dictionary, names, merged, waiting: Vec::new() };
    for &name in unsplit_graphs.keys() {
        splitter.part(name, TripleKey::Any);
    }
    for other in others {
        splitter.redirect(RelationId(other));
    }
    while let Some((name, key, part)) = splitter.waiting.pop() {
        let unsplit = &unsplit_graphs[&name];
        let covering = key.widening().filter_map(|wider| unsplit.rules.get(&wider)).flatten();
        let mut rules: Vec<_> =
            covering.map(|rule| rule.with_head_constants(&key.constants())).collect();
        splitter.add_narrower(name, key, unsplit, &mut rules);
        splitter.program.set_rules(part, rules);
        splitter.redirect(part);
    }
}

impl GraphSplitter<'_> {
    /// The part of a graph that holds a key's triples, which is declared on first use.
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
        if let Some(graph) = self.program.graphs.get_mut(&name) {
            graph.parts.insert(key, part);
        }
        self.waiting.push((name, key, part));
        part
    }

    /// Adds to `rules` what derives the triples of the heads that are narrower than `key`: a copy
    /// of each such part, or its rules if it is merged.
    fn add_narrower(
        &mut self,
        name: Id,
        key: TripleKey,
        unsplit: &UnsplitGraph,
        rules: &mut Vec<Rule>,
    ) {
        for &narrower in unsplit.narrower.get(&key).into_iter().flatten() {
            if self.merged.contains(&(name, narrower)) {
                rules.extend(unsplit.rules.get(&narrower).into_iter().flatten().cloned());
                self.add_narrower(name, narrower, unsplit, rules);
            } else {
                let part = self.part(name, narrower);
                rules.push(self.program.copy_rule(part).with_head_constants(&narrower.constants()));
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

/// Spares the part for all of a graph's triples its `DISTINCT`, where that part is the union of one set
/// and the parts of a few predicates. Those hold all the triples of their predicates, so without them the
/// set has no row in common with any.
pub(super) fn make_unions_disjoint(program: &mut Program) {
    const MOST_PREDICATES: usize = 32;
    let strata = Strata::from_roots(program, &parts(program));
    for graph in program.graphs.clone().values() {
        let whole = graph.parts[&TripleKey::Any];
        let is_copy_of_part = |rule: &&Rule| {
            let part =
                rule.head[1].constant().and_then(|id| graph.parts.get(&TripleKey::Predicate(id)));
            matches!(&rule.body[..], [Literal::Match(atom)] if part.is_some() && atom.relation().as_ref() == part)
        };
        let (copies, others): (Vec<_>, Vec<_>) =
            program[whole].rules().iter().partition(is_copy_of_part);
        let [other] = others[..] else { continue };
        let is_copy_of_set = other.head.iter().all(|cell| cell.variable().is_some())
            && matches!(Vec::from_iter(other.matches())[..], [only]
                if program.is_set(only.predicate) && only.variables().all(|variable| other.head.contains(&Argument::Variable(variable))));
        if is_copy_of_set && copies.len() <= MOST_PREDICATES && !strata.is_recursive(whole) {
            let mut other = other.clone();
            let predicate = other.head[1];
            other
                .body
                .extend(copies.iter().map(|copy| Literal::Different(predicate, copy.head[1])));
            let rules = Vec::from_iter(copies.into_iter().cloned().chain([other]));
            program.set_rules(whole, rules);
            program[whole].is_set = false;
        }
    }
}
