//! Reading any one line of N-Quads, with relative IRIs and, if asked, invalid ones.

use oxiri::Iri;
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use oxttl::NQuadsParser;
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_compiler::terms::check_supported;

#[derive(Clone, Default)]
pub(super) struct LineReader {
    pub base: Option<Iri<String>>,
    pub keeps_invalid_iris: bool,
    /// Whether `<_:b>` is a blank node, as in RDF Patch.
    pub has_bracketed_labels: bool,
}

/// What had to be done about a statement's IRIs.
#[derive(Default)]
pub(super) struct Mending {
    pub invalid: u64,
    resolved: u64,
    /// One of them could not be written out again.
    pub is_hopeless: bool,
}

impl LineReader {
    /// The statement that starts at byte `start` of a line, if there is one, and how many invalid
    /// IRIs it has.
    pub fn read(&self, line: &str, start: usize, number: u64) -> Result<Option<(Quad, u64)>> {
        let statement = self.parse(line, start, number)?;
        if let Some((quad, _)) = &statement {
            check_supported(&quad.object)
                .map_err(|error| error.at(Location::in_line(number, line, 0)))?;
        }
        Ok(statement)
    }

    fn parse(&self, line: &str, start: usize, number: u64) -> Result<Option<(Quad, u64)>> {
        let parse =
            |parser: NQuadsParser| parser.for_slice(&line[start..]).collect::<Result<Vec<_>, _>>();
        let fault = match parse(NQuadsParser::new()) {
            Ok(mut quads) => return Ok(quads.pop().map(|quad| (quad, 0))),
            Err(fault) => fault,
        };
        let mut mending = Mending::default();
        let mended = parse(NQuadsParser::new().lenient())
            .ok()
            .and_then(|mut quads| self.mend(quads.pop()?, &mut mending));
        let is_readable = !mending.is_hopeless && mending.invalid + mending.resolved > 0;
        match mended.filter(|_| is_readable) {
            Some(quad) if mending.invalid == 0 || self.keeps_invalid_iris => {
                Ok(Some((quad, mending.invalid)))
            }
            mended => {
                let advice = if mended.is_some() { "; --lenient keeps invalid IRIs" } else { "" };
                let column = line[..start].chars().count() + fault.location().start.column as usize;
                Err(Error::syntax(format!("{}{advice}", fault.message()))
                    .at(Location::in_line(number, line, column)))
            }
        }
    }

    /// Resolves the relative IRIs of a statement that was read without checks, and counts the bad.
    pub fn mend(&self, quad: Quad, mending: &mut Mending) -> Option<Quad> {
        let mut resource = |iri: NamedNode| self.resource(iri, mending);
        let subject = match quad.subject {
            NamedOrBlankNode::NamedNode(iri) => resource(iri),
            blank => blank,
        };
        let NamedOrBlankNode::NamedNode(predicate) = resource(quad.predicate) else { return None };
        let object = match quad.object {
            Term::NamedNode(iri) => resource(iri).into(),
            Term::Literal(literal) if literal.language().is_none() => {
                let NamedOrBlankNode::NamedNode(datatype) =
                    resource(literal.datatype().into_owned())
                else {
                    return None;
                };
                Literal::new_typed_literal(literal.value(), datatype).into()
            }
            other => other,
        };
        let graph_name = match quad.graph_name {
            GraphName::NamedNode(iri) => resource(iri).into(),
            other => other,
        };
        Some(Quad { subject, predicate, object, graph_name })
    }

    fn resource(&self, iri: NamedNode, mending: &mut Mending) -> NamedOrBlankNode {
        let text = iri.as_str();
        if Iri::parse(text).is_ok() {
            return iri.into();
        }
        let label = text.strip_prefix("_:").filter(|_| self.has_bracketed_labels);
        let resolved = || {
            Some(
                NamedNode::new_unchecked(self.base.as_ref()?.resolve(text).ok()?.into_inner())
                    .into(),
            )
        };
        if let Some(found) =
            label.and_then(|label| BlankNode::new(label).ok()).map(Into::into).or_else(resolved)
        {
            mending.resolved += 1;
            return found;
        }
        mending.invalid += 1;
        mending.is_hopeless |= text
            .contains(|character: char| matches!(character, '<' | '>') || character.is_control());
        iri.into()
    }
}
