//! Variables that have their values from outside: the parameters of a query or a function.
//!
//! Each is joined in just before the first part of a group that mentions it, so what does not
//! depend on it is computed once for all its values.

use std::collections::BTreeMap;

use oxrdf::Term;

use super::fragment::{Binding, Branch, Fragment};
use super::{Lowering, LoweringContext};
use crate::error::{Error, Result};
use crate::program::{Definition, RelationId};
use crate::syntax::ast::{Name, Names};
use crate::terms::{Id, Kinds};

/// The values that some variables are given beforehand, by their spellings.
pub type ParameterBindings = BTreeMap<String, Term>;

pub fn lacks_value(parameter: &str) -> Error {
    Error::syntax(format!(
        "the parameter ?{parameter} needs a value; --param gives one, as `${parameter}=` does over HTTP"
    ))
}

#[derive(Clone, Copy)]
pub(super) enum Parameter {
    Fixed(Id),
    /// See [`Program::parameterise`](crate::program::Program::parameterise).
    Column {
        source: RelationId,
        column: usize,
        kinds: Kinds,
    },
}

impl Lowering<'_> {
    /// Gives the relation of the values that are fed, if any are.
    pub(super) fn declare_parameters(
        &mut self,
        setting: LoweringContext<'_>,
    ) -> Result<Option<RelationId>> {
        for (spelling, term) in setting.bindings {
            let name = self.header.variables.get(spelling);
            self.parameters
                .extend(name.map(|&name| (name, Parameter::Fixed(self.dictionary.intern(term)))));
        }
        let open = Vec::from_iter(
            self.header.parameters.iter().filter(|name| !self.parameters.contains_key(*name)),
        );
        match open.first().and_then(|&&name| self.spelling(name)) {
            None => return Ok(None),
            Some(spelling) if !setting.has_dynamic_parameters => return Err(lacks_value(spelling)),
            Some(_) => {}
        }
        let source = self.program.add("parameters", open.len(), true, Definition::Input);
        for (column, &name) in open.into_iter().enumerate() {
            self.parameters.insert(name, Parameter::Column { source, column, kinds: Kinds::NAMED });
        }
        Ok(Some(source))
    }

    /// Joins in the parameters among the names that `mention` adds.
    pub(super) fn supplied(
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

    fn value_of(&mut self, name: Name, parameter: Parameter) -> Branch {
        let (body, binding) = match parameter {
            Parameter::Fixed(id) => (Vec::new(), Binding::constant(id)),
            Parameter::Column { source, column, kinds } => {
                let (mut rule, argument) = (self.program.copying(source), self.variable(name));
                rule.atoms_mut().for_each(|atom| atom.arguments[column] = argument);
                (rule.body, Binding { argument, kinds })
            }
        };
        Branch { body, bindings: [(name, binding)].into() }
    }
}
