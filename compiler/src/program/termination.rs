//! Termination analysis: which recursions can compute ever new values.
//!
//! # Idea
//!
//! A recursion that only moves existing values around has finitely many rows, so it ends. It can
//! run for ever only if the result of a computation flows back into that computation. To find out,
//! each column on the cycle gets a *generation*, which bounds how many computations in a row lie
//! behind its values.
//!
//! - [`FIXED`]: no round changes the range of the values, as for a column from outside the cycle.
//! - [`KNOWN`]: rounds add values, but none that was computed from what a round derived.
//! - Each computation that can give a new value adds one, unless all its inputs are `FIXED`.
//!
//! A variable has the least generation of the places that bind it, since it must match them all. A
//! column has the greatest generation that any rule gives it. Columns start at `KNOWN`, and are
//! raised until nothing changes.
//!
//! # Invariant
//!
//! If the cycle has *n* computations, a value that passes each at most once has a generation of at
//! most `KNOWN + n`. A column that goes higher is fed by a computation that feeds itself. The
//! analysis errs only on the safe side: a cycle that it cannot bound may still end.
//!
//! # Example
//!
//! ```text
//! a(y)  :-  a(x), y = x + 1.                the column rises 1, 2, 3: unbounded
//! b(y)  :-  b(x), y = x + 1, allowed(y).    y is FIXED by `allowed`: bounded
//! c(y)  :-  c(x), y = x + 1, y < 10.        unbounded, as comparisons are not read
//! ```

use hashbrown::HashMap;

use super::{Argument, Definition, Literal, Program, RelationId, Rule, Var};

const FIXED: usize = 0;
const KNOWN: usize = 1;

/// The generation of each column of some relations that lie on a cycle.
pub struct Generations {
    columns: HashMap<RelationId, Vec<usize>>,
    /// The generation at which counting stops. Only a computation that feeds itself gets this far.
    unbounded: usize,
}

impl Generations {
    /// Analyses the relations of one cycle.
    pub fn of(program: &Program, members: &[RelationId]) -> Self {
        let rules = || {
            let each = members.iter().map(|&member| (member, program[member].rules()));
            each.flat_map(|(member, rules)| rules.iter().map(move |rule| (member, rule)))
        };
        let others = || members.iter().filter(|&&member| !program[member].has_rules());
        let is_invention = |literal: &&Literal| matches!(literal, Literal::Assign(_, formula, _) if formula.makes_new_terms());
        let assignments = rules().flat_map(|(_, rule)| &rule.body).filter(is_invention).count();
        let inventions = others().count() + assignments;
        let start = |&member: &RelationId| (member, vec![KNOWN; program[member].arity]);
        let mut found = Self {
            columns: members.iter().map(start).collect(),
            unbounded: KNOWN + inventions + 1,
        };
        let mut has_grown = inventions > 0;
        while std::mem::take(&mut has_grown) {
            for &member in others() {
                has_grown |= found.pass_through(member, &program[member].definition);
            }
            for (member, rule) in rules() {
                let variables = found.of_variables(rule);
                let columns = found.columns.entry(member).or_default();
                for (column, argument) in columns.iter_mut().zip(&rule.head) {
                    let derived = argument.variable().and_then(|head| variables.get(&head));
                    let derived = derived.map_or(FIXED, |&own| own.min(found.unbounded));
                    has_grown |= derived > *column;
                    *column = derived.max(*column);
                }
            }
        }
        found
    }

    /// Gives an aggregate, a top-k or numbered copies the generations that follow from its input.
    /// Returns whether they changed.
    fn pass_through(&mut self, member: RelationId, definition: &Definition) -> bool {
        let (input, keys, makes_new_terms) = match definition {
            Definition::Aggregate { input, keys, aggregator } => {
                (input, *keys, !aggregator.is_selective())
            }
            Definition::TopK { input, .. } => (input, usize::MAX, false),
            Definition::Copies(input) => (input, self.columns[&member].len() - 1, true),
            _ => return false,
        };
        let Some(mut columns) = self.columns.get(input).cloned() else { return false };
        if makes_new_terms {
            let result = columns.iter().max().map_or(KNOWN, |most| self.unbounded.min(most + 1));
            columns.splice(keys.., [result]);
        }
        self.columns.insert(member, columns.clone()) != Some(columns)
    }

    /// Whether the relation can hold a value that was computed from what a round derived.
    pub fn holds_new_terms(&self, relation: RelationId) -> bool {
        self.columns.get(&relation).into_iter().flatten().any(|&column| column > KNOWN)
    }

    /// A relation that may grow for ever, if there is one.
    pub fn unbounded_relation(&self) -> Option<RelationId> {
        let endless = self.columns.iter().filter(|(_, columns)| columns.contains(&self.unbounded));
        endless.map(|(&relation, _)| relation).min()
    }

    /// The generation of each of a rule's variables, which is the least of the places that bind it.
    fn of_variables(&self, rule: &Rule) -> HashMap<Var, usize> {
        let mut variables = HashMap::new();
        let tighten =
            |variables: &mut HashMap<Var, usize>, argument: Argument, generation: usize| {
                let Some(variable) = argument.variable() else { return false };
                let known = variables.entry(variable).or_insert(usize::MAX);
                generation < std::mem::replace(known, generation.min(*known))
            };
        for atom in rule.matches() {
            let columns = atom.relation().and_then(|read| self.columns.get(&read));
            for (at, &argument) in atom.arguments.iter().enumerate() {
                tighten(&mut variables, argument, columns.map_or(FIXED, |columns| columns[at]));
            }
        }
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for literal in &rule.body {
                let Literal::Assign(target, formula, arguments) = literal else { continue };
                let mut inputs = arguments.iter().filter_map(|argument| argument.variable());
                let generation = match inputs
                    .try_fold(FIXED, |most, input| Some(most.max(*variables.get(&input)?)))
                {
                    None => continue,
                    Some(FIXED) => FIXED,
                    Some(_) if formula.is_test() => KNOWN,
                    Some(most) => most + usize::from(formula.makes_new_terms()),
                };
                has_changed |= tighten(&mut variables, *target, generation);
            }
        }
        variables
    }
}
