//! Programs that list what a catalog's rules derive.

use super::CompiledCatalog;
use crate::error::{Error, Result};
use crate::program::{Argument, Atom, Literal, Program, RelationId, Rule, TripleKey};
use crate::terms::{DEFAULT_GRAPH, Id, Kinds};

/// Which triples [`CompiledCatalog::inference`] lists.
#[derive(Clone, Copy, PartialEq)]
pub enum InferenceScope {
    /// The true triples that are not stated.
    New,
    /// The new triples, and the stated ones of every graph.
    All,
    /// The triples that are neither true nor false.
    Unknown,
}

impl CompiledCatalog {
    /// A program for the facts of a predicate that `@output` names, without those that have a
    /// labelled null.
    pub fn output(&self, predicate: &str) -> Result<Program> {
        let known = self
            .outputs
            .iter()
            .find(|(name, _)| name.trim_matches(['<', '>']) == predicate.trim_matches(['<', '>']));
        let Some((_, &output)) = known else {
            let names: Vec<_> = self.outputs.keys().map(|name| &**name).collect();
            let others = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
            return Err(Error::unsupported(format!(
                "no @output names {predicate}; the rules have {others}"
            )));
        };
        let mut program = self.program.clone();
        program.output = output;
        Ok(program)
    }

    /// A program for the stated triples that are outside the regime's profile, and that it ignores.
    /// Returns `None` if the regime does not report those.
    pub fn outside_profile(&self) -> Option<Program> {
        let outside = self.outside?;
        let mut program = self.program.clone();
        program.output = outside;
        program.constraints.clear();
        Some(program)
    }

    /// A program whose rows are a subject, a predicate, an object and a graph. If some rules have
    /// `@filter`, only their conclusions count as derived. Only triples whose terms are of the
    /// given kinds are listed.
    pub fn inference(&self, scope: InferenceScope, kinds: [Kinds; 3]) -> Program {
        let mut program = self.program.clone();
        let derived: Vec<(Id, RelationId)> = match self.marked {
            Some(marked) => vec![(DEFAULT_GRAPH, marked)],
            None => program
                .graphs
                .iter()
                .filter_map(|(&name, graph)| Some((name, graph.part(TripleKey::Any)?)))
                .collect(),
        };
        let (triple, graph) = (program.triple_variables(), program.variable("g"));
        let quad = |graph: Argument, mut body: Vec<Literal>| {
            body.extend([0, 1, 2].map(|place| Literal::OfKind(triple[place], kinds[place])));
            Rule { head: triple.into_iter().chain([graph]).collect(), body }
        };
        let mut rules = Vec::new();
        for (name, relation) in derived {
            let (found, excluded) = match (scope, self.overestimates.get(&relation)) {
                (InferenceScope::Unknown, None) => continue,
                (InferenceScope::Unknown, Some(&overestimate)) => {
                    (overestimate, Atom::of(program.graphs[&name].parts[&TripleKey::Any], triple))
                }
                _ => (relation, Atom::stated(name, triple)),
            };
            let body = vec![Literal::Match(Atom::of(found, triple)), Literal::NotExists(excluded)];
            rules.push(quad(Argument::Constant(name), body));
        }
        if scope == InferenceScope::All {
            // The test of kinds drops the quads that declare graphs, whose predicate is no term.
            rules.push(quad(
                graph,
                vec![Literal::Match(Atom::quad([graph, triple[0], triple[1], triple[2]]))],
            ));
        }
        program.output = program.define("inferred", 4, false, rules);
        program
    }
}
