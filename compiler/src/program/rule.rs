//! Datalog rules, with their literals, atoms and arguments.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use sparflow_dataflows::QuadPattern;

use super::{Program, RelationId};
use crate::expression::Formula;
use crate::terms::{Id, Kinds};

/// A variable of a rule. [`Program::variable`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Var(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Argument {
    Variable(Var),
    Constant(Id),
    /// A wildcard. It is allowed only in [`Literal::Exists`] and [`Literal::NotExists`].
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Predicate {
    /// The store: graph, subject, predicate and object.
    Quads,
    Relation(RelationId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Atom {
    pub predicate: Predicate,
    pub arguments: Vec<Argument>,
}

/// One condition of a rule's body. Only `Match` and `Assign` give variables their values.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Literal {
    /// A join. It holds once for each copy of each matching row.
    Match(Atom),
    /// A semi-join. It holds once if there is a matching row.
    Exists(Atom),
    /// An anti-join. It holds once if there is no matching row.
    NotExists(Atom),
    /// The two ids are equal. [`Rule::simplified`] removes this by merging the arguments.
    Same(Argument, Argument),
    Different(Argument, Argument),
    OfKind(Argument, Kinds),
    /// The formula's effective boolean value is true.
    Test(Arc<Formula>, Vec<Argument>),
    /// The first argument is the formula's value on the others, or unbound if that is an error.
    Assign(Argument, Arc<Formula>, Vec<Argument>),
    /// Always holds. It says where the rule was written, by an index into [`Program::citations`].
    Cite(usize),
}

/// A rule of the relation that holds it, so the head names no predicate. The order of the body has
/// no meaning.
#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub head: Vec<Argument>,
    pub body: Vec<Literal>,
}

impl Argument {
    pub fn variable(self) -> Option<Var> {
        if let Self::Variable(variable) = self { Some(variable) } else { None }
    }

    pub fn constant(self) -> Option<Id> {
        if let Self::Constant(id) = self { Some(id) } else { None }
    }
}

impl Atom {
    pub fn of(relation: RelationId, arguments: impl IntoIterator<Item = Argument>) -> Self {
        Self {
            predicate: Predicate::Relation(relation),
            arguments: arguments.into_iter().collect(),
        }
    }

    pub fn quad(arguments: [Argument; 4]) -> Self {
        Self { predicate: Predicate::Quads, arguments: arguments.into() }
    }

    /// Matches a stored triple of a graph, and none that rules add.
    pub fn stated(graph: Id, [subject, predicate, object]: [Argument; 3]) -> Self {
        Self::quad([Argument::Constant(graph), subject, predicate, object])
    }

    pub fn relation(&self) -> Option<RelationId> {
        if let Predicate::Relation(relation) = self.predicate { Some(relation) } else { None }
    }

    /// The atom's constants, if it reads the stored quads.
    pub fn pattern(&self) -> Option<QuadPattern> {
        (self.predicate == Predicate::Quads)
            .then(|| std::array::from_fn(|place| self.arguments[place].constant()))
    }

    pub fn variables(&self) -> impl Iterator<Item = Var> {
        self.arguments.iter().filter_map(|argument| argument.variable())
    }

    pub fn has(&self, variable: Var) -> bool {
        self.arguments.contains(&Argument::Variable(variable))
    }
}

impl Literal {
    pub fn atom(&self) -> Option<&Atom> {
        if let Self::Match(atom) | Self::Exists(atom) | Self::NotExists(atom) = self {
            Some(atom)
        } else {
            None
        }
    }

    pub fn atom_mut(&mut self) -> Option<&mut Atom> {
        if let Self::Match(atom) | Self::Exists(atom) | Self::NotExists(atom) = self {
            Some(atom)
        } else {
            None
        }
    }

    pub fn matched(&self) -> Option<&Atom> {
        if let Self::Match(atom) = self { Some(atom) } else { None }
    }

    /// All its variables, once for each time they stand.
    pub fn variables(&self) -> impl Iterator<Item = Var> {
        let (single, list): ([Argument; 2], &[Argument]) = match self {
            Self::Match(atom) | Self::Exists(atom) | Self::NotExists(atom) => {
                ([Argument::Any; 2], &atom.arguments)
            }
            Self::Same(left, right) | Self::Different(left, right) => ([*left, *right], &[]),
            Self::OfKind(argument, _) => ([*argument, Argument::Any], &[]),
            Self::Test(_, arguments) => ([Argument::Any; 2], arguments),
            Self::Assign(target, _, arguments) => ([*target, Argument::Any], arguments),
            Self::Cite(_) => ([Argument::Any; 2], &[]),
        };
        single.into_iter().chain(list.iter().copied()).filter_map(Argument::variable)
    }

    /// Whether the literal can be evaluated, because all its input variables are bound.
    pub fn is_ready(&self, is_bound: impl Fn(Var) -> bool) -> bool {
        match self {
            Self::Assign(_, _, arguments) => {
                arguments.iter().filter_map(|argument| argument.variable()).all(is_bound)
            }
            _ => self.variables().all(is_bound),
        }
    }

    fn arguments_mut(&mut self) -> Vec<&mut Argument> {
        match self {
            Self::Match(atom) | Self::Exists(atom) | Self::NotExists(atom) => {
                atom.arguments.iter_mut().collect()
            }
            Self::Same(left, right) | Self::Different(left, right) => vec![left, right],
            Self::OfKind(argument, _) => vec![argument],
            Self::Test(_, arguments) => arguments.iter_mut().collect(),
            Self::Assign(target, _, arguments) => arguments.iter_mut().chain([target]).collect(),
            Self::Cite(_) => Vec::new(),
        }
    }

    /// Whether the literal holds, if that can be decided without any data.
    fn constant_truth(&self) -> Option<bool> {
        match *self {
            Self::Same(left, right) => Some(left == right),
            Self::Different(left, right) if left == right => Some(false),
            Self::Different(Argument::Constant(_), Argument::Constant(_)) => Some(true),
            Self::OfKind(Argument::Constant(id), kinds) => Some(kinds.has(id)),
            Self::OfKind(_, Kinds::NONE) => Some(false),
            _ => None,
        }
    }
}

impl Rule {
    pub fn atoms(&self) -> impl Iterator<Item = &Atom> {
        self.body.iter().filter_map(Literal::atom)
    }

    pub fn matches(&self) -> impl Iterator<Item = &Atom> {
        self.body.iter().filter_map(Literal::matched)
    }

    pub fn atoms_mut(&mut self) -> impl Iterator<Item = &mut Atom> {
        self.body.iter_mut().filter_map(Literal::atom_mut)
    }

    /// The relations that it negates.
    pub fn negated(&self) -> impl Iterator<Item = RelationId> {
        self.body.iter().filter_map(|literal| match literal {
            Literal::NotExists(atom) => atom.relation(),
            _ => None,
        })
    }

    pub fn citation(&self) -> Option<usize> {
        self.body.iter().find_map(|literal| match literal {
            Literal::Cite(citation) => Some(*citation),
            _ => None,
        })
    }

    /// Restricts the rule to the rows that have these constants. The result is not simplified.
    pub fn with_head_constants(&self, constants: &[Option<Id>]) -> Self {
        let columns = self.head.iter().zip(constants);
        let fixed = columns
            .filter_map(|(&column, id)| Some(Literal::Same(column, Argument::Constant((*id)?))));
        Self { head: self.head.clone(), body: self.body.iter().cloned().chain(fixed).collect() }
    }

    /// How many times each variable occurs in the rule, head included.
    pub fn occurrences(&self) -> HashMap<Var, usize> {
        let head = self.head.iter().filter_map(|argument| argument.variable());
        let mut occurrences = HashMap::new();
        for variable in head.chain(self.body.iter().flat_map(Literal::variables)) {
            *occurrences.entry(variable).or_insert(0) += 1;
        }
        occurrences
    }

    pub fn substitute(&mut self, mut replacement: impl FnMut(Var) -> Argument) {
        for argument in
            self.head.iter_mut().chain(self.body.iter_mut().flat_map(Literal::arguments_mut))
        {
            if let Argument::Variable(variable) = *argument {
                *argument = replacement(variable);
            }
        }
    }

    /// Merges the arguments that must be equal, and drops the literals that always hold or are
    /// repeated. A repeated match of a bag stays, because it multiplies rows. Returns `None` if the
    /// rule cannot fire.
    pub fn simplified(mut self, program: &Program) -> Option<Self> {
        let mut merged: HashMap<Var, Argument> = HashMap::new();
        let resolve = |merged: &HashMap<Var, Argument>, mut argument: Argument| {
            while let Some(&next) = argument.variable().and_then(|variable| merged.get(&variable)) {
                argument = next;
            }
            argument
        };
        for literal in &self.body {
            let Literal::Same(left, right) = *literal else { continue };
            match (resolve(&merged, left), resolve(&merged, right)) {
                (left, right) if left == right => {}
                // Keep the variable that the user named, since plans show its label.
                (Argument::Variable(gone), kept) if program.label(gone).starts_with('_') => {
                    merged.insert(gone, kept);
                }
                (kept, Argument::Variable(gone)) | (Argument::Variable(gone), kept) => {
                    merged.insert(gone, kept);
                }
                _ => return None,
            }
        }
        if !merged.is_empty() {
            self.substitute(|variable| resolve(&merged, Argument::Variable(variable)));
        }
        if self.body.iter().any(|literal| literal.constant_truth() == Some(false)) {
            return None;
        }
        let mut seen = HashSet::new();
        self.body.retain(|literal| {
            let multiplies = literal.matched().is_some_and(|atom| !program.is_set(atom.predicate));
            literal.constant_truth().is_none() && (multiplies || seen.insert(literal.clone()))
        });
        Some(self)
    }
}
