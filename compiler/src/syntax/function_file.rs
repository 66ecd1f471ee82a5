//! The text of a function library, kept so that it can be linked again with others.

use std::sync::Arc;

use super::{SourceText, parse_library};
use crate::error::Result;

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
    /// Checks the syntax of a library. Its calls to other libraries are checked later, when
    /// a catalog is linked.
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
