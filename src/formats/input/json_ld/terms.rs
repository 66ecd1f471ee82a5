//! The definitions of a context's terms (section 4.2).
//!
//! A definition may use other terms of the same `@context`, in any order, so each is made when it
//! is first needed.

use hashbrown::{HashMap, HashSet};

use super::JsonLdResult;
use super::context::{Context, RelativeTo, is_keyword, is_reserved, split_compact_iri};
use super::json::{Json, JsonValue};
use crate::formats::input::iris::has_scheme;

const CONTEXT_SETTINGS: [&str; 8] = [
    "@base",
    "@direction",
    "@import",
    "@language",
    "@propagate",
    "@protected",
    "@version",
    "@vocab",
];
const DEFINITION_KEYS: [&str; 11] = [
    "@id",
    "@reverse",
    "@container",
    "@context",
    "@direction",
    "@index",
    "@language",
    "@nest",
    "@prefix",
    "@protected",
    "@type",
];

#[derive(Clone, Default, PartialEq)]
pub(super) struct TermDefinition<'j> {
    /// An IRI, a blank node label or a keyword. Without one, the term's values are dropped.
    pub iri: Option<String>,
    pub is_prefix: bool,
    pub is_protected: bool,
    pub is_reverse: bool,
    pub context: Option<&'j Json<'j>>,
    /// The keywords of `@container`, sorted.
    containers: Vec<&'j str>,
    /// The property that the keys of an index map are the values of.
    pub index: Option<&'j str>,
    /// `Some(None)` takes the context's default language away.
    pub language: Option<Option<&'j str>>,
    pub direction: Option<Option<&'static str>>,
    /// The datatype of the term's values, or a keyword such as `@id`.
    pub coercion: Option<String>,
}

impl TermDefinition<'_> {
    pub fn has_container(&self, keyword: &str) -> bool {
        self.containers.contains(&keyword)
    }
}

/// The value of a `@direction`.
pub(super) fn direction(json: &Json<'_>) -> JsonLdResult<Option<&'static str>> {
    match json.text_or_null("@direction")? {
        None => Ok(None),
        Some("ltr") => Ok(Some("ltr")),
        Some("rtl") => Ok(Some("rtl")),
        _ => Err(json.invalid("@direction must be ltr or rtl")),
    }
}

/// Defines the terms of one object of an `@context`.
pub(super) struct TermDefiner<'c, 'j> {
    context: &'c mut Context<'j>,
    /// The terms that are still to be defined.
    waiting: HashMap<&'j str, &'j Json<'j>>,
    /// The terms whose definitions have begun and not ended. Meeting one again is a cycle.
    in_progress: HashSet<&'j str>,
    is_protected: bool,
    overrides_protected: bool,
}

impl<'c, 'j> TermDefiner<'c, 'j> {
    pub fn define_all(
        context: &'c mut Context<'j>,
        local: &'j Json<'j>,
        overrides_protected: bool,
    ) -> JsonLdResult<()> {
        let members =
            local.members().unwrap_or_default().iter().map(|(name, json)| (&**name, json));
        let mut terms =
            members.filter(|(name, _)| !CONTEXT_SETTINGS.contains(name) && !is_reserved(name));
        let mut definer = Self {
            context,
            waiting: terms.clone().collect(),
            in_progress: HashSet::new(),
            is_protected: local.flag("@protected")?.unwrap_or(false),
            overrides_protected,
        };
        terms.try_for_each(|(name, json)| definer.ensure_defined(name, json))
    }

    /// Defines a term if it is waiting. `user` is the definition that needs it.
    fn ensure_defined(&mut self, name: &str, user: &Json<'_>) -> JsonLdResult<()> {
        if self.in_progress.contains(name) {
            return Err(user.invalid(format!("the term `{name}` is defined by itself")));
        }
        let Some((name, json)) = self.waiting.remove_entry(name) else { return Ok(()) };
        let previous = self
            .context
            .term(name)
            .filter(|old| old.is_protected && !self.overrides_protected)
            .cloned();
        self.context.terms.insert(name, None);
        self.in_progress.insert(name);
        let mut term = self.definition(name, json)?;
        self.in_progress.remove(name);
        if previous.is_some() {
            term = term.map(|term| TermDefinition { is_protected: true, ..term });
            if term != previous {
                return Err(json
                    .invalid(format!("the term `{name}` is protected, and cannot be redefined")));
            }
        }
        self.context.terms.insert(name, term);
        Ok(())
    }

    fn expand(&mut self, text: &str, user: &Json<'_>) -> JsonLdResult<String> {
        if !is_keyword(text) {
            self.ensure_defined(text, user)?;
        }
        if let Some((prefix, _)) =
            split_compact_iri(text).filter(|_| self.context.term(text).is_none())
        {
            self.ensure_defined(prefix, user)?;
        }
        Ok(self.context.expand_iri(text, RelativeTo::Vocabulary).unwrap_or_default())
    }

    /// Returns `None` for a definition that is to be ignored.
    fn definition(
        &mut self,
        name: &'j str,
        json: &'j Json<'j>,
    ) -> JsonLdResult<Option<TermDefinition<'j>>> {
        check_form(name, json)?;
        let mut term = TermDefinition::default();
        let reverse = json.get("@reverse");
        let id = reverse.or(json.get("@id")).or(Some(json).filter(|_| json.members().is_none()));
        term.is_reverse = reverse.is_some();
        term.iri = match id.map(|id| id.text_or_null("the IRI of a term")).transpose()? {
            Some(None) => None,
            Some(Some(text)) if is_reserved(text) => return Ok(None),
            Some(Some(text)) if text != name || term.is_reverse => {
                Some(self.given_iri(name, text, json)?)
            }
            _ => Some(self.implied_iri(name, json)?),
        };
        self.add_options(name, json, &mut term)?;
        Ok(Some(term))
    }

    fn given_iri(&mut self, name: &str, text: &str, json: &Json<'_>) -> JsonLdResult<String> {
        let iri = self.expand(text, json)?;
        let is_alias = is_keyword(&iri) && iri != "@context" && json.get("@reverse").is_none();
        if !(is_alias || has_scheme(&iri) || iri.starts_with("_:")) {
            return Err(json.invalid(format!("the term `{name}` must stand for an absolute IRI")));
        }
        if name.trim_matches(':').contains(':') || name.contains('/') {
            self.in_progress.remove(name);
            if self.expand(name, json)? != iri {
                return Err(json
                    .invalid(format!("`{name}` is an IRI itself, and cannot stand for another")));
            }
        }
        Ok(iri)
    }

    /// The IRI of a term whose definition gives none.
    fn implied_iri(&mut self, name: &str, json: &Json<'_>) -> JsonLdResult<String> {
        if let Some((prefix, suffix)) = split_compact_iri(name) {
            self.ensure_defined(prefix, json)?;
            let namespace = self.context.term(prefix).and_then(|term| term.iri.as_deref());
            return Ok(namespace.map_or(name.to_owned(), |namespace| [namespace, suffix].concat()));
        }
        match &self.context.vocabulary {
            _ if name == "@type" || name.rfind(':') > Some(0) => Ok(name.to_owned()),
            Some(vocabulary) => Ok([vocabulary, name].concat()),
            None => {
                Err(json.invalid(format!("the term `{name}` has no @id, and there is no @vocab")))
            }
        }
    }

    fn add_options(
        &mut self,
        name: &str,
        json: &'j Json<'j>,
        term: &mut TermDefinition<'j>,
    ) -> JsonLdResult<()> {
        term.is_protected = json.flag("@protected")?.unwrap_or(self.is_protected);
        term.context = json.get("@context");
        if let Some(coercion) = json.get("@type") {
            let iri = self.expand(coercion.required_text("@type")?, coercion)?;
            if !(has_scheme(&iri) || matches!(&*iri, "@id" | "@json" | "@none" | "@vocab")) {
                return Err(coercion.invalid(
                    "a term's @type must be an absolute IRI, @id, @json, @none or @vocab",
                ));
            }
            term.coercion = Some(iri);
        } else {
            term.language =
                json.get("@language").map(|tag| tag.text_or_null("@language")).transpose()?;
            term.direction = json.get("@direction").map(direction).transpose()?;
        }
        if let Some(container) = json.get("@container").filter(|container| !container.is_null()) {
            term.containers = containers(container, term.is_reverse)?;
        }
        if term.has_container("@type")
            && !matches!(&**term.coercion.get_or_insert("@id".into()), "@id" | "@vocab")
        {
            return Err(json.invalid("the @type of a type map must be @id or @vocab"));
        }
        if let Some(index) = json.get("@index") {
            let property = index.required_text("@index")?;
            if !term.has_container("@index") || !has_scheme(&self.expand(property, index)?) {
                return Err(
                    index.invalid("a term's @index must be a property, in an @index container")
                );
            }
            term.index = Some(property);
        }
        if let Some(nest) = json.get("@nest")
            && nest.text().is_none_or(|text| is_keyword(text) && text != "@nest")
        {
            return Err(nest.invalid("a term's @nest must be a term or @nest"));
        }
        let (iri, is_simple) =
            (term.iri.as_deref().unwrap_or_default(), !name.contains([':', '/']));
        let ends_like_a_namespace =
            iri.ends_with([':', '/', '?', '#', '[', ']', '@']) || iri.starts_with("_:");
        term.is_prefix = match json.flag("@prefix")? {
            Some(flag) if !is_simple || flag && is_keyword(iri) => {
                return Err(json.invalid(format!("`{name}` cannot have @prefix")));
            }
            Some(flag) => flag,
            None => is_simple && json.text().is_some() && ends_like_a_namespace,
        };
        Ok(())
    }
}

/// Checks that a term may be defined, and that its definition has only keys that go together.
fn check_form(name: &str, json: &Json<'_>) -> JsonLdResult<()> {
    let members = json.members().unwrap_or_default();
    let describes_types = !members.is_empty()
        && members.iter().all(|(key, value)| {
            key == "@protected" || key == "@container" && value.text() == Some("@set")
        });
    if name.is_empty() || is_keyword(name) && !(name == "@type" && describes_types) {
        return Err(json.invalid(format!("`{name}` cannot be defined as a term")));
    }
    if matches!(json.value, JsonValue::Boolean(_) | JsonValue::Number(_) | JsonValue::Array(_)) {
        return Err(json.invalid("a term's definition must be a string, an object or null"));
    }
    if let Some((key, value)) = members.iter().find(|(key, _)| !DEFINITION_KEYS.contains(&&**key)) {
        return Err(value.invalid(format!("a term's definition cannot have `{key}`")));
    }
    match json.get("@reverse") {
        Some(_) if json.get("@id").or(json.get("@nest")).is_some() => {
            Err(json.invalid("a term with @reverse cannot have @id or @nest"))
        }
        reverse => reverse.map_or(Ok(""), |reverse| reverse.required_text("@reverse")).map(drop),
    }
}

fn containers<'j>(json: &'j Json<'j>, is_reverse: bool) -> JsonLdResult<Vec<&'j str>> {
    let mut keywords: Vec<_> = json
        .items()
        .iter()
        .map(|item| item.required_text("@container"))
        .collect::<JsonLdResult<_>>()?;
    keywords.sort_unstable();
    let is_valid = match keywords.strip_suffix(&["@set"]).unwrap_or(&keywords) {
        [] | ["@index"] => true,
        ["@list"] => keywords.len() == 1 && !is_reverse,
        ["@graph" | "@id" | "@language" | "@type"]
        | ["@graph", "@id" | "@index"]
        | ["@set", "@type"] => !is_reverse,
        _ => false,
    };
    if is_valid { Ok(keywords) } else { Err(json.invalid("this is not a valid @container")) }
}
