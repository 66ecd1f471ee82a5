//! Random queries, rules and ontologies under random insertions and deletions, against a naive evaluator.
//!
//! `SPARFLOW_SEEDS=FIRST..END` runs other or more cases.

mod cliffs;
mod cycles;
mod dialects;
mod entailment;
mod formats;
mod generate;
mod limits;
mod literals;
mod model;
mod numbers;
mod oracle;
mod parameters;
mod rules;
mod shapes;
mod sleep;
mod spargebra;
mod time;
mod turtle;

use std::ops::Range;

use sparflow::oxrdf::{GraphName, NamedNode, NamedOrBlankNode, Quad};
use sparflow::{Engine, ErrorKind, Query};

use self::generate::Generator;
use self::model::{Form, Triple, Value};
use self::oracle::{Data, Failure, MAX_ROUNDS, Solution};
use crate::support::{Bag, Row, add_changes, bag};

/// Whether a quad is inserted rather than deleted, and the quad as its graph and its triple.
type Edit = (bool, (Option<Value>, Triple));

const TRANSACTIONS: usize = 7;

#[test]
fn recursive_queries_follow_updates() {
    run_cases(Features { recursion: true, functions: false });
}

#[test]
fn plain_queries_follow_updates() {
    run_cases(Features { recursion: false, functions: false });
}

#[test]
fn functions_folds_and_bound_variables_follow_updates() {
    run_cases(Features { recursion: false, functions: true });
}

#[test]
fn functions_folds_and_bound_variables_follow_updates_in_recursion() {
    run_cases(Features { recursion: true, functions: true });
}

#[derive(Clone, Copy)]
struct Features {
    recursion: bool,
    /// Declared functions, and with them parameters, `LATERAL`, `LET`, lists and declared aggregates.
    functions: bool,
}

/// A test asserts what its cases cover only for the default seeds, since others may be too few.
fn has_default_seeds() -> bool {
    std::env::var_os("SPARFLOW_SEEDS").is_none()
}

pub fn seeds(usual: u64) -> Range<u64> {
    std::env::var("SPARFLOW_SEEDS").map_or(0..usual, |range| {
        let (first, end) = range.split_once("..").expect("SPARFLOW_SEEDS is FIRST..END");
        Range { start: first.parse().unwrap(), end: end.parse().unwrap() }
    })
}

fn run_cases(features: Features) {
    for seed in seeds(if features.functions { 150 } else { 250 }) {
        // Most random queries match nothing. A few of those are enough.
        let mut cases = (0..).filter_map(|attempt| Case::new(seed, attempt, features, 0));
        let case = cases.find(|case| seed % 8 == 0 || case.answer_changes()).unwrap();
        case.check(1 + seed as usize % 3, true);
        case.check(1 + (seed as usize + 1) % 3, false);
    }
}

struct Case {
    seed: u64,
    text: String,
    parameters: Solution,
    is_ordered: bool,
    transactions: Vec<Vec<Edit>>,
    /// The oracle's answer after each transaction. It is absent where a recursion does not converge.
    answers: Vec<Option<Vec<Row>>>,
}

impl Case {
    /// Cases that differ only in `variant` differ only in the values of their parameters.
    fn new(seed: u64, attempt: u64, features: Features, variant: u64) -> Option<Self> {
        let mut generator = Generator::new(seed << 16 | attempt);
        let mut parameters = Solution::new();
        if features.functions {
            generator.declare_functions();
            let mut values = Generator::new(generator.random.u64(..) ^ variant);
            let names = ["?x", "?y", "?z"].into_iter().filter(|_| generator.random.u8(..4) == 0);
            parameters.extend(names.map(|name| (name.to_owned(), values.value())));
        }
        let query = generator.query(features.recursion);
        Self::with_random_data(seed, generator, &query, parameters)
    }

    /// Absent if the oracle gives the case up.
    fn with_random_data(
        seed: u64,
        mut generator: Generator,
        query: &model::Query,
        parameters: Solution,
    ) -> Option<Self> {
        let (mut data, mut transactions, mut answers) = (Data::new(), Vec::new(), Vec::new());
        for number in 0..TRANSACTIONS {
            let mut edits = Vec::new();
            for _ in 0..if number == 0 { 18 } else { generator.random.usize(1..6) } {
                let stored = generator.random.choice(data.iter()).cloned();
                let edit = match (generator.random.u8(0..10), stored) {
                    (roll @ 0..5, Some(stored)) if number > 0 => (roll == 0, stored),
                    (roll, _) => (roll != 5, generator.quad()),
                };
                if edit.0 {
                    data.insert(edit.1.clone())
                } else {
                    data.remove(&edit.1)
                };
                edits.push(edit);
            }
            transactions.push(edits);
            answers.push(match oracle::answer(query, &parameters, &data) {
                Ok(rows) => Some(
                    rows.iter()
                        .map(|row| row.iter().map(|cell| cell.as_ref().map(Value::term)).collect())
                        .collect(),
                ),
                Err(Failure::Diverges) => None,
                Err(Failure::TooLarge) => return None,
            });
        }
        let is_ordered = matches!(&query.form, Form::Select(select) if !select.order.is_empty());
        let declared =
            Vec::from_iter(parameters.keys().map(|name| format!("PARAMETERS {name} "))).concat();
        Some(Self {
            seed,
            text: declared + &query.to_string(),
            parameters,
            is_ordered,
            transactions,
            answers,
        })
    }

    fn answer_changes(&self) -> bool {
        self.answers.windows(2).any(|pair| pair[0] != pair[1])
    }

    /// Asks the query after each transaction, and follows it from the empty store and from the middle.
    fn check(&self, workers: usize, optimises: bool) {
        let builder = || Engine::builder().workers(workers).max_rounds(MAX_ROUNDS as u32);
        let engine =
            if optimises { builder().without_interpreter() } else { builder().without_optimiser() };
        let engine = engine.build().unwrap();
        let interpreting = optimises.then(|| builder().build().unwrap());
        let engines = || {
            [("dataflow", &engine)]
                .into_iter()
                .chain(interpreting.iter().map(|it| ("interpreter", it)))
        };
        let context = |what: &str, number: usize| {
            let edits = self.transactions[..=number].iter().flatten();
            let edits: String = edits
                .map(|(inserts, item)| {
                    format!("{} {} .\n", if *inserts { 'A' } else { 'D' }, quad(item))
                })
                .collect();
            format!(
                "{what}, seed {}, {workers} workers, optimiser {optimises}, transaction {number}\n{:?}\n{}\n{edits}",
                self.seed, self.parameters, self.text
            )
        };
        let query =
            Query::parse(&self.text, None).unwrap_or_else(|error| panic!("{error}\n{}", self.text));
        let query = self
            .parameters
            .iter()
            .fold(query, |query, (name, value)| query.bind(name, value.term()).unwrap());
        let compare = |found: Result<Bag, sparflow::Error>, what: &str, number: usize| match (
            found,
            &self.answers[number],
        ) {
            (Ok(found), Some(expected)) => assert!(
                found == bag(expected.clone()),
                "{}\nfound {found:?}\nexpected {:?}",
                context(what, number),
                bag(expected.clone())
            ),
            (Err(error), None) if error.kind() == ErrorKind::Limit => {}
            (found, _) => panic!("{}\n{found:?}", context(what, number)),
        };
        let mut early = (engine.watch(&query).unwrap(), Bag::new());
        early.0.next_changes().iter().for_each(|changes| add_changes(&mut early.1, changes));
        let mut late = None;
        for (number, edits) in self.transactions.iter().enumerate() {
            for (_, engine) in engines() {
                let mut transaction = engine.transaction();
                for (inserts, item) in edits {
                    if *inserts {
                        transaction.insert(&quad(item))
                    } else {
                        transaction.remove(&quad(item))
                    }
                }
                transaction.remove(&litter(self.seed, number));
                transaction.commit().unwrap();
            }
            if number == 2 {
                late = Some((engine.watch(&query).unwrap(), Bag::new()));
            }
            // The last few are committed without a pause, so that their epochs overlap.
            let is_hurried = (TRANSACTIONS - 3..TRANSACTIONS - 1).contains(&number);
            for (executor, engine) in engines().skip(usize::from(is_hurried)) {
                let rows = engine.query(&query).map(|answer| answer.rows().collect::<Vec<_>>());
                if let (Ok(rows), Some(expected), true) =
                    (&rows, &self.answers[number], self.is_ordered)
                {
                    assert!(
                        rows == expected,
                        "{}\nfound {rows:?}\nexpected {expected:?}",
                        context(&format!("{executor}'s order"), number)
                    );
                }
                compare(rows.map(bag), executor, number);
            }
        }
        for (first, (mut standing, mut rows)) in [(0, early), (2, late.unwrap())] {
            for number in first..TRANSACTIONS {
                let found = standing.next_changes().map(|changes| {
                    assert_eq!(changes.epoch(), number as u64 + 1);
                    add_changes(&mut rows, &changes);
                    rows.clone()
                });
                compare(found, "watch", number);
            }
        }
    }
}

/// A quad that is never stored, so deleting it changes nothing. For some seeds its literal is so
/// large that the engine then collects its unused terms.
fn litter(seed: u64, number: usize) -> Quad {
    let text = format!("#{number}").repeat(if seed % 6 == 1 { 5 << 19 } else { 1 });
    quad(&(None, [Value::iri("n0"), Value::iri("p"), Value::Text(text)]))
}

fn quad((graph, [subject, predicate, object]): &(Option<Value>, Triple)) -> Quad {
    let graph = graph
        .as_ref()
        .map_or(GraphName::DefaultGraph, |name| NamedNode::try_from(name.term()).unwrap().into());
    Quad::new(
        NamedOrBlankNode::try_from(subject.term()).unwrap(),
        NamedNode::try_from(predicate.term()).unwrap(),
        object.term(),
        graph,
    )
}
