//! The grammar of RDF/XML (RDF 1.2 XML Syntax), over the events of an XML document.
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

use sparflow_compiler::terms::rdf12::{REIFIES, TripleTerm, checked_tag};

use super::literal::XmlLiteral;
use super::{XmlEvent, is_space};
use crate::formats::input::documents::QuadSink;
use crate::formats::input::iris::resolve;
use crate::formats::names::{
    ITS_NAMESPACE, RDF_NAMESPACE, blank_node, is_rdf_xml_syntax, is_xml_name,
};

pub(in crate::formats::input) fn read_rdf(
    text: &mut dyn Read,
    sink: &mut QuadSink<'_, '_>,
) -> Result<()> {
    let mut parser =
        RdfXmlParser { sink, open: Vec::new(), used_ids: HashSet::new(), quoted: Vec::new() };
    super::read(text, &mut |event| parser.handle(event))
}

struct RdfXmlParser<'p, 's, 'e> {
    sink: &'p mut QuadSink<'s, 'e>,
    open: Vec<(XmlScope, ElementRole)>,
    /// The IRIs that `rdf:ID` has made. It may make each only once.
    used_ids: HashSet<NamedNode>,
    /// The triples within each open `rdf:parseType="Triple"`, which are not asserted.
    quoted: Vec<Vec<Quad>>,
}

/// The `xml:base`, the `xml:lang` and the `its:dir` that are in force.
#[derive(Clone, Default)]
struct XmlScope {
    base: Option<Rc<str>>,
    language: Option<Rc<str>>,
    direction: Option<Rc<str>>,
    /// Whether an `rdf:version` is in force. Without one, a direction and a triple term do not count.
    has_version: bool,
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
    /// A property with `rdf:parseType="Triple"`.
    TripleTerm(PropertyArc),
}

/// A triple that lacks its object, and the name of its reification if it has an `rdf:ID`.
struct PropertyArc {
    subject: NamedOrBlankNode,
    predicate: NamedNode,
    id: Option<NamedNode>,
    /// What `rdf:annotation` or `rdf:annotationNodeID` names.
    reifier: Option<NamedOrBlankNode>,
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
        let mut scope = outer.unwrap_or_else(|| XmlScope {
            base: self.sink.base().map(Rc::from),
            ..XmlScope::default()
        });
        if let Some(base) = element.attribute((NS_XML_URI, "base")) {
            scope.base = Some(resolve(scope.base.as_deref(), base).into());
        }
        if let Some(language) = element.attribute((NS_XML_URI, "lang")) {
            scope.language = (!language.is_empty()).then(|| language.to_ascii_lowercase().into());
        }
        if let Some(direction) = element.attribute((ITS_NAMESPACE, "dir")) {
            scope.direction = (!direction.is_empty()).then(|| direction.into());
        }
        scope.has_version |=
            element.attribute((RDF_NAMESPACE, "version")).is_some_and(|version| version != "1.1");
        scope
    }

    /// Reads the start of a node element, and returns its resource.
    fn node(
        &mut self,
        element: Node<'_, '_>,
        scope: &XmlScope,
        is_typed: bool,
    ) -> Result<NamedOrBlankNode> {
        let mut attributes = self.attributes(element, scope)?;
        let subject = match attributes.take("ID") {
            Some(id) => self.id_iri(id, scope)?.into(),
            None => self
                .resource(&mut attributes, ["about", "nodeID"], scope)?
                .unwrap_or_else(fresh_node),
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
            ElementRole::Root | ElementRole::TripleTerm(_) => {}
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
        let mut attributes = self.attributes(element, scope)?;
        let id = attributes.take("ID").map(|id| self.id_iri(id, scope)).transpose()?;
        let reifier = self.resource(&mut attributes, ["annotation", "annotationNodeID"], scope)?;
        let arc = PropertyArc { subject, predicate, id, reifier };
        let datatype =
            attributes.take("datatype").map(|iri| self.reference(iri, scope)).transpose()?;
        if let Some(parse_type) = attributes.take("parseType") {
            attributes.finish()?;
            return Ok(match parse_type {
                _ if !attributes.properties.is_empty() => return Err(not_allowed("parseType")),
                "Triple" => {
                    self.quoted.push(Vec::new());
                    ElementRole::TripleTerm(arc)
                }
                "Collection" => ElementRole::Collection(arc, Vec::new()),
                "Resource" => {
                    let subject = fresh_node();
                    self.add_arc(arc, subject.clone().into())?;
                    ElementRole::Node { subject, items: 0 }
                }
                _ => ElementRole::Literal(arc, XmlLiteral::default()),
            });
        }
        let object = self.resource(&mut attributes, ["resource", "nodeID"], scope)?;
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
            ElementRole::TripleTerm(arc) => match &self.quoted.pop().unwrap_or_default()[..] {
                // The specification drops such a property. It is counted, so that it is reported.
                _ if !scope.has_version => {
                    self.sink.repairs.skipped += 1;
                    return Ok(());
                }
                [only] => (arc, triple_term(&only.subject, &only.predicate, &only.object)?),
                _ => {
                    return Err(Error::syntax(
                        "rdf:parseType=\"Triple\" must hold exactly one triple",
                    ));
                }
            },
            ElementRole::Root | ElementRole::Node { .. } | ElementRole::Finished => return Ok(()),
        };
        self.add_arc(arc, object)
    }

    fn attributes<'a>(&self, element: Node<'a, '_>, scope: &XmlScope) -> Result<RdfAttributes<'a>> {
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
                    attributes.syntax.push((name, value))
                }
                Some(RDF_NAMESPACE) if name == "version" && scope.has_version => {}
                Some(ITS_NAMESPACE) if matches!(name, "dir" | "version") && scope.has_version => {}
                namespace => attributes.properties.push((self.name_iri(namespace, name)?, value)),
            }
        }
        Ok(attributes)
    }

    /// The resource that an attribute for an IRI or one for a label gives, if either is there.
    fn resource(
        &self,
        attributes: &mut RdfAttributes<'_>,
        [for_iri, for_label]: [&str; 2],
        scope: &XmlScope,
    ) -> Result<Option<NamedOrBlankNode>> {
        if let Some(iri) = attributes.take(for_iri) {
            return Ok(Some(self.reference(iri, scope)?.into()));
        }
        let Some(label) = attributes.take(for_label) else { return Ok(None) };
        self.check_name(for_label, label)?;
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
        let Some(language) = scope.language.as_deref() else {
            return Ok(Literal::from(text).into());
        };
        let direction = scope.direction.as_deref().filter(|_| scope.has_version);
        let tag =
            direction.map_or(language.to_owned(), |direction| format!("{language}--{direction}"));
        let tag = if self.sink.is_lenient() { tag } else { checked_tag(&tag)? };
        Ok(Literal::new_language_tagged_literal_unchecked(text, tag).into())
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
        PropertyArc { subject, predicate, id, reifier }: PropertyArc,
        object: Term,
    ) -> Result<()> {
        if let Some(id) = id.map(NamedOrBlankNode::from) {
            self.add(id.clone(), rdf::TYPE, rdf::STATEMENT)?;
            self.add(id.clone(), rdf::SUBJECT, subject.clone())?;
            self.add(id.clone(), rdf::PREDICATE, predicate.clone())?;
            self.add(id, rdf::OBJECT, object.clone())?;
        }
        if let Some(reifier) = reifier {
            self.add(reifier, REIFIES, triple_term(&subject, &predicate, &object)?)?;
        }
        self.add(subject, predicate, object)
    }

    fn add(
        &mut self,
        subject: NamedOrBlankNode,
        predicate: impl Into<NamedNode>,
        object: impl Into<Term>,
    ) -> Result<()> {
        let quad = Quad::new(subject, predicate, object, GraphName::DefaultGraph);
        match self.quoted.last_mut() {
            Some(quoted) => quoted.push(quad),
            None => self.sink.add(quad)?,
        }
        Ok(())
    }
}

fn fresh_node() -> NamedOrBlankNode {
    BlankNode::default().into()
}

fn triple_term(subject: &NamedOrBlankNode, predicate: &NamedNode, object: &Term) -> Result<Term> {
    TripleTerm::build(subject.into(), predicate.into(), object.into())
}
