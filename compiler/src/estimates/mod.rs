//! Guesses at how many rows things have. They steer plans, and never change an answer.

mod join_order;

use hashbrown::{HashMap, HashSet};
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Cardinality, QuadPattern};

pub(crate) use self::join_order::join_order;
use crate::program::{Argument, Atom, Definition, Program, RelationId, Role, Rule, Strata, Var};
use crate::terms::Id;

/// A standing query outlives its statistics, so it believes them only from this many rows on.
const EVIDENCE: f64 = 1000.0;
/// The share of rows that are taken to pass a test.
const SELECTIVITY: f64 = 0.5;
/// How much a recursion is taken to add to what starts it.
const GROWTH: f64 = 16.0;

/// How many statements of one kind a schema is taken to have.
const SCHEMA: f64 = 100.0;

#[derive(Default)]
pub struct Estimates {
    /// Only what can be believed.
    stored: HashMap<QuadPattern, Cardinality>,
    relations: HashMap<RelationId, f64>,
    /// The recursive relations of all kinds of triples, of which the data tells little.
    triples: HashSet<RelationId>,
    rdf_type: Id,
}

impl Estimates {
    pub(crate) fn new(
        program: &Program,
        mode: Mode,
        measure: impl FnOnce(&[QuadPattern]) -> Vec<Cardinality>,
    ) -> Self {
        let strata = Strata::across_rounds(program);
        let rules = || strata.relations().flat_map(|relation| program[relation].rules());
        let mut estimates = Self { rdf_type: program.rdf_type, ..Self::default() };
        if rules().any(|rule| rule.atoms().count() > 1) {
            let patterns: HashSet<_> =
                rules().flat_map(Rule::atoms).filter_map(Atom::pattern).collect();
            let patterns = Vec::from_iter(patterns);
            let is_believed = |(pattern, found): &(QuadPattern, Cardinality)| {
                mode == Mode::OneShot
                    || found.rows >= EVIDENCE
                    || pattern[1].or(pattern[3]).is_some() && found.rows > 0.0
            };
            estimates.stored =
                patterns.iter().copied().zip(measure(&patterns)).filter(is_believed).collect();
        }
        for group in &strata.groups {
            // At first the cycle counts as empty, which gives what starts it.
            estimates.relations.extend(group.iter().map(|&relation| (relation, 0.0)));
            group.iter().for_each(|&relation| estimates.update(program, relation));
            let is_triples = |&&member: &&RelationId| {
                program[member].role == Role::Triples && program[member].arity == 3
            };
            if strata.is_recursive(group[0]) && group.iter().any(|member| is_triples(&member)) {
                // The rest of such a cycle mostly holds what a schema says.
                estimates.triples.extend(group.iter().filter(is_triples));
                estimates.relations.extend(group.iter().map(|&relation| (relation, SCHEMA)));
            } else if strata.is_recursive(group[0]) {
                let start: f64 = group.iter().map(|relation| estimates.relations[relation]).sum();
                estimates
                    .relations
                    .extend(group.iter().map(|&relation| (relation, GROWTH * start.max(1.0))));
            }
        }
        estimates
    }

    pub fn update(&mut self, program: &Program, relation: RelationId) {
        let of = |input: &RelationId| self.rows(*input);
        let rows = match &program[relation].definition {
            Definition::Rules(rules) => rules.iter().map(|rule| self.rule_rows(rule)).sum(),
            Definition::Rows(rows) => rows.len() as f64,
            Definition::Input | Definition::Aggregate { keys: 0, .. } => 1.0,
            Definition::TopK { input, keys: 0, limit: Some(limit), .. } => {
                of(input).min(*limit as f64)
            }
            Definition::Aggregate { input, .. }
            | Definition::TopK { input, .. }
            | Definition::Copies(input) => of(input),
            Definition::Iterate { initial, .. } => of(initial),
        };
        self.relations.insert(relation, rows.min(1e30));
    }

    fn rows(&self, relation: RelationId) -> f64 {
        self.relations.get(&relation).copied().unwrap_or(EVIDENCE)
    }

    pub fn rule_rows(&self, rule: &Rule) -> f64 {
        self.partial_rows(rule).last().unwrap_or(1.0)
    }

    /// The rows after each atom has been joined.
    pub fn partial_rows(&self, rule: &Rule) -> impl Iterator<Item = f64> {
        let (mut rows, mut bound) = (1.0, HashSet::new());
        join_order(rule, self, |_| 0).into_iter().map(move |atom| {
            rows = f64::min(rows * self.matches(atom, |variable| bound.contains(&variable)), 1e30);
            bound.extend(atom.variables());
            rows
        })
    }

    pub fn is_measured(&self, atom: &Atom) -> bool {
        atom.pattern().is_some_and(|pattern| self.stored.contains_key(&pattern))
    }

    /// How many rows an atom matches for one value of the variables that are bound.
    pub fn matches(&self, atom: &Atom, is_bound: impl Fn(Var) -> bool) -> f64 {
        let is_given = |argument: &Argument| argument.variable().is_some_and(&is_bound);
        let is_open = |argument: &Argument| argument.constant().is_none() && !is_given(argument);
        if let (&[subject, predicate, object], true) =
            (&atom.arguments[..], atom.relation().is_some_and(|read| self.triples.contains(&read)))
        {
            let is_schema = predicate
                .constant()
                .is_some_and(|predicate| predicate != self.rdf_type || object.constant().is_some());
            // Joined before its predicate is known, a triple would pair up all that meet at a hub.
            return match [subject, predicate, object].map(|argument| is_open(&argument)) {
                [_, true, _] => SCHEMA.powi(4),
                [false, _, false] => SELECTIVITY,
                [false, _, true] => 2.0,
                [true, _, _] if is_schema && !is_given(&object) => SCHEMA,
                [true, _, false] if predicate.constant() != Some(self.rdf_type) => 4.0,
                [true, _, false] => SCHEMA.powi(2),
                [true, _, true] => SCHEMA.powi(3),
            };
        }
        let Some(pattern) = atom.pattern() else {
            let rows = atom.relation().map_or(EVIDENCE, |relation| self.rows(relation));
            return match atom.arguments.iter().filter(|argument| is_open(argument)).count() {
                0 => rows.min(SELECTIVITY),
                open => rows.powf(open as f64 / atom.arguments.len() as f64),
            };
        };
        let found = self.stored.get(&pattern).copied().unwrap_or_else(|| presumed(pattern));
        let [_, subject, predicate, object] = [0, 1, 2, 3].map(|place| &atom.arguments[place]);
        let matches = match (is_given(subject), is_given(object)) {
            _ if !is_open(subject) && !is_open(object) => SELECTIVITY,
            (true, _) => found.per_subject,
            (_, true) => found.per_object,
            _ if is_given(predicate) => found.rows.sqrt(),
            _ => found.rows,
        };
        matches.min(found.rows)
    }

    /// Whether the data shows that a stored atom has about one match at most.
    pub fn is_functional(&self, atom: &Atom, is_bound: impl Fn(Var) -> bool) -> bool {
        let is_known =
            |pattern: QuadPattern| pattern[2].is_some() && self.stored.contains_key(&pattern);
        let is_joined =
            [1, 3].iter().any(|&place| atom.arguments[place].variable().is_some_and(&is_bound));
        atom.pattern().is_some_and(is_known) && is_joined && self.matches(atom, is_bound) <= 1.5
    }
}

/// What to expect of data that is not there yet: constants select, and objects are more crowded.
fn presumed([_, subject, predicate, object]: QuadPattern) -> Cardinality {
    let breadth = if predicate.is_some() { 1.0 } else { 10.0 };
    let rows = match (subject, object) {
        (Some(_), _) => 4.0,
        (_, Some(_)) => 30.0,
        _ => EVIDENCE,
    };
    Cardinality { rows: breadth * rows, per_subject: breadth * 4.0, per_object: breadth * 30.0 }
}
