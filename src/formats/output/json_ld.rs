//! Writing quads as JSON-LD, in expanded form.
//!
//! JSON-LD 1.1 has no triple terms. They are written as the embedded nodes of JSON-LD-star: `{"@id": {"@id": s, p: o}}`.

use std::io::{self, Write};

use oxrdf::vocab::xsd;
use oxrdf::{GraphName, Quad, QuadRef, TermRef};
use sparflow_compiler::terms::rdf12::{TripleTerm, split_direction};

/// Writes each run of quads with one graph, subject or predicate as one object or array.
pub(super) struct JsonLdWriter<'w> {
    out: &'w mut dyn Write,
    previous: Option<Quad>,
}

impl<'w> JsonLdWriter<'w> {
    pub fn new(out: &'w mut dyn Write) -> Self {
        Self { out, previous: None }
    }

    pub fn write(&mut self, quad: QuadRef<'_>) -> io::Result<()> {
        // How many of the graph, the subject and the predicate, in that order, stay open.
        let kept = self.previous.as_ref().map_or(0, |previous| {
            let same = [
                previous.graph_name.as_ref() == quad.graph_name,
                previous.subject.as_ref() == quad.subject,
                previous.predicate == quad.predicate,
            ];
            same.into_iter().take_while(|&is_same| is_same).count()
        });
        self.close(kept)?;
        let out = &mut *self.out;
        out.write_all(if self.previous.is_some() { b"," } else { b"[" })?;
        if let Some(name) = graph_term(&quad.graph_name.into_owned()).filter(|_| kept == 0) {
            write_id(out, name)?;
            out.write_all(br#","@graph":["#)?;
        }
        if kept <= 1 {
            write_id(out, quad.subject.into())?;
            out.write_all(b",")?;
        }
        if kept <= 2 {
            serde_json::to_writer(&mut *out, quad.predicate.as_str())?;
            out.write_all(b":[")?;
        }
        write_value(out, quad.object)?;
        self.previous = Some(quad.into_owned());
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.close(0)?;
        self.out.write_all(if self.previous.is_some() { b"]\n" } else { b"[]\n" })
    }

    fn close(&mut self, kept: usize) -> io::Result<()> {
        let Some(previous) = &self.previous else { return Ok(()) };
        let graph_end = if previous.graph_name.is_default_graph() { "" } else { "]}" };
        [graph_end, "}", "]"][kept..]
            .iter()
            .rev()
            .try_for_each(|end| self.out.write_all(end.as_bytes()))
    }
}

fn graph_term(name: &GraphName) -> Option<TermRef<'_>> {
    match name {
        GraphName::NamedNode(iri) => Some(iri.into()),
        GraphName::BlankNode(node) => Some(node.into()),
        GraphName::DefaultGraph => None,
    }
}

/// Opens an object, and writes its `@id`.
fn write_id(out: &mut dyn Write, term: TermRef<'_>) -> io::Result<()> {
    out.write_all(br#"{"@id":"#)?;
    match (TripleTerm::of(term), term) {
        (Some(triple), _) => {
            write_id(out, triple.subject.into())?;
            write!(out, ",{}:", serde_json::to_string(triple.predicate.as_str())?)?;
            write_value(out, triple.object().as_ref())?;
            out.write_all(b"}")
        }
        (_, TermRef::NamedNode(iri)) => Ok(serde_json::to_writer(out, iri.as_str())?),
        (_, node) => Ok(serde_json::to_writer(out, &node.to_string())?),
    }
}

fn write_value(out: &mut dyn Write, term: TermRef<'_>) -> io::Result<()> {
    if let TermRef::Literal(literal) = term {
        let (language, direction) = literal.language().map(split_direction).unzip();
        let datatype = Some(literal.datatype())
            .filter(|&datatype| language.is_none() && datatype != xsd::STRING);
        let qualifiers = [
            ("@direction", direction.flatten()),
            ("@language", language),
            ("@type", datatype.map(|iri| iri.as_str())),
        ];
        out.write_all(b"{")?;
        for (key, text) in qualifiers.into_iter().filter_map(|(key, text)| Some((key, text?))) {
            write!(out, r#""{key}":{},"#, serde_json::to_string(text)?)?;
        }
        out.write_all(br#""@value":"#)?;
        serde_json::to_writer(&mut *out, literal.value())?;
    } else {
        write_id(out, term)?;
    }
    out.write_all(b"}")
}
