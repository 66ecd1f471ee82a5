//! The text of an XML literal, which is its content in Exclusive Canonical XML, with comments.

use std::collections::BTreeMap;

use roxmltree::Node;

use super::{XmlEvent, tag_name};

#[derive(Default)]
pub(super) struct XmlLiteral {
    pub text: String,
    /// The name of each open element, and the length of `namespaces` before it.
    open: Vec<(String, usize)>,
    /// The prefixes and IRIs that the open elements have declared in `text`.
    namespaces: Vec<(String, String)>,
}

impl XmlLiteral {
    /// Whether an element inside the literal is open.
    pub fn is_in_element(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn add(&mut self, event: XmlEvent<'_, '_>) {
        match event {
            XmlEvent::Start(element) => self.start(element),
            XmlEvent::End => {
                let (name, outer_namespaces) = self.open.pop().unwrap_or_default();
                self.namespaces.truncate(outer_namespaces);
                self.text.extend(["</", &name, ">"]);
            }
            XmlEvent::Text(text) => self.escape(text, false),
            XmlEvent::Other(node) => match node.pi().map(|pi| (pi.target, pi.value)) {
                Some((target, Some(value))) => self.text.extend(["<?", target, " ", value, "?>"]),
                Some((target, None)) => self.text.extend(["<?", target, "?>"]),
                None => self.text.extend(["<!--", node.text().unwrap_or_default(), "-->"]),
            },
        }
    }

    fn start(&mut self, element: Node<'_, '_>) {
        let source = element.document().input_text();
        let name = tag_name(&source[element.range().start..]);
        let mut attributes = Vec::from_iter(element.attributes());
        attributes.sort_by_key(|attribute| (attribute.namespace(), attribute.name()));
        let prefix_of =
            |name: &str| name.split_once(':').map_or("", |(prefix, _)| prefix).to_owned();
        let mut used =
            BTreeMap::from([(prefix_of(name), element.tag_name().namespace().unwrap_or_default())]);
        used.extend(attributes.iter().filter_map(|attribute| {
            Some((prefix_of(&source[attribute.range_qname()]), attribute.namespace()?))
        }));
        used.remove("xml");

        self.text.extend(["<", name]);
        self.open.push((name.to_owned(), self.namespaces.len()));
        for (prefix, iri) in used {
            let declared = self.namespaces.iter().rfind(|declared| declared.0 == prefix);
            if declared.map_or("", |declared| &declared.1) != iri {
                self.attribute(format!("xmlns:{prefix}").trim_end_matches(':'), iri);
                self.namespaces.push((prefix, iri.to_owned()));
            }
        }
        for attribute in attributes {
            self.attribute(&source[attribute.range_qname()], attribute.value());
        }
        self.text.push('>');
    }

    fn attribute(&mut self, name: &str, value: &str) {
        self.text.extend([" ", name, "=\""]);
        self.escape(value, true);
        self.text.push('"');
    }

    fn escape(&mut self, text: &str, is_attribute: bool) {
        for character in text.chars() {
            match (character, is_attribute) {
                ('&', _) => self.text.push_str("&amp;"),
                ('<', _) => self.text.push_str("&lt;"),
                ('\r', _) => self.text.push_str("&#xD;"),
                ('>', false) => self.text.push_str("&gt;"),
                ('"', true) => self.text.push_str("&quot;"),
                ('\t', true) => self.text.push_str("&#x9;"),
                ('\n', true) => self.text.push_str("&#xA;"),
                _ => self.text.push(character),
            }
        }
    }
}
