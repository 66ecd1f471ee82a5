//! The grammar of RDF/XML (section 7 of RDF 1.1 XML Syntax), over the events of an XML document.
//!
//! Elements take turns: a *node element* is a resource, its children are *property elements*, and
//! the child of one of those is a node element again. A stack has the role of each open element.

use std::io::Read;
use std::rc::Rc;

use hashbrown::HashSet;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};
use roxmltree::{NS_XML_URI, Node};
use sparflow_compiler::error::{Error, Result};

use super::literal::XmlLiteral;
use super::{XmlEvent, is_space};
use crate::formats::input::documents::QuadSink;
use crate::formats::input::iris::resolve;
use crate::formats::names::{RDF_NAMESPACE, blank_node, is_rdf_xml_syntax, is_xml_name};

pub(in crate::formats::input) fn read_rdf(
    text: &mut dyn Read,
    sink: &mut QuadSink<'_, '_>,
) -> Result<()> {
    let mut parser = RdfXmlParser { sink, open: Vec::new(), used_ids: HashSet::new() };
    super::read(text, &mut |event| parser.handle(event))
}

struct RdfXmlParser<'p, 's, 'e> {
    sink: &'p mut QuadSink<'s, 'e>,
    open: Vec<(XmlScope, ElementRole)>,
    /// The IRIs that `rdf:ID` has made. It may make each only once.
    used_ids: HashSet<NamedNode>,
}

/// The `xml:base` and the `xml:lang` that are in force.
#[derive(Clone)]
struct XmlScope {
    base: Option<Rc<str>>,
    language: Option<Rc<str>>,
}

enum ElementRole {
    /// `rdf:RDF`
    Root,
    /// A node element, or a property with `rdf:parseType="Resource"`. It counts its `rdf:li`.
    Node {
        subject: NamedOrBlankNode,
        items: u64,
    },
    /// A property whose object is not known yet. It is the text, unless a node element comes.
    Property {
        arc: PropertyArc,
        datatype: Option<NamedNode>,
        text: String,
    },
    /// A property that has its object, and so can have no more content.
    Finished,
    Collection(PropertyArc, Vec<NamedOrBlankNode>),
    Literal(PropertyArc, XmlLiteral),
}

/// A triple that lacks its object, and the name of its reification if it has an `rdf:ID`.
struct PropertyArc {
    subject: NamedOrBlankNode,
    predicate: NamedNode,
    id: Option<NamedNode>,
}

/// An element's attributes: those of the syntax by their local names, and those that are properties.
#[derive(Default)]
struct RdfAttributes<'a> {
    syntax: Vec<(&'a str, &'a str)>,
    properties: Vec<(NamedNode, &'a str)>,
}

impl<'a> RdfAttributes<'a> {
    fn take(&mut self, name: &str) -> Option<&'a str> {
        let at = self.syntax.iter().position(|attribute| attribute.0 == name)?;
        Some(self.syntax.remove(at).1)
    }

    /// Fails if an attribute of the syntax has not been taken.
    fn finish(&self) -> Result<()> {
        self.syntax.first().map_or(Ok(()), |(name, _)| Err(not_allowed(name)))
    }
}

fn not_allowed(name: &str) -> Error {
    Error::syntax(format!("rdf:{name} is not allowed here"))
}

fn rdf_12(name: &str) -> Error {
    Error::unsupported(format!("{name} (RDF 1.2) is not supported"))
}

impl RdfXmlParser<'_, '_, '_> {
    fn handle(&mut self, event: XmlEvent<'_, '_>) -> Result<()> {
        match (event, self.open.last_mut().map(|open| &mut open.1)) {
            (event, Some(ElementRole::Literal(_, literal)))
                if literal.is_in_element() || !matches!(event, XmlEvent::End) =>
            {
                literal.add(event)
            }
            (XmlEvent::Start(element), _) => self.start(element)?,
            (XmlEvent::End, _) => self.end()?,
            (XmlEvent::Text(more), Some(ElementRole::Property { text, .. })) => text.push_str(more),
            (XmlEvent::Text(text), _) if !text.chars().all(is_space) => {
                return Err(Error::syntax("text is allowed only as the whole value of a property"));
            }
            _ => {}
        }
        Ok(())
    }

    fn start(&mut self, element: Node<'_, '_>) -> Result<()> {
        let (outer_scope, mut outer) = self.open.pop().unzip();
        let scope = self.scope_of(element, outer_scope.clone());
        let name = element.tag_name();
        let syntax = Some(name.name())
            .filter(|local| name.namespace() == Some(RDF_NAMESPACE) && is_rdf_xml_syntax(local));
        let role = match (&mut outer, syntax) {
            (None, Some("RDF")) => ElementRole::Root,
            (Some(ElementRole::Node { subject, items }), None | Some("li")) => {
                *items += u64::from(syntax.is_some());
                let predicate = match syntax {
                    Some(_) => NamedNode::new_unchecked(format!("{RDF_NAMESPACE}_{items}")),
                    None => self.name_iri(name.namespace(), name.name())?,
                };
                self.property(element, &scope, subject.clone(), predicate)?
            }
            (Some(ElementRole::Node { .. }), Some(name)) => return Err(not_allowed(name)),
            (_, Some(name)) if name != "Description" => return Err(not_allowed(name)),
            (outer, _) => {
                let subject = self.node(element, &scope, syntax.is_none())?;
                *outer = outer.take().map(|outer| self.adopt(outer, &subject)).transpose()?;
                ElementRole::Node { subject, items: 0 }
            }
        };
        self.open.extend(outer_scope.zip(outer));
        self.open.push((scope, role));
        Ok(())
    }

    fn scope_of(&self, element: Node<'_, '_>, outer: Option<XmlScope>) -> XmlScope {
        let mut scope = outer
            .unwrap_or_else(|| XmlScope { base: self.sink.base().map(Rc::from), language: None });
        if let Some(base) = element.attribute((NS_XML_URI, "base")) {
            scope.base = Some(resolve(scope.base.as_deref(), base).into());
        }
        if let Some(language) = element.attribute((NS_XML_URI, "lang")) {
            scope.language = (!language.is_empty()).then(|| language.to_ascii_lowercase().into());
        }
        scope
    }

    /// Reads the start of a node element, and returns its resource.
    fn node(
        &mut self,
        element: Node<'_, '_>,
        scope: &XmlScope,
        is_typed: bool,
    ) -> Result<NamedOrBlankNode> {
        let mut attributes = self.attributes(element)?;
        let subject = match attributes.take("ID") {
            Some(id) => self.id_iri(id, scope)?.into(),
            None => self.resource(&mut attributes, "about", scope)?.unwrap_or_else(fresh_node),
        };
        attributes.finish()?;
        if is_typed {
            let class = self.name_iri(element.tag_name().namespace(), element.tag_name().name())?;
            self.add(subject.clone(), rdf::TYPE, class)?;
        }
        self.add_attributes(&subject, attributes, scope)?;
        Ok(subject)
    }

    /// Makes a node the content of the element around it, and returns that element's new role.
    fn adopt(&mut self, mut outer: ElementRole, node: &NamedOrBlankNode) -> Result<ElementRole> {
        match outer {
            ElementRole::Root => {}
            ElementRole::Collection(_, ref mut items) => items.push(node.clone()),
            ElementRole::Property { arc, text, .. } if text.chars().all(is_space) => {
                self.add_arc(arc, node.clone().into())?;
                return Ok(ElementRole::Finished);
            }
            _ => {
                return Err(Error::syntax(
                    "this property has a value already; markup in a value needs rdf:parseType=\"Literal\"",
                ));
            }
        }
        Ok(outer)
    }

    /// Reads the start of a property element.
    fn property(
        &mut self,
        element: Node<'_, '_>,
        scope: &XmlScope,
        subject: NamedOrBlankNode,
        predicate: NamedNode,
    ) -> Result<ElementRole> {
        let mut attributes = self.attributes(element)?;
        let id = attributes.take("ID").map(|id| self.id_iri(id, scope)).transpose()?;
        let arc = PropertyArc { subject, predicate, id };
        let datatype =
            attributes.take("datatype").map(|iri| self.reference(iri, scope)).transpose()?;
        if let Some(parse_type) = attributes.take("parseType") {
            attributes.finish()?;
            return Ok(match parse_type {
                _ if !attributes.properties.is_empty() => return Err(not_allowed("parseType")),
                "Triple" => return Err(rdf_12("rdf:parseType=\"Triple\"")),
                "Collection" => ElementRole::Collection(arc, Vec::new()),
                "Resource" => {
                    let subject = fresh_node();
                    self.add_arc(arc, subject.clone().into())?;
                    ElementRole::Node { subject, items: 0 }
                }
                _ => ElementRole::Literal(arc, XmlLiteral::default()),
            });
        }
        let object = self.resource(&mut attributes, "resource", scope)?;
        attributes.finish()?;
        if object.is_none() && attributes.properties.is_empty() {
            return Ok(ElementRole::Property { arc, datatype, text: String::new() });
        }
        let object = object.unwrap_or_else(fresh_node);
        self.add_attributes(&object, attributes, scope)?;
        self.add_arc(arc, object.into())?;
        Ok(ElementRole::Finished)
    }

    fn end(&mut self) -> Result<()> {
        let Some((scope, role)) = self.open.pop() else { return Ok(()) };
        let (arc, object) = match role {
            ElementRole::Property { arc, datatype: Some(datatype), text } => {
                (arc, Literal::new_typed_literal(text, datatype).into())
            }
            ElementRole::Property { arc, text, .. } => (arc, self.text_literal(text, &scope)?),
            ElementRole::Literal(arc, literal) => {
                (arc, Literal::new_typed_literal(literal.text, rdf::XML_LITERAL).into())
            }
            ElementRole::Collection(arc, items) => {
                let mut rest = NamedOrBlankNode::from(rdf::NIL);
                for item in items.into_iter().rev() {
                    let cell = fresh_node();
                    self.add(cell.clone(), rdf::FIRST, item)?;
                    self.add(cell.clone(), rdf::REST, std::mem::replace(&mut rest, cell))?;
                }
                (arc, rest.into())
            }
            ElementRole::Root | ElementRole::Node { .. } | ElementRole::Finished => return Ok(()),
        };
        self.add_arc(arc, object)
    }

    fn attributes<'a>(&self, element: Node<'a, '_>) -> Result<RdfAttributes<'a>> {
        let mut attributes = RdfAttributes::default();
        for attribute in element.attributes() {
            let written = &element.document().input_text()[attribute.range_qname()];
            if written.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("xml")) {
                continue;
            }
            let (name, value) = (attribute.name(), attribute.value());
            // Old documents write these five without a prefix.
            let is_old = matches!(name, "ID" | "about" | "resource" | "parseType" | "type");
            match attribute.namespace().or(is_old.then_some(RDF_NAMESPACE)) {
                Some(RDF_NAMESPACE) if is_rdf_xml_syntax(name) => {
                    attributes.syntax.push((name, value))
                }
                Some(RDF_NAMESPACE) if matches!(name, "annotation" | "annotationNodeID") => {
                    return Err(rdf_12(written));
                }
                namespace => attributes.properties.push((self.name_iri(namespace, name)?, value)),
            }
        }
        Ok(attributes)
    }

    /// The resource that the attribute `name` or `rdf:nodeID` gives, if one of them is there.
    fn resource(
        &self,
        attributes: &mut RdfAttributes<'_>,
        name: &str,
        scope: &XmlScope,
    ) -> Result<Option<NamedOrBlankNode>> {
        if let Some(iri) = attributes.take(name) {
            return Ok(Some(self.reference(iri, scope)?.into()));
        }
        let Some(label) = attributes.take("nodeID") else { return Ok(None) };
        self.check_name("nodeID", label)?;
        Ok(Some(blank_node(label).into()))
    }

    fn id_iri(&mut self, id: &str, scope: &XmlScope) -> Result<NamedNode> {
        self.check_name("ID", id)?;
        let iri = self.reference(&format!("#{id}"), scope)?;
        if !self.sink.is_lenient() && !self.used_ids.insert(iri.clone()) {
            return Err(Error::syntax(format!("rdf:ID makes {iri} a second time")));
        }
        Ok(iri)
    }

    fn check_name(&self, attribute: &str, value: &str) -> Result<()> {
        if self.sink.is_lenient() || is_xml_name(value) {
            return Ok(());
        }
        Err(Error::syntax(format!("rdf:{attribute} must be an XML name, and `{value}` is none")))
    }

    fn name_iri(&self, namespace: Option<&str>, local_name: &str) -> Result<NamedNode> {
        match namespace.filter(|namespace| !namespace.is_empty()) {
            Some(namespace) => self.checked_iri([namespace, local_name].concat()),
            None => {
                Err(Error::syntax(format!("`{local_name}` has no namespace, and so is no IRI")))
            }
        }
    }

    fn reference(&self, reference: &str, scope: &XmlScope) -> Result<NamedNode> {
        self.checked_iri(resolve(scope.base.as_deref(), reference))
    }

    fn checked_iri(&self, iri: String) -> Result<NamedNode> {
        match oxiri::Iri::parse(iri.as_str()) {
            Err(cause) if !self.sink.is_lenient() => Err(Error::syntax(format!(
                "<{iri}> is not a valid IRI: {cause}; --lenient keeps invalid IRIs"
            ))),
            _ => Ok(NamedNode::new_unchecked(iri)),
        }
    }

    fn text_literal(&self, text: String, scope: &XmlScope) -> Result<Term> {
        Ok(Term::Literal(match scope.language.as_deref() {
            None => text.into(),
            Some(tag) if self.sink.is_lenient() => {
                Literal::new_language_tagged_literal_unchecked(text, tag)
            }
            Some(tag) => Literal::new_language_tagged_literal(text, tag).map_err(|cause| {
                Error::syntax(format!("`{tag}` is not a valid language tag: {cause}"))
            })?,
        }))
    }

    fn add_attributes(
        &mut self,
        subject: &NamedOrBlankNode,
        attributes: RdfAttributes<'_>,
        scope: &XmlScope,
    ) -> Result<()> {
        attributes.properties.into_iter().try_for_each(|(predicate, value)| {
            let object = match predicate == rdf::TYPE {
                true => self.reference(value, scope)?.into(),
                false => self.text_literal(value.to_owned(), scope)?,
            };
            self.add(subject.clone(), predicate, object)
        })
    }

    fn add_arc(
        &mut self,
        PropertyArc { subject, predicate, id }: PropertyArc,
        object: Term,
    ) -> Result<()> {
        if let Some(id) = id.map(NamedOrBlankNode::from) {
            self.add(id.clone(), rdf::TYPE, rdf::STATEMENT)?;
            self.add(id.clone(), rdf::SUBJECT, subject.clone())?;
            self.add(id.clone(), rdf::PREDICATE, predicate.clone())?;
            self.add(id, rdf::OBJECT, object.clone())?;
        }
        self.add(subject, predicate, object)
    }

    fn add(
        &mut self,
        subject: NamedOrBlankNode,
        predicate: impl Into<NamedNode>,
        object: impl Into<Term>,
    ) -> Result<()> {
        self.sink.add(Quad::new(subject, predicate, object, GraphName::DefaultGraph))
    }
}

fn fresh_node() -> NamedOrBlankNode {
    BlankNode::default().into()
}
