//! The search for the smallest proof, by Knuth's generalisation of Dijkstra's algorithm.
//!
//! # Idea
//!
//! The evidence is a hypergraph: each rule instance leads from all its premises to its conclusion.
//! The *size* of a proof is the number of stated triples and of applications of written rules in
//! it, counted as in a tree. An instance enters a priority queue once all its premises have proofs,
//! with the size of the proof that it completes. The first instance to leave the queue for a fact
//! is that fact's proof.
//!
//! # Invariant
//!
//! No proof is smaller than the proof of one of its premises. So sizes leave the queue in ascending
//! order, and no later instance can improve on a fact's first. A fact is also proved only after its
//! premises, so no proof is circular.
//!
//! # Example
//!
//! With the stated edges a→b, b→c and a→c:
//!
//! ```text
//! instance                               size
//! path(a, b) :- edge(a, b)               1 + 1     = 2    chosen
//! path(a, c) :- edge(a, c)               1 + 1     = 2    chosen
//! path(a, c) :- path(a, b), edge(b, c)   1 + 2 + 1 = 4    queued after path(a, b), and too late
//! ```
//!
//! The proof that is shown leaves out the facts of relations that the compiler made up, and takes
//! their premises in their place.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use indexmap::IndexSet;
use sparflow_dataflows::Updates;

use super::evidence::{DerivationKind, DerivationRule, ProofSearch};
use super::{Justification, ProofStep};
use crate::expression::sorted_rows;
use crate::program::{Atom, FactKind, Predicate};
use crate::terms::{DECLARED_GRAPHS, Dictionary, Id, id_to_position};

/// The size of a step that appeals to an earlier round. It is so large that any proof without such
/// a step is preferred.
const EARLIER_ROUND_COST: u64 = 1 << 48;

/// The evidence as a hypergraph. A fact is identified by its position in `facts`.
struct DerivationGraph<'a> {
    facts: IndexSet<(Predicate, Vec<Id>)>,
    instances: Vec<RuleInstance<'a>>,
    /// For each fact, the last instance of its smallest proof. A stated fact needs none.
    best_instance: Vec<Option<usize>>,
}

struct RuleInstance<'a> {
    kind: &'a DerivationKind,
    conclusion: usize,
    premises: Vec<usize>,
}

impl ProofSearch {
    /// The steps of the smallest proof, or `None` if the triple does not hold. `evidence` is the
    /// output of the program that [`ProofSearch::new`] extended.
    pub fn steps(&self, evidence: &Updates, dictionary: &Dictionary) -> Option<Vec<ProofStep>> {
        let mut graph = DerivationGraph::new(&self.derivations, evidence, dictionary);
        graph.find_smallest();
        let goal = graph.facts.get_index_of(&(Predicate::Relation(self.goal), Vec::new()))?;
        graph.best_instance[goal]?;

        // The facts of the proof, in breadth-first order. A fact's position is that of its step.
        let (goal_premises, _) = graph.premises(goal);
        let mut shown: IndexSet<usize> =
            goal_premises.into_iter().map(|fact| graph.skip_copies(fact)).collect();
        let mut steps = Vec::new();
        while let Some(&fact) = shown.get_index(steps.len()) {
            let (statement, ids) = graph.statement(fact)?;
            let (premises, negates) = graph.premises(fact);
            let reason = match graph.instance(fact).map(|instance| instance.kind) {
                Some(DerivationKind::Rule { citation: Some(citation), .. }) => {
                    Justification::Rule { origin: Arc::clone(&citation.origin), negates }
                }
                Some(DerivationKind::EarlierRound(_, origin)) => {
                    Justification::EarlierRound(Arc::clone(origin))
                }
                _ => Justification::Stated,
            };
            let premises: IndexSet<_> = premises
                .into_iter()
                .map(|premise| shown.insert_full(graph.skip_copies(premise)).0)
                .collect();
            let terms = ids.iter().filter_map(|&id| dictionary.term(id)).collect();
            steps.push(ProofStep {
                statement,
                terms,
                reason,
                premises: premises.into_iter().collect(),
            });
        }
        Some(steps)
    }
}

impl<'a> DerivationGraph<'a> {
    fn new(derivations: &'a [DerivationRule], evidence: &Updates, dictionary: &Dictionary) -> Self {
        let mut facts = IndexSet::new();
        let mut instances = Vec::<RuleInstance<'a>>::new();
        // For each conclusion of a counted rule, the one instance that gathers all its premises.
        let mut gathered = HashMap::new();
        // Ties between proofs go to the earlier instance. Ids differ from run to run, so the
        // instances are sorted by their rules and then by their terms.
        let mut order =
            sorted_rows(evidence.len(), |at| &evidence.row(at)[1..], &[], usize::MAX, dictionary);
        order.sort_by_key(|&at| evidence.row(at)[0]);
        for row in order.into_iter().map(|at| evidence.row(at)) {
            let derivation = &derivations[id_to_position(row[0])];
            let mut fact = |atom: &Atom| {
                let value =
                    |argument| derivation.variables.get_index_of(argument).map(|at| row[1 + at]);
                let ids = atom
                    .arguments
                    .iter()
                    .filter_map(|argument| argument.constant().or_else(|| value(argument)));
                facts.insert_full((atom.predicate, ids.collect())).0
            };
            let conclusion = fact(&derivation.conclusion);
            let premises: Vec<_> = derivation.premises.iter().map(&mut fact).collect();
            if matches!(derivation.kind, DerivationKind::Counted { .. }) {
                let at = *gathered.entry(conclusion).or_insert(instances.len());
                if let Some(instance) = instances.get_mut(at) {
                    instance.premises.extend(premises);
                    continue;
                }
            }
            instances.push(RuleInstance { kind: &derivation.kind, conclusion, premises });
        }
        Self { best_instance: vec![None; facts.len()], facts, instances }
    }

    /// Fills in `best_instance`.
    fn find_smallest(&mut self) {
        // For each fact, the instances that have it as a premise.
        let mut readers = vec![Vec::new(); self.facts.len()];
        // For each instance, how many premises have no proof yet, and the size so far.
        let mut progress = Vec::new();
        let mut ready = BinaryHeap::new();
        for (at, instance) in self.instances.iter().enumerate() {
            let mut missing = 0_usize;
            let mut size = match instance.kind {
                DerivationKind::EarlierRound(..) => EARLIER_ROUND_COST,
                DerivationKind::Rule { citation: Some(_), .. } => 1,
                _ => 0,
            };
            for &premise in &instance.premises {
                let (predicate, _) = self.facts[premise];
                if predicate == Predicate::Quads {
                    size += 1;
                } else {
                    readers[premise].push(at);
                    missing += 1;
                }
            }
            progress.push((missing, size));
            if missing == 0 {
                ready.push(Reverse((size, at)));
            }
        }
        while let Some(Reverse((size, at))) = ready.pop() {
            let conclusion = self.instances[at].conclusion;
            if self.best_instance[conclusion].is_some() {
                continue;
            }
            self.best_instance[conclusion] = Some(at);
            for &reader in &readers[conclusion] {
                let (missing, total) = &mut progress[reader];
                *missing -= 1;
                *total = total.saturating_add(size);
                if *missing == 0 {
                    ready.push(Reverse((*total, reader)));
                }
            }
        }
    }

    fn instance(&self, fact: usize) -> Option<&RuleInstance<'a>> {
        self.best_instance[fact].map(|at| &self.instances[at])
    }

    /// The triple or Datalog fact that a fact stands for. It is `None` for an internal fact, such
    /// as a row of a part of some rule's body.
    fn statement(&self, fact: usize) -> Option<(FactKind, &[Id])> {
        let ids = &self.facts[fact].1;
        match self.instance(fact).map(|instance| instance.kind) {
            None => (ids[0] != DECLARED_GRAPHS).then(|| (FactKind::Triple(ids[0]), &ids[1..])),
            Some(DerivationKind::Rule { citation, .. }) => {
                Some((citation.as_ref()?.conclusion.clone(), ids))
            }
            Some(DerivationKind::EarlierRound(graph, _)) => Some((FactKind::Triple(*graph), ids)),
            Some(DerivationKind::Counted { .. }) => None,
        }
    }

    /// The nearest facts below this one that have a [statement](Self::statement), and whether a
    /// rule on the way to them has a negation.
    fn premises(&self, fact: usize) -> (Vec<usize>, bool) {
        let mut found = Vec::new();
        let mut negates = false;
        let mut seen = HashSet::new();
        let mut stack = vec![fact];
        while let Some(next) = stack.pop() {
            if !seen.insert(next) {
                continue;
            }
            if next != fact && self.statement(next).is_some() {
                found.push(next);
            } else if let Some(instance) = self.instance(next) {
                negates |= matches!(
                    instance.kind,
                    DerivationKind::Rule { negates: true, .. }
                        | DerivationKind::Counted { negates: true }
                );
                stack.extend(instance.premises.iter().rev());
            }
        }
        (found, negates)
    }

    /// Follows the rules that only copy a statement from one relation to another, back to the fact
    /// that they copy.
    fn skip_copies(&self, mut fact: usize) -> usize {
        while let [only] = self.premises(fact).0[..]
            && self.statement(only) == self.statement(fact)
        {
            fact = only;
        }
        fact
    }
}
