//! Linking the rules of a catalog against its function libraries.

use std::sync::Arc;

use super::Catalog;
use crate::error::Result;
use crate::syntax::{FunctionFile, parse_library};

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
