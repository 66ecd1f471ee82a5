//! The terms of RDF 1.2, for a build in which oxrdf has no variants for them.
//!
//! Without the feature `rdf-12`, a triple term is a [`Term::NamedNode`] whose text is no IRI, and a string with a base
//! direction has a language such as `ar--rtl`. Both print as they do in N-Triples.
//!
//! ```
//! use sparflow::oxrdf::{NamedNode, Triple};
//! use sparflow::rdf12::{as_triple, triple_term};
//!
//! let [ann, knows, bob] = ["urn:ann", "urn:knows", "urn:bob"].map(NamedNode::new_unchecked);
//! let triple = Triple::new(ann, knows, bob);
//! let term = triple_term(&triple)?;
//! assert_eq!(term.to_string(), "<<( <urn:ann> <urn:knows> <urn:bob> )>>");
//! assert_eq!(as_triple(&term), Some(triple));
//! # Ok::<(), sparflow::Error>(())
//! ```

use oxrdf::{Term, Triple};
use sparflow_compiler::error::Result;
use sparflow_compiler::terms::rdf12::{TripleTerm, export_term, import_term};

/// The triple term of a triple. Fails if that is nested too deeply.
pub fn triple_term(triple: &Triple) -> Result<Term> {
    let imported = import_term(triple.object.as_ref())?;
    let object = imported.as_ref().unwrap_or(&triple.object);
    TripleTerm::build((&triple.subject).into(), (&triple.predicate).into(), object.into())
        .map(export_term)
}

/// The triple of a term, if that is a triple term.
pub fn as_triple(term: &Term) -> Option<Triple> {
    let imported = import_term(term.as_ref()).ok()??;
    let triple = TripleTerm::of(&imported)?;
    Some(Triple::new(triple.subject, triple.predicate, export_term(triple.object())))
}
