//! Random rule sets and Networked Graphs, against a naive alternating fixpoint.

mod generate;

use std::collections::BTreeSet;

use sparflow::oxrdf::{Literal, NamedNode, Quad};
use sparflow::{Conclusions, Engine, Query, RuleLanguage, Rules};

use self::generate::Generator;
use super::model::{self, Rule};
use super::oracle::rules::{Model, model};
use super::oracle::{self, Data};
use super::{quad, seeds};
use crate::support::{Bag, Folder, add_changes, bag};

const NG: &str = "http://isweb.uni-koblenz.de/ontologies/2006/11/ng#";
const EPOCHS: usize = 6;

#[test]
fn rule_sets_follow_updates() {
    run_cases(false);
}

#[test]
fn networked_graphs_follow_updates_and_new_definitions() {
    run_cases(true);
}

fn run_cases(is_networked: bool) {
    for seed in seeds(40) {
        let case = (0..)
            .find_map(|attempt| Case::new(seed << 16 | attempt, is_networked, seed % 2 == 1))
            .unwrap();
        for conclusions in [Conclusions::Stored, Conclusions::OnDemand] {
            case.follow(1 + seed as usize % 3, seed % 4 != 3, conclusions);
        }
        case.infer_and_prove();
    }
}

struct Case {
    seed: u64,
    rules: Vec<Rule>,
    queries: Vec<model::Query>,
    epochs: Vec<Epoch>,
}

struct Epoch {
    /// The data and the definitions.
    stated: Vec<Quad>,
    data: Data,
    model: Model,
}

fn definition(rule: &Rule) -> Option<Quad> {
    let graph = NamedNode::try_from(rule.graph.as_ref()?.term()).unwrap();
    let [defined_by, datatype] =
        ["definedBy", "query"].map(|name| NamedNode::new(format!("{NG}{name}")).unwrap());
    Some(Quad::new(
        graph.clone(),
        defined_by,
        Literal::new_typed_literal(rule.to_string(), datatype),
        graph,
    ))
}

fn lines<'a>(quads: impl IntoIterator<Item = &'a Quad>) -> BTreeSet<String> {
    quads.into_iter().map(|quad| format!("{quad} .")).collect()
}

impl Case {
    /// Absent if the rules derive nothing at first, or leave nothing unknown although they should.
    fn new(seed: u64, is_networked: bool, has_unknowns: bool) -> Option<Self> {
        let mut generator = Generator::new(seed, is_networked);
        let rules: Vec<_> = (0..generator.random.usize(2..=5)).map(|_| generator.rule()).collect();
        // The oracle knows nothing of the statements that hold the definitions, so nothing may match them.
        let is_open =
            |words: &[&str]| words[0] == "{" && words[1..].iter().all(|word| word.starts_with('?'));
        let matches_definitions =
            |text: String| is_networked && Vec::from_iter(text.split(' ')).windows(4).any(is_open);
        if rules.iter().any(|rule| matches_definitions(rule.body.to_string())) {
            return None;
        }

        let (mut data, mut is_in_force, mut epochs) =
            (Data::new(), vec![true; rules.len()], Vec::new());
        for number in 0..EPOCHS {
            for _ in 0..if number == 0 { 16 } else { generator.random.usize(1..5) } {
                match generator
                    .random
                    .choice(data.clone())
                    .filter(|_| number > 0 && generator.random.bool())
                {
                    Some(stated) => data.remove(&stated),
                    None => data.insert(generator.quad()),
                };
            }
            if is_networked && generator.random.bool() {
                is_in_force[generator.random.usize(..rules.len())] ^= true;
            }
            let in_force: Vec<_> =
                rules.iter().zip(&is_in_force).filter(|rule| *rule.1).map(|rule| rule.0).collect();
            let stated = data
                .iter()
                .map(quad)
                .chain(in_force.iter().copied().filter_map(definition))
                .collect();
            let model = model(&in_force, &data)?;
            if number == 0 && (model.certain == data || has_unknowns && model.unknown.is_empty()) {
                return None;
            }
            epochs.push(Epoch { stated, data: data.clone(), model });
        }
        // Most random queries show nothing that is derived.
        let is_lively = |query: &model::Query| {
            let answer = |data: &Data| oracle::answer(query, &Default::default(), data).ok();
            epochs
                .iter()
                .step_by(2)
                .any(|epoch| answer(&epoch.model.certain) != answer(&epoch.data))
                && epochs.iter().all(|epoch| answer(&epoch.model.certain).is_some())
        };
        let queries = (0..60)
            .map(|_| generator.query())
            .filter(|query| !matches_definitions(query.to_string()));
        let queries: Vec<_> = queries.filter(is_lively).take(3).collect();
        (!queries.is_empty()).then_some(Self { seed, rules, queries, epochs })
    }

    fn rule_file(&self) -> String {
        self.rules
            .iter()
            .filter(|rule| rule.graph.is_none())
            .map(|rule| format!("{rule}\n"))
            .collect()
    }

    fn context(&self, epoch: &Epoch) -> String {
        format!(
            "seed {}\n{}{}",
            self.seed >> 16,
            self.rule_file(),
            Vec::from_iter(lines(&epoch.stated)).join("\n")
        )
    }

    /// The standing queries are read only at the end, so that epochs and changes of rules overlap.
    fn follow(&self, workers: usize, optimises: bool, conclusions: Conclusions) {
        let rules = Rules::parse(&self.rule_file(), RuleLanguage::Sparql, None).unwrap();
        let builder = Engine::builder()
            .workers(workers)
            .rules(rules)
            .networked_graphs()
            .conclusions(conclusions);
        let builder = if workers == 2 { builder.without_interpreter() } else { builder };
        let engine = if optimises { builder } else { builder.without_optimiser() }.build().unwrap();
        let check = |found: Bag, query: &model::Query, epoch: &Epoch, what: &str| {
            let rows = oracle::answer(query, &Default::default(), &epoch.model.certain).unwrap();
            let expected = bag(rows
                .iter()
                .map(|row| row.iter().map(|cell| cell.as_ref().map(model::Value::term)).collect()));
            assert!(
                found == expected,
                "{what} {query}\n{}\nfound {found:?}\nexpected {expected:?}",
                self.context(epoch)
            );
        };
        let parse = |query: &model::Query| Query::parse(&query.to_string(), None).unwrap();
        let standing: Vec<_> =
            self.queries.iter().map(|query| engine.watch(&parse(query)).unwrap()).collect();
        let mut before = &[][..];
        for epoch in &self.epochs {
            let mut transaction = engine.transaction();
            before.iter().for_each(|quad: &Quad| transaction.remove(quad));
            epoch.stated.iter().for_each(|quad| transaction.insert(quad));
            transaction.commit().unwrap();
            before = &epoch.stated;
            for query in &self.queries {
                check(bag(engine.query(&parse(query)).unwrap().rows()), query, epoch, "query");
            }
        }
        for (query, mut standing) in self.queries.iter().zip(standing) {
            let mut rows = Bag::new();
            add_changes(&mut rows, &standing.next_changes().unwrap());
            for epoch in &self.epochs {
                add_changes(&mut rows, &standing.next_changes().unwrap());
                check(rows.clone(), query, epoch, "watch");
            }
        }
    }

    fn infer_and_prove(&self) {
        let epoch = self.epochs.iter().max_by_key(|epoch| epoch.model.unknown.len()).unwrap();
        let (stated, derived) = (lines(&epoch.stated), &epoch.model.certain - &epoch.data);
        let folder = Folder::new()
            .with("r.rq", self.rule_file())
            .with("d.nq", Vec::from_iter(stated.clone()).join("\n"));
        let options = "--data d.nq --rules r.rq --networked-graphs --workers 2";
        for (command, expected) in [("infer", &derived), ("infer --unknown", &epoch.model.unknown)]
        {
            let found = folder.run(&format!("{command} {options}")).succeeded();
            let found: BTreeSet<_> = found.lines().map(str::to_owned).collect();
            assert_eq!(
                found,
                lines(&Vec::from_iter(expected.iter().map(quad))),
                "{command} {}",
                self.context(epoch)
            );
        }

        let why = |item| {
            let Quad { subject, predicate, object, graph_name } = quad(item);
            let graph = if graph_name.is_default_graph() {
                "<urn:x-arq:DefaultGraph>".to_owned()
            } else {
                graph_name.to_string()
            };
            folder.run(&format!(
                "why {subject}\t{predicate}\t{object}\t{graph} --format json {options}"
            ))
        };
        epoch
            .model
            .unknown
            .iter()
            .take(1)
            .for_each(|item| drop(why(item).failed_with(&["no proof"])));
        let certain = lines(&Vec::from_iter(epoch.model.certain.iter().map(quad)));
        for item in derived.iter().rev().take(1) {
            let proof: serde_json::Value = why(item).succeeded().parse().unwrap();
            for step in proof["steps"].as_array().unwrap() {
                let terms = step["triple"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .chain([&step["graph"]])
                    .filter_map(|term| term.as_str());
                let line = Vec::from_iter(terms.chain(["."])).join(" ");
                assert!(certain.contains(&line), "{line} is not true: {}", self.context(epoch));
                assert_eq!(
                    step["reason"] == "stated",
                    stated.contains(&line),
                    "{line}: {}",
                    self.context(epoch)
                );
            }
        }
    }
}
