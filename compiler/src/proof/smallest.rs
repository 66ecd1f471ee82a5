//! Picking the smallest proof, by Knuth's generalisation of Dijkstra's algorithm.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use indexmap::IndexSet;
use sparflow_dataflows::Updates;

use super::evidence::{Kind, ProofSearch, Way};
use super::{Justification, ProofStep};
use crate::expression::sorted_rows;
use crate::program::{Atom, FactKind, Predicate};
use crate::terms::{DECLARED_GRAPHS, Dictionary, Id, position};

/// More than the steps of any proof that has none of them.
const LAST_RESORT: u64 = 1 << 48;

/// Rows are known by their positions in `facts`.
struct Graph<'a> {
    facts: IndexSet<(Predicate, Vec<Id>)>,
    instances: Vec<Instance<'a>>,
    /// For each fact, the instance that proves it in the fewest steps. A stated one needs none.
    best: Vec<Option<usize>>,
}

struct Instance<'a> {
    kind: &'a Kind,
    conclusion: usize,
    premises: Vec<usize>,
}

impl ProofSearch {
    /// The steps of a proof, if the triple holds.
    pub fn steps(&self, evidence: &Updates, dictionary: &Dictionary) -> Option<Vec<ProofStep>> {
        let mut graph = Graph::new(&self.ways, evidence, dictionary);
        graph.choose();
        let goal = graph.facts.get_index_of(&(Predicate::Relation(self.goal), Vec::new()))?;
        graph.best[goal]?;

        let mut shown: IndexSet<usize> =
            graph.premises(goal).0.into_iter().map(|fact| graph.source(fact)).collect();
        let mut steps = Vec::new();
        while let Some(&fact) = shown.get_index(steps.len()) {
            let ((statement, ids), (premises, negates)) =
                (graph.statement(fact)?, graph.premises(fact));
            let reason = match graph.instance(fact).map(|instance| instance.kind) {
                Some(Kind::Rule { citation: Some(citation), .. }) => {
                    Justification::Rule { origin: Arc::clone(&citation.origin), negates }
                }
                Some(Kind::EarlierRound(_, origin)) => {
                    Justification::EarlierRound(Arc::clone(origin))
                }
                _ => Justification::Stated,
            };
            let premises: IndexSet<_> = premises
                .into_iter()
                .map(|premise| shown.insert_full(graph.source(premise)).0)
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

impl<'a> Graph<'a> {
    fn new(ways: &'a [Way], evidence: &Updates, dictionary: &Dictionary) -> Self {
        let (mut facts, mut instances, mut groups) =
            (IndexSet::new(), Vec::<Instance<'a>>::new(), HashMap::new());
        // Ids differ from run to run, and ties must not.
        let mut order =
            sorted_rows(evidence.len(), |at| &evidence.row(at)[1..], &[], usize::MAX, dictionary);
        order.sort_by_key(|&at| evidence.row(at)[0]);
        for row in order.into_iter().map(|at| evidence.row(at)) {
            let way = &ways[position(row[0])];
            let mut fact = |atom: &Atom| {
                let value = |argument| way.variables.get_index_of(argument).map(|at| row[1 + at]);
                let ids = atom
                    .arguments
                    .iter()
                    .filter_map(|argument| argument.constant().or_else(|| value(argument)));
                facts.insert_full((atom.predicate, ids.collect())).0
            };
            let (conclusion, premises) =
                (fact(&way.conclusion), way.premises.iter().map(&mut fact).collect());
            match matches!(way.kind, Kind::Counted { .. })
                .then(|| *groups.entry(conclusion).or_insert(instances.len()))
            {
                Some(at) if at < instances.len() => instances[at].premises.extend(premises),
                _ => instances.push(Instance { kind: &way.kind, conclusion, premises }),
            }
        }
        Self { best: vec![None; facts.len()], facts, instances }
    }

    fn choose(&mut self) {
        let mut readers = vec![Vec::new(); self.facts.len()];
        // For each instance, how many premises have no proof yet, and the steps so far.
        let (mut progress, mut ready) = (Vec::new(), BinaryHeap::new());
        for (at, instance) in self.instances.iter().enumerate() {
            let derived = instance
                .premises
                .iter()
                .filter(|&&premise| self.facts[premise].0 != Predicate::Quads);
            let missing = derived.map(|&premise| readers[premise].push(at)).count();
            let steps = (instance.premises.len() - missing) as u64
                + match instance.kind {
                    Kind::EarlierRound(..) => LAST_RESORT,
                    kind => u64::from(matches!(kind, Kind::Rule { citation: Some(_), .. })),
                };
            progress.push((missing, steps));
            ready.extend((missing == 0).then_some(Reverse((steps, at))));
        }
        while let Some(Reverse((steps, at))) = ready.pop() {
            let conclusion = self.instances[at].conclusion;
            if self.best[conclusion].is_some() {
                continue;
            }
            self.best[conclusion] = Some(at);
            for &reader in &readers[conclusion] {
                let (missing, total) = &mut progress[reader];
                (*missing, *total) = (*missing - 1, total.saturating_add(steps));
                ready.extend((*missing == 0).then_some(Reverse((*total, reader))));
            }
        }
    }

    fn instance(&self, fact: usize) -> Option<&Instance<'a>> {
        self.best[fact].map(|at| &self.instances[at])
    }

    /// What a fact says, unless it is only a part of some rule's body.
    fn statement(&self, fact: usize) -> Option<(FactKind, &[Id])> {
        let ids = &self.facts[fact].1;
        match self.instance(fact).map(|instance| instance.kind) {
            None => (ids[0] != DECLARED_GRAPHS).then(|| (FactKind::Triple(ids[0]), &ids[1..])),
            Some(Kind::Rule { citation, .. }) => Some((citation.as_ref()?.conclusion.clone(), ids)),
            Some(Kind::EarlierRound(graph, _)) => Some((FactKind::Triple(*graph), ids)),
            Some(Kind::Counted { .. }) => None,
        }
    }

    /// The statements that a fact rests on, and whether something must also be absent.
    fn premises(&self, fact: usize) -> (Vec<usize>, bool) {
        let (mut found, mut negates, mut seen, mut waiting) =
            (Vec::new(), false, HashSet::new(), vec![fact]);
        while let Some(next) = waiting.pop() {
            if !seen.insert(next) {
                continue;
            }
            if next != fact && self.statement(next).is_some() {
                found.push(next);
            } else if let Some(instance) = self.instance(next) {
                negates |= matches!(
                    instance.kind,
                    Kind::Rule { negates: true, .. } | Kind::Counted { negates: true }
                );
                waiting.extend(instance.premises.iter().rev());
            }
        }
        (found, negates)
    }

    /// Skips the rules that only hand a statement on.
    fn source(&self, mut fact: usize) -> usize {
        while let [only] = self.premises(fact).0[..]
            && self.statement(only) == self.statement(fact)
        {
            fact = only;
        }
        fact
    }
}
