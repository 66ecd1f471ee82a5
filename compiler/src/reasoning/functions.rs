//! The function libraries of a catalog, and linking its rules against them.

use std::sync::Arc;

use super::Catalog;
use crate::error::Result;
use crate::syntax::{SourceText, parse_library};

/// `FUNCTION` and `AGGREGATE` declarations, for queries, rules and updates to share.
#[derive(Clone, Debug)]
pub struct FunctionFile(Arc<FunctionFileSource>);

#[derive(Debug)]
struct FunctionFileSource {
    text: String,
    base: Option<String>,
    name: String,
}

impl FunctionFile {
    /// Checks the syntax of a library. Its calls to other libraries are checked later, by
    /// [`Catalog::link`].
    pub fn parse(text: SourceText<'_>) -> Result<Self> {
        parse_library(&[text])?;
        let SourceText { text, base, name } = text;
        Ok(Self(Arc::new(FunctionFileSource {
            text: text.to_owned(),
            base: base.map(str::to_owned),
            name: name.to_owned(),
        })))
    }

    pub fn text(&self) -> SourceText<'_> {
        SourceText { text: &self.0.text, base: self.0.base.as_deref(), name: &self.0.name }
    }
}

impl Catalog {
    /// Combines all the function libraries into one, and resolves the rule sets' calls against it.
    /// A call to a function that nothing declares is an error.
    pub fn link(&mut self) -> Result<()> {
        let all = self.fixed_functions.iter().chain(self.named_functions.values());
        let all = all.chain(self.shape_sets().flat_map(|set| &set.functions));
        let (library, unknown_call) = parse_library(&Vec::from_iter(all.map(FunctionFile::text)))?;
        if let Some(error) = unknown_call {
            return Err(error);
        }
        for rules in self.fixed.iter_mut().chain(self.named.values_mut()) {
            *rules = rules.linked(&library)?;
        }
        self.library = Arc::new(library);
        Ok(())
    }
}
