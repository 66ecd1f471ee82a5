//! Reading what Datalog's `@import` names. That is done once, when a rule set is added or a server restarts.

use std::path::Path;

use oxrdf::NamedNode;
use sha2::{Digest, Sha256};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::reasoning::{ImportedTables, RuleSet};
use sparflow_compiler::syntax::tables::{FactTable, Import};
use url::Url;

use super::{Engine, EngineSettings};
use crate::connectors::{DocumentReader, fetch};
use crate::formats::input::{Source, file_url, read_table};

impl Engine {
    /// A rule set that a client has sent, with the rows of its imports.
    pub(crate) fn with_imports(&self, rules: &RuleSet) -> Result<RuleSet> {
        self.0.settings.with_imports(rules, false)
    }
}

impl EngineSettings {
    /// Unless the rules come from a local file, they may read only the files that `LOAD` may.
    pub(super) fn with_imports(&self, rules: &RuleSet, is_local: bool) -> Result<RuleSet> {
        let parsed = rules.parsed();
        if parsed.file.imports.is_empty() || rules.imported().is_some() {
            return Ok(rules.clone());
        }
        let base =
            parsed.base.as_deref().and_then(|base| Url::parse(base).ok()?.to_file_path().ok());
        let folder =
            base.as_deref().and_then(|base| if base.is_dir() { Some(base) } else { base.parent() });
        let mut imported = ImportedTables::default();
        for (position, import) in parsed.file.imports.iter().enumerate() {
            let (predicate, origin) = (import.file.predicate.clone(), import.file.origin.clone());
            let source = self.open(import, folder.unwrap_or(Path::new(".")), is_local);
            let mut source = source.map_err(|error| origin.locate(error))?;
            source.is_lenient = self.has_lenient_imports;
            // Numbers with the highest bit set are given to no other document.
            let digest = Sha256::digest(format!("{position} {}", parsed.name));
            let scope = u64::from_le_bytes(std::array::from_fn(|at| digest[at])) | 1 << 63;
            let name = source.name.clone();
            let (rows, repairs) = read_table(source, import, scope)?;
            imported.warnings.extend(repairs.warnings(&name, "row"));
            imported.tables.extend(rows.map(|rows| FactTable { predicate, origin, rows }));
        }
        Ok(rules.with_imported(imported))
    }

    fn open(&self, import: &Import, folder: &Path, is_local: bool) -> Result<Source> {
        let resource = &import.file.resource;
        let url = Url::parse(resource).ok().filter(|url| url.scheme().len() > 1);
        let path = url.as_ref().map_or_else(
            || Some(folder.join(resource)),
            |url| url.to_file_path().ok().filter(|_| url.scheme() == "file"),
        );
        let iri = match path {
            _ if resource.is_empty() => {
                return Err(Error::unsupported("importing the standard input is not supported"));
            }
            Some(path) if is_local => {
                let opened = path.metadata().map_err(|cause| {
                    Error::from(cause).with_advice(&format!("the import is {}", path.display()))
                });
                return opened.map(|_| Source::file(path));
            }
            Some(path) => file_url(&path).unwrap_or_default(),
            None => resource.clone(),
        };
        fetch(
            DocumentReader::Import,
            &NamedNode::new_unchecked(iri),
            &self.load_permits,
            self.budget.timeout,
        )
    }
}
