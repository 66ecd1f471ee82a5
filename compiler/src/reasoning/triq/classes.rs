//! Which language class a Datalog program is in, with the reasons in words.
//!
//! No class allows negation through a cycle. Beyond that, as they are checked here:
//!
//! - *Plain Datalog* has no existential variable.
//! - In *TriQ*, each clause has one positive atom with all its [harmful](super) variables.
//! - *TriQ-Lite* is TriQ in which no harmful variable is joined on or tested.

use indexmap::IndexSet;
use oxrdf::Term;
use oxrdf::vocab::rdf;
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;

use super::{AnalysedClause, NullAnalysis};
use crate::syntax::ast::{Name, TermPattern};
use crate::syntax::rules::{DatalogAtom, TRIPLE};

/// The facts that an atom can match: its Datalog predicate and, for `triple`, the RDF predicate and
/// the class where those are constants.
type FactPattern<'r> = (&'r str, [Option<&'r Term>; 2]);

impl<'r> NullAnalysis<'r> {
    /// The smallest class that the program is in. Further lines say why it is not in each class
    /// that it misses.
    pub fn verdict(&self) -> String {
        let rules = || self.clauses.iter().filter(|analysed| !analysed.is_answer);
        let invention = rules().find_map(|analysed| {
            Some(format!(
                "{} invents !{}",
                analysed.rule.origin,
                analysed.variable_name(analysed.existential()?)
            ))
        });
        let cycle = self.negated_cycle();
        let unguarded = rules().find_map(|analysed| self.unguarded(analysed));
        let objections = [
            ("plain Datalog", invention.or(cycle.clone())),
            (
                "TriQ-Lite",
                rules()
                    .find_map(|analysed| self.harmful_join(analysed))
                    .or(unguarded.clone())
                    .or(cycle.clone()),
            ),
            ("TriQ", unguarded.or(cycle)),
        ];
        let class = objections
            .iter()
            .find(|(_, objection)| objection.is_none())
            .map_or("in none of the classes", |&(class, _)| class);
        let reasons = objections.iter().filter_map(|(class, objection)| {
            Some(format!("\n  not {class}: {}", objection.as_ref()?))
        });
        let ending = if self.is_bounded { "" } else { "\n  Its chase runs under --max-rounds." };
        format!("{class}{}{ending}", reasons.collect::<String>())
    }

    /// Describes a harmful variable that a clause joins on or tests, if there is one.
    fn harmful_join(&self, analysed: &AnalysedClause<'r>) -> Option<String> {
        let (name, _) = self
            .harmful(analysed)
            .into_iter()
            .find(|&(name, uses)| uses > 1 || analysed.tested().any(|other| other == name))?;
        Some(format!(
            "{} uses ?{} more than once, and it may hold an invented value",
            analysed.rule.origin,
            analysed.variable_name(name)
        ))
    }

    /// Describes a clause that has no positive atom with all its harmful variables.
    fn unguarded(&self, analysed: &AnalysedClause<'r>) -> Option<String> {
        let harmful = self.harmful(analysed);
        let is_guard = |atom: &DatalogAtom| {
            harmful.keys().all(|&name| analysed.names(atom).any(|other| other == name))
        };
        let names: Vec<_> =
            harmful.keys().map(|&name| format!("?{}", analysed.variable_name(name))).collect();
        (!harmful.is_empty() && !analysed.clause.positive.iter().any(is_guard)).then(|| {
            format!(
                "{} has no atom with all of {}, which may hold invented values",
                analysed.rule.origin,
                names.join(", ")
            )
        })
    }

    /// Describes a negation through a cycle, if there is one.
    fn negated_cycle(&self) -> Option<String> {
        // A node is a clause, or a fact pattern as it is derived or as it is read. The clauses are
        // numbered first. An edge leads from each derived pattern to the read ones that it
        // overlaps.
        let mut graph = DiGraphMap::<usize, ()>::new();
        let mut patterns = IndexSet::<(FactPattern<'r>, bool)>::new();
        let mut node = |atom: &'r DatalogAtom, is_read| {
            self.clauses.len() + patterns.insert_full((fact_pattern(atom), is_read)).0
        };
        let mut negations = Vec::new();
        for (at, AnalysedClause { clause, .. }) in self.clauses.iter().enumerate() {
            graph.extend(clause.head.iter().map(|atom| (at, node(atom, false))));
            graph.extend(
                clause.positive.iter().chain(&clause.negative).map(|atom| (node(atom, true), at)),
            );
            negations.extend(clause.negative.iter().map(|atom| (at, node(atom, true), atom)));
        }
        if negations.is_empty() {
            return None;
        }
        let numbered = |is_read| {
            (self.clauses.len()..).zip(&patterns).filter(move |(_, (_, side))| *side == is_read)
        };
        for (from, ((name, derived), _)) in numbered(false) {
            let overlaps = |read: &[Option<&Term>; 2]| {
                derived
                    .iter()
                    .zip(read)
                    .all(|(left, right)| left.is_none() || right.is_none() || left == right)
            };
            graph.extend(
                numbered(true)
                    .filter(|(_, ((other, read), _))| name == other && overlaps(read))
                    .map(|(to, _)| (from, to)),
            );
        }
        let cycles = kosaraju_scc(&graph);
        let &(at, _, atom) = negations.iter().find(|(at, read, _)| {
            cycles.iter().any(|cycle| cycle.contains(at) && cycle.contains(read))
        })?;
        Some(format!("{} negates {} through a cycle", self.clauses[at].rule.origin, atom.predicate))
    }
}

impl AnalysedClause<'_> {
    /// A variable's name as it was written.
    fn variable_name(&self, name: Name) -> &str {
        self.rule.header.variable_names[name.0].as_deref().unwrap_or("_")
    }
}

fn fact_pattern(atom: &DatalogAtom) -> FactPattern<'_> {
    let term = |place: usize| match atom.arguments.get(place) {
        Some(TermPattern::Term(term)) if &*atom.predicate == TRIPLE => Some(term),
        _ => None,
    };
    (&atom.predicate, [term(1), term(2).filter(|_| term(1) == Some(&rdf::TYPE.into()))])
}
