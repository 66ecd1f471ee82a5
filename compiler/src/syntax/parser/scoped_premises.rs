//! The built-ins of N3 that match a formula against a *scope*: `log:includes`, `log:notIncludes`,
//! `log:forAllIn`, `log:collectAllIn` and `e:findall`. The only scope that is supported is the whole data.

use std::sync::Arc;

use oxrdf::Term;
use oxrdf::vocab::{rdf, xsd};

use super::Parser;
use super::notation3::{N3Node, N3Statement};
use crate::error::Result;
use crate::syntax::ast::{Name, Names};
use crate::syntax::notation3::{Collection, N3Predicate, N3Term, N3Triple, Premise};

pub(super) fn is_scoped(name: &str) -> bool {
    matches!(
        name,
        "log:includes" | "log:notIncludes" | "log:forAllIn" | "log:collectAllIn" | "e:findall"
    )
}

impl Parser<'_> {
    /// What `own`, which is among the premises `all`, amounts to. `given` has the variables that
    /// the text before it mentions.
    pub(super) fn scoped_premises(
        &self,
        name: &str,
        own: &N3Statement,
        all: &[N3Statement],
        given: &Names,
    ) -> Result<Vec<Premise>> {
        let (N3Statement { triple: [subject, _, object], .. }, offset) = (own, own.offset);
        let has_scope_last = matches!(name, "log:forAllIn" | "log:collectAllIn");
        let (scope, operand) = if has_scope_last { (object, subject) } else { (subject, object) };
        if !is_whole_data(scope, all) {
            return Err(
                self.unsupported(offset, format!("{name} on anything but the whole data is"))
            );
        }
        let premises = |node, given: &Names| self.premises(self.formula(node, offset)?, given);
        let parts = if let N3Node::List(parts) = operand { &parts[..] } else { &[] };
        Ok(match (name, parts) {
            ("log:includes", _) => premises(operand, given)?,
            ("log:notIncludes", _) => vec![Premise::Absent(premises(operand, given)?)],
            // No match of the first formula may lack one of the second.
            ("log:forAllIn", [range, condition]) => {
                let (mut range, mut given) = (premises(range, given)?, given.clone());
                range
                    .iter()
                    .filter_map(Premise::claim)
                    .for_each(|claim| claim.mentions(&mut given));
                range.push(Premise::Absent(premises(condition, &given)?));
                vec![Premise::Absent(range)]
            }
            ("log:forAllIn", _) => {
                return Err(self.unsupported(
                    offset,
                    "log:forAllIn of anything but a list of two formulas is",
                ));
            }
            (_, [template, formula, result]) => {
                let template = self.n3_term(template, N3Term::Variable)?;
                let collection = Collection { template, premises: premises(formula, given)? };
                vec![Premise::Claim(N3Triple {
                    subject: inputs(&collection, given),
                    verb: N3Predicate::Collect(Arc::new(collection)),
                    object: self.n3_term(result, N3Term::Variable)?,
                    offset,
                })]
            }
            _ => {
                let what = format!("{name} of anything but a template, a formula and a list is");
                return Err(self.unsupported(offset, what));
            }
        })
    }
}

/// The list of the variables that a collection shares with the text before it. As in EYE, the others
/// are its own, even if a later premise uses their names.
fn inputs(collection: &Collection, given: &Names) -> N3Term {
    let mut names = Names::new();
    collection.template.mentions(&mut names);
    collection.premises.iter().for_each(|premise| premise.mentions(&mut names));
    let shared = Vec::from_iter(names.intersection(given).copied().map(N3Term::Variable));
    if shared.is_empty() { N3Term::Term(rdf::NIL.into()) } else { N3Term::List(shared) }
}

/// Whether a scope among the premises `all` stands for the whole data. Such a scope is an integer, a
/// variable that no other premise binds, or a list of two of those.
fn is_whole_data(scope: &N3Node, all: &[N3Statement]) -> bool {
    fn has(node: &N3Node, name: Name) -> bool {
        match node {
            N3Node::Variable(other) | N3Node::Blank(other) => *other == name,
            N3Node::List(nodes) => nodes.iter().any(|node| has(node, name)),
            N3Node::Term(_) | N3Node::Formula(..) => false,
        }
    }
    let is_free = |node: &N3Node| match node {
        N3Node::Variable(scope) | N3Node::Blank(scope) => all.iter().all(|other| {
            other.built_in_name().is_some_and(|name| is_scoped(&name))
                || !other.triple.iter().any(|node| has(node, *scope))
        }),
        N3Node::Term(Term::Literal(level)) => level.datatype() == xsd::INTEGER,
        _ => false,
    };
    match scope {
        N3Node::List(nodes) => nodes.len() == 2 && nodes.iter().all(is_free),
        scope => is_free(scope),
    }
}
