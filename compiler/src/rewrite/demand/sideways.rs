//! Sideways information passing: what the rest of a rule's body says about the rows that one of its
//! atoms can match. Magic sets and triple demand both build their demand from this.
//!
//! A seed takes one connected component of the body, around a variable of the atom. In
//!
//! ```text
//! answer(y) :- worksFor(x, :acme), age(x, n), n > 60, colour(c), path(x, y)
//! ```
//!
//! the seed for `path(x, y)` is `demand(x) :- worksFor(x, :acme), age(x, n), n > 60`. A seed is a
//! part of the body, so it yields every value that the whole body can have for the atom.
//!
//! An atom or a seed is *anchored* if its rows stem from a constant, as these do from `:acme`. It
//! is then likely to have few rows.

use hashbrown::HashSet;

use crate::program::{Argument, Atom, Literal, Program, RelationId, Rule, Var};
use crate::terms::Kinds;

/// Values for some of an atom's columns. Every row that the atom needs to match has such values.
#[derive(Clone)]
pub(super) struct Seed {
    /// The adornment: the columns for which there are values.
    pub columns: Vec<usize>,
    /// The rule that derives the values. Its head has one argument for each of `columns`.
    pub rule: Rule,
    /// Whether the values stem from a constant, and so are likely to be few.
    pub is_anchored: bool,
}

/// The literals of a rule's body that a seed may be made from.
pub(super) struct SeedSources<'a> {
    /// Each atom, with whether it is anchored.
    pub atoms: Vec<(&'a Atom, bool)>,
    /// Assignments and tests that read no relation.
    pub conditions: Vec<&'a Literal>,
    /// Whether to ignore what is not joined to an anchored atom.
    pub only_anchored: bool,
}

/// Declares a demand relation. `subject` is what a plan's description says that it is demand for.
pub(super) fn declare_demand(program: &mut Program, subject: &str, arity: usize) -> RelationId {
    program.declare(format!("demand for {subject}"), arity, true)
}

/// The atom which says that the given columns of a rule's head are in demand.
pub(super) fn guard(demand: RelationId, rule: &Rule, columns: &[usize]) -> Atom {
    Atom::of(demand, project(&rule.head, columns))
}

pub(super) fn project(arguments: &[Argument], columns: &[usize]) -> Vec<Argument> {
    columns.iter().map(|&column| arguments[column]).collect()
}

/// The conditions of a rule that recursive demand may use. Assignments are left out, because one
/// could make the demand grow for ever.
pub(super) fn conditions_without_assignments(rule: &Rule) -> Vec<&Literal> {
    let is_test =
        |literal: &&Literal| literal.atom().is_none() && !matches!(literal, Literal::Assign(..));
    rule.body.iter().filter(is_test).collect()
}

impl SeedSources<'_> {
    /// A seed for an atom, on some of the columns that `is_allowed` accepts. Returns `None` if
    /// nothing is known about any of them.
    pub fn seed(&self, atom: &Atom, is_allowed: impl Fn(usize) -> bool) -> Option<Seed> {
        let allowed =
            || atom.arguments.iter().copied().enumerate().filter(|&(column, _)| is_allowed(column));
        let mut components: Vec<BodyComponent> = Vec::new();
        for variable in allowed().filter_map(|(_, argument)| argument.variable()) {
            if !components.iter().any(|component| component.bound.contains(&variable)) {
                components.extend(
                    self.component_around(variable)
                        .filter(|component| component.is_anchored || !self.only_anchored),
                );
            }
        }
        // Two components would make a cross product, so only one is used, an anchored one if there
        // is one. If the atom has a constant, that is better alone than with an unanchored
        // component.
        let has_constant = allowed().any(|(_, argument)| argument.constant().is_some());
        components.retain(|component| component.is_anchored || !has_constant);
        components.sort_by_key(|component| !component.is_anchored);
        let BodyComponent { body, bound, is_anchored } =
            components.into_iter().next().unwrap_or_default();
        let is_known = |argument: Argument| {
            argument.constant().is_some()
                || argument.variable().is_some_and(|variable| bound.contains(&variable))
        };
        let (columns, head): (Vec<_>, Vec<_>) =
            allowed().filter(|&(_, argument)| is_known(argument)).unzip();
        (!columns.is_empty()).then_some(Seed {
            columns,
            rule: Rule { head, body },
            is_anchored: is_anchored || has_constant,
        })
    }

    /// A seed without columns, from a part of the body that the atom is not joined with, and that seldom
    /// holds. It has a row only while that part does hold.
    ///
    /// In `OPTIONAL { ?x :boss ?y } ?y :boss+ ?z`, an unbound `?y` matches every path. So there is a rule for that
    /// case which reads the whole closure, and its seed is that some `?x` has no boss.
    pub fn gate<'r>(
        &'r self,
        atom: &Atom,
        negations: impl Iterator<Item = &'r Literal>,
    ) -> Option<Seed> {
        let is_unbound = |literal: &&Literal| matches!(literal, Literal::OfKind(_, Kinds::UNBOUND));
        let with_its_sources = |condition: &Literal| {
            let component = match condition.variables().next() {
                Some(variable) => self.component_around(variable)?,
                None => BodyComponent::default(),
            };
            let is_ready = condition.is_ready(|variable| component.bound.contains(&variable));
            let is_apart = !atom.variables().any(|variable| component.bound.contains(&variable));
            (is_ready && is_apart).then(|| [component.body, vec![condition.clone()]].concat())
        };
        let outer_gate = self.atoms.iter().find(|(atom, _)| atom.arguments.is_empty());
        let body = (self.conditions.iter().copied().filter(is_unbound).chain(negations))
            .find_map(with_its_sources)
            .or_else(|| Some(vec![Literal::Match(outer_gate?.0.clone())]))?;
        Some(Seed {
            columns: Vec::new(),
            rule: Rule { head: Vec::new(), body },
            is_anchored: false,
        })
    }

    /// The literals that are connected to a variable. Returns `None` if they do not bind it.
    fn component_around(&self, variable: Var) -> Option<BodyComponent> {
        let (mut component, mut reached) =
            (BodyComponent::default(), HashSet::<Var>::from([variable]));
        let (mut atoms, mut conditions) = (self.atoms.clone(), self.conditions.clone());
        let mut size = 0;
        while size < reached.len() {
            size = reached.len();
            for (atom, is_anchored) in atoms
                .extract_if(.., |(atom, _)| atom.variables().any(|other| reached.contains(&other)))
                .collect::<Vec<_>>()
            {
                component.is_anchored |= is_anchored;
                component.bound.extend(atom.variables());
                component.body.push(Literal::Match(atom.clone()));
            }
            reached.extend(&component.bound);
            // A variable that only an assignment binds leads on to that assignment's arguments.
            for condition in &conditions {
                if let Literal::Assign(Argument::Variable(target), ..) = condition
                    && reached.contains(target)
                    && !component.bound.contains(target)
                {
                    reached.extend(condition.variables());
                }
            }
        }
        while let Some(at) = conditions
            .iter()
            .position(|condition| condition.is_ready(|other| component.bound.contains(&other)))
        {
            let condition = conditions.remove(at);
            component.bound.extend(condition.variables());
            component.body.push(condition.clone());
        }
        // A component without atoms computes its values from constants.
        component.is_anchored |= component.body.iter().all(|literal| literal.atom().is_none());
        component.bound.contains(&variable).then_some(component)
    }
}

/// A connected component of a rule's body, with the variables that it binds.
#[derive(Default)]
struct BodyComponent {
    body: Vec<Literal>,
    bound: HashSet<Var>,
    is_anchored: bool,
}
