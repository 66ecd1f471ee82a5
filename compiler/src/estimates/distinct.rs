//! How many different values each column of a derived relation has, at most.
//!
//! A derived column has no more values than the stored column that they come from. That is enough to tell a key
//! from a column of two values, which the number of rows alone is not.

use super::Estimates;
use crate::program::{Argument, Atom, Definition, Program, RelationId, Rule};

/// Values are followed round a cycle this many times at most.
const MOST_PASSES: usize = 4;

impl Estimates {
    /// Estimates the columns of the relations of one stratum.
    pub(super) fn find_distinct(
        &mut self,
        program: &Program,
        group: &[RelationId],
        is_recursive: bool,
    ) {
        self.distinct
            .extend(group.iter().map(|&member| (member, vec![0.0; program[member].arity])));
        for pass in 0..if is_recursive { MOST_PASSES } else { 1 } {
            for &member in group {
                let of_column = |column: usize| match &program[member].definition {
                    Definition::Rules(rules) => {
                        let each = rules.iter().map(|rule| self.distinct_in_head(rule, column));
                        // After the first pass, a sum would count again the values that have gone round.
                        if pass == 0 {
                            each.sum()
                        } else {
                            each.fold(self.distinct[&member][column], f64::max)
                        }
                    }
                    _ => f64::INFINITY,
                };
                self.distinct.insert(member, (0..program[member].arity).map(of_column).collect());
            }
        }
    }

    fn distinct_in_head(&self, rule: &Rule, column: usize) -> f64 {
        let Argument::Variable(_) = rule.head[column] else { return 1.0 };
        let in_atom = |atom: &Atom| {
            let place =
                atom.arguments.iter().position(|argument| *argument == rule.head[column])?;
            Some(self.distinct_in(atom, place))
        };
        rule.matches().filter_map(in_atom).fold(f64::INFINITY, f64::min)
    }

    /// The values in one column of an atom's predicate, or infinity if nothing is known of them. Rare values count
    /// for little beside a common one, as they do for the cost of a join.
    pub(super) fn distinct_in(&self, atom: &Atom, column: usize) -> f64 {
        let known = match atom.relation() {
            Some(relation) => self.distinct.get(&relation).map(|columns| columns[column]),
            None => {
                atom.pattern().and_then(|pattern| self.stored.get(&pattern)).and_then(|found| {
                    match column {
                        1 => Some(found.rows / found.per_subject),
                        3 => Some(found.rows / found.per_object),
                        _ => None,
                    }
                })
            }
        };
        known.unwrap_or(f64::INFINITY)
    }
}
