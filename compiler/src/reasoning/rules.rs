//! Rule sets, and the languages that they are written in.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::syntax::functions::Library;
use crate::syntax::rules::RuleFile;
use crate::syntax::tables::FactTable;
use crate::syntax::{SourceText, parse_construct_rules, parse_datalog, parse_notation3};

/// A set of rules. The rules read the default graph and each other's conclusions, and queries see
/// those conclusions in the default graph.
#[derive(Clone, Debug)]
pub struct RuleSet(pub(super) Arc<ParsedRuleSet>, Option<Arc<ImportedTables>>);

/// What the `@import`s of a rule set gave when they were read.
#[derive(Debug, Default)]
pub struct ImportedTables {
    pub tables: Vec<FactTable>,
    pub warnings: Vec<String>,
}

/// The contents of a [`RuleSet`]: its source, and the rules that were parsed from that.
#[derive(Debug)]
pub struct ParsedRuleSet {
    pub name: String,
    pub language: RuleLanguage,
    pub text: String,
    pub base: Option<String>,
    pub file: RuleFile,
    /// Whether the rules call a function that they do not declare. They are then parsed again
    /// whenever they are [linked](RuleSet::linked).
    calls_library: bool,
}

/// What rules can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RuleLanguage {
    /// `CONSTRUCT` queries, one after another.
    Sparql,
    /// Nemo's syntax, in which the data is `triple(?s, ?p, ?o)`.
    Datalog,
    /// N3's facts, forward and backward rules, and built-ins.
    Notation3,
}

/// How files and requests say that they are in a rule language.
struct RuleLanguageNames {
    language: RuleLanguage,
    extensions: &'static [&'static str],
    /// The usual one comes first.
    media_types: &'static [&'static str],
}

const LANGUAGES: &[RuleLanguageNames] = &[
    RuleLanguageNames {
        language: RuleLanguage::Sparql,
        extensions: &["rq", "sparql"],
        media_types: &["application/sparql-query"],
    },
    RuleLanguageNames {
        language: RuleLanguage::Datalog,
        extensions: &["rls"],
        media_types: &["text/x-datalog", "text/datalog", "application/x-datalog"],
    },
    RuleLanguageNames {
        language: RuleLanguage::Notation3,
        extensions: &["n3"],
        media_types: &["text/n3"],
    },
];

impl RuleLanguage {
    #[doc(hidden)]
    pub fn of_media_type(media_type: &str) -> Option<Self> {
        LANGUAGES
            .iter()
            .find(|names| names.media_types.contains(&media_type))
            .map(|names| names.language)
    }

    /// The usual media type of each language.
    #[doc(hidden)]
    pub fn media_types() -> impl Iterator<Item = &'static str> {
        LANGUAGES.iter().map(|names| names.media_types[0])
    }

    /// The usual media type. A store records it, so it is part of the store's format.
    #[doc(hidden)]
    pub fn media_type(self) -> &'static str {
        LANGUAGES
            .iter()
            .find(|names| names.language == self)
            .map_or("", |names| names.media_types[0])
    }

    /// The language that a file's extension names. One more extension, such as `.gz`, may follow.
    #[doc(hidden)]
    pub fn of_path(path: &Path) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let named =
            |extension| LANGUAGES.iter().find(|names| names.extensions.contains(&extension));
        name.rsplit('.').take(2).find_map(named).map(|names| names.language).ok_or_else(|| {
            let extensions: Vec<_> =
                LANGUAGES.iter().flat_map(|names| names.extensions).copied().collect();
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
        Self::parse_with(text, language, &[])
    }

    /// As [`Self::parse`], with values for the parameters that Datalog declares, each as the text of a term.
    pub fn parse_with(
        text: SourceText<'_>,
        language: RuleLanguage,
        parameters: &[(String, String)],
    ) -> Result<Self> {
        let rules = Self::parse_any(text, language, parameters)?;
        rules.0.file.idle_rule.clone().map_or(Ok(rules), Err)
    }

    /// As [`Self::parse`], but accepts an [idle rule](RuleFile::idle_rule).
    pub fn parse_stored(text: SourceText<'_>, language: RuleLanguage) -> Result<Self> {
        Self::parse_any(text, language, &[])
    }

    fn parse_any(
        text: SourceText<'_>,
        language: RuleLanguage,
        parameters: &[(String, String)],
    ) -> Result<Self> {
        let mut file = match language {
            RuleLanguage::Sparql => parse_construct_rules(text, &Library::new()),
            RuleLanguage::Datalog => parse_datalog(text, parameters),
            RuleLanguage::Notation3 => parse_notation3(text),
        }?;
        file.idle_rule = file.idle_rule.map(|error| error.in_file(text.name));
        Ok(Self::new(text, language, file))
    }

    pub(super) fn new(
        SourceText { text, base, name }: SourceText<'_>,
        language: RuleLanguage,
        file: RuleFile,
    ) -> Self {
        let (name, text, base) = (name.to_owned(), text.to_owned(), base.map(str::to_owned));
        let calls_library = file.unknown_call.is_some();
        Self(Arc::new(ParsedRuleSet { name, language, text, base, file, calls_library }), None)
    }

    /// The same rules, with the functions that they do not declare taken from a library.
    pub fn linked(&self, library: &Library) -> Result<Self> {
        let ParsedRuleSet { name, language, text, base, calls_library: true, .. } = &*self.0 else {
            return Ok(self.clone());
        };
        let file =
            parse_construct_rules(SourceText { text, base: base.as_deref(), name }, library)?;
        if let Some(error) = file.unknown_call {
            return Err(error);
        }
        let (name, text, base) = (name.clone(), text.clone(), base.clone());
        Ok(Self(
            Arc::new(ParsedRuleSet {
                name,
                language: *language,
                text,
                base,
                file,
                calls_library: true,
            }),
            None,
        ))
    }

    /// What its imports gave, or `None` if they have not been read.
    pub fn imported(&self) -> Option<&ImportedTables> {
        self.1.as_deref()
    }

    pub fn with_imported(&self, imported: ImportedTables) -> Self {
        Self(Arc::clone(&self.0), Some(Arc::new(imported)))
    }

    pub fn parsed(&self) -> &ParsedRuleSet {
        &self.0
    }
}
