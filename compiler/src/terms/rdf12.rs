//! The terms that RDF 1.2 adds, as values of oxrdf's `Term`.
//!
//! oxrdf has variants for them, but only with its feature `rdf-12`. sparflow's interface has `Term` in it, so turning
//! that on would break each program that matches on its three variants. The new terms are therefore carried in the
//! old variants, in forms that no valid term has, and that print as N-Triples 1.2:
//!
//! | Term | Carried as | Prints as |
//! |---|---|---|
//! | A string with a base direction | A literal with the language `ar--rtl` | `"…"@ar--rtl` |
//! | A triple term | A named node with the text `<( _:s <x:p> "o" )>` | `<<( _:s <x:p> "o" )>>` |
//!
//! So code that gives a named node the meaning of an IRI must first ask [`TripleTerm::of`]. A triple term has all its
//! parts in its text, and so the dictionary can free it without following it. Stores hold that text.

use oxilangtag::LanguageTag;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNodeRef, Literal, NamedNode, NamedNodeRef, NamedOrBlankNodeRef, Term, TermRef};

use crate::error::{Error, Result};
use crate::limits;

/// `rdf:reifies`
pub const REIFIES: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/1999/02/22-rdf-syntax-ns#reifies");
/// `rdf:dirLangString`
pub const DIR_LANG_STRING: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/1999/02/22-rdf-syntax-ns#dirLangString");

/// A triple term, taken apart.
#[derive(Clone, Copy)]
pub struct TripleTerm<'a> {
    pub subject: NamedOrBlankNodeRef<'a>,
    pub predicate: NamedNodeRef<'a>,
    /// The object, in N-Triples.
    object: &'a str,
}

impl<'a> TripleTerm<'a> {
    /// Makes the term of a triple. Fails if the triple is not valid RDF, or is nested too deeply.
    pub fn build(
        subject: TermRef<'_>,
        predicate: TermRef<'_>,
        object: TermRef<'_>,
    ) -> Result<Term> {
        if subject.is_literal() || is_triple_term(subject) {
            return Err(Error::syntax(
                "the subject of a triple term must be an IRI or a blank node",
            ));
        }
        if !predicate.is_named_node() || is_triple_term(predicate) {
            return Err(Error::syntax("the predicate of a triple term must be an IRI"));
        }
        if let Some(part) = [subject, predicate, object].into_iter().find(|&part| !reads_back(part))
        {
            return Err(Error::syntax(format!("{part} cannot be in a triple term")));
        }
        if chain(object).count() >= limits::TRIPLE_NESTING {
            return Err(too_deep());
        }
        Ok(NamedNode::new_unchecked(format!("<( {subject} {predicate} {object} )>")).into())
    }

    /// The parts of a term, if it is a triple term.
    #[inline]
    pub fn of(term: impl Into<TermRef<'a>>) -> Option<Self> {
        let TermRef::NamedNode(node) = term.into() else { return None };
        Self::parse(node.as_str().strip_prefix("<( ")?.strip_suffix(" )>")?)
    }

    fn parse(text: &'a str) -> Option<Self> {
        let iri = |text: &'a str| {
            let (iri, rest) = text.strip_prefix('<')?.split_once("> ")?;
            Some((NamedNodeRef::new_unchecked(iri), rest))
        };
        let (subject, rest) = match text.strip_prefix("_:") {
            Some(rest) => rest
                .split_once(' ')
                .map(|(label, rest)| (BlankNodeRef::new_unchecked(label).into(), rest))?,
            None => iri(text).map(|(subject, rest)| (subject.into(), rest))?,
        };
        let (predicate, object) = iri(rest)?;
        Some(Self { subject, predicate, object })
    }

    pub fn object(self) -> Term {
        match (self.bracketed_object(), self.object.strip_prefix("_:")) {
            (Some(node), _) => node.into(),
            (_, Some(label)) => BlankNodeRef::new_unchecked(label).into(),
            _ => parse_literal(self.object).into(),
        }
    }

    /// The subject, the predicate and the object.
    pub fn parts(self) -> [Term; 3] {
        [self.subject.into(), self.predicate.into(), self.object()]
    }

    fn bracketed_object(self) -> Option<NamedNodeRef<'a>> {
        Some(NamedNodeRef::new_unchecked(self.object.strip_prefix('<')?.strip_suffix('>')?))
    }
}

#[inline]
pub fn is_triple_term<'a>(term: impl Into<TermRef<'a>>) -> bool {
    TripleTerm::of(term).is_some()
}

/// The error for a triple term that is over [`limits::TRIPLE_NESTING`].
pub fn too_deep() -> Error {
    Error::limit(format!(
        "a triple term is over the limit of {} levels of nesting",
        limits::TRIPLE_NESTING
    ))
}

/// A triple term, its object if that is one too, and so on. Any other term gives nothing.
fn chain(term: TermRef<'_>) -> impl Iterator<Item = TripleTerm<'_>> {
    std::iter::successors(TripleTerm::of(term), |outer| TripleTerm::of(outer.bracketed_object()?))
}

/// Whether the end of a part can be found again in the text of a triple term. That is so for every valid term.
fn reads_back(part: TermRef<'_>) -> bool {
    match part {
        TermRef::NamedNode(iri) => is_triple_term(iri) || !iri.as_str().contains(['<', '>']),
        TermRef::BlankNode(node) => !node.as_str().contains(' '),
        _ => true,
    }
}

/// The inverse of how oxrdf prints a literal.
fn parse_literal(text: &str) -> Literal {
    let (mut value, mut characters) = (String::new(), text.get(1..).unwrap_or_default().chars());
    while let Some(next) = characters.next().filter(|&next| next != '"') {
        value.extend(match next {
            '\\' => characters.next().and_then(|letter| match "btnfr".find(letter) {
                Some(at) => Some(char::from(b"\x08\t\n\x0C\r"[at])),
                None if letter == 'u' => {
                    let digits = String::from_iter(characters.by_ref().take(4));
                    char::from_u32(u32::from_str_radix(&digits, 16).ok()?)
                }
                None => Some(letter),
            }),
            _ => Some(next),
        });
    }
    let suffix = characters.as_str();
    match (
        suffix.strip_prefix('@'),
        suffix.strip_prefix("^^<").and_then(|iri| iri.strip_suffix('>')),
    ) {
        (Some(tag), _) => Literal::new_language_tagged_literal_unchecked(value, tag),
        (_, Some(datatype)) => {
            Literal::new_typed_literal(value, NamedNode::new_unchecked(datatype))
        }
        _ => value.into(),
    }
}

/// Visits a term or, if it is a triple term, the IRIs, blank nodes and literals in it at every depth.
#[inline]
pub fn for_each_leaf(term: TermRef<'_>, visit: &mut impl FnMut(TermRef<'_>)) {
    let innermost = chain(term).inspect(|triple| {
        visit(triple.subject.into());
        visit(triple.predicate.into());
    });
    match innermost.last() {
        Some(triple) => visit(triple.object().as_ref()),
        None => visit(term),
    }
}

/// Replaces the terms that [`for_each_leaf`] visits.
pub fn map_leaves(term: Term, replace: &mut impl FnMut(Term) -> Term) -> Result<Term> {
    let Some(triple) = TripleTerm::of(&term) else { return Ok(replace(term)) };
    let [subject, predicate, object] = triple.parts();
    let (subject, predicate) = (replace(subject), replace(predicate));
    TripleTerm::build(subject.as_ref(), predicate.as_ref(), map_leaves(object, replace)?.as_ref())
}

/// The language in a literal's tag, and the base direction if it has one.
pub fn split_direction(tag: &str) -> (&str, Option<&str>) {
    match tag.rsplit_once("--") {
        Some((language, direction @ ("ltr" | "rtl"))) => (language, Some(direction)),
        _ => (tag, None),
    }
}

/// Checks a language tag, which may have a direction after it, and gives its lower-case form.
pub fn checked_tag(tag: &str) -> Result<String> {
    let language = split_direction(tag).0;
    let cause = match LanguageTag::parse(language) {
        Ok(_) => return Ok(tag.to_ascii_lowercase()),
        Err(_) if language.contains("--") => "a base direction must be ltr or rtl".to_owned(),
        Err(cause) => cause.to_string(),
    };
    Err(Error::syntax(format!("`{tag}` is not a valid language tag: {cause}")))
}

/// The form that a library user's term has within sparflow, or `None` if it has that already. It differs if some crate in
/// the build has turned on oxrdf's own variants.
pub fn import_term(term: TermRef<'_>) -> Result<Option<Term>> {
    match term {
        TermRef::NamedNode(_) if chain(term).count() > limits::TRIPLE_NESTING => Err(too_deep()),
        TermRef::NamedNode(_) if is_triple_term(term) => {
            map_leaves(term.into(), &mut |leaf| leaf).map(Some)
        }
        TermRef::Literal(text)
            if text.language().is_some() && text.datatype() != rdf::LANG_STRING =>
        {
            Ok(Some(parse_literal(&text.to_string()).into()))
        }
        TermRef::NamedNode(_) | TermRef::BlankNode(_) | TermRef::Literal(_) => Ok(None),
        #[allow(unreachable_patterns, reason = "oxrdf's `rdf-12` feature adds a variant")]
        _ => {
            let text = term.to_string();
            import_term(NamedNodeRef::new_unchecked(&text[1..text.len() - 1]).into())
        }
    }
}

/// The inverse of [`import_term`]. oxrdf can parse the new terms exactly if it has variants for them.
pub fn export_term(term: Term) -> Term {
    let has_direction = matches!(&term, Term::Literal(text) if text.language().is_some_and(|tag| tag.contains("--")));
    if has_direction || is_triple_term(&term) {
        term.to_string().parse().unwrap_or(term)
    } else {
        term
    }
}

#[cfg(test)]
mod tests {
    use oxrdf::BlankNode;

    use super::*;

    #[test]
    fn a_triple_term_gives_back_its_parts_and_keeps_its_stored_text() {
        let (iri, node) = (
            Term::from(NamedNode::new_unchecked("x:a b")),
            Term::from(BlankNode::new_unchecked("b")),
        );
        let text = "\0\u{8}\t\n\u{C}\r\u{1F}\"\\\u{7F}é\u{FFFF}> )>";
        let escaped = Term::from(Literal::new_language_tagged_literal_unchecked(text, "ar--rtl"));
        let inner = TripleTerm::build(node.as_ref(), iri.as_ref(), escaped.as_ref()).unwrap();
        assert_eq!(
            inner.to_string(),
            r#"<<( _:b <x:a b> "\u0000\b\t\n\f\r\u001F\"\\\u007Fé\uFFFF> )>"@ar--rtl )>>"#
        );
        for subject in [&iri, &node] {
            for object in
                [&iri, &node, &escaped, &Literal::from(1).into(), &Literal::from("").into(), &inner]
            {
                let term =
                    TripleTerm::build(subject.as_ref(), iri.as_ref(), object.as_ref()).unwrap();
                assert_eq!(
                    TripleTerm::of(&term).unwrap().parts(),
                    [subject, &iri, object].map(Term::clone)
                );
            }
        }
        assert!(TripleTerm::build(inner.as_ref(), iri.as_ref(), iri.as_ref()).is_err());
    }
}
