//! The constraints that refer to other shapes, and what it means for those to be recursive.
//!
//! # Idea
//!
//! What is derived is that a node *fails* a shape, so a node that nothing makes fail conforms, on a cycle too. `sh:node`,
//! `sh:property`, `sh:and` and `sh:or` fail when other shapes do, and so are one least fixpoint. `sh:not` and the qualified
//! counts ask what does not fail. They put their shape at a higher *level*, which reads the finished levels below it.
//!
//! # Invariant
//!
//! Where such a constraint is on a cycle of shapes, its level negates itself, and gets the well-founded semantics. A
//! violation that this leaves unknown is none. The next level sees only that outcome, so it has no unknown rows.
//!
//! # Example
//!
//! ```text
//! :Person  sh:property [ sh:path :knows ; sh:node :Person ]      level 0
//! :Robot   sh:not :Person                                        level 1
//! ```

use hashbrown::HashMap;
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;

use super::model::Test;
use super::validator::{NOTHING, Validator, has, lacks, test};
use crate::error::{Error, Result};
use crate::expression::{Aggregator, Formula, Function};
use crate::limits;
use crate::program::{Definition, Literal, RelationId};
use crate::terms::{UNBOUND, position_to_id};

/// A cycle can have no aggregate, so there a count is a join of its values with themselves. This is the most that are joined.
const MOST_JOINED: u64 = 3;

/// Where a constraint that refers to other shapes is evaluated.
#[derive(Clone, Copy, PartialEq)]
struct Place {
    level: usize,
    /// Whether it negates a shape that depends on its own.
    is_circular: bool,
}

impl Validator<'_> {
    /// Defines all the violations, and returns the relation of each shape with the focus nodes that fail it.
    pub fn define_violations(&mut self) -> Result<RelationId> {
        let places = self.places()?;
        let row @ [constraint, focus, ..] =
            self.variables(["constraint", "focus", "value", "p", "detail"]);
        let [shape, count] = self.variables(["shape", "count"]);
        let owners = self.owners();
        let failures = |found| [has(found, row), has(owners, [constraint, shape])];

        let found = self.program.declare("violations of values", 5, true);
        self.add_components(found);
        self.add_sparql_constraints(found)?;
        self.rule(self.violation, row, [has(found, row)]);
        let mut below = self.derived("fails", [shape, focus], failures(found));
        for level in 0..places.iter().flatten().map(|place| place.level + 1).max().unwrap_or(0) {
            let mut found = self.program.declare("violations of shapes", 5, true);
            let mut fails = self.derived("fails", [shape, focus], failures(found));
            self.add_references(found, fails, &|at| {
                places[at].is_some_and(|place| place.level == level)
            });
            for (is_circular, negated) in [(false, below), (true, fails)] {
                let is_here =
                    |at: usize, _: &Test| places[at] == Some(Place { level, is_circular });
                self.add_negations(found, negated, &is_here);
                self.add_counts(found, Some(negated), is_circular || self.is_for_rules(), &is_here);
            }
            self.rule(fails, [shape, focus], [has(below, [shape, focus])]);
            if places.contains(&Some(Place { level, is_circular: true })) {
                // An aggregate reads only the rows that are true.
                let counted = Definition::Aggregate {
                    input: found,
                    keys: 5,
                    aggregator: Aggregator::CountRows,
                };
                let counted = self.program.add("certain violations", 6, true, counted);
                found = self.derived(
                    "certain violations",
                    row,
                    [has(counted, [row[0], row[1], row[2], row[3], row[4], count])],
                );
                fails = self.derived("fails", [shape, focus], failures(found));
                self.rule(fails, [shape, focus], [has(below, [shape, focus])]);
            }
            self.rule(self.violation, row, [has(found, row)]);
            below = fails;
        }
        Ok(below)
    }

    /// A table of each constraint and its shape.
    pub fn owners(&mut self) -> RelationId {
        let rows = self
            .constraints
            .iter()
            .enumerate()
            .map(|(at, &(shape, _))| [at, shape].map(position_to_id));
        self.table("constraints", Vec::from_iter(rows))
    }

    /// The place of each constraint that has one.
    fn places(&self) -> Result<Vec<Option<Place>>> {
        let mut graph = DiGraphMap::<usize, ()>::new();
        for &(shape, constraint) in &self.constraints {
            graph.extend(constraint.test.shapes().iter().map(|&inner| (shape, inner)));
        }
        // For each shape: its cycle, its level, and the least level at which its failures are certain.
        let mut known = HashMap::<usize, [usize; 3]>::new();
        for (cycle, members) in kosaraju_scc(&graph).into_iter().enumerate() {
            let (mut level, mut is_circular) = (0, false);
            for test in members
                .iter()
                .flat_map(|&shape| &self.set.shapes[shape].constraints)
                .map(|constraint| &constraint.test)
            {
                for inner in test.shapes() {
                    match known.get(inner) {
                        Some(&[_, own, certain]) => {
                            level = level.max(if test.negates() { own + 1 } else { certain })
                        }
                        None => is_circular |= test.negates(),
                    }
                }
            }
            known.extend(
                members
                    .into_iter()
                    .map(|shape| (shape, [cycle, level, level + usize::from(is_circular)])),
            );
        }
        let place = |&(shape, constraint): &(usize, &super::model::Constraint)| {
            let test = &constraint.test;
            let place = test.shapes().first().map(|inner| Place {
                level: known[&shape][1],
                is_circular: test.negates() && known[inner][0] == known[&shape][0],
            });
            let is_circular = place.is_some_and(|place| place.is_circular);
            let refusal = match test {
                _ if place.is_some_and(|place| place.level >= limits::SHAPE_LEVELS) => {
                    format!(
                        "nesting sh:not, sh:xone or qualified counts more than {} deep",
                        limits::SHAPE_LEVELS
                    )
                }
                _ if is_circular && self.is_for_rules() => {
                    "a sh:condition that recurses through sh:not, sh:xone or a qualified count"
                        .to_owned()
                }
                Test::Count { threshold, .. }
                    if *threshold > MOST_JOINED && (is_circular || self.is_for_rules()) =>
                {
                    format!(
                        "a minimum count over {MOST_JOINED}, or a maximum over {}, in a sh:condition or on a cycle of shapes,",
                        MOST_JOINED - 1
                    )
                }
                _ => return Ok(place),
            };
            let node = self.set.shapes[shape].node.as_ref();
            let error = Error::unsupported(format!(
                "{refusal} is not supported{}",
                node.map_or(String::new(), |node| format!(
                    ", in {}",
                    self.set.graph.describe(node)
                ))
            ));
            Err(error.in_file(node.map_or(&*self.set.origin.file, |node| self.set.file_of(node))))
        };
        self.constraints.iter().map(place).collect()
    }

    fn add_references(
        &mut self,
        found: RelationId,
        fails: RelationId,
        is_here: &dyn Fn(usize) -> bool,
    ) {
        let [constraint, shape, focus, value, inner, other] =
            self.variables(["constraint", "shape", "focus", "value", "inner", "other"]);
        let (values, head) =
            (has(self.value, [shape, focus, value]), [constraint, focus, value, NOTHING, NOTHING]);
        let all = self.constraint_table("sh:node", |at, test| match test {
            Test::Property(_) | Test::All(_) if is_here(at) => {
                test.shapes().iter().copied().map(position_to_id).collect()
            }
            _ => Vec::new(),
        });
        self.rule(
            found,
            head,
            [values.clone(), has(all, [constraint, shape, inner]), has(fails, [inner, value])],
        );
        let choices =
            self.constraints.iter().enumerate().filter_map(|(at, &(owner, own))| match own.test {
                Test::Either([left, right]) if is_here(at) => {
                    Some([at, owner, left, right].map(position_to_id))
                }
                _ => None,
            });
        let either = self.table("sh:or", Vec::from_iter(choices));
        self.rule(
            found,
            head,
            [
                values,
                has(either, [constraint, shape, inner, other]),
                has(fails, [inner, value]),
                has(fails, [other, value]),
            ],
        );
    }

    fn add_negations(
        &mut self,
        found: RelationId,
        fails: RelationId,
        is_here: &dyn Fn(usize, &Test) -> bool,
    ) {
        let [constraint, shape, focus, value, inner] =
            self.variables(["constraint", "shape", "focus", "value", "inner"]);
        let negated = self.constraint_table("sh:not", |at, test| match *test {
            Test::Not(inner) if is_here(at, test) => vec![position_to_id(inner)],
            _ => Vec::new(),
        });
        let body = [
            has(self.value, [shape, focus, value]),
            has(negated, [constraint, shape, inner]),
            lacks(fails, [inner, value]),
        ];
        self.rule(found, [constraint, focus, value, NOTHING, NOTHING], body);
    }

    /// Adds the violations of some counts. Given `fails`, they are qualified.
    pub fn add_counts(
        &mut self,
        found: RelationId,
        fails: Option<RelationId>,
        may_be_on_cycle: bool,
        is_here: &dyn Fn(usize, &Test) -> bool,
    ) {
        let [constraint, shape, focus, inner, count, limit] =
            self.variables(["constraint", "shape", "focus", "inner", "count", "limit"]);
        let values = self.variables(["value"; MOST_JOINED as usize]);
        let dictionary = self.dictionary;
        let table =
            |this: &mut Self, name, cell: &dyn Fn(Option<usize>, u64, bool) -> Option<_>| {
                this.constraint_table(name, |at, test| match *test {
                    Test::Count { qualifier, threshold, is_minimum } if is_here(at, test) => {
                        Vec::from_iter(cell(qualifier, threshold, is_minimum))
                    }
                    _ => Vec::new(),
                })
            };
        let counted = |this: &mut Self, is_wanted: &dyn Fn(u64) -> bool| {
            let counts = table(this, "counts", &|qualifier, threshold, _| {
                is_wanted(threshold).then(|| qualifier.map_or(UNBOUND, position_to_id))
            });
            let body = [
                has(this.value, [shape, focus, values[0]]),
                has(counts, [constraint, shape, inner]),
            ];
            this.derived(
                "counted",
                [constraint, focus, values[0]],
                body.into_iter().chain(fails.map(|fails| lacks(fails, [inner, values[0]]))),
            )
        };
        let reached = self.program.declare("counts that are reached", 2, true);
        let most_joined = if may_be_on_cycle { MOST_JOINED } else { 1 };
        for joined in 1..=most_joined {
            let (members, values) =
                (counted(self, &|threshold| threshold == joined), &values[..joined as usize]);
            let distinct = (0..values.len()).flat_map(|at| {
                values[..at].iter().map(move |&earlier| Literal::Different(earlier, values[at]))
            });
            self.rule(
                reached,
                [constraint, focus],
                values
                    .iter()
                    .map(|&value| has(members, [constraint, focus, value]))
                    .chain(distinct),
            );
        }
        let input = counted(self, &|threshold| threshold > most_joined);
        if !self.is_empty(input) {
            let each = self.program.declare("counted", 2, false);
            self.rule(each, [constraint, focus], [has(input, [constraint, focus, values[0]])]);
            let totals = self.program.add(
                "COUNT",
                3,
                true,
                Definition::Aggregate { input: each, keys: 2, aggregator: Aggregator::CountRows },
            );
            let limits = table(self, "thresholds", &|_, threshold, _| {
                Some(dictionary.intern(&oxrdf::Literal::from(threshold)))
            });
            let is_enough = test(
                Formula::call(Function::GreaterOrEqual, [0, 1].map(Formula::Argument)),
                [count, limit],
            );
            self.rule(
                reached,
                [constraint, focus],
                [
                    has(totals, [constraint, focus, count]),
                    has(limits, [constraint, shape, limit]),
                    is_enough,
                ],
            );
        }
        let head = [constraint, focus, NOTHING, NOTHING, NOTHING];
        let minimums =
            table(self, "sh:minCount", &|_, _, is_minimum| is_minimum.then_some(UNBOUND));
        self.rule(
            found,
            head,
            [
                has(self.focus, [shape, focus]),
                has(minimums, [constraint, shape, inner]),
                lacks(reached, [constraint, focus]),
            ],
        );
        let maximums =
            table(self, "sh:maxCount", &|_, _, is_minimum| (!is_minimum).then_some(UNBOUND));
        self.rule(
            found,
            head,
            [has(reached, [constraint, focus]), has(maximums, [constraint, shape, inner])],
        );
    }
}
