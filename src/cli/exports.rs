//! Writing the files that Datalog's `@export` names, under the folder of `infer --export-dir`.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Component, Path, PathBuf};

use flate2::write::GzEncoder;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::reasoning::Catalog;
use sparflow_compiler::syntax::tables::Export;

use super::print_to_stderr;
use crate::engine::Engine;
use crate::formats::output::write_table;

pub(super) fn all_exports(catalog: &Catalog) -> impl Iterator<Item = &Export> {
    catalog.rule_sets().chain(&catalog.modules).flat_map(|rules| &rules.parsed().file.exports)
}

/// Writes every export. All the paths are checked first. One with an empty resource goes to `out`.
pub(super) fn write_exports(
    engine: &Engine,
    folder: &Path,
    overwrites: bool,
    out: &mut dyn Write,
) -> Result<()> {
    let compiled = engine.compiled_catalog();
    let mut targets: Vec<(&Export, Option<PathBuf>)> = Vec::new();
    for export in all_exports(&compiled.catalog) {
        let resource = Some(&export.file.resource).filter(|resource| !resource.is_empty());
        let path = resource.map(|resource| checked_path(folder, resource, overwrites)).transpose();
        let path = path.map_err(|error| export.file.origin.locate(error))?;
        if path.is_some() && targets.iter().any(|(_, other)| *other == path) {
            return Err(export
                .file
                .origin
                .locate(Error::syntax("an earlier @export writes the same file")));
        }
        targets.push((export, path));
    }
    if targets.is_empty() {
        return Err(Error::unsupported("--export-dir is given, but the rules have no @export"));
    }
    for (Export { file, is_gzipped }, path) in targets {
        let rows = engine.derive(|catalog| catalog.output(&file.predicate))?;
        let write = |out: &mut dyn Write| {
            write_table(file, &rows, out).map_err(|error| file.origin.locate(error))
        };
        let unfit = match &path {
            Some(path) => write_file(path, *is_gzipped, write)
                .map_err(|error| error.in_file(path.display()))?,
            None => write(out)?,
        };
        if unfit > 0 {
            print_to_stderr(format!(
                "{}: warning: {unfit} of the facts of {} do not fit its format, and are left out",
                file.origin, file.predicate
            ));
        }
    }
    Ok(())
}

/// The path of a resource within the folder. Neither `..` nor a symbolic link can lead out of that.
fn checked_path(folder: &Path, resource: &str, overwrites: bool) -> Result<PathBuf> {
    let outside = || {
        Error::new(
            ErrorKind::Denied,
            format!("an export must be a file under --export-dir, and `{resource}` is none"),
        )
    };
    let mut path = folder.to_owned();
    for component in
        Path::new(resource).components().filter(|&component| component != Component::CurDir)
    {
        path.push(component);
        if !matches!(component, Component::Normal(_)) || path.is_symlink() {
            return Err(outside());
        }
    }
    if resource.contains("://") || path == folder || path.is_dir() {
        return Err(outside());
    }
    if path.exists() && !overwrites {
        return Err(Error::new(
            ErrorKind::Conflict,
            format!("{} exists; --overwrite replaces it", path.display()),
        ));
    }
    Ok(path)
}

/// Writes beside the file and then renames, so that a failure leaves an earlier file whole.
fn write_file<T>(
    path: &Path,
    is_gzipped: bool,
    write: impl FnOnce(&mut dyn Write) -> Result<T>,
) -> Result<T> {
    path.parent().map(fs::create_dir_all).transpose()?;
    let partial = path.with_file_name(format!(".sparflow-{:016x}", rand::random::<u64>()));
    let attempt = || {
        let mut file = BufWriter::new(File::create_new(&partial)?);
        let result = if is_gzipped {
            let mut encoder = GzEncoder::new(&mut file, flate2::Compression::default());
            let result = write(&mut encoder)?;
            encoder.finish().map(|_| result)?
        } else {
            write(&mut file)?
        };
        file.flush()?;
        Ok(fs::rename(&partial, path).map(|()| result)?)
    };
    attempt().inspect_err(|_| drop(fs::remove_file(&partial)))
}
