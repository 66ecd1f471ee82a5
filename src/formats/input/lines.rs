//! The general parser for one line of N-Quads, used when the fast path in [`super::plain`] gives
//! up.
//!
//! IRIs are repaired as they are read: relative ones are resolved, and invalid ones are kept in lenient mode.

use oxiri::Iri;
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use sparflow_compiler::error::Result;
use sparflow_compiler::limits;
use sparflow_compiler::terms::rdf12::{TripleTerm, map_leaves, too_deep};

use super::Repairs;
use super::tokens::{Parsed, TokenCursor};
use crate::formats::names::blank_node;

#[derive(Clone, Default)]
pub(super) struct LineParser {
    pub base: Option<Iri<String>>,
    /// Whether invalid IRIs are kept. Callers then also skip what cannot be parsed.
    pub is_lenient: bool,
    /// Whether `<_:b>` is a blank node, and literals may be written as in Turtle.
    pub is_patch: bool,
}

/// Counts of the IRIs in one statement that were not valid and absolute as written.
#[derive(Default)]
pub(super) struct IriRepairs {
    pub invalid: u64,
    /// Relative IRIs that were resolved.
    relative: u64,
    /// Whether an invalid IRI has `<`, `>` or a control character. It could not be written out
    /// again, so even lenient mode refuses it.
    pub is_unwritable: bool,
}

impl LineParser {
    /// Parses line `number` from byte `start` on, and returns its statement if it has one. The IRIs
    /// that were not as the format wants them are counted in `repairs`.
    pub fn read(
        &self,
        line: &str,
        start: usize,
        number: u64,
        repairs: &mut Repairs,
    ) -> Result<Option<Quad>> {
        let mut reader = self.reader(&line[start..]);
        let quad = reader.statement().map_err(|fault| fault.locate(line, number))?;
        repairs.invalid_iris += reader.repairs.invalid;
        repairs.relative_iris += reader.repairs.relative;
        Ok(quad)
    }

    /// Parses a text that is one term.
    pub fn read_term(&self, text: &str, number: u64) -> Result<Term> {
        let mut reader = self.reader(text);
        reader
            .object(0)
            .and_then(|term| reader.end().map(|()| term))
            .map_err(|fault| fault.locate(text, number))
    }

    fn reader<'r>(&'r self, rest: &'r str) -> LineReader<'r> {
        LineReader {
            parser: self,
            cursor: TokenCursor { rest, is_lenient: false },
            repairs: IriRepairs::default(),
        }
    }

    /// Resolves the relative IRIs of a statement that was parsed without checks, and counts the
    /// invalid ones. Returns `None` if the predicate or a datatype turns out to be a blank node.
    pub fn repair_iris(&self, quad: Quad, iri_repairs: &mut IriRepairs) -> Option<Quad> {
        let mut repair_iri = |iri: NamedNode| self.repair_iri(iri, iri_repairs);
        let subject = match quad.subject {
            NamedOrBlankNode::NamedNode(iri) => repair_iri(iri),
            blank => blank,
        };
        let NamedOrBlankNode::NamedNode(predicate) = repair_iri(quad.predicate) else {
            return None;
        };
        let mut has_blank_datatype = false;
        let object = map_leaves(quad.object, &mut |leaf| match leaf {
            Term::NamedNode(iri) => repair_iri(iri).into(),
            Term::Literal(literal) if literal.language().is_none() => {
                match repair_iri(literal.datatype().into_owned()) {
                    NamedOrBlankNode::NamedNode(datatype) => {
                        Literal::new_typed_literal(literal.value(), datatype).into()
                    }
                    blank => {
                        has_blank_datatype = true;
                        blank.into()
                    }
                }
            }
            other => other,
        });
        let object = object.ok().filter(|_| !has_blank_datatype)?;
        let graph_name = match quad.graph_name {
            GraphName::NamedNode(iri) => repair_iri(iri).into(),
            other => other,
        };
        Some(Quad { subject, predicate, object, graph_name })
    }

    fn repair_iri(&self, iri: NamedNode, iri_repairs: &mut IriRepairs) -> NamedOrBlankNode {
        let text = iri.as_str();
        if Iri::parse(text).is_ok() {
            return iri.into();
        }
        if self.is_patch
            && let Some(label) = text.strip_prefix("_:")
            && !label.is_empty()
            && !label.contains('<')
        {
            return blank_node(label).into();
        }
        if let Some(base) = &self.base
            && let Ok(absolute) = base.resolve(text)
        {
            iri_repairs.relative += 1;
            return NamedNode::new_unchecked(absolute.into_inner()).into();
        }
        iri_repairs.invalid += 1;
        iri_repairs.is_unwritable |= text
            .contains(|character: char| matches!(character, '<' | '>') || character.is_control());
        iri.into()
    }
}

struct LineReader<'r> {
    parser: &'r LineParser,
    cursor: TokenCursor<'r>,
    repairs: IriRepairs,
}

impl LineReader<'_> {
    fn statement(&mut self) -> Parsed<Option<Quad>> {
        if self.cursor.peek().is_none() {
            return Ok(None);
        }
        let (subject, predicate, object) =
            (self.resource("a subject")?, self.predicate()?, self.object(0)?);
        let graph_name = if self.cursor.at(".") {
            GraphName::DefaultGraph
        } else {
            self.resource("`.`")?.into()
        };
        self.cursor.expect(".")?;
        self.end().map(|()| Some(Quad { subject, predicate, object, graph_name }))
    }

    fn end(&mut self) -> Parsed {
        self.cursor.peek().map_or(Ok(()), |_| Err(self.cursor.expected("the end of the line")))
    }

    /// Reads an IRI or a blank node. An error calls it `what`.
    fn resource(&mut self, what: &str) -> Parsed<NamedOrBlankNode> {
        if self.cursor.at("_") {
            return Ok(BlankNode::new_unchecked(self.cursor.blank_label()?).into());
        } else if self.cursor.at("<<") || !self.cursor.at("<") {
            return Err(self.cursor.expected(what));
        }
        let (start, mut text, invalid) = (self.cursor, String::new(), self.repairs.invalid);
        self.cursor.bracketed(&mut text)?;
        match self.parser.repair_iri(NamedNode::new_unchecked(text), &mut self.repairs) {
            NamedOrBlankNode::NamedNode(iri) if self.repairs.invalid > invalid => {
                match Iri::parse(iri.as_str()) {
                    Err(cause) if !self.parser.is_lenient || self.repairs.is_unwritable => {
                        Err(start.invalid_iri(iri.as_str(), cause))
                    }
                    _ => Ok(iri.into()),
                }
            }
            resource => Ok(resource),
        }
    }

    fn predicate(&mut self) -> Parsed<NamedNode> {
        let start = self.cursor;
        match self.resource("an IRI")? {
            NamedOrBlankNode::NamedNode(iri) => Ok(iri),
            NamedOrBlankNode::BlankNode(_) => Err(start.expected("an IRI")),
        }
    }

    /// Reads an object that is within `depth` triple terms.
    fn object(&mut self, depth: usize) -> Parsed<Term> {
        let is_string = self.cursor.at("\"") && self.cursor.at_short_string();
        let (start, is_patch) = (self.cursor, self.parser.is_patch);
        if is_string || is_patch && self.cursor.rest.starts_with(['"', '\'']) {
            let (mut cursor, mut buffers) = (self.cursor, Default::default());
            let literal = cursor.literal(&mut buffers, |cursor, datatype| {
                self.cursor = *cursor;
                *datatype = self.predicate()?.into_string();
                *cursor = self.cursor;
                Ok(())
            })?;
            self.cursor = cursor;
            Ok(literal.into())
        } else if let Some(literal) = is_patch.then(|| self.cursor.bare_literal()).flatten() {
            Ok(literal.into())
        } else if self.cursor.eat("<<(") {
            if depth == limits::TRIPLE_NESTING {
                return Err(start.fault(too_deep()));
            }
            let (subject, predicate, object) =
                (self.resource("a subject")?, self.predicate()?, self.object(depth + 1)?);
            self.cursor.expect(")>>")?;
            TripleTerm::build(subject.as_ref().into(), predicate.as_ref().into(), object.as_ref())
                .map_err(|error| start.fault(error))
        } else {
            Ok(self.resource("an object")?.into())
        }
    }
}
