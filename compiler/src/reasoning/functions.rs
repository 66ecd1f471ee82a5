//! Libraries of functions.

use std::sync::Arc;

use super::Catalog;
use crate::error::Result;
use crate::syntax::{SourceText, parse_library};

/// `FUNCTION` and `AGGREGATE` declarations, for queries, rules and updates to share.
#[derive(Clone, Debug)]
pub struct FunctionFile(Arc<Source>);

#[derive(Debug)]
struct Source {
    text: String,
    base: Option<String>,
    name: String,
}

impl FunctionFile {
    /// What it calls of other libraries is checked once they are put together.
    pub fn parse(text: SourceText<'_>) -> Result<Self> {
        parse_library(&[text])?;
        let SourceText { text, base, name } = text;
        Ok(Self(Arc::new(Source {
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
    /// Makes one library of all, and lets the rules call it.
    pub fn link(&mut self) -> Result<()> {
        let all = self.fixed_functions.iter().chain(self.named_functions.values());
        let (library, unknown_call) = parse_library(&Vec::from_iter(all.map(FunctionFile::text)))?;
        unknown_call.map_or(Ok(()), Err)?;
        for rules in self.fixed.iter_mut().chain(self.named.values_mut()) {
            *rules = rules.linked(&library)?;
        }
        self.library = Arc::new(library);
        Ok(())
    }
}
