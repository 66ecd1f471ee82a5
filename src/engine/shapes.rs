//! SHACL shapes: reading them, changing them in a transaction, and their report.

use std::num::NonZeroUsize;
use std::sync::Arc;

use oxrdf::Term;
use oxrdfio::RdfFormat;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::shapes::{NamedShapes, ShapeSet, ShapesDocument};
use sparflow_compiler::syntax::SourceText;
use sparflow_compiler::terms::Dictionary;

use super::Engine;
use crate::formats::ResultRows;
use crate::formats::input::{Loader, ReadSet, Source};

/// A document of SHACL shapes, to give to [`EngineBuilder::shapes`](crate::EngineBuilder::shapes).
///
/// The validation report is the graph `<urn:sparflow:validation>`, which any query can read.
///
/// ```
/// use sparflow::{Engine, Query, RdfFormat, Shapes, Source};
///
/// let shapes = "PREFIX sh: <http://www.w3.org/ns/shacl#>
///     [] sh:targetNode <urn:ann> ; sh:property [ sh:path <urn:name> ; sh:minCount 1 ] .";
/// let shapes = Shapes::read(Source::reader(shapes.as_bytes(), RdfFormat::Turtle))?;
/// let engine = Engine::builder().shapes(shapes).build()?;
/// let faulty = "SELECT ?node FROM <urn:sparflow:validation> { [] <http://www.w3.org/ns/shacl#focusNode> ?node }";
/// assert_eq!(engine.query(&Query::parse(faulty, None)?)?.len(), 1);
/// # Ok::<(), sparflow::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Shapes(pub(super) ShapesDocument);

impl Shapes {
    /// Reads the triples of all the graphs of a document. The shapes are checked when the engine is built.
    pub fn read(source: Source) -> Result<Self> {
        let (name, dictionary, mut quads) =
            (source.name.clone(), Dictionary::default(), Vec::new());
        // One thread keeps the order of the text, by which blank nodes are numbered.
        let loader = Loader {
            dictionary: &dictionary,
            read_set: &ReadSet::everything(),
            threads: NonZeroUsize::MIN,
            progress: &|_| Ok(()),
        };
        loader.load(source, 1, &mut quads)?;
        let triple = |quad: &[_; 4]| {
            Some([dictionary.term(quad[1])?, dictionary.term(quad[2])?, dictionary.term(quad[3])?])
        };
        let triples: Arc<[[Term; 3]]> = quads.iter().filter_map(triple).collect();
        Ok(Self(ShapesDocument { name, triples }))
    }
}

/// Reads a shapes graph that a client has sent, or that a store holds.
pub(crate) fn parse_named_shapes(
    SourceText { text, base, name }: SourceText<'_>,
    media_type: &str,
    is_enforced: bool,
) -> Result<NamedShapes> {
    let mut source = Source::stream(name, std::io::Cursor::new(text.to_owned()));
    let unknown = || Error::unsupported(format!("shapes cannot be read from {media_type}"));
    (source.format, source.base) = (
        Some(RdfFormat::from_media_type(media_type).ok_or_else(unknown)?),
        base.map(str::to_owned),
    );
    let set = ShapeSet::new(Some(name), &[Shapes::read(source)?.0])?;
    Ok(NamedShapes {
        set: set.into(),
        media_type: media_type.to_owned(),
        text: text.into(),
        base: base.map(str::to_owned),
        is_enforced,
    })
}

impl Engine {
    /// The triples of the validation report.
    pub(crate) fn validation_report(&self) -> Result<ResultRows> {
        self.derive(|catalog| catalog.validation_report(self.dictionary()))
    }
}
