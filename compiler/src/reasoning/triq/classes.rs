//! Which of the paper's languages a program is in.

use indexmap::IndexSet;
use oxrdf::Term;
use oxrdf::vocab::rdf;
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;

use super::{Analysed, Analysis};
use crate::syntax::ast::{Name, TermPattern};
use crate::syntax::rules::{DatalogAtom, TRIPLE};

/// The facts that an atom can be about. `triple` is split by predicate and class.
type Topic<'r> = (&'r str, [Option<&'r Term>; 2]);

impl<'r> Analysis<'r> {
    /// The smallest class that it is in, and on further lines why it is in no smaller one.
    pub fn verdict(&self) -> String {
        let rules = || self.clauses.iter().filter(|own| !own.is_answer);
        let invention = rules().find_map(|own| {
            Some(format!("{} invents !{}", own.rule.origin, own.spelling(own.existential()?)))
        });
        let (cycle, unguarded) =
            (self.negated_cycle(), rules().find_map(|own| self.unguarded(own)));
        let errors = [
            ("plain Datalog", invention.or(cycle.clone())),
            (
                "TriQ-Lite",
                rules()
                    .find_map(|own| self.harmful_join(own))
                    .or(unguarded.clone())
                    .or(cycle.clone()),
            ),
            ("TriQ", unguarded.or(cycle)),
        ];
        let class = errors
            .iter()
            .find(|class| class.1.is_none())
            .map_or("in none of the classes", |class| class.0);
        let reasons = errors
            .iter()
            .filter_map(|(class, fault)| Some(format!("\n  not {class}: {}", fault.as_ref()?)));
        let ending = if self.is_bounded { "" } else { "\n  Its chase runs under --max-rounds." };
        format!("{class}{}{ending}", reasons.collect::<String>())
    }

    fn harmful_join(&self, own: &Analysed<'r>) -> Option<String> {
        let (name, _) = self
            .harmful(own)
            .into_iter()
            .find(|&(name, uses)| uses > 1 || own.tested().any(|other| other == name))?;
        Some(format!(
            "{} uses ?{} more than once, and it may hold an invented value",
            own.rule.origin,
            own.spelling(name)
        ))
    }

    fn unguarded(&self, own: &Analysed<'r>) -> Option<String> {
        let harmful = self.harmful(own);
        let is_guard = |fact: &DatalogAtom| {
            harmful.keys().all(|&name| own.names(fact).any(|other| other == name))
        };
        let names: Vec<_> =
            harmful.keys().map(|&name| format!("?{}", own.spelling(name))).collect();
        (!harmful.is_empty() && !own.clause.positive.iter().any(is_guard)).then(|| {
            format!(
                "{} has no atom with all of {}, which may hold invented values",
                own.rule.origin,
                names.join(", ")
            )
        })
    }

    fn negated_cycle(&self) -> Option<String> {
        // A node is a clause, or a topic as it is derived or as it is read.
        let (mut graph, mut topics) =
            (DiGraphMap::<usize, ()>::new(), IndexSet::<(Topic<'r>, bool)>::new());
        let mut node = |fact: &'r DatalogAtom, is_read| {
            self.clauses.len() + topics.insert_full((topic(fact), is_read)).0
        };
        let mut negations = Vec::new();
        for (at, Analysed { clause, .. }) in self.clauses.iter().enumerate() {
            graph.extend(clause.head.iter().map(|fact| (at, node(fact, false))));
            graph.extend(
                clause.positive.iter().chain(&clause.negative).map(|fact| (node(fact, true), at)),
            );
            negations.extend(clause.negative.iter().map(|fact| (at, node(fact, true), fact)));
        }
        negations.first()?;
        let numbered =
            |is_read| (self.clauses.len()..).zip(&topics).filter(move |topic| topic.1.1 == is_read);
        for (from, ((name, derived), _)) in numbered(false) {
            let can_meet = |read: &[Option<&Term>; 2]| {
                derived
                    .iter()
                    .zip(read)
                    .all(|(own, other)| own.is_none() || other.is_none() || own == other)
            };
            graph.extend(
                numbered(true)
                    .filter(|(_, ((other, read), _))| name == other && can_meet(read))
                    .map(|(to, _)| (from, to)),
            );
        }
        let cycles = kosaraju_scc(&graph);
        let &(at, _, fact) = negations.iter().find(|(at, read, _)| {
            cycles.iter().any(|cycle| cycle.contains(at) && cycle.contains(read))
        })?;
        Some(format!("{} negates {} through a cycle", self.clauses[at].rule.origin, fact.predicate))
    }
}

impl Analysed<'_> {
    fn spelling(&self, name: Name) -> &str {
        self.rule.header.variable_names[name.0].as_deref().unwrap_or("_")
    }
}

fn topic(fact: &DatalogAtom) -> Topic<'_> {
    let term = |place: usize| match fact.arguments.get(place) {
        Some(TermPattern::Term(term)) if &*fact.predicate == TRIPLE => Some(term),
        _ => None,
    };
    (&fact.predicate, [term(1), term(2).filter(|_| term(1) == Some(&rdf::TYPE.into()))])
}
