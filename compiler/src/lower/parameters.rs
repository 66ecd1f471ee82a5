//! Variables whose values come from outside: the parameters of a query or a function.
//!
//! A parameter is either a constant, or a column of a relation that holds all the values in use. It
//! is joined in just before the first part of a group that mentions it. So whatever does not depend
//! on it is computed once for all its values.
//! [`Program::parameterise`](crate::program::Program::parameterise) finishes the job, and has an
//! example.

use std::collections::BTreeMap;

use oxrdf::Term;

use super::fragment::{Binding, Branch, Fragment};
use super::{Lowering, LoweringContext};
use crate::error::{Error, Result};
use crate::program::{Definition, RelationId};
use crate::syntax::ast::{Name, Names};
use crate::terms::{Id, Kinds};

/// The values that some variables are given before lowering, by their names without the `?`.
pub type ParameterBindings = BTreeMap<String, Term>;

/// The error for a parameter that has no value.
pub fn missing_parameter_error(parameter: &str) -> Error {
    Error::syntax(format!(
        "the parameter ?{parameter} needs a value; --param gives one, as `${parameter}=` does over HTTP"
    ))
}

#[derive(Clone, Copy)]
pub(super) enum ParameterValue {
    Fixed(Id),
    /// A column of the relation that holds the values of all calls or subscribers.
    Column {
        source: RelationId,
        column: usize,
        kinds: Kinds,
    },
}

impl Lowering<'_> {
    /// Records the query's parameters. If some have no binding, their values will be fed to the
    /// dataflow, and this returns the input relation for them.
    pub(super) fn declare_parameters(
        &mut self,
        context: LoweringContext<'_>,
    ) -> Result<Option<RelationId>> {
        for (written, term) in context.bindings {
            if let Some(&name) = self.header.variables.get(written) {
                self.parameters.insert(name, ParameterValue::Fixed(self.dictionary.intern(term)));
            }
        }
        let open = Vec::from_iter(
            self.header.parameters.iter().filter(|name| !self.parameters.contains_key(*name)),
        );
        match open.first().and_then(|&&name| self.written_name(name)) {
            None => return Ok(None),
            Some(written) if !context.has_dynamic_parameters => {
                return Err(missing_parameter_error(written));
            }
            Some(_) => {}
        }
        let source = self.program.add("parameters", open.len(), true, Definition::Input);
        for (column, &name) in open.into_iter().enumerate() {
            self.parameters
                .insert(name, ParameterValue::Column { source, column, kinds: Kinds::NAMED });
        }
        Ok(Some(source))
    }

    /// Joins in the parameters among the names that `mention` adds.
    pub(super) fn join_parameters(
        &mut self,
        mut fragment: Fragment,
        mention: impl FnOnce(&mut Names),
    ) -> Fragment {
        let mut names = Names::new();
        if !self.parameters.is_empty() {
            mention(&mut names);
        }
        for name in names {
            if let Some(&parameter) = self.parameters.get(&name) {
                let value = self.value_of(name, parameter);
                fragment = self.join(fragment, value.into());
            }
        }
        fragment
    }

    fn value_of(&mut self, name: Name, parameter: ParameterValue) -> Branch {
        let (body, binding) = match parameter {
            ParameterValue::Fixed(id) => (Vec::new(), Binding::constant(id)),
            ParameterValue::Column { source, column, kinds } => {
                let mut rule = self.program.copy_rule(source);
                let argument = self.variable(name);
                rule.atoms_mut().for_each(|atom| atom.arguments[column] = argument);
                (rule.body, Binding { argument, kinds })
            }
        };
        Branch { body, bindings: [(name, binding)].into() }
    }
}
