//! The *catalog*: everything beside the stated quads that decides what a query sees.
//!
//! It is made of rule sets, function libraries, the entailment regime and the definitions of
//! Networked Graphs. This module has the public types that go into it, and the way to plan against
//! the latest one. A transaction may change it, which [`registration`](super::registration) deals
//! with.

use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLockReadGuard;
use sparflow_compiler::error::Result;
use sparflow_compiler::reasoning::{CompiledCatalog, FunctionFile, RuleLanguage, RuleSet};
use sparflow_compiler::syntax::SourceText;

use super::Engine;
use crate::formats::input::parse_file;
use crate::resources::{Allowance, Budget};

/// A parsed set of rules, to give to [`EngineBuilder::rules`](crate::EngineBuilder::rules).
///
/// Rules read the default graph and each other's conclusions. Queries see those conclusions in the
/// default graph, beside the stated triples.
#[derive(Clone, Debug)]
pub struct Rules {
    pub(crate) set: RuleSet,
    /// Whether they were read from a file, and so may import any other.
    pub(super) is_local: bool,
}

impl Rules {
    /// Parses rules in the given language. Relative IRIs resolve against `base`. Their `@import`s may read only what
    /// [`EngineBuilder::allow_load`](crate::EngineBuilder::allow_load) allows.
    pub fn parse(text: &str, language: RuleLanguage, base: Option<&str>) -> Result<Self> {
        RuleSet::parse(SourceText { text, base, name: "rules" }, language)
            .map(|set| Self { set, is_local: false })
    }

    /// Reads and parses a file of rules. The file's extension decides the language, and its `file:`
    /// URL is the base IRI. Its `@import`s are read when the engine is built, and may name any file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_file_with(path, &[])
    }

    /// As [`Rules::from_file`], with values for Datalog's `@parameter`s. Each is a name, and the text of a term.
    pub fn from_file_with(path: impl AsRef<Path>, parameters: &[(String, String)]) -> Result<Self> {
        let path = path.as_ref();
        let set = parse_file(path, |text| {
            RuleSet::parse_with(text, RuleLanguage::of_path(path)?, parameters)
        })?;
        Ok(Self { set, is_local: true })
    }
}

/// A parsed library of `FUNCTION` and `AGGREGATE` declarations, which queries, rules and updates
/// can call once it is given to [`EngineBuilder::functions`](crate::EngineBuilder::functions).
#[derive(Clone, Debug)]
pub struct Functions(pub(crate) FunctionFile);

impl Functions {
    /// Parses declarations. Relative IRIs resolve against `base`.
    pub fn parse(text: &str, base: Option<&str>) -> Result<Self> {
        FunctionFile::parse(SourceText { text, base, name: "functions" }).map(Self)
    }

    /// Reads and parses a file of declarations. The file's `file:` URL is the base IRI.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        parse_file(path.as_ref(), FunctionFile::parse).map(Self)
    }
}

/// The catalog of one epoch, in its two forms.
#[derive(Clone)]
pub(super) struct Catalogs {
    /// It derives everything from the stated quads.
    pub compiled: Arc<CompiledCatalog>,
    /// It reads the conclusions that are stored. Without any, it is `compiled`.
    pub reader: Arc<CompiledCatalog>,
    /// Tells the indexes of those conclusions from earlier ones. It is 0 if none are stored.
    pub generation: u64,
}

impl Engine {
    /// The catalog of the latest epoch.
    pub(crate) fn compiled_catalog(&self) -> Arc<CompiledCatalog> {
        Arc::clone(&self.0.catalogs.read().compiled)
    }

    pub(super) fn catalogs(&self) -> Catalogs {
        self.0.catalogs.read().clone()
    }

    /// Waits until no commit is under way, and keeps the next from starting.
    pub(super) fn wait_for_commit(&self, allowance: &Allowance) -> Result<RwLockReadGuard<'_, ()>> {
        loop {
            if let Some(lock) = self.0.installation_lock.try_read_for(Budget::INTERVAL) {
                return Ok(lock);
            }
            // A commit is deriving its conclusions, which is not this query's work.
            allowance.excuse(Budget::INTERVAL);
            allowance.check_time()?;
        }
    }

    /// Calls `plan` with the latest catalog, and then `install` while that catalog is locked in place
    /// and its stored conclusions are complete. Planning can be slow, so it holds no lock, and is
    /// repeated if the catalog has changed in the meantime.
    pub(super) fn plan_and_install<P, R>(
        &self,
        allowance: &Allowance,
        mut plan: impl FnMut(&Catalogs) -> Result<P>,
        install: impl FnOnce(P) -> R,
    ) -> Result<R> {
        loop {
            let catalogs = self.catalogs();
            let planned = plan(&catalogs)?;
            let _installation_lock = self.wait_for_commit(allowance)?;
            if Arc::ptr_eq(&catalogs.reader, &self.0.catalogs.read().reader) {
                return Ok(install(planned));
            }
        }
    }
}
