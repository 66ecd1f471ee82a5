//! Which recursions can compute ever new values.
//!
//! A value's *generation* bounds how many computations lie between it and the data. It is
//! [`FIXED`] if no round changes the values that it ranges over, and [`KNOWN`] if it at least takes
//! none that a round computed. A cycle whose generations are bounded has finitely many values, and
//! so it ends.

use hashbrown::HashMap;

use super::{Argument, Definition, Literal, Program, RelationId, Rule, Var};

const FIXED: usize = 0;
const KNOWN: usize = 1;

/// The generation of each column of some relations that lie on a cycle.
pub struct Generations {
    columns: HashMap<RelationId, Vec<usize>>,
    /// Only a computation that feeds itself takes a column this far.
    endless: usize,
}

impl Generations {
    pub fn of(program: &Program, members: &[RelationId]) -> Self {
        let rules = || {
            let each = members.iter().map(|&member| (member, program[member].rules()));
            each.flat_map(|(member, rules)| rules.iter().map(move |rule| (member, rule)))
        };
        let others = || members.iter().filter(|&&member| !program[member].has_rules());
        let inventions = others().count() + rules()
            .flat_map(|(_, rule)| &rule.body)
            .filter(
                |literal| matches!(literal, Literal::Assign(_, formula, _) if formula.invents()),
            )
            .count();
        let start = |&member: &RelationId| (member, vec![KNOWN; program[member].arity]);
        let mut found =
            Self { columns: members.iter().map(start).collect(), endless: KNOWN + inventions + 1 };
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
                    let derived = derived.map_or(FIXED, |&own| own.min(found.endless));
                    has_grown |= derived > *column;
                    *column = derived.max(*column);
                }
            }
        }
        found
    }

    /// Gives an aggregate or a window the generations of its input, and tells whether that is news.
    fn pass_through(&mut self, member: RelationId, definition: &Definition) -> bool {
        let (input, keys, invents) = match definition {
            Definition::Aggregate { input, keys, aggregator } => {
                (input, *keys, !aggregator.is_selective())
            }
            Definition::TopK { input, .. } => (input, usize::MAX, false),
            Definition::Copies(input) => (input, self.columns[&member].len() - 1, true),
            _ => return false,
        };
        let Some(mut columns) = self.columns.get(input).cloned() else { return false };
        if invents {
            let result = columns.iter().max().map_or(KNOWN, |most| self.endless.min(most + 1));
            columns.splice(keys.., [result]);
        }
        self.columns.insert(member, columns.clone()) != Some(columns)
    }

    /// Whether the relation can hold a value that was computed from what a round derived.
    pub fn invents(&self, relation: RelationId) -> bool {
        self.columns.get(&relation).into_iter().flatten().any(|&column| column > KNOWN)
    }

    /// A relation that may grow for ever, if there is one.
    pub fn endless(&self) -> Option<RelationId> {
        let endless = self.columns.iter().filter(|relation| relation.1.contains(&self.endless));
        endless.map(|relation| *relation.0).min()
    }

    /// A variable must match everywhere it stands, so it has the least of their generations.
    fn of_variables(&self, rule: &Rule) -> HashMap<Var, usize> {
        let mut variables = HashMap::new();
        let lower = |variables: &mut HashMap<Var, usize>, argument: Argument, generation: usize| {
            let Some(variable) = argument.variable() else { return false };
            let known = variables.entry(variable).or_insert(usize::MAX);
            generation < std::mem::replace(known, generation.min(*known))
        };
        for atom in rule.matches() {
            let columns = atom.relation().and_then(|read| self.columns.get(&read));
            for (at, &argument) in atom.arguments.iter().enumerate() {
                lower(&mut variables, argument, columns.map_or(FIXED, |columns| columns[at]));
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
                    Some(most) => most + usize::from(formula.invents()),
                };
                has_changed |= lower(&mut variables, *target, generation);
            }
        }
        variables
    }
}
