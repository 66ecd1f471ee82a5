//! Turning a fragment into a relation, and a relation back into a fragment. `VALUES` is here too,
//! as a relation whose rows are given.

use super::Lowering;
use super::fragment::{Binding, Branch, Fragment};
use crate::program::{Argument, Atom, Definition, Literal, RelationId, Role};
use crate::syntax::ast::{Name, Values};
use crate::terms::{Id, Kinds, UNBOUND};

/// A relation whose columns hold the values of names.
#[derive(Clone)]
pub(super) struct SolutionTable {
    pub relation: RelationId,
    pub columns: Vec<(Name, Kinds)>,
    /// Names that have the same value in every row, and need no column.
    pub constants: Vec<(Name, Id)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Duplicates {
    Kept,
    Dropped,
}

impl SolutionTable {
    /// The atom for a semi-join or an anti-join of a branch with this table, on the names that
    /// `is_key` picks.
    pub fn lookup_atom(&self, branch: &Branch, is_key: impl Fn(Name) -> bool) -> Atom {
        let argument = |name| if is_key(name) { branch.get(name).argument } else { Argument::Any };
        Atom::of(self.relation, self.columns.iter().map(|column| argument(column.0)))
    }
}

impl Lowering<'_> {
    /// Makes a relation with exactly these columns.
    pub(super) fn define_table(
        &mut self,
        title: &str,
        fragment: Fragment,
        names: &[Name],
        duplicates: Duplicates,
    ) -> SolutionTable {
        let columns = names.iter().map(|&name| (name, fragment.kinds(name))).collect();
        let relation = self.program.declare(title, names.len(), duplicates == Duplicates::Dropped);
        let rules = fragment.0.into_iter().map(|branch| {
            let head = branch.arguments(names);
            branch.into_rule(head)
        });
        self.program.set_rules(relation, rules);
        SolutionTable { relation, columns, constants: Vec::new() }
    }

    /// Makes a relation that keeps all the fragment's names. A name that is the same constant in
    /// every branch gets no column.
    pub(super) fn define_full_table(
        &mut self,
        title: &str,
        fragment: Fragment,
        duplicates: Duplicates,
    ) -> SolutionTable {
        let (mut names, mut constants) = (Vec::new(), Vec::new());
        for name in fragment.names() {
            let first = fragment.0[0].get(name).argument;
            match first
                .constant()
                .filter(|_| fragment.0.iter().all(|branch| branch.get(name).argument == first))
            {
                Some(id) => constants.push((name, id)),
                None => names.push(name),
            }
        }
        SolutionTable { constants, ..self.define_table(title, fragment, &names, duplicates) }
    }

    /// The table's rows as solutions.
    pub(super) fn scan(&mut self, table: &SolutionTable) -> Branch {
        let mut branch = Branch::default();
        branch
            .bindings
            .extend(table.constants.iter().map(|&(name, id)| (name, Binding::constant(id))));
        let mut arguments = Vec::new();
        for &(name, kinds) in &table.columns {
            let argument = self.variable(name);
            branch.unify(name, Binding { argument, kinds });
            arguments.push(argument);
        }
        branch.body.push(Literal::Match(Atom::of(table.relation, arguments)));
        branch
    }

    /// Puts the solutions into a relation, and returns one short branch that reads it. That branch
    /// can be cloned without repeating the work of the original bodies.
    pub(super) fn through_relation(
        &mut self,
        title: &str,
        fragment: Fragment,
        duplicates: Duplicates,
    ) -> Fragment {
        if fragment.0.is_empty() {
            return fragment;
        }
        let table = self.define_full_table(title, fragment, duplicates);
        self.scan(&table).into()
    }

    /// As [`Self::through_relation`], but the relation is a [`Role::Guard`]. It suits solutions
    /// that only say which keys a negated pattern must be evaluated for, so that extra ones do no
    /// harm.
    pub(super) fn through_guard(&mut self, fragment: Fragment) -> Fragment {
        if fragment.0.is_empty() {
            return fragment;
        }
        let table = self.define_full_table("candidates", fragment, Duplicates::Dropped);
        self.program[table.relation].role = Role::Guard;
        self.scan(&table).into()
    }

    pub(super) fn values(&mut self, values: &Values) -> Fragment {
        let intern =
            |term: &Option<_>| term.as_ref().map_or(UNBOUND, |term| self.dictionary.intern(term));
        let rows: Vec<Vec<Id>> =
            values.rows.iter().map(|row| row.iter().map(intern).collect()).collect();
        self.rows(&values.names, rows)
    }

    /// The solutions that give these rows of values to the names.
    pub(super) fn rows(&mut self, names: &[Name], rows: Vec<Vec<Id>>) -> Fragment {
        match &rows[..] {
            [] => Fragment::default(),
            // A single row becomes constants, which index lookups and magic sets can use.
            [row] => {
                let bindings =
                    names.iter().zip(row).map(|(&name, &id)| (name, Binding::constant(id)));
                Branch { body: Vec::new(), bindings: bindings.collect() }.into()
            }
            _ => {
                let kinds = |column: usize| {
                    rows.iter().fold(Kinds::NONE, |kinds, row| kinds | Kinds::of(row[column]))
                };
                let columns =
                    names.iter().enumerate().map(|(column, &name)| (name, kinds(column))).collect();
                let relation =
                    self.program.add("VALUES", names.len(), false, Definition::Rows(rows.into()));
                self.scan(&SolutionTable { relation, columns, constants: Vec::new() }).into()
            }
        }
    }
}
