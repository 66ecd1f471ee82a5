//! Turning expanded JSON-LD into quads (section 8).
//!
//! The specification drops a triple that has a relative or an invalid IRI, or a blank node as its
//! predicate. Here such a term is `None`, and each dropped triple is counted so that it is reported.

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedNodeRef, NamedOrBlankNode, Quad, Term};
use sparflow_compiler::error::Result;
use sparflow_compiler::terms::rdf12::{TripleTerm, checked_tag};

use super::expansion::{Expanded, NodeObject, ValueObject};
use super::json::JsonValue;
use crate::formats::input::documents::QuadSink;
use crate::formats::names::{RDF_NAMESPACE, blank_node};

/// Adds an item that stands directly in a graph. Only a node says anything there.
pub(super) fn add_top_level(
    item: Expanded<'_>,
    graph: Option<&GraphName>,
    sink: &mut QuadSink<'_, '_>,
) -> Result<()> {
    if let Expanded::Node(node) = item {
        GraphWriter { graph, sink }.node(*node)?;
    }
    Ok(())
}

struct GraphWriter<'w, 's, 'e> {
    graph: Option<&'w GraphName>,
    sink: &'w mut QuadSink<'s, 'e>,
}

impl GraphWriter<'_, '_, '_> {
    fn node(&mut self, node: NodeObject<'_>) -> Result<Option<NamedOrBlankNode>> {
        let subject =
            node.id.map_or_else(|| Some(BlankNode::default().into()), |id| self.resource(id));
        for class in node.types {
            self.add(
                subject.clone(),
                Some(rdf::TYPE.into()),
                self.resource(class).map(Term::from),
            )?;
        }
        for (property, items) in node.properties {
            let predicate = self.iri(property);
            for item in items {
                let object = self.object(item)?;
                self.add(subject.clone(), predicate.clone(), object)?;
            }
        }
        for (property, items) in node.reverse_properties {
            let predicate = self.iri(property);
            for item in items {
                let other = self.object(item)?.and_then(|other| other.try_into().ok());
                self.add(other, predicate.clone(), subject.clone().map(Term::from))?;
            }
        }
        for item in node.graph.into_iter().flatten() {
            add_top_level(item, subject.clone().map(GraphName::from).as_ref(), self.sink)?;
        }
        for item in node.included {
            add_top_level(item, self.graph, self.sink)?;
        }
        Ok(subject)
    }

    fn object(&mut self, item: Expanded<'_>) -> Result<Option<Term>> {
        Ok(match item {
            Expanded::Node(node) => self.node(*node)?.map(Term::from),
            Expanded::Value(value) => self.literal(value).map(Term::from),
            Expanded::TripleTerm(node) => {
                let NodeObject { id, mut types, properties, .. } = *node;
                let subject =
                    id.map_or_else(|| Some(BlankNode::default().into()), |id| self.resource(id));
                let mut values = properties
                    .into_iter()
                    .filter_map(|(property, mut items)| Some((property, items.pop()?)));
                let (predicate, object) = match values.next() {
                    Some((property, item)) => (self.iri(property), self.object(item)?),
                    None => (
                        Some(rdf::TYPE.into()),
                        types.pop().and_then(|class| self.resource(class)).map(Term::from),
                    ),
                };
                let parts = subject.zip(predicate).zip(object);
                parts
                    .map(|((subject, predicate), object)| {
                        TripleTerm::build((&subject).into(), (&predicate).into(), object.as_ref())
                    })
                    .transpose()?
            }
            Expanded::List(items) => {
                let mut rest = Term::from(rdf::NIL);
                for item in items.into_iter().rev() {
                    let (cell, first) = (BlankNode::default(), self.object(item)?);
                    self.add(Some(cell.clone().into()), Some(rdf::FIRST.into()), first)?;
                    self.add(Some(cell.clone().into()), Some(rdf::REST.into()), Some(rest))?;
                    rest = cell.into();
                }
                Some(rest)
            }
        })
    }

    fn literal(&self, value: ValueObject<'_>) -> Option<Literal> {
        let (text, own_datatype, datatype, language) = match value {
            ValueObject::Key { text, datatype, language } => {
                (text.to_owned(), xsd::STRING, datatype, language)
            }
            ValueObject::Json { json, datatype, .. } if datatype.as_deref() == Some("@json") => {
                let datatype = NamedNode::new_unchecked(format!("{RDF_NAMESPACE}JSON"));
                return Some(Literal::new_typed_literal(json.canonical(), datatype));
            }
            ValueObject::Json { json, datatype, language } => {
                let (text, own_datatype) = match &json.value {
                    JsonValue::Number(text) => {
                        canonical_number(text, datatype.as_deref() == Some(xsd::DOUBLE.as_str()))
                    }
                    JsonValue::Boolean(value) => (value.to_string(), xsd::BOOLEAN),
                    _ => (json.text()?.to_owned(), xsd::STRING),
                };
                (text, own_datatype, datatype, language)
            }
        };
        let tag = language.map(|(tag, direction)| {
            direction.map_or(tag.to_owned(), |direction| format!("{tag}--{direction}"))
        });
        match (tag, datatype) {
            (Some(tag), _) if self.sink.is_lenient() => {
                Some(Literal::new_language_tagged_literal_unchecked(text, tag.to_ascii_lowercase()))
            }
            (Some(tag), _) => {
                Some(Literal::new_language_tagged_literal_unchecked(text, checked_tag(&tag).ok()?))
            }
            (_, Some(datatype)) => Some(Literal::new_typed_literal(text, self.iri(datatype)?)),
            _ => Some(Literal::new_typed_literal(text, own_datatype)),
        }
    }

    fn resource(&self, id: String) -> Option<NamedOrBlankNode> {
        match id.strip_prefix("_:") {
            Some(label) => Some(blank_node(label).into()),
            None => self.iri(id).map(Into::into),
        }
    }

    fn iri(&self, text: String) -> Option<NamedNode> {
        if self.sink.is_lenient() && !text.is_empty() && !text.starts_with("_:") {
            Some(NamedNode::new_unchecked(text))
        } else {
            NamedNode::new(text).ok()
        }
    }

    fn add(
        &mut self,
        subject: Option<NamedOrBlankNode>,
        predicate: Option<NamedNode>,
        object: Option<Term>,
    ) -> Result<()> {
        match (subject, predicate, object, self.graph) {
            (Some(subject), Some(predicate), Some(object), Some(graph)) => {
                self.sink.add(Quad::new(subject, predicate, object, graph.clone()))
            }
            _ => {
                self.sink.repairs.skipped += 1;
                Ok(())
            }
        }
    }
}

/// A JSON number as an integer if it is whole and below 10^21, and otherwise as a double. It is
/// rewritten digit by digit, so that a long integer loses nothing.
fn canonical_number(text: &str, is_double: bool) -> (String, NamedNodeRef<'static>) {
    let (sign, unsigned) = text.split_at(usize::from(text.starts_with('-')));
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let Ok(exponent) = exponent.parse::<i32>() else { return (text.to_owned(), xsd::DOUBLE) };
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all_digits = [whole, fraction].concat();
    let from_first = all_digits.trim_start_matches('0');
    let (sign, digits, whole_digits) = match from_first.trim_end_matches('0') {
        "" => ("", "0", 1),
        digits => {
            (sign, digits, i64::from(exponent) + from_first.len() as i64 - fraction.len() as i64)
        }
    };
    if !is_double && (digits.len() as i64..=21).contains(&whole_digits) {
        return (format!("{sign}{digits:0<0$}", whole_digits as usize), xsd::INTEGER);
    }
    (format!("{sign}{}.{:0<1}E{}", &digits[..1], &digits[1..], whole_digits - 1), xsd::DOUBLE)
}
