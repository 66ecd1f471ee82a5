//! Cardinality estimates. They steer plans, and never change an answer.
//!
//! Stored patterns are measured once, when a plan is compiled. A derived relation is estimated from
//! its rules, with constants where nothing better is known. [`join_order`](mod@join_order) orders
//! each rule's atoms by these estimates. Where they prove wrong, the query is planned again with
//! [`Feedback`] from its dataflow, and [`reordering`] finds a better order.

mod distinct;
mod feedback;
mod join_order;
mod reordering;

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Cardinality, QuadPattern};

pub use self::feedback::{Feedback, JoinDigest};
pub(crate) use self::join_order::join_order;
pub(crate) use self::reordering::reorder;
use crate::program::{
    Argument, Atom, Definition, Program, RelationId, Role, Rule, Strata, TripleKey, Var,
};
use crate::terms::Id;

/// A standing query outlives its statistics, so it trusts a pattern's only from this many rows on.
/// This is also the size that is assumed for a predicate or a relation of which nothing is known.
const TRUSTED_ROWS: f64 = 1000.0;
/// The share of rows that are taken to pass a test.
const SELECTIVITY: f64 = 0.5;
/// How many times larger than its starting rows a recursive relation is taken to be.
const RECURSION_GROWTH: f64 = 16.0;

/// How many statements of one kind a schema is taken to have.
const SCHEMA_ROWS: f64 = 100.0;

/// The estimated sizes of the stored patterns and the relations of one program.
#[derive(Default)]
pub struct Estimates {
    /// The measurements that can be trusted.
    stored: HashMap<QuadPattern, Cardinality>,
    /// The estimated rows of each relation.
    relations: HashMap<RelationId, f64>,
    /// The estimated number of values in each column of a relation.
    distinct: HashMap<RelationId, Vec<f64>>,
    pub(crate) feedback: Feedback,
    /// The recursive relations of triples of all predicates, about which the measurements say
    /// little.
    triples: HashSet<RelationId>,
    /// The relations that are derived from a regime's schema alone, and so have few rows.
    schema: HashSet<RelationId>,
    schema_keys: Arc<HashSet<TripleKey>>,
    rdf_type: Id,
}

impl Estimates {
    /// Estimates each relation of a program. `measure` is called once, and only if some rule has a
    /// join.
    pub(crate) fn new(
        program: &Program,
        mode: Mode,
        feedback: Feedback,
        measure: impl FnOnce(&[QuadPattern]) -> Vec<Cardinality>,
    ) -> Self {
        let strata = Strata::across_rounds(program);
        let rules = || strata.relations().flat_map(|relation| program[relation].rules());
        let mut estimates = Self {
            feedback,
            rdf_type: program.rdf_type,
            schema_keys: Arc::clone(&program.schema_keys),
            ..Self::default()
        };
        if rules().any(|rule| rule.atoms().count() > 1) {
            let patterns: HashSet<_> =
                rules().flat_map(Rule::atoms).filter_map(Atom::pattern).collect();
            let patterns = Vec::from_iter(patterns);
            let is_trusted = |(pattern, found): &(QuadPattern, Cardinality)| {
                mode == Mode::OneShot
                    || found.rows >= TRUSTED_ROWS
                    || pattern[1].or(pattern[3]).is_some() && found.rows > 0.0
            };
            estimates.stored =
                patterns.iter().copied().zip(measure(&patterns)).filter(is_trusted).collect();
        }
        for group in &strata.groups {
            // At first the cycle counts as empty, which gives the estimate of its starting rows.
            estimates.relations.extend(group.iter().map(|&relation| (relation, 0.0)));
            let starts = Vec::from_iter(
                group.iter().map(|&relation| (relation, estimates.derived_rows(program, relation))),
            );
            estimates.relations.extend(starts);
            let is_triples = |&&member: &&RelationId| {
                program[member].role == Role::Triples && program[member].arity == 3
            };
            if strata.is_recursive(group[0]) && group.iter().any(|member| is_triples(&member)) {
                // The rest of such a cycle mostly holds what a schema says.
                estimates.triples.extend(group.iter().filter(is_triples));
                estimates.relations.extend(group.iter().map(|&relation| (relation, SCHEMA_ROWS)));
            } else if strata.is_recursive(group[0]) {
                let start: f64 = group.iter().map(|relation| estimates.relations[relation]).sum();
                for &relation in group {
                    let observed = estimates.feedback.relation_rows.get(&program[relation].name);
                    let rows = observed.copied().unwrap_or(RECURSION_GROWTH * start.max(1.0));
                    estimates.relations.insert(relation, rows);
                }
            }
            estimates.find_distinct(program, group, strata.is_recursive(group[0]));
            estimates.find_schema(program, group);
        }
        estimates
    }

    /// Finds the members of a stratum whose rules read nothing but the schema and each other.
    fn find_schema(&mut self, program: &Program, group: &[RelationId]) {
        if self.schema_keys.is_empty() {
            return;
        }
        let is_candidate = |member: &&RelationId| match &program[**member].definition {
            Definition::Rules(_) => !self.triples.contains(*member),
            Definition::Rows(rows) => rows.len() as f64 <= SCHEMA_ROWS,
            _ => false,
        };
        self.schema.extend(Vec::from_iter(group.iter().filter(is_candidate)));
        let reads_data = |estimates: &Self, member: RelationId| {
            !program[member]
                .rules()
                .iter()
                .flat_map(Rule::matches)
                .all(|atom| estimates.is_schema(atom))
        };
        while let Some(member) =
            group.iter().find(|&&member| self.schema.contains(&member) && reads_data(self, member))
        {
            self.schema.remove(member);
        }
    }

    /// Whether a relation is the recursive set of all the triples, as a regime's facts are.
    pub fn is_recursive_triples(&self, relation: RelationId) -> bool {
        self.triples.contains(&relation)
    }

    /// Whether an atom reads only a regime's schema.
    pub fn is_schema(&self, atom: &Atom) -> bool {
        match atom.relation() {
            Some(read) if self.triples.contains(&read) => {
                self.schema_keys.contains(&TripleKey::of(&atom.arguments, self.rdf_type))
            }
            Some(read) => self.schema.contains(&read),
            None => self.schema_keys.contains(&TripleKey::of(&atom.arguments[1..], self.rdf_type)),
        }
    }

    /// Whether an atom reads [all the triples](Self::is_recursive_triples), and names neither one
    /// predicate nor one class.
    pub fn is_wide(&self, atom: &Atom) -> bool {
        atom.relation().is_some_and(|read| self.triples.contains(&read))
            && [TripleKey::Any, TripleKey::Predicate(self.rdf_type)]
                .contains(&TripleKey::of(&atom.arguments, self.rdf_type))
    }

    /// Estimates a new or changed relation from those that it reads.
    pub fn update(&mut self, program: &Program, relation: RelationId) {
        self.relations.insert(relation, self.derived_rows(program, relation));
    }

    fn derived_rows(&self, program: &Program, relation: RelationId) -> f64 {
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
        rows.min(1e30)
    }

    /// Replaces the estimate of a relation by a better one.
    pub fn assume_rows(&mut self, relation: RelationId, rows: f64) {
        self.relations.insert(relation, rows);
    }

    fn rows(&self, relation: RelationId) -> f64 {
        self.relations.get(&relation).copied().unwrap_or(TRUSTED_ROWS)
    }

    /// How many rows the joins of a rule yield.
    pub fn rule_rows(&self, rule: &Rule) -> f64 {
        self.partial_rows(rule).last().unwrap_or(1.0)
    }

    /// The size of the intermediate result after each atom of a rule has been joined.
    pub fn partial_rows(&self, rule: &Rule) -> impl Iterator<Item = f64> {
        let (mut rows, mut bound) = (1.0, HashSet::new());
        join_order(rule, self, |_| 0).into_iter().map(move |atom| {
            rows = f64::min(rows * self.matches(atom, |variable| bound.contains(&variable)), 1e30);
            bound.extend(atom.variables());
            rows
        })
    }

    /// Whether an atom is stored and has a measurement that can be trusted.
    pub fn is_measured(&self, atom: &Atom) -> bool {
        atom.pattern().is_some_and(|pattern| self.stored.contains_key(&pattern))
    }

    /// How many rows an atom matches for one value of the variables that are bound.
    pub fn matches(&self, atom: &Atom, is_bound: impl Fn(Var) -> bool) -> f64 {
        let is_given = |argument: &Argument| argument.variable().is_some_and(&is_bound);
        let is_open = |argument: &Argument| argument.constant().is_none() && !is_given(argument);
        if let &[subject, predicate, object] = &atom.arguments[..]
            && atom.relation().is_some_and(|read| self.triples.contains(&read))
        {
            let is_schema = predicate
                .constant()
                .is_some_and(|predicate| predicate != self.rdf_type || object.constant().is_some());
            // These numbers mainly rank the atoms. One whose predicate is still unknown comes last,
            // since it would pair up all the triples that meet at a hub.
            return match [subject, predicate, object].map(|argument| is_open(&argument)) {
                [_, true, _] => SCHEMA_ROWS.powi(4),
                [false, _, false] => SELECTIVITY,
                [false, _, true] => 2.0,
                [true, _, _] if is_schema && !is_given(&object) => SCHEMA_ROWS,
                [true, _, false] if predicate.constant() != Some(self.rdf_type) => 4.0,
                [true, _, false] => SCHEMA_ROWS.powi(2),
                [true, _, true] => SCHEMA_ROWS.powi(3),
            };
        }
        let Some(pattern) = atom.pattern() else {
            let rows = atom.relation().map_or(TRUSTED_ROWS, |relation| self.rows(relation));
            return match atom.arguments.iter().filter(|argument| is_open(argument)).count() {
                0 => rows.min(SELECTIVITY),
                open => {
                    let closed =
                        (0..atom.arguments.len()).filter(|&at| !is_open(&atom.arguments[at]));
                    let keys: f64 = closed.map(|at| self.distinct_in(atom, at).max(1.0)).product();
                    rows.powf(open as f64 / atom.arguments.len() as f64).max(rows / keys)
                }
            };
        };
        let found =
            self.stored.get(&pattern).copied().unwrap_or_else(|| default_cardinality(pattern));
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

    /// Whether the measurements show that a stored atom has about one match at most for each value
    /// of the bound variables.
    pub fn is_functional(&self, atom: &Atom, is_bound: impl Fn(Var) -> bool) -> bool {
        let is_known =
            |pattern: QuadPattern| pattern[2].is_some() && self.stored.contains_key(&pattern);
        let is_joined =
            [1, 3].iter().any(|&place| atom.arguments[place].variable().is_some_and(&is_bound));
        atom.pattern().is_some_and(is_known) && is_joined && self.matches(atom, is_bound) <= 1.5
    }
}

/// The cardinality of a pattern that has no trusted measurement. Constants are taken to be
/// selective, and an object to have more triples than a subject.
fn default_cardinality([_, subject, predicate, object]: QuadPattern) -> Cardinality {
    let breadth = if predicate.is_some() { 1.0 } else { 10.0 };
    let rows = match (subject, object) {
        (Some(_), _) => 4.0,
        (_, Some(_)) => 30.0,
        _ => TRUSTED_ROWS,
    };
    Cardinality { rows: breadth * rows, per_subject: breadth * 4.0, per_object: breadth * 30.0 }
}
