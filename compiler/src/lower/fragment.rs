//! The value that lowering passes around: a pattern's solutions, as a union of rule bodies.
//!
//! Each body comes with the kinds of term that its names can hold, "unbound" among them. That lets
//! lowering decide many tests without any data, and use a plain equi-join wherever both sides are
//! sure to be bound.

use std::collections::{BTreeMap, BTreeSet};

use crate::program::{Argument, Literal, Rule};
use crate::syntax::ast::Name;
use crate::terms::{Id, Kinds, UNBOUND};

/// The argument of a rule body that holds a name's value, and the kinds that the value can have.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Binding {
    pub argument: Argument,
    pub kinds: Kinds,
}

/// A rule body, and the solutions that it stands for.
#[derive(Clone, Default)]
pub(super) struct Branch {
    pub body: Vec<Literal>,
    /// A name that is not here is unbound.
    pub bindings: BTreeMap<Name, Binding>,
}

/// The bag union of some branches. Two branches may use the same variables, because they never end
/// up in the same rule.
#[derive(Clone, Default)]
pub(super) struct Fragment(pub Vec<Branch>);

impl Binding {
    pub fn constant(id: Id) -> Self {
        Self { argument: Argument::Constant(id), kinds: Kinds::of(id) }
    }
}

impl Branch {
    pub fn get(&self, name: Name) -> Binding {
        self.bindings.get(&name).copied().unwrap_or(Binding::constant(UNBOUND))
    }

    pub fn arguments(&self, names: &[Name]) -> Vec<Argument> {
        names.iter().map(|&name| self.get(name).argument).collect()
    }

    /// Keeps the solutions in which the name's value is of these kinds.
    pub fn require(&mut self, name: Name, kinds: Kinds) {
        let binding = self.get(name);
        if !binding.kinds.is_within(kinds) {
            let narrowed = binding.kinds & kinds;
            self.body.push(Literal::OfKind(binding.argument, narrowed));
            self.bindings.insert(name, Binding { kinds: narrowed, ..binding });
        }
    }

    /// Binds the name. If it has a binding already, the two values must be identical.
    pub fn unify(&mut self, name: Name, binding: Binding) {
        let known = self.bindings.entry(name).or_insert(binding);
        if known.argument != binding.argument {
            self.body.push(Literal::Same(known.argument, binding.argument));
        }
        known.kinds = known.kinds & binding.kinds;
    }

    /// False if the kinds alone show that the branch has no solution.
    pub fn is_possible(&self) -> bool {
        self.bindings.values().all(|binding| binding.kinds != Kinds::NONE)
    }

    pub fn into_rule(self, head: Vec<Argument>) -> Rule {
        Rule { head, body: self.body }
    }
}

impl From<Branch> for Fragment {
    fn from(branch: Branch) -> Self {
        Self(vec![branch])
    }
}

impl Fragment {
    /// The one solution that binds nothing.
    pub fn unit() -> Self {
        Branch::default().into()
    }

    pub fn is_unit(&self) -> bool {
        matches!(&self.0[..], [only] if only.body.is_empty() && only.bindings.is_empty())
    }

    /// The names that some solution may bind.
    pub fn names(&self) -> Vec<Name> {
        let names: BTreeSet<Name> =
            self.0.iter().flat_map(|branch| branch.bindings.keys()).copied().collect();
        names.into_iter().collect()
    }

    pub fn kinds(&self, name: Name) -> Kinds {
        self.0.iter().fold(Kinds::NONE, |kinds, branch| kinds | branch.get(name).kinds)
    }

    pub fn always_binds(&self, name: Name) -> bool {
        self.kinds(name).is_always_bound()
    }

    /// Changes each branch, and drops those that become impossible.
    pub fn map_branches(mut self, change: impl FnMut(&mut Branch)) -> Self {
        self.0.iter_mut().for_each(change);
        self.without_impossible()
    }

    pub fn without_impossible(mut self) -> Self {
        self.0.retain(Branch::is_possible);
        self
    }

    /// Forgets the names that `keep` rejects. Solutions that become equal all stay.
    pub fn project(self, keep: impl Fn(Name) -> bool) -> Self {
        self.map_branches(|branch| branch.bindings.retain(|&name, _| keep(name)))
    }

    /// Gives the second name of each pair the value of the first.
    pub fn with_aliases(self, pairs: &[(Name, Name)]) -> Self {
        self.map_branches(|branch| {
            for &(name, alias) in pairs {
                branch.bindings.insert(alias, branch.get(name));
            }
        })
    }

    pub fn union(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }
}
