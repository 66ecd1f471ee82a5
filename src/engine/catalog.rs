//! The rule sets and function libraries that a program gives to an engine.
//!
//! Together with the entailment regime they make up the engine's *catalog*: everything beside the
//! stated quads that decides what a query sees.

use std::path::Path;

use sparflow_compiler::error::Result;
use sparflow_compiler::reasoning::{FunctionFile, RuleLanguage, RuleSet};
use sparflow_compiler::syntax::SourceText;

use crate::formats::input::parse_file;

/// A set of rules. They read the default graph and each other's conclusions, and queries see
/// those in the default graph.
#[derive(Clone, Debug)]
pub struct Rules(pub(crate) RuleSet);

impl Rules {
    /// Parses rules. Their relative IRIs resolve against `base`.
    pub fn parse(text: &str, language: RuleLanguage, base: Option<&str>) -> Result<Self> {
        RuleSet::parse(SourceText { text, base, name: "rules" }, language).map(Self)
    }

    /// Reads rules. The file's extension tells their language, and its URL is their base.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        parse_file(path, |text| RuleSet::parse(text, RuleLanguage::of_path(path)?)).map(Self)
    }
}

/// `FUNCTION` and `AGGREGATE` declarations, for queries, rules and updates to share.
#[derive(Clone, Debug)]
pub struct Functions(pub(crate) FunctionFile);

impl Functions {
    /// Parses declarations. Their relative IRIs resolve against `base`.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self> {
        FunctionFile::parse(SourceText { text, base, name: "functions" }).map(Self)
    }

    /// Reads declarations, whose base is the file's URL.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        parse_file(path.as_ref(), FunctionFile::parse).map(Self)
    }
}
