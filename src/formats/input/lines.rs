//! The general parser for one line of N-Quads, used when the fast path in [`super::plain`] gives
//! up.
//!
//! A line is first parsed strictly. If that fails, it is parsed again without checks on its IRIs,
//! and those are then repaired: relative ones are resolved, and invalid ones are kept in lenient
//! mode.

use oxiri::Iri;
use oxrdf::{GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use oxttl::NQuadsParser;
use sparflow_compiler::error::{Error, Location, Result};
use sparflow_compiler::terms::check_supported;

use super::Repairs;
use crate::formats::names::blank_node;

#[derive(Clone, Default)]
pub(super) struct LineParser {
    pub base: Option<Iri<String>>,
    /// Whether invalid IRIs are kept. Callers then also skip what cannot be parsed.
    pub is_lenient: bool,
    /// Whether `<_:b>` is a blank node, as in RDF Patch.
    pub has_bracketed_labels: bool,
}

/// Counts of the IRIs in one statement that were not valid and absolute as written.
#[derive(Default)]
pub(super) struct IriRepairs {
    pub invalid: u64,
    /// Relative IRIs that were resolved.
    relative: u64,
    /// Bracketed labels that became blank nodes.
    labels: u64,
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
        let Some((quad, iri_repairs)) = self.parse(line, start, number)? else { return Ok(None) };
        check_supported(&quad.object)
            .map_err(|error| error.at(Location::in_line(number, line, 0)))?;
        repairs.invalid_iris += iri_repairs.invalid;
        repairs.relative_iris += iri_repairs.relative;
        Ok(Some(quad))
    }

    fn parse(&self, line: &str, start: usize, number: u64) -> Result<Option<(Quad, IriRepairs)>> {
        let parse =
            |parser: NQuadsParser| parser.for_slice(&line[start..]).collect::<Result<Vec<_>, _>>();
        let cause = match parse(NQuadsParser::new()) {
            Ok(mut quads) => return Ok(quads.pop().map(|quad| (quad, IriRepairs::default()))),
            Err(cause) => cause,
        };
        let mut iri_repairs = IriRepairs::default();
        let repaired = parse(NQuadsParser::new().lenient())
            .ok()
            .and_then(|mut quads| self.repair_iris(quads.pop()?, &mut iri_repairs));
        let is_readable = !iri_repairs.is_unwritable
            && iri_repairs.invalid + iri_repairs.relative + iri_repairs.labels > 0;
        match repaired.filter(|_| is_readable) {
            Some(quad) if iri_repairs.invalid == 0 || self.is_lenient => {
                Ok(Some((quad, iri_repairs)))
            }
            repaired => {
                let advice = if repaired.is_some() { "; --lenient keeps invalid IRIs" } else { "" };
                let column = line[..start].chars().count() + cause.location().start.column as usize;
                Err(Error::syntax(format!("{}{advice}", cause.message()))
                    .at(Location::in_line(number, line, column)))
            }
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
        let object = match quad.object {
            Term::NamedNode(iri) => repair_iri(iri).into(),
            Term::Literal(literal) if literal.language().is_none() => {
                let NamedOrBlankNode::NamedNode(datatype) =
                    repair_iri(literal.datatype().into_owned())
                else {
                    return None;
                };
                Literal::new_typed_literal(literal.value(), datatype).into()
            }
            other => other,
        };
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
        if self.has_bracketed_labels
            && let Some(label) = text.strip_prefix("_:")
            && !label.is_empty()
            && !label.contains('<')
        {
            iri_repairs.labels += 1;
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
