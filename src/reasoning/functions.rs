//! Libraries of functions.

use std::path::Path;
use std::sync::Arc;

use super::Axioms;
use crate::error::Result;
use crate::input::{file_url, read_text};
use crate::syntax::{Text, parse_library};

/// `FUNCTION` and `AGGREGATE` declarations, for queries, rules and updates to share.
#[derive(Clone, Debug)]
pub struct Functions(Arc<Source>);

#[derive(Debug)]
struct Source {
    text: String,
    base: Option<String>,
    name: String,
}

impl Functions {
    /// Parses declarations. Their relative IRIs resolve against `base`.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self> {
        Self::parse_named(Text { text, base, name: "functions" })
    }

    /// Reads declarations, whose base is the file's URL.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let (text, base, name) = (read_text(path)?, file_url(path), path.display().to_string());
        Self::parse_named(Text { text: &text, base: base.as_deref(), name: &name })
    }

    /// What it calls of other libraries is checked once they are put together.
    pub(crate) fn parse_named(text: Text<'_>) -> Result<Self> {
        parse_library(&[text])?;
        let Text { text, base, name } = text;
        Ok(Self(Arc::new(Source {
            text: text.to_owned(),
            base: base.map(str::to_owned),
            name: name.to_owned(),
        })))
    }

    pub(crate) fn text(&self) -> Text<'_> {
        Text { text: &self.0.text, base: self.0.base.as_deref(), name: &self.0.name }
    }
}

impl Axioms {
    /// Makes one library of all, and lets the rules call it.
    pub fn link(&mut self) -> Result<()> {
        let all = self.fixed_functions.iter().chain(self.named_functions.values());
        let (library, unknown_call) = parse_library(&Vec::from_iter(all.map(Functions::text)))?;
        unknown_call.map_or(Ok(()), Err)?;
        for rules in self.fixed.iter_mut().chain(self.named.values_mut()) {
            *rules = rules.linked(&library)?;
        }
        self.library = Arc::new(library);
        Ok(())
    }
}
