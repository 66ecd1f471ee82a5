//! Parsed rule files.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::syntax::functions::Library;
use crate::syntax::rules::RuleFile;
use crate::syntax::{SourceText, parse_construct_rules, parse_datalog, parse_notation3};

/// A set of rules. They read the default graph and each other's conclusions, and queries see
/// those in the default graph.
#[derive(Clone, Debug)]
pub struct RuleSet(pub(super) Arc<Parsed>);

#[derive(Debug)]
pub struct Parsed {
    pub name: String,
    pub language: RuleLanguage,
    pub text: String,
    pub base: Option<String>,
    pub file: RuleFile,
    calls_library: bool,
}

/// What rules can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RuleLanguage {
    /// `CONSTRUCT` queries, one after another.
    Sparql,
    /// The core of Nemo's syntax, in which the data is `triple(?s, ?p, ?o)`.
    Datalog,
    /// N3's facts, forward and backward rules, and built-ins.
    Notation3,
}

impl RuleLanguage {
    /// Each with its extensions and its media types, the usual one first.
    const ALL: [(Self, &[&str], &[&str]); 3] = [
        (Self::Sparql, &["rq", "sparql"], &["application/sparql-query"]),
        (Self::Datalog, &["rls"], &["text/x-datalog", "text/datalog", "application/x-datalog"]),
        (Self::Notation3, &["n3"], &["text/n3"]),
    ];

    #[doc(hidden)]
    pub fn of_media_type(media_type: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.2.contains(&media_type)).map(|known| known.0)
    }

    #[doc(hidden)]
    pub fn media_types() -> impl Iterator<Item = &'static str> {
        Self::ALL.into_iter().map(|known| known.2[0])
    }

    /// A store records it, so it is part of the store's format.
    #[doc(hidden)]
    pub fn media_type(self) -> &'static str {
        Self::ALL.into_iter().find(|known| known.0 == self).map_or("", |known| known.2[0])
    }

    /// The extension may have that of a compressed file after it.
    #[doc(hidden)]
    pub fn of_path(path: &Path) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let named = |extension| Self::ALL.into_iter().find(|known| known.1.contains(&extension));
        name.rsplit('.').take(2).find_map(named).map(|known| known.0).ok_or_else(|| {
            let extensions: Vec<_> = Self::ALL.iter().flat_map(|known| known.1).copied().collect();
            let message = format!(
                "cannot tell the rules' language; name the file .{}",
                extensions.join(", .")
            );
            Error::unsupported(message).in_file(path.display())
        })
    }
}

impl RuleSet {
    pub fn parse(text: SourceText<'_>, language: RuleLanguage) -> Result<Self> {
        let file = match language {
            RuleLanguage::Sparql => parse_construct_rules(text, &Library::new()),
            RuleLanguage::Datalog => parse_datalog(text),
            RuleLanguage::Notation3 => parse_notation3(text),
        };
        Ok(Self::new(text, language, file?))
    }

    pub(super) fn new(
        SourceText { text, base, name }: SourceText<'_>,
        language: RuleLanguage,
        file: RuleFile,
    ) -> Self {
        let (name, text, base) = (name.to_owned(), text.to_owned(), base.map(str::to_owned));
        let calls_library = file.unknown_call.is_some();
        Self(Arc::new(Parsed { name, language, text, base, file, calls_library }))
    }

    /// The same rules, with the functions that they do not declare taken from a library.
    pub fn linked(&self, library: &Library) -> Result<Self> {
        let Parsed { name, language, text, base, calls_library: true, .. } = &*self.0 else {
            return Ok(self.clone());
        };
        let file =
            parse_construct_rules(SourceText { text, base: base.as_deref(), name }, library)?;
        file.unknown_call.clone().map_or(Ok(()), Err)?;
        let (name, text, base) = (name.clone(), text.clone(), base.clone());
        Ok(Self(Arc::new(Parsed {
            name,
            language: *language,
            text,
            base,
            file,
            calls_library: true,
        })))
    }

    pub fn parsed(&self) -> &Parsed {
        &self.0
    }
}
