//! [`Source`], which says where a document comes from and how to read it, and helpers for files and
//! the names of formats.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use oxrdf::NamedNode;
use oxrdfio::RdfFormat;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::syntax::SourceText;
use url::Url;

use super::decode::{Compression, decode, read_text};

/// An RDF document to load, and how to read it.
///
/// It may be compressed with gzip, bzip2 or zstd, and be in UTF-8 or UTF-16. Its blank nodes are
/// its own: they never merge with those of another source.
pub struct Source {
    pub(crate) name: String,
    origin: SourceOrigin,
    pub(crate) format: Option<RdfFormat>,
    pub(crate) graph: Option<NamedNode>,
    pub(crate) base: Option<String>,
    pub(crate) is_lenient: bool,
    /// The limit on the size of the text, after decompression and transcoding.
    pub(crate) max_bytes: u64,
}

enum SourceOrigin {
    File(PathBuf),
    Reader(Box<dyn Read + Send>),
}

impl Source {
    /// A file, whose extension tells its format, and whose `file:` URL is its base.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let uncompressed = if Compression::of_path(&path).is_some() {
            path.with_extension("")
        } else {
            path.clone()
        };
        Self {
            name: path.display().to_string(),
            format: uncompressed
                .extension()
                .and_then(|extension| parse_format_name(extension.to_str()?)),
            graph: None,
            base: file_url(&path),
            is_lenient: false,
            max_bytes: u64::MAX,
            origin: SourceOrigin::File(path),
        }
    }

    /// Any other stream of bytes.
    pub fn reader(reader: impl Read + Send + 'static, format: RdfFormat) -> Self {
        Self::stream("data", reader).format(format)
    }

    pub(crate) fn stream(name: &str, reader: impl Read + Send + 'static) -> Self {
        let origin = SourceOrigin::Reader(Box::new(reader));
        Self {
            name: name.to_owned(),
            origin,
            format: None,
            graph: None,
            base: None,
            is_lenient: false,
            max_bytes: u64::MAX,
        }
    }

    /// Sets the format, whatever the extension says.
    #[must_use]
    pub fn format(self, format: RdfFormat) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Puts the triples of its default graph into this named graph.
    #[must_use]
    pub fn graph(self, graph: NamedNode) -> Self {
        Self { graph: Some(graph), ..self }
    }

    /// Sets the base of its relative IRIs.
    #[must_use]
    pub fn base(self, base: NamedNode) -> Self {
        Self { base: Some(base.into_string()), ..self }
    }

    /// Keeps invalid IRIs, and skips the statements that cannot be read.
    #[must_use]
    pub fn lenient(self) -> Self {
        Self { is_lenient: true, ..self }
    }

    /// Its size as stored, if that is known.
    pub(crate) fn bytes(&self) -> Option<u64> {
        let SourceOrigin::File(path) = &self.origin else { return None };
        path.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len())
    }

    /// Opens the text as UTF-8, which has not been validated yet. It can be opened only once.
    /// `progress` is called after each read, with the number of stored bytes read.
    pub(super) fn open<'a>(
        &mut self,
        progress: &'a (dyn Fn(u64) -> Result<()> + Sync),
    ) -> Result<Box<dyn Read + Send + 'a>> {
        let origin =
            std::mem::replace(&mut self.origin, SourceOrigin::Reader(Box::new(io::empty())));
        let text = match origin {
            SourceOrigin::File(path) => {
                let inner = File::open(&path)?;
                decode(Box::new(ProgressReader { inner, progress }), Some(&path))?
            }
            SourceOrigin::Reader(inner) => {
                decode(Box::new(ProgressReader { inner, progress }), None)?
            }
        };
        Ok(Box::new(LimitedReader { inner: text, bytes_left: self.max_bytes }))
    }

    pub(crate) fn known_format(&self) -> Result<RdfFormat> {
        let advice = "cannot tell its format; name it .nt, .nq, .ttl, .trig, .n3, .rdf or .jsonld, or use --data-format";
        self.format.ok_or_else(|| Error::unsupported(advice))
    }
}

struct ProgressReader<'a, R> {
    inner: R,
    progress: &'a (dyn Fn(u64) -> Result<()> + Sync),
}

impl<R: Read> Read for ProgressReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        (self.progress)(count as u64).map(|()| count).map_err(io::Error::other)
    }
}

/// Fails once too many bytes have been read. `Read::take` would instead cut the text off silently.
struct LimitedReader<R> {
    inner: R,
    bytes_left: u64,
}

impl<R: Read> Read for LimitedReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        let too_long = || {
            io::Error::other(Error::limit(
                "its text is over the limit on a body's size; --max-body sets that",
            ))
        };
        self.bytes_left = self.bytes_left.checked_sub(count as u64).ok_or_else(too_long)?;
        Ok(count)
    }
}

/// Looks up a format by its extension, common name or media type, in any letter case.
pub(crate) fn parse_format_name(name: &str) -> Option<RdfFormat> {
    let name = name.to_ascii_lowercase();
    let extension = match name.replace('-', "").as_str() {
        "turtle" => "ttl",
        "ntriples" => "nt",
        "nquads" => "nq",
        "rdfxml" | "owl" | "rdfs" => "rdf",
        "jsonld" => "jsonld",
        _ => &name,
    };
    RdfFormat::from_extension(extension).or_else(|| RdfFormat::from_media_type(&name))
}

/// Reads the file of a query, an update or some rules, and parses it with its URL as the base.
pub(crate) fn parse_file<T>(
    path: &Path,
    parse: impl FnOnce(SourceText<'_>) -> Result<T>,
) -> Result<T> {
    let (text, base, name) = (read_text(path)?, file_url(path), path.display().to_string());
    parse(SourceText { text: &text, base: base.as_deref(), name: &name })
}

/// The `file:` URL of a path. That of a folder ends with a slash, so that it can serve as a base.
pub(crate) fn file_url(path: &Path) -> Option<String> {
    let absolute = std::path::absolute(path).ok()?;
    let url = if absolute.is_dir() {
        Url::from_directory_path(absolute)
    } else {
        Url::from_file_path(absolute)
    };
    // Parsing removes `..`. URLs allow a few characters that IRIs do not.
    let url = Url::parse(url.ok()?.as_str()).ok()?;
    Some(
        url.as_str()
            .replace('[', "%5B")
            .replace(']', "%5D")
            .replace('|', "%7C")
            .replace('^', "%5E"),
    )
}
