//! Expansion (sections 5.1 and 5.3), which takes the contexts out of a document.
//!
//! The result is a tree of nodes, values and lists, in which every term has become an IRI. A value
//! that JSON-LD drops, such as `null`, expands to `None`. That differs from an empty array, which
//! in a list container is the empty list.

use std::rc::Rc;

use super::JsonLdResult;
use super::context::{Context, ContextProcessor, ContextScope, RelativeTo, is_keyword};
use super::json::{Json, JsonValue};
use super::terms::{TermDefinition, direction};
use crate::formats::input::iris::has_scheme;

pub(super) enum Expanded<'j> {
    Node(Box<NodeObject<'j>>),
    Value(ValueObject<'j>),
    List(Vec<Self>),
    /// A node that is embedded in an `@id`, as JSON-LD-star writes a triple. It has one property, with one value.
    TripleTerm(Box<NodeObject<'j>>),
}

/// A language tag, and perhaps a base direction.
pub(super) type Language<'j> = (&'j str, Option<&'static str>);

#[derive(Default)]
pub(super) struct NodeObject<'j> {
    pub id: Option<String>,
    pub types: Vec<String>,
    pub properties: Vec<(String, Vec<Expanded<'j>>)>,
    pub reverse_properties: Vec<(String, Vec<Expanded<'j>>)>,
    pub graph: Option<Vec<Expanded<'j>>>,
    pub included: Vec<Expanded<'j>>,
}

pub(super) enum ValueObject<'j> {
    /// A string, a number or a boolean, or any JSON if the datatype is `@json`.
    Json { json: &'j Json<'j>, datatype: Option<String>, language: Option<Language<'j>> },
    /// The key of an index map, as the value of a property.
    Key { text: &'j str, datatype: Option<String>, language: Option<Language<'j>> },
}

impl NodeObject<'_> {
    /// Whether it has one type or one property with one value, and nothing about anything else.
    fn is_one_triple(&self) -> bool {
        let is_term = |item: &Expanded<'_>| match item {
            Expanded::Node(node) => node.graph.is_none() && node.says_nothing(),
            item => !matches!(item, Expanded::List(_)),
        };
        let values = || self.properties.iter().flat_map(|property| &property.1);
        self.types.len() + values().count() == 1
            && values().all(is_term)
            && self.graph.is_none()
            && self.reverse_properties.is_empty()
            && self.included.is_empty()
    }

    /// Whether it is a graph, and says nothing else.
    fn is_only_graph(&self) -> bool {
        self.graph.is_some() && self.says_nothing()
    }

    fn says_nothing(&self) -> bool {
        self.types.is_empty()
            && self.properties.is_empty()
            && self.reverse_properties.is_empty()
            && self.included.is_empty()
    }
}

impl Expanded<'_> {
    fn reference(id: Option<String>) -> Self {
        Self::Node(Box::new(NodeObject {
            id: Some(id.unwrap_or_default()),
            ..NodeObject::default()
        }))
    }

    fn into_graph(self) -> Self {
        Self::Node(Box::new(NodeObject { graph: Some(vec![self]), ..NodeObject::default() }))
    }

    fn is_node(&self) -> bool {
        matches!(self, Self::Node(_))
    }
}

/// The members of an object, before it is known what kind of object it is.
#[derive(Default)]
struct ObjectDraft<'j> {
    node: NodeObject<'j>,
    keywords: Vec<String>,
    value: Option<&'j Json<'j>>,
    language: Option<&'j str>,
    direction: Option<&'static str>,
    embedded: Option<Box<NodeObject<'j>>>,
    /// The items of `@list` or of `@set`.
    items: Option<Vec<Expanded<'j>>>,
}

/// Where a value stands.
#[derive(Clone, Copy, Default)]
struct ValuePlace<'j> {
    /// The key that it is under, as it is written.
    property: &'j str,
    /// Whether it is an item of a list, so that an array is a list too.
    is_in_list: bool,
    /// Whether it is in an index map, an id map or a type map.
    is_in_map: bool,
}

impl<'j> ValuePlace<'j> {
    fn under(property: &'j str) -> Self {
        Self { property, ..Self::default() }
    }
}

type Expansion<'j> = JsonLdResult<Option<Vec<Expanded<'j>>>>;

impl<'j> ContextProcessor<'j> {
    /// Expands the document, or with `is_root` false an item of the array that it is. A root that
    /// has only `@graph` stands for the default graph.
    pub fn expand_document(
        &mut self,
        context: &Rc<Context<'j>>,
        json: &'j Json<'j>,
        is_root: bool,
    ) -> JsonLdResult<Vec<Expanded<'j>>> {
        let mut items = self.expand(context, json, ValuePlace::default())?.unwrap_or_default();
        Ok(match &mut items[..] {
            [Expanded::Node(node)] if is_root && node.id.is_none() && node.is_only_graph() => {
                node.graph.take().unwrap_or_default()
            }
            _ => items,
        })
    }

    fn expand(
        &mut self,
        context: &Rc<Context<'j>>,
        json: &'j Json<'j>,
        place: ValuePlace<'j>,
    ) -> Expansion<'j> {
        let term = context.term(place.property);
        match &json.value {
            JsonValue::Null => Ok(None),
            JsonValue::Object(_) => self.expand_object(context, json, place),
            JsonValue::Array(items) => {
                let is_list =
                    place.is_in_list || term.is_some_and(|term| term.has_container("@list"));
                let mut all = Vec::new();
                for item in items {
                    let is_array =
                        matches!(item.value, JsonValue::Array(_)) || item.get("@set").is_some();
                    match self.expand(context, item, place)? {
                        Some(inner) if is_list && is_array => all.push(Expanded::List(inner)),
                        inner => all.extend(inner.into_iter().flatten()),
                    }
                }
                Ok(Some(all))
            }
            _ => {
                let context = self.apply_scoped(context, term, ContextScope::Property)?;
                let value = |datatype, language| ValueObject::Json { json, datatype, language };
                Ok(Some(vec![expand_scalar(&context, place.property, json.text(), value)]))
            }
        }
    }

    fn expand_object(
        &mut self,
        outer: &Rc<Context<'j>>,
        json: &'j Json<'j>,
        place: ValuePlace<'j>,
    ) -> Expansion<'j> {
        let members = json.members().unwrap_or_default();
        let means = |context: &Context<'j>, key: &str, keyword: &str| {
            key == keyword
                || context.term(key).is_some_and(|term| term.iri.as_deref() == Some(keyword))
        };
        // A context that does not propagate ends at the next node, but covers values and references.
        let keeps_context = || {
            place.is_in_map
                || members.iter().any(|(key, _)| means(outer, key, "@value"))
                || matches!(members, [(key, _)] if means(outer, key, "@id"))
        };
        let context = outer.previous.as_ref().filter(|_| !keeps_context()).unwrap_or(outer);
        let mut untyped =
            self.apply_scoped(context, outer.term(place.property), ContextScope::Property)?;
        if let Some(local) = json.get("@context") {
            untyped = self.apply(&untyped, local, ContextScope::Embedded)?;
        }
        let mut typings =
            Vec::from_iter(members.iter().filter(|(key, _)| means(&untyped, key, "@type")));
        typings.sort_by_key(|(key, _)| key);
        let mut context = Rc::clone(&untyped);
        for (_, types) in typings {
            let mut types = Vec::from_iter(types.items().iter().filter_map(Json::text));
            types.sort_unstable();
            for name in types {
                context = self.apply_scoped(&context, untyped.term(name), ContextScope::Type)?;
            }
        }
        let mut draft = ObjectDraft::default();
        self.add_members(&context, &untyped, json, place.property, &mut draft)?;
        draft.finish(json)
    }

    /// Expands the members of an object. `untyped` is the context before those of its types.
    fn add_members(
        &mut self,
        context: &Rc<Context<'j>>,
        untyped: &Context<'j>,
        json: &'j Json<'j>,
        property: &'j str,
        draft: &mut ObjectDraft<'j>,
    ) -> JsonLdResult<()> {
        for (key, value) in json.members().unwrap_or_default() {
            let Some(iri) = context.expand_iri(key, RelativeTo::Vocabulary) else { continue };
            match iri.as_str() {
                "@context" => {}
                _ if property == "@reverse" && is_keyword(&iri) => {
                    return Err(value.invalid(format!("@reverse cannot hold {iri}")));
                }
                "@nest" => {
                    let context =
                        self.apply_scoped(context, context.term(key), ContextScope::Property)?;
                    for nested in value.items() {
                        if nested.members().is_none() || nested.get("@value").is_some() {
                            return Err(
                                nested.invalid("@nest must hold objects that are not values")
                            );
                        }
                        self.add_members(&context, untyped, nested, key, draft)?;
                    }
                }
                "@type" => {
                    for class in value.items() {
                        let class = class.required_text("@type")?;
                        draft
                            .node
                            .types
                            .extend(untyped.expand_iri(class, RelativeTo::VocabularyThenBase));
                    }
                    draft.keywords.push(iri);
                }
                _ if is_keyword(&iri) => self.add_keyword(context, iri, value, property, draft)?,
                _ if iri.contains(':') => {
                    let Some(items) = self.expand_property(context, key, value)? else { continue };
                    if context.term(key).is_some_and(|term| term.is_reverse) {
                        draft.add_reverse(iri, items, value)?;
                    } else {
                        draft.node.properties.push((iri, items));
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn add_keyword(
        &mut self,
        context: &Rc<Context<'j>>,
        keyword: String,
        value: &'j Json<'j>,
        property: &'j str,
        draft: &mut ObjectDraft<'j>,
    ) -> JsonLdResult<()> {
        if keyword != "@included" && draft.keywords.contains(&keyword) {
            return Err(value.invalid(format!("this object has {keyword} twice")));
        }
        let mut expand = |place| self.expand(context, value, place).map(Option::unwrap_or_default);
        match keyword.as_str() {
            "@id" if value.members().is_some() && !property.is_empty() => {
                draft.embedded = match expand(ValuePlace::under(property))?.pop() {
                    Some(Expanded::Node(node)) if node.is_one_triple() => Some(node),
                    _ => {
                        return Err(value.invalid("an object in @id must state exactly one triple"));
                    }
                };
            }
            "@id" => {
                let id = context.expand_iri(value.required_text("@id")?, RelativeTo::Base);
                draft.node.id = Some(id.unwrap_or_default());
            }
            "@graph" => draft.node.graph = Some(expand(ValuePlace::default())?),
            "@included" => {
                draft.node.included.extend(expand(ValuePlace::default())?);
                if !draft.node.included.iter().all(Expanded::is_node) {
                    return Err(value.invalid("@included must hold nodes"));
                }
            }
            "@value" => draft.value = Some(value),
            "@language" => draft.language = Some(value.required_text("@language")?),
            "@direction" => draft.direction = direction(value)?,
            "@index" => drop(value.required_text("@index")?),
            "@list" => {
                draft.items =
                    Some(expand(ValuePlace { is_in_list: true, ..ValuePlace::under(property) })?)
            }
            "@set" => draft.items = Some(expand(ValuePlace::under(property))?),
            "@reverse" => {
                value.members().ok_or_else(|| value.invalid("@reverse must be an object"))?;
                if let Some(Expanded::Node(node)) = expand(ValuePlace::under("@reverse"))?.pop() {
                    draft.node.properties.extend(node.reverse_properties);
                    for (iri, items) in node.properties {
                        draft.add_reverse(iri, items, value)?;
                    }
                }
            }
            _ => return Ok(()),
        }
        draft.keywords.push(keyword);
        Ok(())
    }

    /// Expands the value of a property, as its container says.
    fn expand_property(
        &mut self,
        context: &Rc<Context<'j>>,
        key: &'j str,
        value: &'j Json<'j>,
    ) -> Expansion<'j> {
        let Some(term) = context.term(key) else {
            return self.expand(context, value, ValuePlace::under(key));
        };
        let is_map = ["@index", "@id", "@type"].iter().any(|keyword| term.has_container(keyword));
        let items = if term.coercion.as_deref() == Some("@json") {
            let datatype = term.coercion.clone();
            Some(vec![Expanded::Value(ValueObject::Json { json: value, datatype, language: None })])
        } else if value.members().is_some() && term.has_container("@language") {
            Some(expand_language_map(context, term, value)?)
        } else if value.members().is_some() && is_map {
            Some(self.expand_map(context, key, term, value)?)
        } else {
            self.expand(context, value, ValuePlace::under(key))?
        };
        let is_array = matches!(value.value, JsonValue::Array(_));
        Ok(items.map(|items| match &items[..] {
            [Expanded::List(_)] if !is_array => items,
            _ if term.has_container("@list") => vec![Expanded::List(items)],
            _ if term.has_container("@graph") && !is_map => {
                items.into_iter().map(Expanded::into_graph).collect()
            }
            _ => items,
        }))
    }

    /// Expands an object whose keys are the indexes, the ids or the types of its values.
    fn expand_map(
        &mut self,
        context: &Rc<Context<'j>>,
        key: &'j str,
        term: &TermDefinition<'j>,
        map: &'j Json<'j>,
    ) -> JsonLdResult<Vec<Expanded<'j>>> {
        let mut all = Vec::new();
        for (index, value) in map.members().unwrap_or_default() {
            let mut inner = Rc::clone(
                context
                    .previous
                    .as_ref()
                    .filter(|_| !term.has_container("@index"))
                    .unwrap_or(context),
            );
            if term.has_container("@type") {
                inner = self.apply_scoped(&inner, inner.term(index), ContextScope::Type)?;
            }
            let class = context.expand_iri(index, RelativeTo::VocabularyThenBase);
            let place = ValuePlace { is_in_map: true, ..ValuePlace::under(key) };
            for mut item in self.expand(&inner, value, place)?.unwrap_or_default() {
                if term.has_container("@graph")
                    && !matches!(&item, Expanded::Node(node) if node.is_only_graph())
                {
                    item = item.into_graph();
                }
                match (&mut item, term.index) {
                    _ if class.as_deref() == Some("@none") => {}
                    (Expanded::Node(node), Some(property)) => {
                        let key_value = |datatype, language| ValueObject::Key {
                            text: index,
                            datatype,
                            language,
                        };
                        let object = expand_scalar(context, property, Some(index), key_value);
                        let iri = context.expand_iri(property, RelativeTo::Vocabulary);
                        node.properties.extend(iri.map(|iri| (iri, vec![object])));
                    }
                    (_, Some(_)) => {
                        return Err(value.invalid("only a node can be indexed by a property"));
                    }
                    (Expanded::Node(node), _) if term.has_container("@id") && node.id.is_none() => {
                        node.id = context.expand_iri(index, RelativeTo::Base);
                    }
                    (Expanded::Node(node), _) if term.has_container("@type") => {
                        node.types.extend(class.clone())
                    }
                    _ => {}
                }
                all.push(item);
            }
        }
        Ok(all)
    }
}

/// Expands a string, a number or a boolean under a property. `text` is given for a string, and
/// `value` makes the value from its datatype and its language.
fn expand_scalar<'j>(
    context: &Context<'j>,
    property: &str,
    text: Option<&str>,
    value: impl FnOnce(Option<String>, Option<Language<'j>>) -> ValueObject<'j>,
) -> Expanded<'j> {
    let term = context.term(property);
    match (term.and_then(|term| term.coercion.as_deref()), text) {
        (Some("@id"), Some(text)) => {
            Expanded::reference(context.expand_iri(text, RelativeTo::Base))
        }
        (Some("@vocab"), Some(text)) => {
            Expanded::reference(context.expand_iri(text, RelativeTo::VocabularyThenBase))
        }
        (None | Some("@id" | "@vocab" | "@none"), _) => {
            let language = term.and_then(|term| term.language).unwrap_or(context.language);
            let direction = term.and_then(|term| term.direction).unwrap_or(context.direction);
            Expanded::Value(value(
                None,
                language.filter(|_| text.is_some()).map(|tag| (tag, direction)),
            ))
        }
        (datatype, _) => Expanded::Value(value(datatype.map(str::to_owned), None)),
    }
}

fn expand_language_map<'j>(
    context: &Context<'j>,
    term: &TermDefinition<'j>,
    map: &'j Json<'j>,
) -> JsonLdResult<Vec<Expanded<'j>>> {
    let mut all = Vec::new();
    for (tag, texts) in map.members().unwrap_or_default() {
        let is_none = context.expand_iri(tag, RelativeTo::Vocabulary).as_deref() == Some("@none");
        for json in texts.items().iter().filter(|json| !json.is_null()) {
            json.required_text("a value in a language map")?;
            all.push(Expanded::Value(ValueObject::Json {
                json,
                datatype: None,
                language: (!is_none).then_some((tag, term.direction.unwrap_or(context.direction))),
            }));
        }
    }
    Ok(all)
}

impl<'j> ObjectDraft<'j> {
    fn add_reverse(
        &mut self,
        iri: String,
        items: Vec<Expanded<'j>>,
        json: &Json<'_>,
    ) -> JsonLdResult<()> {
        if !items.iter().all(Expanded::is_node) {
            return Err(json.invalid("the values of a reverse property must be nodes"));
        }
        self.node.reverse_properties.push((iri, items));
        Ok(())
    }

    fn has_only(&self, allowed: &[&str]) -> bool {
        self.node.properties.is_empty()
            && self.node.reverse_properties.is_empty()
            && self.keywords.iter().all(|keyword| allowed.contains(&keyword.as_str()))
    }

    fn finish(mut self, json: &Json<'_>) -> Expansion<'j> {
        if let Some(triple) = self.embedded.take() {
            if !self.has_only(&["@id", "@index"]) {
                return Err(json.invalid("a triple term cannot be a subject"));
            }
            return Ok(Some(vec![Expanded::TripleTerm(triple)]));
        }
        if let Some(value) = self.value {
            let is_typed =
                self.has_only(&["@value", "@type", "@index"]) && self.node.types.len() <= 1;
            if !(is_typed || self.has_only(&["@value", "@language", "@direction", "@index"])) {
                return Err(
                    json.invalid("beside @value, an object can have only one @type or a @language")
                );
            }
            let (datatype, language) =
                (self.node.types.pop(), self.language.map(|tag| (tag, self.direction)));
            match (&value.value, datatype.as_deref()) {
                (_, Some("@json")) => {}
                (JsonValue::Null, _) => return Ok(None),
                (JsonValue::Array(_) | JsonValue::Object(_), _) => {
                    return Err(value.invalid("@value must be a string, a number or a boolean"));
                }
                (_, Some(datatype)) if !has_scheme(datatype) || datatype.contains(' ') => {
                    return Err(json.invalid("the @type of a value must be an absolute IRI"));
                }
                _ if language.is_some() => drop(value.required_text("a @value with a @language")?),
                _ => {}
            }
            return Ok(Some(vec![Expanded::Value(ValueObject::Json {
                json: value,
                datatype,
                language,
            })]));
        }
        match self.items.take() {
            Some(items) if self.has_only(&["@list", "@index"]) => {
                Ok(Some(vec![Expanded::List(items)]))
            }
            Some(items) if self.has_only(&["@set", "@index"]) => Ok(Some(items)),
            Some(_) => Err(json.invalid("beside @list or @set, an object can have only @index")),
            None if self.language.is_some() && self.has_only(&["@language"]) => Ok(None),
            None => Ok(Some(vec![Expanded::Node(Box::new(self.node))])),
        }
    }
}
