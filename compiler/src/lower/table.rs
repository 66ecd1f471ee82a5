//! Fragments that have become relations.

use super::Lowering;
use super::fragment::{Binding, Branch, Fragment};
use crate::program::{Argument, Atom, Definition, Literal, RelationId, Role};
use crate::syntax::ast::{Name, Values};
use crate::terms::{Id, Kinds, UNBOUND};

/// A relation whose columns hold the values of names.
#[derive(Clone)]
pub(super) struct Table {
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

impl Table {
    /// Matches the rows that agree with a branch in the names that `is_key` picks.
    pub fn probe(&self, branch: &Branch, is_key: impl Fn(Name) -> bool) -> Atom {
        let argument = |name| if is_key(name) { branch.get(name).argument } else { Argument::Any };
        Atom::of(self.relation, self.columns.iter().map(|column| argument(column.0)))
    }
}

impl Lowering<'_> {
    /// Makes a relation with exactly these columns.
    pub(super) fn table_of(
        &mut self,
        title: &str,
        fragment: Fragment,
        names: &[Name],
        duplicates: Duplicates,
    ) -> Table {
        let columns = names.iter().map(|&name| (name, fragment.kinds(name))).collect();
        let relation = self.program.declare(title, names.len(), duplicates == Duplicates::Dropped);
        let rules = fragment.0.into_iter().map(|branch| {
            let head = branch.arguments(names);
            branch.into_rule(head)
        });
        self.program.set_rules(relation, rules);
        Table { relation, columns, constants: Vec::new() }
    }

    /// Makes a relation that keeps all the fragment's names.
    pub(super) fn table(
        &mut self,
        title: &str,
        fragment: Fragment,
        duplicates: Duplicates,
    ) -> Table {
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
        Table { constants, ..self.table_of(title, fragment, &names, duplicates) }
    }

    /// The table's rows as solutions.
    pub(super) fn read(&mut self, table: &Table) -> Branch {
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

    /// The same solutions as one short branch, which can be used many times over.
    pub(super) fn shared(
        &mut self,
        title: &str,
        fragment: Fragment,
        duplicates: Duplicates,
    ) -> Fragment {
        if fragment.0.is_empty() {
            return fragment;
        }
        let table = self.table(title, fragment, duplicates);
        self.read(&table).into()
    }

    /// The solutions, for a part of a rule that only asks about them, and so may be given more.
    pub(super) fn guard(&mut self, fragment: Fragment) -> Fragment {
        if fragment.0.is_empty() {
            return fragment;
        }
        let table = self.table("candidates", fragment, Duplicates::Dropped);
        self.program[table.relation].role = Role::Guard;
        self.read(&table).into()
    }

    pub(super) fn values(&mut self, values: &Values) -> Fragment {
        let intern =
            |term: &Option<_>| term.as_ref().map_or(UNBOUND, |term| self.dictionary.intern(term));
        let rows: Vec<Vec<Id>> =
            values.rows.iter().map(|row| row.iter().map(intern).collect()).collect();
        self.rows(&values.names, rows)
    }

    pub(super) fn rows(&mut self, names: &[Name], rows: Vec<Vec<Id>>) -> Fragment {
        match &rows[..] {
            [] => Fragment::default(),
            // As constants, the values reach the indexes and the recursions.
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
                self.read(&Table { relation, columns, constants: Vec::new() }).into()
            }
        }
    }
}
