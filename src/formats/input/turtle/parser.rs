//! The grammar of Turtle and TriG 1.2.
//!
//! oxttl reads version 1.2 only with a feature that [sparflow cannot turn on](sparflow_compiler::terms::rdf12), and cannot
//! say where it is in a text, as reading in [chunks](super::chunks) needs. The tests hold this parser to oxttl's results.

use std::sync::Arc;

use hashbrown::HashMap;
use oxiri::Iri;
use oxrdf::vocab::rdf;
use oxrdf::{
    BlankNode, BlankNodeRef, GraphName, GraphNameRef, NamedNodeRef, NamedOrBlankNodeRef, Quad,
    QuadRef, Term, TermRef,
};
use sparflow_compiler::terms::rdf12::{REIFIES, TripleTerm};

use crate::formats::input::encoder::QuadEncoder;
use crate::formats::input::plain::plain_iri;
use crate::formats::input::tokens::{Fault, Parsed, TokenCursor};

/// All that a statement takes from those before it.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Context {
    pub has_graphs: bool,
    /// Whether IRIs are left unchecked.
    pub is_lenient: bool,
    pub base: Option<Iri<String>>,
    pub prefixes: HashMap<String, String>,
    /// The graph whose braces are open, if any is.
    pub graph: Option<GraphName>,
}

/// Where the parser puts its quads.
pub(super) trait QuadList {
    fn add(&mut self, quad: QuadRef<'_>);
    fn len(&self) -> usize;
}

impl QuadList for QuadEncoder<'_> {
    #[inline]
    fn add(&mut self, quad: QuadRef<'_>) {
        self.add(quad);
    }

    fn len(&self) -> usize {
        self.len()
    }
}

impl QuadList for Vec<Quad> {
    fn add(&mut self, quad: QuadRef<'_>) {
        self.push(quad.into_owned());
    }

    fn len(&self) -> usize {
        self.len()
    }
}

/// A place between two statements that is also the start of a line, or the end of the text.
pub(super) struct Boundary {
    pub offset: usize,
    pub context: Arc<Context>,
    /// How many quads the list has from before it.
    pub quads: usize,
}

/// An IRI, or the label of a blank node.
#[derive(Default)]
struct Resource {
    is_blank: bool,
    text: String,
}

/// How a subject or an object was written.
#[derive(PartialEq)]
enum NodeForm {
    /// An IRI, a label or `[]`.
    Name,
    /// Brackets that make a statement by themselves.
    Statement,
    List,
}

struct Parser<'p, L> {
    cursor: TokenCursor<'p>,
    context: Arc<Context>,
    quads: &'p mut L,
    /// Buffers that are not in use.
    spare: Vec<Resource>,
    /// The value of the latest literal, and its datatype or its language.
    literal: [String; 2],
}

/// Reads as many of a text's statements as it can. Returns where they end, and why if that is not at the end of the text.
/// The list may also have been given some quads from after that.
pub(super) fn read(
    text: &str,
    context: &Arc<Context>,
    quads: &mut impl QuadList,
) -> (Boundary, Option<Fault>) {
    let mut reached = Boundary { offset: 0, context: Arc::clone(context), quads: quads.len() };
    let cursor = TokenCursor { rest: text, is_lenient: context.is_lenient };
    let mut parser = Parser {
        cursor,
        context: Arc::clone(context),
        quads,
        spare: Vec::new(),
        literal: Default::default(),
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
                (text.len() - gap.len() + line_start, parser.quads.len());
            if !Arc::ptr_eq(&reached.context, &parser.context) {
                reached.context = Arc::clone(&parser.context);
            }
        }
        if is_at_end {
            return (reached, None);
        }
        if let Err(fault) = parser.statement() {
            return (reached, Some(fault));
        }
    }
}

impl Context {
    /// Reads an IRI in brackets, or a prefixed name, into `iri`. An error calls it `what`.
    #[inline]
    fn iri(&self, cursor: &mut TokenCursor<'_>, iri: &mut String, what: &str) -> Parsed {
        if cursor.at("<") {
            return self.bracketed_iri(cursor, iri);
        }
        let start = *cursor;
        let prefix = cursor.prefix().ok_or_else(|| start.expected(what))?;
        let namespace = self
            .prefixes
            .get(prefix)
            .ok_or_else(|| start.invalid(format!("the prefix `{prefix}:` is not declared")))?;
        namespace.clone_into(iri);
        if cursor.local_name(iri)? && !self.is_lenient {
            Iri::parse(iri.as_str()).map_err(|cause| start.invalid_iri(iri, cause))?;
        }
        Ok(())
    }

    fn bracketed_iri(&self, cursor: &mut TokenCursor<'_>, iri: &mut String) -> Parsed {
        cursor.peek();
        iri.clear();
        // Resolving an absolute IRI could only remove its dot segments.
        if let Some(plain) = plain_iri(cursor.rest).filter(|plain| !plain.contains("/.")) {
            iri.push_str(plain);
            cursor.take(plain.len() + 2);
            return Ok(());
        }
        let (start, mut written) = (*cursor, String::new());
        cursor.bracketed(&mut written)?;
        match &self.base {
            Some(base) if self.is_lenient => base.resolve_into_unchecked(&written, iri),
            Some(base) => base
                .resolve_into(&written, iri)
                .map_err(|cause| start.invalid_iri(&written, cause))?,
            None if self.is_lenient => *iri = written,
            None => iri.push_str(
                Iri::parse(written.as_str())
                    .map_err(|cause| start.invalid_iri(&written, cause))?
                    .as_str(),
            ),
        }
        Ok(())
    }

    #[inline]
    fn quad<'q>(
        &'q self,
        subject: NamedOrBlankNodeRef<'q>,
        predicate: NamedNodeRef<'q>,
        object: TermRef<'q>,
    ) -> QuadRef<'q> {
        let graph_name = self.graph.as_ref().map_or(GraphNameRef::DefaultGraph, GraphName::as_ref);
        QuadRef { subject, predicate, object, graph_name }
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

impl<L: QuadList> Parser<'_, L> {
    /// Reads a directive, some triples, or the start or the end of a graph.
    fn statement(&mut self) -> Parsed {
        let is_in_graph = self.context.graph.is_some();
        let may_open = self.context.has_graphs && !is_in_graph;
        if is_in_graph && self.cursor.eat("}") {
            return self.set_graph(None);
        } else if may_open && self.cursor.eat("{") {
            return self.set_graph(Some(GraphName::DefaultGraph));
        } else if !is_in_graph && self.cursor.at("@") {
            let (start, name) = (self.cursor, self.cursor.at_word());
            return if self.directive(name)? {
                self.cursor.expect(".")
            } else {
                Err(start.expected("@prefix, @base or @version"))
            };
        }
        let (start, word) = (self.cursor, self.cursor.word());
        let must_open = may_open && word.eq_ignore_ascii_case("GRAPH");
        if !word.is_empty() {
            self.cursor.take(word.len());
            if !must_open {
                let is_directive = !is_in_graph && self.directive(&word.to_ascii_lowercase())?;
                return if is_directive { Ok(()) } else { Err(start.expected("a subject")) };
            }
        }
        self.with_buffer(|parser, subject| {
            let form = parser.resource(subject, "a subject")?;
            if may_open && form == NodeForm::Name && parser.cursor.eat("{") {
                return parser.set_graph(Some(subject.as_ref().into_owned().into()));
            } else if must_open {
                return Err(parser.cursor.expected("a graph's name, and `{`"));
            } else if !(form == NodeForm::Statement
                && matches!(parser.cursor.peek(), Some(b'.' | b'}')))
            {
                parser.properties(subject.as_ref())?;
            }
            let has_ended = parser.cursor.eat(".") || is_in_graph && parser.cursor.at("}");
            if has_ended { Ok(()) } else { Err(parser.cursor.expected("`.`, `;` or `,`")) }
        })
    }

    fn set_graph(&mut self, graph: Option<GraphName>) -> Parsed {
        Arc::make_mut(&mut self.context).graph = graph;
        Ok(())
    }

    /// Reads what follows the name of a directive. Returns false if there is no such directive.
    fn directive(&mut self, name: &str) -> Parsed<bool> {
        let mut text = String::new();
        self.cursor.peek();
        match name {
            "prefix" => {
                let prefix = self
                    .cursor
                    .prefix()
                    .ok_or_else(|| self.cursor.expected("a prefix that ends with `:`"))?;
                self.context.bracketed_iri(&mut self.cursor, &mut text)?;
                // Files that were joined end to end declare the same prefixes again and again.
                if self.context.prefixes.get(prefix) != Some(&text) {
                    Arc::make_mut(&mut self.context).prefixes.insert(prefix.to_owned(), text);
                }
            }
            "base" => {
                self.context.bracketed_iri(&mut self.cursor, &mut text)?;
                Arc::make_mut(&mut self.context).base = Some(Iri::parse_unchecked(text));
            }
            "version" if self.cursor.at_short_string() => self.cursor.string(&mut text)?,
            "version" => return Err(self.cursor.expected("a version in quotes, such as \"1.2\"")),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn with_buffer<T>(
        &mut self,
        read: impl FnOnce(&mut Self, &mut Resource) -> Parsed<T>,
    ) -> Parsed<T> {
        let mut buffer = self.spare.pop().unwrap_or_default();
        let result = read(self, &mut buffer);
        self.spare.push(buffer);
        result
    }

    /// Reads what is in brackets, which may nest to any depth.
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        stacker::maybe_grow(128 << 10, 4 << 20, || read(self))
    }

    /// Reads a subject, or an object that is neither a literal nor a triple term.
    #[inline]
    fn resource(&mut self, resource: &mut Resource, what: &str) -> Parsed<NodeForm> {
        match self.cursor.peek() {
            Some(b'[') => {
                self.cursor.take(1);
                resource.set_new_blank();
                if self.cursor.eat("]") {
                    return Ok(NodeForm::Name);
                }
                self.nested(|parser| parser.properties(resource.as_ref()))?;
                self.cursor.expect("]").map(|()| NodeForm::Statement)
            }
            Some(b'(') => {
                self.nested(|parser| parser.collection(resource)).map(|()| NodeForm::List)
            }
            Some(b'<') if self.cursor.rest.starts_with("<<") => {
                self.nested(|parser| parser.reified_triple(resource)).map(|()| NodeForm::Statement)
            }
            _ => self.name(resource, what).map(|()| NodeForm::Name),
        }
    }

    /// `iri | BlankNode`
    #[inline]
    fn name(&mut self, resource: &mut Resource, what: &str) -> Parsed {
        match self.cursor.peek() {
            Some(b'_') => resource.set(true, self.cursor.blank_label()?),
            Some(b'[') => {
                self.cursor.take(1);
                self.cursor.expect("]")?;
                resource.set_new_blank();
            }
            _ => {
                resource.is_blank = false;
                self.context.iri(&mut self.cursor, &mut resource.text, what)?;
            }
        }
        Ok(())
    }

    fn collection(&mut self, head: &mut Resource) -> Parsed {
        self.cursor.take(1);
        if self.cursor.eat(")") {
            head.set(false, rdf::NIL.as_str());
            return Ok(());
        }
        let mut cell = BlankNode::default();
        head.set(true, cell.as_str());
        loop {
            self.object(cell.as_ref().into(), rdf::FIRST, false)?;
            let next = (!self.cursor.eat(")")).then(BlankNode::default);
            let rest = next.as_ref().map_or(rdf::NIL.into(), TermRef::from);
            self.quads.add(self.context.quad(cell.as_ref().into(), rdf::REST, rest));
            let Some(next) = next else { return Ok(()) };
            cell = next;
        }
    }

    #[inline]
    fn predicate(&mut self, predicate: &mut String) -> Parsed {
        if self.cursor.at("a") && self.cursor.word() == "a" {
            self.cursor.take(1);
            rdf::TYPE.as_str().clone_into(predicate);
            return Ok(());
        }
        self.context.iri(&mut self.cursor, predicate, "a predicate")
    }

    fn properties(&mut self, subject: NamedOrBlankNodeRef<'_>) -> Parsed {
        self.with_buffer(|parser, Resource { text: predicate, .. }| {
            loop {
                parser.predicate(predicate)?;
                parser.object(subject, NamedNodeRef::new_unchecked(predicate), true)?;
                while parser.cursor.eat(",") {
                    parser.object(subject, NamedNodeRef::new_unchecked(predicate), true)?;
                }
                let has_more = parser.cursor.eat(";");
                while parser.cursor.eat(";") {}
                if !has_more || matches!(parser.cursor.peek(), Some(b'.' | b']' | b'}' | b'|')) {
                    return Ok(());
                }
            }
        })
    }

    /// Reads an object and perhaps its annotations, and adds its triple.
    fn object(
        &mut self,
        subject: NamedOrBlankNodeRef<'_>,
        predicate: NamedNodeRef<'_>,
        may_annotate: bool,
    ) -> Parsed {
        let annotated = self.with_object(Self::resource, |cursor, context, quads, object| {
            quads.add(context.quad(subject, predicate, object));
            (may_annotate && at_annotation(cursor)).then(|| object.into_owned())
        })?;
        let Some(object) = annotated else { return Ok(()) };
        let triple = self.term_of(subject.into(), predicate, &object)?;
        self.with_buffer(|parser, reifier| {
            while at_annotation(&mut parser.cursor) {
                parser.reifier(&triple, reifier)?;
                if parser.cursor.eat("{|") {
                    parser.nested(|parser| parser.properties(reifier.as_ref()))?;
                    parser.cursor.expect("|}")?;
                }
            }
            Ok(())
        })
    }

    /// Reads a literal, a triple term, or whatever `resource` reads, and calls `then` with its term.
    #[inline]
    fn with_object<T>(
        &mut self,
        resource: impl FnOnce(&mut Self, &mut Resource, &str) -> Parsed<NodeForm>,
        then: impl FnOnce(&mut TokenCursor<'_>, &Context, &mut L, TermRef<'_>) -> T,
    ) -> Parsed<T> {
        let first = self.cursor.peek();
        let Self { cursor, context, quads, literal, .. } = self;
        if let Some(b'"' | b'\'') = first {
            let literal =
                cursor.literal(literal, |cursor, iri| context.iri(cursor, iri, "a datatype"))?;
            Ok(then(cursor, context, quads, literal.into()))
        } else if let Some(literal) = cursor.bare_literal() {
            Ok(then(cursor, context, quads, literal.into()))
        } else if cursor.eat("<<(") {
            let term = self.nested(|parser| parser.triple(Self::name_in_triple))?;
            self.cursor.expect(")>>")?;
            Ok(then(&mut self.cursor, &self.context, self.quads, term.as_ref()))
        } else {
            self.with_buffer(|parser, object| {
                resource(parser, object, "an object")?;
                Ok(then(&mut parser.cursor, &parser.context, parser.quads, object.as_ref().into()))
            })
        }
    }

    fn name_in_triple(&mut self, resource: &mut Resource, what: &str) -> Parsed<NodeForm> {
        self.name(resource, what).map(|()| NodeForm::Name)
    }

    fn name_or_reified_triple(&mut self, resource: &mut Resource, what: &str) -> Parsed<NodeForm> {
        if self.cursor.at("<<") {
            self.resource(resource, what)
        } else {
            self.name_in_triple(resource, what)
        }
    }

    /// Reads the three parts of a triple in angle brackets, and returns its term.
    fn triple(
        &mut self,
        resource: fn(&mut Self, &mut Resource, &str) -> Parsed<NodeForm>,
    ) -> Parsed<Term> {
        let (mut subject, mut predicate) = (Resource::default(), String::new());
        resource(self, &mut subject, "a subject")?;
        self.predicate(&mut predicate)?;
        let object = self.with_object(resource, |_, _, _, object| object.into_owned())?;
        self.term_of(subject.as_ref().into(), NamedNodeRef::new_unchecked(&predicate), &object)
    }

    fn term_of(
        &self,
        subject: TermRef<'_>,
        predicate: NamedNodeRef<'_>,
        object: &Term,
    ) -> Parsed<Term> {
        TripleTerm::build(subject, predicate.into(), object.as_ref())
            .map_err(|error| self.cursor.fault(error))
    }

    fn reified_triple(&mut self, reifier: &mut Resource) -> Parsed {
        if self.cursor.at("<<(") {
            return Err(self
                .cursor
                .invalid("a triple term cannot be a subject; `<< … >>` gives its reifier"));
        }
        self.cursor.take(2);
        let triple = self.triple(Self::name_or_reified_triple)?;
        self.reifier(&triple, reifier)?;
        self.cursor.expect(">>")
    }

    /// `( '~' ( iri | BlankNode )? )?`. Adds the triple that says what it reifies.
    fn reifier(&mut self, triple: &Term, reifier: &mut Resource) -> Parsed {
        if self.cursor.eat("~")
            && self.cursor.peek().is_some_and(|next| !b".,;]{}|>~".contains(&next))
        {
            self.name(reifier, "a reifier")?;
        } else {
            reifier.set_new_blank();
        }
        self.quads.add(self.context.quad(reifier.as_ref(), REIFIES, triple.as_ref()));
        Ok(())
    }
}

#[inline]
fn at_annotation(cursor: &mut TokenCursor<'_>) -> bool {
    matches!(cursor.peek(), Some(b'~' | b'{')) && (cursor.at("~") || cursor.at("{|"))
}
