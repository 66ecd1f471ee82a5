//! The names that formats restrict: XML's names, and the labels of blank nodes.

use sparflow_compiler::terms::{is_name_character, is_name_start};

use std::fmt::Write;

use oxrdf::BlankNode;

pub(super) const RDF_NAMESPACE: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";

/// The namespace of the attribute `dir`, by which XML gives a base direction.
pub(super) const ITS_NAMESPACE: &str = "http://www.w3.org/2005/11/its";

/// Whether a local name in RDF's namespace belongs to the syntax of RDF/XML, now or in the past. No
/// class or property can be written with such a name.
pub(super) fn is_rdf_xml_syntax(local_name: &str) -> bool {
    matches!(
        local_name,
        "RDF"
            | "Description"
            | "ID"
            | "about"
            | "parseType"
            | "resource"
            | "li"
            | "nodeID"
            | "datatype"
            | "aboutEach"
            | "aboutEachPrefix"
            | "bagID"
    )
}

/// Whether an `NCName`, which is an XML name without a colon, can start with the character.
pub(super) fn starts_xml_name(character: char) -> bool {
    is_name_start(character)
}

pub(super) fn continues_xml_name(character: char) -> bool {
    is_name_character(character) || character == '.'
}

pub(super) fn is_xml_name(text: &str) -> bool {
    text.starts_with(starts_xml_name) && text.chars().all(continues_xml_name)
}

/// Whether Turtle and N-Triples can write the label after `_:`.
pub(crate) fn is_turtle_label(label: &str) -> bool {
    label.starts_with(|first: char| starts_xml_name(first) || first.is_ascii_digit())
        && label.chars().all(continues_xml_name)
        && !label.ends_with('.')
}

/// A label that every format can hold, to stand for one that some cannot: `a:b` gives `hex--613a62`.
pub(crate) fn escape_label(label: &str) -> String {
    label.bytes().fold("hex--".to_owned(), |mut escaped, byte| {
        // Writing to a string cannot fail.
        write!(escaped, "{byte:02x}").ok();
        escaped
    })
}

/// The blank node for a label of a format in which any string is one.
pub(super) fn blank_node(label: &str) -> BlankNode {
    BlankNode::new(label).unwrap_or_else(|_| BlankNode::new_unchecked(escape_label(label)))
}
