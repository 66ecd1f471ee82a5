//! Writing XML that reads back as the same terms, or refusing to.
//!
//! XML 1.0 cannot hold most control characters, and its readers turn a raw CR into LF. RDF/XML must
//! also write each predicate as an element, and each blank node's label as an XML name.

use std::io::{self, Write};

use hashbrown::HashSet;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{Term, TermRef};
use sparflow_compiler::error::{Error, Result};

use crate::formats::ResultRows;
use crate::formats::names::{
    RDF_NAMESPACE, continues_xml_name, escape_label, is_rdf_xml_syntax, is_xml_name,
    starts_xml_name,
};

/// No prefix but `xml` and `xmlns` may stand for these.
const RESERVED_NAMESPACES: [&str; 2] =
    ["http://www.w3.org/XML/1998/namespace", "http://www.w3.org/2000/xmlns/"];

/// Fails if a term has a character that XML 1.0 cannot express.
pub(super) fn check_characters(rows: &ResultRows) -> Result<()> {
    let is_forbidden = |character: &char| matches!(character, '\0'..='\u{8}' | '\u{B}' | '\u{C}' | '\u{E}'..='\u{1F}' | '\u{FFFE}' | '\u{FFFF}');
    let forbidden = |term: TermRef<'_>| match term {
        TermRef::Literal(text) => {
            text.value().chars().chain(text.datatype().as_str().chars()).find(is_forbidden)
        }
        TermRef::NamedNode(iri) => iri.as_str().chars().find(is_forbidden),
        _ => None,
    };
    let mut ids = rows.updates.iter().flat_map(|(row, _)| row);
    match ids.find_map(|&id| rows.dictionary.with_term(id, forbidden)?) {
        Some(character) => Err(Error::unsupported(format!(
            "the answer has the character U+{:04X}, which XML cannot hold; ask for another format",
            u32::from(character)
        ))),
        None => Ok(()),
    }
}

/// Writes each CR as a reference. It suits a serialiser that writes none of its own.
pub(super) struct ReturnEscaper<'w>(pub &'w mut dyn Write);

impl Write for ReturnEscaper<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for (at, piece) in bytes.split(|&byte| byte == b'\r').enumerate() {
            self.0.write_all(if at > 0 { b"&#13;" } else { b"" })?;
            self.0.write_all(piece)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Writes triples as RDF/XML. Those of one subject must be adjacent. All is checked before anything
/// is written.
pub(super) fn write_rdf(
    prefixes: &[(String, String)],
    rows: &ResultRows,
    out: &mut dyn Write,
) -> Result<()> {
    check_characters(rows)?;
    let predicates: HashSet<_> = rows.updates.iter().map(|(row, _)| row[1]).collect();
    for predicate in predicates.into_iter().filter_map(|id| rows.dictionary.term(id)) {
        if element_name(&predicate).is_none() {
            return Err(Error::unsupported(format!(
                "RDF/XML cannot write the predicate {predicate} as an element's name; ask for another format"
            )));
        }
    }
    let is_usable = |(prefix, iri): &&(String, String)| {
        is_xml_name(prefix)
            && !prefix.to_ascii_lowercase().starts_with("xml")
            && prefix != "rdf"
            && !RESERVED_NAMESPACES.contains(&iri.as_str())
    };
    let own =
        prefixes.iter().filter(is_usable).map(|(prefix, iri)| (prefix.as_str(), iri.as_str()));
    let prefixes = Vec::from_iter([("rdf", RDF_NAMESPACE)].into_iter().chain(own));
    // An element's name, and the declaration of its namespace if no prefix stands for that.
    let qualified =
        |(namespace, local): (&str, &str)| match prefixes.iter().find(|known| known.1 == namespace)
        {
            Some((prefix, _)) => (format!("{prefix}:{local}"), String::new()),
            None => (local.to_owned(), format!(" xmlns=\"{}\"", escape(namespace))),
        };
    write!(out, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<rdf:RDF")?;
    prefixes
        .iter()
        .try_for_each(|(prefix, iri)| write!(out, " xmlns:{prefix}=\"{}\"", escape(iri)))?;
    writeln!(out, ">")?;
    // The subject of the node element that is open, and that element's name.
    let mut open: Option<(Term, String)> = None;
    for (row, _) in rows.iter() {
        let [Some(subject), Some(predicate), Some(object), ..] = &row[..] else { continue };
        if let Some((_, name)) = open.take_if(|open| open.0 != *subject) {
            writeln!(out, "\t</{name}>")?;
        }
        if open.is_none() {
            let class = element_name(object).filter(|_| predicate.as_ref() == rdf::TYPE.into());
            let (name, declaration) = qualified(class.unwrap_or((RDF_NAMESPACE, "Description")));
            writeln!(out, "\t<{name}{declaration}{}>", resource_attribute("about", subject))?;
            open = Some((subject.clone(), name));
            if class.is_some() {
                continue;
            }
        }
        let (name, declaration) = qualified(element_name(predicate).unwrap_or_default());
        write!(out, "\t\t<{name}{declaration}")?;
        let Term::Literal(literal) = object else {
            writeln!(out, "{}/>", resource_attribute("resource", object))?;
            continue;
        };
        match literal.language() {
            Some(tag) => write!(out, " xml:lang=\"{}\"", escape(tag))?,
            None if literal.datatype() == xsd::STRING => {}
            None => write!(out, " rdf:datatype=\"{}\"", escape(literal.datatype().as_str()))?,
        }
        writeln!(out, ">{}</{name}>", escape(literal.value()))?;
    }
    open.iter().try_for_each(|(_, name)| writeln!(out, "\t</{name}>"))?;
    Ok(writeln!(out, "</rdf:RDF>")?)
}

/// The namespace and the local name with which an element can stand for a term, if there are any.
fn element_name(term: &Term) -> Option<(&str, &str)> {
    let Term::NamedNode(iri) = term else { return None };
    let iri = iri.as_str();
    let earliest = iri.trim_end_matches(continues_xml_name).len();
    let starts =
        iri[earliest..].match_indices(starts_xml_name).map(|(at, _)| iri.split_at(earliest + at));
    let (namespace, local) = starts
        .into_iter()
        .find(|(namespace, _)| !namespace.is_empty() && !RESERVED_NAMESPACES.contains(namespace))?;
    (namespace != RDF_NAMESPACE || !is_rdf_xml_syntax(local)).then_some((namespace, local))
}

/// The attribute `rdf:NAME` for an IRI, or `rdf:nodeID` for a blank node.
fn resource_attribute(name: &str, term: &Term) -> String {
    match term {
        Term::NamedNode(iri) => format!(" rdf:{name}=\"{}\"", escape(iri.as_str())),
        Term::BlankNode(node) if is_xml_name(node.as_str()) => {
            format!(" rdf:nodeID=\"{}\"", node.as_str())
        }
        Term::BlankNode(node) => format!(" rdf:nodeID=\"{}\"", escape_label(node.as_str())),
        _ => String::new(),
    }
}

fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\r' => escaped.push_str("&#13;"),
            _ => escaped.push(character),
        }
    }
    escaped
}
