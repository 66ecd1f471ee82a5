//! Active contexts: processing an `@context` (section 4.1), and expanding an IRI under one (5.2).
//!
//! A context holds only the terms that its own `@context` defines, and points to the one that it
//! extends. So applying a small scoped context costs little, however large the others are.

use std::rc::Rc;

use hashbrown::HashMap;
use sparflow_compiler::error::Error;
use sparflow_compiler::limits::CONTEXT_KEYS;

use super::JsonLdResult;
use super::json::{Json, JsonValue};
use super::terms::{TermDefiner, TermDefinition, direction};
use crate::formats::input::iris::{has_scheme, resolve};

const KEYWORDS: [&str; 23] = [
    "@base",
    "@container",
    "@context",
    "@direction",
    "@graph",
    "@id",
    "@import",
    "@included",
    "@index",
    "@json",
    "@language",
    "@list",
    "@nest",
    "@none",
    "@prefix",
    "@propagate",
    "@protected",
    "@reverse",
    "@set",
    "@type",
    "@value",
    "@version",
    "@vocab",
];

/// How many results of applying a scoped context are remembered.
const CACHED_CONTEXTS: usize = 1000;

pub(super) fn is_keyword(text: &str) -> bool {
    text.starts_with('@') && KEYWORDS.contains(&text)
}

/// Whether the text could be a keyword of a later version. Such a text is ignored.
pub(super) fn is_reserved(text: &str) -> bool {
    let is_word =
        |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphabetic());
    text.strip_prefix('@').is_some_and(is_word) && !is_keyword(text)
}

/// The prefix and the suffix of a text that may be a compact IRI.
pub(super) fn split_compact_iri(text: &str) -> Option<(&str, &str)> {
    text.split_once(':')
        .filter(|(prefix, suffix)| !matches!(*prefix, "" | "_") && !suffix.starts_with("//"))
}

#[derive(Default)]
pub(super) struct Context<'j> {
    base: Option<Rc<str>>,
    pub vocabulary: Option<Rc<str>>,
    pub language: Option<&'j str>,
    pub direction: Option<&'static str>,
    /// `None` hides a definition of `extended`.
    pub terms: HashMap<&'j str, Option<TermDefinition<'j>>>,
    extended: Option<Rc<Self>>,
    /// The context to go back to in a nested node, if this one does not propagate.
    pub previous: Option<Rc<Self>>,
}

/// What a relative text is taken to be relative to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RelativeTo {
    Base,
    /// The terms, and then `@vocab`.
    Vocabulary,
    VocabularyThenBase,
}

/// Where an `@context` stands, which decides what it may override and how far it reaches.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum ContextScope {
    Embedded,
    Property,
    Type,
}

impl<'j> Context<'j> {
    pub fn initial(base: Option<&str>) -> Rc<Self> {
        Rc::new(Self { base: base.map(Rc::from), ..Self::default() })
    }

    fn layers(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |context| context.extended.as_deref())
    }

    pub fn term(&self, name: &str) -> Option<&TermDefinition<'j>> {
        self.layers().find_map(|layer| layer.terms.get(name))?.as_ref()
    }

    /// The IRI, blank node label or keyword that a text stands for, or `None` if it is to be ignored.
    pub fn expand_iri(&self, text: &str, relative_to: RelativeTo) -> Option<String> {
        if is_keyword(text) || is_reserved(text) {
            return is_keyword(text).then(|| text.to_owned());
        }
        let uses_vocabulary = relative_to != RelativeTo::Base;
        if let Some(term) = self.term(text)
            && (uses_vocabulary || term.iri.as_deref().is_some_and(is_keyword))
        {
            return term.iri.clone();
        }
        if let Some((prefix, suffix)) = split_compact_iri(text)
            && let Some(TermDefinition { iri: Some(namespace), is_prefix: true, .. }) =
                self.term(prefix)
        {
            return Some([namespace, suffix].concat());
        }
        Some(match self.vocabulary.as_deref().filter(|_| uses_vocabulary) {
            _ if has_scheme(text) || text.starts_with("_:") => text.to_owned(),
            Some(vocabulary) => [vocabulary, text].concat(),
            None if relative_to == RelativeTo::Vocabulary => text.to_owned(),
            None => resolve(self.base.as_deref(), text),
        })
    }

    /// Takes in the keywords of one object of an `@context`.
    fn apply_settings(&mut self, local: &'j Json<'j>) -> JsonLdResult<()> {
        if let Some(version) = local.get("@version")
            && !matches!(&version.value, JsonValue::Number(number) if number == "1.1")
        {
            return Err(version.invalid("@version must be 1.1"));
        }
        if let Some(import) = local.get("@import") {
            return Err(import.fails(remote_context()));
        }
        if let Some(json) = local.get("@base") {
            let base = json.text_or_null("@base")?.map(|base| resolve(self.base.as_deref(), base));
            if base.as_ref().is_some_and(|base| !has_scheme(base)) {
                return Err(json.invalid("this @base is relative, and there is no other base"));
            }
            self.base = base.map(Rc::from);
        }
        if let Some(json) = local.get("@vocab") {
            let text = json.text_or_null("@vocab")?;
            self.vocabulary = text
                .and_then(|text| self.expand_iri(text, RelativeTo::VocabularyThenBase))
                .map(Rc::from);
        }
        if let Some(json) = local.get("@language") {
            self.language = json.text_or_null("@language")?;
        }
        if let Some(json) = local.get("@direction") {
            self.direction = direction(json)?;
        }
        local.flag("@propagate").map(drop)
    }
}

fn remote_context() -> Error {
    Error::unsupported("remote JSON-LD contexts are not fetched; put the context in the file")
}

/// The addresses of an active context and of a scoped context, and the kind of the latter.
type ContextKey = (usize, usize, ContextScope);

pub(super) struct ContextProcessor<'j> {
    document_base: Option<Rc<str>>,
    /// Each result is kept with its active context, so that no other can get that one's address.
    cache: HashMap<ContextKey, [Rc<Context<'j>>; 2]>,
}

impl<'j> ContextProcessor<'j> {
    pub fn new(base: Option<&str>) -> Self {
        Self { document_base: base.map(Rc::from), cache: HashMap::new() }
    }

    /// Applies the context that a term's definition has, if it has one.
    pub fn apply_scoped(
        &mut self,
        active: &Rc<Context<'j>>,
        term: Option<&TermDefinition<'j>>,
        scope: ContextScope,
    ) -> JsonLdResult<Rc<Context<'j>>> {
        let Some(local) = term.and_then(|term| term.context) else { return Ok(Rc::clone(active)) };
        let key = (Rc::as_ptr(active).addr(), std::ptr::from_ref(local).addr(), scope);
        if let Some([_, result]) = self.cache.get(&key) {
            return Ok(Rc::clone(result));
        }
        if self.cache.len() == CACHED_CONTEXTS {
            self.cache.clear();
        }
        let result = self.apply(active, local, scope)?;
        self.cache.insert(key, [Rc::clone(active), Rc::clone(&result)]);
        Ok(result)
    }

    pub fn apply(
        &self,
        active: &Rc<Context<'j>>,
        local: &'j Json<'j>,
        scope: ContextScope,
    ) -> JsonLdResult<Rc<Context<'j>>> {
        let propagates = local.flag("@propagate")?.unwrap_or(scope != ContextScope::Type);
        let mut result = Context {
            base: active.base.clone(),
            vocabulary: active.vocabulary.clone(),
            language: active.language,
            direction: active.direction,
            terms: HashMap::new(),
            extended: Some(Rc::clone(active)),
            previous: active.previous.clone().or_else(|| (!propagates).then(|| Rc::clone(active))),
        };
        let overrides_protected = scope == ContextScope::Property;
        for part in local.items() {
            match &part.value {
                JsonValue::Null => {
                    let is_protected =
                        |name: &&str| result.term(name).is_some_and(|term| term.is_protected);
                    if !overrides_protected
                        && result.layers().flat_map(|layer| layer.terms.keys()).any(is_protected)
                    {
                        return Err(
                            part.invalid("a context with protected terms cannot be set to null")
                        );
                    }
                    let previous = result.previous.filter(|_| !propagates);
                    result = Context {
                        base: self.document_base.clone(),
                        previous,
                        ..Context::default()
                    };
                }
                JsonValue::String(_) => return Err(part.fails(remote_context())),
                JsonValue::Object(members) if members.len() > CONTEXT_KEYS => {
                    let message =
                        format!("a JSON-LD context is over the limit of {CONTEXT_KEYS} keys");
                    return Err(part.fails(Error::limit(message)));
                }
                JsonValue::Object(_) => {
                    result.apply_settings(part)?;
                    TermDefiner::define_all(&mut result, part, overrides_protected)?;
                }
                _ => return Err(part.invalid("a context must be an object or null")),
            }
        }
        let result = Rc::new(result);
        // A scoped context must be valid even if it is never used.
        for scoped in result.terms.values().flatten().filter_map(|term| term.context) {
            self.apply(&result, scoped, ContextScope::Property)?;
        }
        Ok(result)
    }
}
