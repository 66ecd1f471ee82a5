//! Writing XML that reads back as the same terms, or refusing to.
//!
//! XML 1.0 cannot hold most control characters, and its readers turn a raw CR into LF. RDF/XML must
//! also write each predicate as an element, and each blank node's label as an XML name.

use std::io::Write;

use hashbrown::HashSet;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{Literal, Term, TermRef, Variable};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::terms::Kinds;
use sparflow_compiler::terms::rdf12::{TripleTerm, for_each_leaf, is_triple_term, split_direction};

use crate::formats::ResultRows;
use crate::formats::names::{
    ITS_NAMESPACE, RDF_NAMESPACE, continues_xml_name, escape_label, is_rdf_xml_syntax, is_xml_name,
    starts_xml_name,
};

/// No prefix but `xml` and `xmlns` may stand for these.
const RESERVED_NAMESPACES: [&str; 2] =
    ["http://www.w3.org/XML/1998/namespace", "http://www.w3.org/2000/xmlns/"];

/// Fails if a term has a character that XML 1.0 cannot express.
fn check_characters(rows: &ResultRows) -> Result<()> {
    let is_forbidden = |character: &char| matches!(character, '\0'..='\u{8}' | '\u{B}' | '\u{C}' | '\u{E}'..='\u{1F}' | '\u{FFFE}' | '\u{FFFF}');
    let forbidden = |term: TermRef<'_>| match term {
        TermRef::Literal(text) => {
            text.value().chars().chain(text.datatype().as_str().chars()).find(is_forbidden)
        }
        TermRef::NamedNode(iri) => iri.as_str().chars().find(is_forbidden),
        _ => None,
    };
    let mut ids = rows.updates.iter().flat_map(|(row, _)| row);
    let in_any_leaf = |term: TermRef<'_>| {
        let mut found = None;
        for_each_leaf(term, &mut |leaf| found = found.or(forbidden(leaf)));
        found
    };
    match ids.find_map(|&id| rows.dictionary.with_term(id, in_any_leaf)?) {
        Some(character) => Err(Error::unsupported(format!(
            "the answer has the character U+{:04X}, which XML cannot hold; ask for another format",
            u32::from(character)
        ))),
        None => Ok(()),
    }
}

/// Writes a whole document of solutions. All is checked before anything is written.
pub(super) fn write_solutions(
    variables: &[Variable],
    rows: &ResultRows,
    out: &mut dyn Write,
) -> Result<()> {
    check_characters(rows)?;
    write!(
        out,
        r#"<?xml version="1.0"?><sparql xmlns="http://www.w3.org/2005/sparql-results#"><head>"#
    )?;
    variables
        .iter()
        .try_for_each(|variable| write!(out, r#"<variable name="{}"/>"#, variable.as_str()))?;
    write!(out, "</head><results>")?;
    for (row, copies) in rows.iter() {
        let bindings = variables.iter().zip(&row).filter_map(|(variable, term)| {
            Some(format!(
                r#"<binding name="{}">{}</binding>"#,
                variable.as_str(),
                result_term(term.as_ref()?)
            ))
        });
        let bindings = String::from_iter(bindings);
        (0..copies).try_for_each(|_| write!(out, "<result>{bindings}</result>"))?;
    }
    Ok(writeln!(out, "</results></sparql>")?)
}

fn result_term(term: &Term) -> String {
    if let Some(triple) = TripleTerm::of(term) {
        let [subject, predicate, object] = triple.parts().each_ref().map(result_term);
        return format!(
            "<triple><subject>{subject}</subject><predicate>{predicate}</predicate><object>{object}</object></triple>"
        );
    }
    match term {
        Term::NamedNode(iri) => format!("<uri>{}</uri>", escape(iri.as_str())),
        Term::Literal(literal) => {
            // Some readers trim the text of an element, and would lose the blanks at its ends.
            let text = escape(literal.value());
            let (inner, start) = (text.trim_ascii(), text.len() - text.trim_ascii_start().len());
            let [before, after] = [&text[..start], &text[start + inner.len()..]]
                .map(|blanks| String::from_iter(blanks.bytes().map(|blank| format!("&#{blank};"))));
            format!("<literal{}>{before}{inner}{after}</literal>", literal_attributes(literal, ""))
        }
        node => format!("<bnode>{}</bnode>", escape(&node.to_string()["_:".len()..])),
    }
}

/// The attributes for a literal's language and direction, or for its datatype, whose name has this prefix.
fn literal_attributes(literal: &Literal, prefix: &str) -> String {
    match literal.language().map(split_direction) {
        Some((language, None)) => format!(" xml:lang=\"{}\"", escape(language)),
        Some((language, Some(direction))) => {
            format!(
                " xml:lang=\"{}\" xmlns:its=\"{ITS_NAMESPACE}\" its:version=\"2.0\" its:dir=\"{direction}\"",
                escape(language)
            )
        }
        None if literal.datatype() == xsd::STRING => String::new(),
        None => format!(" {prefix}datatype=\"{}\"", escape(literal.datatype().as_str())),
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
    let mut predicates = HashSet::<Term>::from_iter(
        predicates.into_iter().filter_map(|id| rows.dictionary.term(id)),
    );
    for (row, _) in rows.updates.iter().filter(|(row, _)| Kinds::TRIPLE_TERM.has(row[2])) {
        let mut object = rows.dictionary.term(row[2]);
        while let Some([_, predicate, inner]) =
            object.as_ref().and_then(TripleTerm::of).map(TripleTerm::parts)
        {
            predicates.insert(predicate);
            object = Some(inner);
        }
    }
    for predicate in predicates {
        if element_name(&predicate).is_none() {
            return Err(Error::unsupported(format!(
                "RDF/XML cannot write the predicate {predicate} as an element's name; ask for another format"
            )));
        }
    }
    let is_usable = |(prefix, iri): &&(String, String)| {
        is_xml_name(prefix)
            && !prefix.to_ascii_lowercase().starts_with("xml")
            && !matches!(prefix.as_str(), "rdf" | "its")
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
        writeln!(out, "\t\t{}", property_element(predicate, object, &qualified))?;
    }
    open.iter().try_for_each(|(_, name)| writeln!(out, "\t</{name}>"))?;
    Ok(writeln!(out, "</rdf:RDF>")?)
}

/// `qualified` gives the name and the declaration for an element.
fn property_element(
    predicate: &Term,
    object: &Term,
    qualified: &impl Fn((&str, &str)) -> (String, String),
) -> String {
    const VERSION: &str = " rdf:version=\"1.2\"";
    let (name, declaration) = qualified(element_name(predicate).unwrap_or_default());
    let (attributes, content) = match (TripleTerm::of(object).map(TripleTerm::parts), object) {
        (Some([subject, predicate, object]), _) => {
            let (about, property) = (
                resource_attribute("about", &subject),
                property_element(&predicate, &object, qualified),
            );
            (
                format!("{VERSION} rdf:parseType=\"Triple\""),
                format!("<rdf:Description{about}>{property}</rdf:Description>"),
            )
        }
        (_, Term::Literal(literal)) => {
            let version =
                literal.language().and_then(|tag| split_direction(tag).1).map_or("", |_| VERSION);
            (format!("{version}{}", literal_attributes(literal, "rdf:")), escape(literal.value()))
        }
        _ => return format!("<{name}{declaration}{}/>", resource_attribute("resource", object)),
    };
    format!("<{name}{declaration}{attributes}>{content}</{name}>")
}

/// The namespace and the local name with which an element can stand for a term, if there are any.
fn element_name(term: &Term) -> Option<(&str, &str)> {
    let Term::NamedNode(iri) = term else { return None };
    let iri = Some(iri.as_str()).filter(|_| !is_triple_term(term))?;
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
            '\'' => escaped.push_str("&apos;"),
            '\r' => escaped.push_str("&#13;"),
            _ => escaped.push(character),
        }
    }
    escaped
}
