//! Random documents, queries and rules with the syntax of RDF 1.2, against oxttl and spareval. Those know that syntax
//! only with the feature `rdf-12`.

use fastrand::Rng;
use oxttl::TriGParser;
use spareval::{QueryEvaluator, QueryResults};
use sparflow::oxrdf::{Dataset, Graph, GraphName, Quad, Term};
use sparflow::{Engine, RuleLanguage, Rules};

use crate::documents::{canonical, read, source};
use crate::property::seeds;
use crate::support::{Bag, PREFIXES, Row, add_changes, bag, query};

const ONLY_IRIS: &str =
    "COALESCE(isIRI(?x), true) && COALESCE(isIRI(?y), true) && COALESCE(isIRI(?z), true)";

struct Generator {
    random: Rng,
    /// What may stand in place of a term: variables, or blank nodes.
    stand_ins: &'static [&'static str],
    /// Whether a reifier may be left out, and so be a blank node.
    has_anonymous_reifiers: bool,
}

impl Generator {
    fn pick(&mut self, constants: &[&str]) -> String {
        let is_constant = self.stand_ins.is_empty() || self.random.u8(..3) == 0;
        self.random
            .choice(if is_constant { constants } else { self.stand_ins })
            .unwrap()
            .to_string()
    }

    fn predicate(&mut self) -> &'static str {
        if self.stand_ins.contains(&"?x") && self.random.u8(..4) == 0 {
            "?p"
        } else {
            self.random.choice([":p", ":q"]).unwrap()
        }
    }

    fn reifier(&mut self) -> String {
        if self.has_anonymous_reifiers && self.random.bool() {
            String::new()
        } else {
            format!("~ {}", self.pick(&[":a", ":b"]))
        }
    }

    fn subject(&mut self, may_reify: bool) -> String {
        if may_reify && self.random.u8(..5) == 0 {
            return format!("<< {} {} >>", self.triple(true), self.reifier());
        }
        self.pick(&[":a", ":b"])
    }

    fn triple(&mut self, may_reify: bool) -> String {
        let (subject, predicate) = (self.subject(may_reify), self.predicate());
        let object = match self.random.u8(..8) {
            0 | 1 => format!("<<( {} )>>", self.triple(false)),
            2 => self.pick(&["1", "'a'@en--ltr", "'a'@en"]),
            _ => self.subject(may_reify),
        };
        format!("{subject} {predicate} {object}")
    }

    fn statement(&mut self) -> String {
        let triple = self.triple(true);
        match self.random.u8(..5) {
            0 => format!(
                "{triple} {} {{| {} {} |}} .",
                self.reifier(),
                self.predicate(),
                self.pick(&[":a", ":b"])
            ),
            1 => format!("{triple} {} .", self.reifier()),
            _ => format!("{triple} ."),
        }
    }

    fn pattern(&mut self) -> String {
        let [first, second] = [(); 2].map(|()| self.statement());
        match self.random.u8(..10) {
            0 | 1 => format!("{first} {second}"),
            2 => format!("{first} OPTIONAL {{ {second} }}"),
            3 => format!("{first} MINUS {{ {second} }}"),
            // spareval matches wrongly where an outer solution puts a literal into the subject of a triple term.
            4 => format!("{first} FILTER({ONLY_IRIS}) FILTER NOT EXISTS {{ {second} }}"),
            5 => format!("?x :p ?y OPTIONAL {{ ?y :q ?z }} {second}"),
            6 => format!("{first} BIND(COALESCE(OBJECT(?y), <<( ?x :p ?z )>>, LANGDIR(?y)) AS ?w)"),
            7 => format!("{first} ?v :q ?w FILTER(?w = ?y && isTRIPLE(?w) || SUBJECT(?w) = ?x)"),
            _ => first,
        }
    }
}

fn by_oxttl(text: &str) -> Option<Vec<Quad>> {
    TriGParser::new().for_slice(&format!("{PREFIXES}{text}")).collect::<Result<_, _>>().ok()
}

fn by_spareval(text: &str, data: &Dataset) -> Vec<Row> {
    let query = spargebra::SparqlParser::new().parse_query(&format!("{PREFIXES}{text}")).unwrap();
    let evaluator = QueryEvaluator::new().without_optimizations();
    match evaluator.prepare(&query).execute(data).unwrap() {
        QueryResults::Solutions(solutions) => {
            solutions.map(|row| row.unwrap().values().to_vec()).collect()
        }
        QueryResults::Graph(triples) => {
            let graph = Graph::from_iter(triples.map(Result::unwrap));
            let row = |[subject, predicate, object]: [Term; 3]| {
                vec![Some(subject), Some(predicate), Some(object)]
            };
            graph
                .iter()
                .map(|triple| {
                    row([triple.subject.into(), triple.predicate.into(), triple.object.into()])
                })
                .collect()
        }
        QueryResults::Boolean(_) => unreachable!(),
    }
}

/// Inserts and deletes random quads, and after each transaction holds `text` to `expected`, standing and one-shot.
/// Returns whether its answer ever had a row.
fn follows_updates(
    seed: u64,
    engine: &Engine,
    text: &str,
    expected: impl Fn(&Dataset) -> Vec<Row>,
) -> bool {
    let mut generator =
        Generator { random: Rng::with_seed(seed), stand_ins: &[], has_anonymous_reifiers: false };
    let (query, mut data, mut has_had_rows) = (query(text), Dataset::new(), false);
    let (mut standing, mut maintained) = (engine.watch(&query).unwrap(), Bag::new());
    for _ in 0..5 {
        let expected = bag(expected(&data));
        add_changes(&mut maintained, &standing.next_changes().unwrap());
        assert_eq!(maintained, expected, "seed {seed}, standing: {text}\n{data}");
        assert_eq!(
            bag(engine.query(&query).unwrap().rows()),
            expected,
            "seed {seed}: {text}\n{data}"
        );
        has_had_rows |= !expected.is_empty();
        let mut transaction = engine.transaction();
        for quad in Vec::from_iter(data.iter().map(Quad::from))
            .into_iter()
            .filter(|quad| quad.to_string().len() % 4 == seed as usize % 4)
        {
            transaction.remove(&quad);
            data.remove(&quad);
        }
        for quad in
            by_oxttl(&String::from_iter((0..14).map(|_| generator.statement() + "\n"))).unwrap()
        {
            transaction.insert(&quad);
            data.insert(&quad);
        }
        transaction.commit().unwrap();
    }
    has_had_rows
}

fn query_generator(seed: u64) -> Generator {
    Generator {
        random: Rng::with_seed(!seed),
        stand_ins: &["?x", "?y", "?z"],
        has_anonymous_reifiers: true,
    }
}

#[test]
fn queries_follow_updates() {
    let answered = seeds(240).filter(|&seed| {
        let mut generator = query_generator(seed);
        let pattern = generator.pattern();
        generator.has_anonymous_reifiers = false;
        let text = match seed % 4 {
            0 => format!("CONSTRUCT {{ {} }} {{ {pattern} }}", generator.statement()),
            _ => format!("SELECT ?x ?y ?z ?p ?w {{ {pattern} }}"),
        };
        let builders = [
            Engine::builder(),
            Engine::builder().without_interpreter(),
            Engine::builder().without_optimiser(),
        ];
        let engine =
            builders.into_iter().nth(seed as usize % 3).unwrap().workers(2).build().unwrap();
        follows_updates(seed, &engine, &text, |data| by_spareval(&text, data))
    });
    assert!(answered.count() > seeds(240).count() / 3);
}

#[test]
fn recursive_rules_follow_updates() {
    // The first takes terms apart, and the second makes them only of IRIs, so that there is a fixpoint.
    for seed in seeds(40) {
        let mut generator = query_generator(seed);
        let rules = [
            format!(
                "CONSTRUCT {{ ?x {} ?y }} {{ {} }}",
                generator.predicate(),
                generator.statement()
            ),
            format!(
                "CONSTRUCT {{ ?y :q ?x ~ ?x }} {{ {} FILTER(isIRI(?x) && isIRI(?y)) }}",
                generator.statement()
            ),
        ];
        let parsed =
            Rules::parse(&format!("{PREFIXES}{}", rules.join("\n")), RuleLanguage::Sparql, None)
                .unwrap();
        let conclusions = if seed % 2 == 0 {
            sparflow::Conclusions::Stored
        } else {
            sparflow::Conclusions::OnDemand
        };
        let engine =
            Engine::builder().workers(2).rules(parsed).conclusions(conclusions).build().unwrap();
        let text = "SELECT ?s ?p ?o { ?s ?p ?o }";
        follows_updates(seed, &engine, text, |stated| {
            let (mut data, mut size) = (stated.clone(), usize::MAX);
            while std::mem::replace(&mut size, data.len()) != size {
                for row in Vec::from_iter(rules.iter().flat_map(|rule| by_spareval(rule, &data))) {
                    let [subject, predicate, object] =
                        <[_; 3]>::try_from(row).unwrap().map(Option::unwrap);
                    data.insert(
                        &sparflow::oxrdf::Triple::from_terms(subject, predicate, object)
                            .unwrap()
                            .in_graph(GraphName::DefaultGraph),
                    );
                }
            }
            by_spareval(text, &data)
        });
    }
}

#[test]
fn documents_are_read_as_oxttl_reads_them() {
    let read_well = seeds(400).filter(|&seed| {
        let mut generator = Generator {
            random: Rng::with_seed(seed),
            stand_ins: &[":c", "_:x", "[]"],
            has_anonymous_reifiers: true,
        };
        let statements = format!("{} :g {{ {} }}", generator.statement(), generator.statement());
        // oxttl refuses a reifier in brackets, which the grammar allows.
        let statements = statements.replace("~ []", "~");
        let mut tokens = Vec::from_iter(statements.split(' '));
        if seed % 2 == 0 {
            tokens.remove(generator.random.usize(..tokens.len()));
        }
        let text = tokens.join(generator.random.choice([" ", "\n"]).unwrap());
        let found = read(source(format!("{PREFIXES}{text}"), "trig")).ok();
        assert_eq!(found, by_oxttl(&text).map(canonical), "seed {seed}: {text}");
        found.is_some()
    });
    assert!(read_well.count() >= seeds(400).count() / 2);
}
