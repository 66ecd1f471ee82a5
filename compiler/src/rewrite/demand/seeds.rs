//! What the rest of a rule tells about the rows that one of its atoms can match.

use hashbrown::HashSet;

use crate::program::{Argument, Atom, Literal, Rule, Var};

/// Values for some of an atom's columns. Every row that the atom needs to match has such values.
pub(super) struct Seed {
    pub columns: Vec<usize>,
    /// Derives the values.
    pub rule: Rule,
    /// Whether they stem from a constant, and so are likely to be few.
    pub is_anchored: bool,
}

/// What a seed may be made from.
pub(super) struct Providers<'a> {
    /// Each atom, with whether it is anchored.
    pub atoms: Vec<(&'a Atom, bool)>,
    /// Assignments and tests that read no relation.
    pub conditions: Vec<&'a Literal>,
    /// Whether to ignore what is not joined to an anchored atom.
    pub only_anchored: bool,
}

impl Providers<'_> {
    /// Uses the columns that `is_wanted` picks. Absent if nothing is known of any.
    pub fn seed(&self, atom: &Atom, is_wanted: impl Fn(usize) -> bool) -> Option<Seed> {
        let wanted =
            || atom.arguments.iter().copied().enumerate().filter(|column| is_wanted(column.0));
        let mut parts: Vec<Part> = Vec::new();
        for variable in wanted().filter_map(|column| column.1.variable()) {
            if !parts.iter().any(|part| part.bound.contains(&variable)) {
                parts.extend(
                    self.part_around(variable)
                        .filter(|part| part.is_anchored || !self.only_anchored),
                );
            }
        }
        // Two unconnected parts would make a cross product, so only the likeliest is used.
        let has_constant = wanted().any(|column| column.1.constant().is_some());
        parts.retain(|part| part.is_anchored || !has_constant);
        parts.sort_by_key(|part| !part.is_anchored);
        let Part { body, bound, is_anchored } = parts.into_iter().next().unwrap_or_default();
        let is_known = |argument: Argument| {
            argument.constant().is_some()
                || argument.variable().is_some_and(|variable| bound.contains(&variable))
        };
        let (columns, head): (Vec<_>, Vec<_>) =
            wanted().filter(|column| is_known(column.1)).unzip();
        (!columns.is_empty()).then_some(Seed {
            columns,
            rule: Rule { head, body },
            is_anchored: is_anchored || has_constant,
        })
    }

    /// All that is joined to a variable, if that gives it a value.
    fn part_around(&self, variable: Var) -> Option<Part> {
        let (mut part, mut reached) = (Part::default(), HashSet::<Var>::from([variable]));
        let (mut atoms, mut conditions) = (self.atoms.clone(), self.conditions.clone());
        let mut size = 0;
        while size < reached.len() {
            size = reached.len();
            for (atom, is_anchored) in atoms
                .extract_if(.., |atom| atom.0.variables().any(|other| reached.contains(&other)))
                .collect::<Vec<_>>()
            {
                part.is_anchored |= is_anchored;
                part.bound.extend(atom.variables());
                part.body.push(Literal::Match(atom.clone()));
            }
            reached.extend(&part.bound);
            for condition in &conditions {
                if matches!(condition, Literal::Assign(Argument::Variable(target), ..) if reached.contains(target) && !part.bound.contains(target))
                {
                    reached.extend(condition.variables());
                }
            }
        }
        while let Some(at) = conditions
            .iter()
            .position(|condition| condition.is_ready(|other| part.bound.contains(&other)))
        {
            let condition = conditions.remove(at);
            part.bound.extend(condition.variables());
            part.body.push(condition.clone());
        }
        part.is_anchored |= part.body.iter().all(|literal| literal.atom().is_none());
        part.bound.contains(&variable).then_some(part)
    }
}

/// A connected piece of a rule's body.
#[derive(Default)]
struct Part {
    body: Vec<Literal>,
    bound: HashSet<Var>,
    is_anchored: bool,
}
