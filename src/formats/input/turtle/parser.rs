//! The fast path for Turtle and TriG, which allocates nothing for a triple.
//!
//! It stops at anything unusual or wrong, and the rest of the text then goes to oxttl. So it may refuse a valid
//! statement, but whatever it accepts must be valid, and be read just as oxttl reads it.

use std::sync::Arc;

use oxiri::Iri;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{
    BlankNode, BlankNodeRef, GraphName, GraphNameRef, LiteralRef, NamedNodeRef,
    NamedOrBlankNodeRef, QuadRef, TermRef,
};

use super::context::{Context, Namespace};
use super::tokens::TokenCursor;
use crate::formats::input::encoder::QuadEncoder;

/// How deep brackets may nest here, since they are read by recursion.
const MOST_DEPTH: usize = 32;

/// A place between two statements that is also the start of a line.
pub(super) struct Boundary {
    pub offset: usize,
    pub context: Arc<Context>,
    /// How many quads the encoder has from before it.
    pub quads: usize,
}

/// An IRI, or the label of a blank node.
#[derive(Default)]
struct Resource {
    is_blank: bool,
    text: String,
}

struct FastParser<'p, 'e> {
    cursor: TokenCursor<'p>,
    context: Arc<Context>,
    has_graphs: bool,
    encoder: &'p mut QuadEncoder<'e>,
    /// Buffers that are not in use.
    spare: Vec<Resource>,
    depth: usize,
    /// The value of the latest literal, and its datatype or its language.
    value: String,
    qualifier: String,
}

/// Reads as many of a text's statements as it can, and returns where they end. The encoder may also have been
/// given some quads from after that.
pub(super) fn read(
    text: &str,
    context: &Arc<Context>,
    has_graphs: bool,
    encoder: &mut QuadEncoder<'_>,
) -> Boundary {
    let mut reached = Boundary { offset: 0, context: Arc::clone(context), quads: encoder.len() };
    let mut parser = FastParser {
        cursor: TokenCursor { rest: text },
        context: Arc::clone(context),
        has_graphs,
        encoder,
        spare: Vec::new(),
        depth: 0,
        value: String::new(),
        qualifier: String::new(),
    };
    loop {
        let gap = parser.cursor.rest;
        let is_at_end = parser.cursor.peek().is_none();
        let gap_bytes = &gap.as_bytes()[..gap.len() - parser.cursor.rest.len()];
        let line_start = if is_at_end {
            Some(gap.len())
        } else {
            memchr::memrchr(b'\n', gap_bytes).map(|at| at + 1)
        };
        if let Some(line_start) = line_start {
            (reached.offset, reached.quads) =
                (text.len() - gap.len() + line_start, parser.encoder.len());
            if !Arc::ptr_eq(&reached.context, &parser.context) {
                reached.context = Arc::clone(&parser.context);
            }
        }
        if is_at_end || parser.statement().is_none() {
            return reached;
        }
    }
}

impl Resource {
    fn as_ref(&self) -> NamedOrBlankNodeRef<'_> {
        match self.is_blank {
            true => BlankNodeRef::new_unchecked(&self.text).into(),
            false => NamedNodeRef::new_unchecked(&self.text).into(),
        }
    }

    fn set(&mut self, is_blank: bool, text: &str) {
        self.is_blank = is_blank;
        text.clone_into(&mut self.text);
    }

    fn set_new_blank(&mut self) {
        self.set(true, BlankNode::default().as_str());
    }
}

impl FastParser<'_, '_> {
    /// Reads a directive, some triples, or the start or the end of a graph.
    fn statement(&mut self) -> Option<()> {
        let is_in_graph = self.context.graph.is_some();
        if is_in_graph && self.cursor.eat(b'}') {
            return self.set_graph(None);
        }
        let may_open = self.has_graphs && !is_in_graph;
        if may_open && self.cursor.eat(b'{') {
            return self.set_graph(Some(GraphName::DefaultGraph));
        }
        for (word, is_prefix) in
            [("@prefix", true), ("PREFIX", true), ("@base", false), ("BASE", false)]
        {
            if !is_in_graph && self.cursor.eat_word(word) {
                self.directive(is_prefix)?;
                return (!word.starts_with('@') || self.cursor.eat(b'.')).then_some(());
            }
        }
        let must_open = may_open && self.cursor.eat_word("GRAPH");
        let first = self.cursor.peek()?;
        self.with_buffer(|parser, subject| {
            let has_properties = parser.resource(subject)?;
            if may_open && !matches!(first, b'[' | b'(') && parser.cursor.eat(b'{') {
                return parser.set_graph(Some(subject.as_ref().into_owned().into()));
            }
            if must_open {
                return None;
            }
            if !(has_properties && matches!(parser.cursor.peek()?, b'.' | b'}')) {
                parser.properties(subject.as_ref())?;
            }
            (parser.cursor.eat(b'.') || is_in_graph && parser.cursor.peek()? == b'}').then_some(())
        })
    }

    fn set_graph(&mut self, graph: Option<GraphName>) -> Option<()> {
        Arc::make_mut(&mut self.context).graph = graph;
        Some(())
    }

    fn directive(&mut self, is_prefix: bool) -> Option<()> {
        self.cursor.peek()?;
        let (prefix, mut iri) =
            (if is_prefix { Some(self.cursor.prefix()?) } else { None }, String::new());
        self.cursor.peek()?;
        self.cursor.bracketed_iri(&self.context, &mut iri)?;
        match prefix {
            // Files that were joined end to end declare the same prefixes again and again.
            Some(prefix)
                if self.context.prefixes.get(prefix).is_some_and(|known| known.iri == iri) => {}
            Some(prefix) => drop(
                Arc::make_mut(&mut self.context)
                    .prefixes
                    .insert(prefix.to_owned(), Namespace::new(iri)),
            ),
            None => Arc::make_mut(&mut self.context).base = Some(Iri::parse(iri).ok()?),
        }
        Some(())
    }

    fn with_buffer<T>(
        &mut self,
        read: impl FnOnce(&mut Self, &mut Resource) -> Option<T>,
    ) -> Option<T> {
        self.depth = Some(self.depth + 1).filter(|&depth| depth < 2 * MOST_DEPTH)?;
        let mut buffer = self.spare.pop().unwrap_or_default();
        let result = read(self, &mut buffer);
        self.spare.push(buffer);
        self.depth -= 1;
        result
    }

    /// Reads a subject or an object that is no literal. Returns whether it was brackets with properties in them.
    fn resource(&mut self, resource: &mut Resource) -> Option<bool> {
        match self.cursor.peek()? {
            b'_' => resource.set(true, self.cursor.blank_label()?),
            b'[' => {
                self.cursor.eat(b'[');
                resource.set_new_blank();
                if !self.cursor.eat(b']') {
                    self.properties(resource.as_ref())?;
                    return self.cursor.eat(b']').then_some(true);
                }
            }
            b'(' => self.collection(resource)?,
            _ => {
                resource.is_blank = false;
                self.cursor.iri(&self.context, &mut resource.text)?;
            }
        }
        Some(false)
    }

    fn collection(&mut self, head: &mut Resource) -> Option<()> {
        self.cursor.eat(b'(');
        if self.cursor.eat(b')') {
            head.set(false, rdf::NIL.as_str());
            return Some(());
        }
        let mut cell = BlankNode::default();
        head.set(true, cell.as_str());
        loop {
            self.object(cell.as_ref().into(), rdf::FIRST)?;
            let next = (!self.cursor.eat(b')')).then(BlankNode::default);
            let rest = next.as_ref().map_or(rdf::NIL.into(), TermRef::from);
            add(self.encoder, &self.context, cell.as_ref().into(), rdf::REST, rest);
            let Some(next) = next else { return Some(()) };
            cell = next;
        }
    }

    fn properties(&mut self, subject: NamedOrBlankNodeRef<'_>) -> Option<()> {
        self.with_buffer(|parser, Resource { text: predicate, .. }| {
            loop {
                parser.cursor.peek()?;
                if parser.cursor.eat_word("a") {
                    rdf::TYPE.as_str().clone_into(predicate);
                } else {
                    parser.cursor.iri(&parser.context, predicate)?;
                }
                parser.object(subject, NamedNodeRef::new_unchecked(predicate))?;
                while parser.cursor.eat(b',') {
                    parser.object(subject, NamedNodeRef::new_unchecked(predicate))?;
                }
                if !parser.cursor.eat(b';') || matches!(parser.cursor.peek()?, b'.' | b']' | b'}') {
                    return Some(());
                }
            }
        })
    }

    /// Reads an object, and adds its triple.
    fn object(
        &mut self,
        subject: NamedOrBlankNodeRef<'_>,
        predicate: NamedNodeRef<'_>,
    ) -> Option<()> {
        let first = self.cursor.peek()?;
        let literal = if matches!(first, b'"' | b'\'') {
            let Self { cursor, context, value, qualifier, .. } = self;
            cursor.string(value)?;
            if cursor.rest.starts_with('@') {
                cursor.language(qualifier)?;
                LiteralRef::new_language_tagged_literal_unchecked(value, qualifier)
            } else if let Some(datatype) = cursor.rest.strip_prefix("^^") {
                cursor.rest = datatype;
                cursor.iri(context, qualifier)?;
                // The datatypes of strings with a language cannot be written out.
                let datatype = Some(NamedNodeRef::new_unchecked(qualifier));
                LiteralRef::new_typed_literal(
                    value,
                    datatype.filter(|iri| !iri.as_str().ends_with("angString"))?,
                )
            } else {
                LiteralRef::new_typed_literal(value, xsd::STRING)
            }
        } else if let Some((value, datatype)) = self.cursor.bare_literal() {
            LiteralRef::new_typed_literal(value, datatype)
        } else {
            return self.with_buffer(|parser, object| {
                parser.resource(object)?;
                add(parser.encoder, &parser.context, subject, predicate, object.as_ref().into());
                Some(())
            });
        };
        add(self.encoder, &self.context, subject, predicate, literal.into());
        Some(())
    }
}

#[inline]
fn add(
    encoder: &mut QuadEncoder<'_>,
    context: &Context,
    subject: NamedOrBlankNodeRef<'_>,
    predicate: NamedNodeRef<'_>,
    object: TermRef<'_>,
) {
    let graph_name = context.graph.as_ref().map_or(GraphNameRef::DefaultGraph, GraphName::as_ref);
    encoder.add(QuadRef { subject, predicate, object, graph_name });
}
