//! The W3C's SPARQL 1.0, 1.1 and 1.2 test suites.
//!
//! They are not in this repository. Point `SPARFLOW_W3C_SUITE` at the `sparql` folder of
//! <https://github.com/w3c/rdf-tests>, and run the tests that are ignored.

mod compare;
mod entailment;
mod exceptions;
mod http;
pub mod manifest;
mod notation3;
mod rdf;
mod service;
mod shacl;

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use sparesults::QueryResultsFormat;
use sparflow::oxrdf::{NamedNode, Quad, Term};
use sparflow::{Engine, EngineBuilder, Entailment, Query, Source, StandingQuery, Update};

use self::compare::{Solution, Strictness, check, parse_results, read_expected, solutions};
use self::manifest::{Description, each_test, local_name, path_of, text_of};
use crate::support::{Row, run_in};

type Outcome = Result<(), String>;

const MANIFESTS: [&str; 5] = [
    "sparql11/syntax-fed/manifest.ttl",
    "sparql10/manifest.ttl",
    "sparql11/manifest-sparql11-query.ttl",
    "sparql11/manifest-sparql11-results.ttl",
    "sparql11/manifest-sparql11-update.ttl",
];

pub fn suite() -> PathBuf {
    Path::new(
        &std::env::var_os("SPARFLOW_W3C_SUITE")
            .expect("SPARFLOW_W3C_SUITE names the suite's folder"),
    )
    .canonicalize()
    .unwrap()
}

#[test]
#[ignore = "needs SPARFLOW_W3C_SUITE"]
fn syntax_evaluation_update_and_result_formats() {
    let (mut counts, mut faults, mut excused) = (BTreeMap::new(), Vec::new(), 0);
    for manifest in MANIFESTS {
        each_test(&suite().join(manifest), &mut |name, manifest, node| {
            let kind = local_name(&manifest.one(node, "type").unwrap());
            let run = |strictness| Test { manifest, node, strictness, regime: None }.run(&kind);
            let outcome = run(Strictness::AsWritten);
            let (passed, all) = counts.entry(kind.clone()).or_insert((0, 0));
            (*passed, *all) = (*passed + usize::from(outcome.is_ok()), *all + 1);
            let exception = exceptions::find(name);
            excused += usize::from(exception.is_some());
            match (outcome, exception) {
                (Ok(()), None) => {}
                (Ok(()), Some(_)) => {
                    faults.push(format!("{name} passes, but is listed as an exception"))
                }
                (Err(why), None) => faults.push(format!("{name}: {why}")),
                (Err(_), Some(reason)) => faults.extend(
                    run(Strictness::NumbersByValue)
                        .err()
                        .map(|why| format!("{name} ({reason}): {why}")),
                ),
            }
        });
    }
    counts
        .iter()
        .for_each(|(kind, (passed, all))| println!("{kind}: {passed} of {all} as written"));
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
    assert_eq!(excused, exceptions::count(), "an exception names no test");
    assert!(
        counts["QueryEvaluationTest"].1 > 500 && counts["UpdateEvaluationTest"].1 > 90,
        "the suite is not whole"
    );
}

/// The expected results are read by Oxigraph's parsers, which need the feature for that.
#[cfg(feature = "rdf-12")]
#[test]
#[ignore = "needs SPARFLOW_SPARQL12_SUITE"]
fn every_test_of_sparql_12_passes() {
    let suite = std::env::var_os("SPARFLOW_SPARQL12_SUITE")
        .expect("SPARFLOW_SPARQL12_SUITE names the suite's folder");
    let (mut count, mut faults) = (0, Vec::new());
    each_test(
        &Path::new(&suite).canonicalize().unwrap().join("sparql12/manifest.ttl"),
        &mut |name, manifest, node| {
            let test = Test { manifest, node, strictness: Strictness::AsWritten, regime: None };
            faults.extend(
                test.run(&local_name(&manifest.one(node, "type").unwrap()))
                    .err()
                    .map(|why| format!("{name}: {why}")),
            );
            count += 1;
        },
    );
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
    assert_eq!(count, 269, "the suite has other tests than expected");
}

struct Test<'a> {
    manifest: &'a Description,
    node: &'a Term,
    strictness: Strictness,
    regime: Option<Entailment>,
}

impl Test<'_> {
    fn run(&self, kind: &str) -> Outcome {
        let action = self.manifest.one(self.node, "action").unwrap();
        let parse = || match path_of(&action) {
            path if path.extension().unwrap() == "ru" => Update::from_file(path).map(drop),
            path => Query::from_file(path).map(drop),
        };
        match kind {
            "QueryEvaluationTest" => self.evaluate(&action),
            "CSVResultFormatTest" => self.print(&action),
            "UpdateEvaluationTest" => self.update(&action),
            _ if kind.starts_with("Positive") => parse().map_err(|error| error.to_string()),
            _ if kind.starts_with("Negative") => {
                parse().err().map(drop).ok_or("it was accepted".to_owned())
            }
            _ => Err(format!("unknown kind {kind}")),
        }
    }

    fn builder(&self) -> EngineBuilder {
        self.regime.into_iter().fold(Engine::builder().workers(2), EngineBuilder::entailment)
    }

    fn file(&self, subject: &Term, predicate: &str) -> PathBuf {
        path_of(&self.manifest.one(subject, predicate).unwrap())
    }

    /// Each file, with the name of its graph.
    fn graphs(&self, state: &Term) -> Vec<(Option<NamedNode>, PathBuf)> {
        let named = self.manifest.all(Some(state), "graphData").into_iter().map(|graph| {
            let name = self.manifest.one(&graph, "label").unwrap_or(graph.clone());
            (
                Some(NamedNode::new(text_of(&name)).unwrap()),
                path_of(&self.manifest.one(&graph, "graph").unwrap_or(graph)),
            )
        });
        self.manifest
            .all(Some(state), "data")
            .iter()
            .map(|file| (None, path_of(file)))
            .chain(named)
            .collect()
    }

    fn evaluate(&self, action: &Term) -> Outcome {
        let (path, result) = (self.file(action, "query"), self.file(self.node, "result"));
        let (query, text) = (
            Query::from_file(&path).map_err(|error| error.to_string())?,
            std::fs::read_to_string(&path).unwrap(),
        );
        let mut graphs = self.graphs(action);
        graphs.extend(
            from_clauses(&text, &path)
                .into_iter()
                .filter(|graph| !self.graphs(action).contains(graph)),
        );
        let mut expected = read_expected(&result);
        let is_ordered = text.to_uppercase().rsplit('}').next().unwrap().contains("ORDER BY")
            && query.kind() == sparflow::QueryKind::Solutions;
        // `REDUCED` may keep any number of copies, and ours keeps one.
        if self.manifest.one(self.node, "resultCardinality").is_some() {
            let mut seen = Vec::new();
            expected.retain(|row| !seen.contains(row) && (seen.push(row.clone()), true).1);
        }
        let mut runs = vec![
            (self.builder(), query.clone()),
            (self.builder().without_interpreter(), query.clone()),
            (self.builder().without_optimiser(), query.clone()),
        ];
        // The same query, by way of spargebra's algebra.
        if let Ok(algebra) = spargebra_parser(&path).parse_query(&text)
            && !is_sparql_12(&path)
        {
            let converted =
                Query::try_from(algebra).map_err(|error| format!("as algebra: {error}"));
            runs.push((self.builder(), converted?));
        }
        for (builder, query) in runs {
            let answer =
                load(builder, &graphs)?.query(&query).map_err(|error| error.to_string())?;
            check(
                &solutions(answer.variables(), answer.rows()),
                &expected,
                is_ordered,
                self.strictness,
            )?;
        }
        if matches!(result.extension().unwrap().to_str(), Some("tsv" | "srj" | "srx"))
            && (is_sparql_12(&path) || result.extension().unwrap() != "srx")
            && self.manifest.one(action, "data").is_some()
            && graphs.iter().all(|graph| graph.0.is_none())
        {
            self.print(action)?;
        }
        let is_volatile =
            ["NOW(", "RAND(", "UUID("].iter().any(|call| text.to_uppercase().contains(call));
        if is_volatile {
            Ok(())
        } else {
            self.follow(&query, &graphs, &expected).map_err(|why| format!("incrementally: {why}"))
        }
    }

    /// Registers the query on an empty store, adds the data in pieces, and deletes it again.
    fn follow(
        &self,
        query: &Query,
        graphs: &[(Option<NamedNode>, PathBuf)],
        expected: &[Solution],
    ) -> Outcome {
        let engine = self.builder().build().unwrap();
        let mut follower = Follower {
            standing: engine.watch(query).map_err(|error| error.to_string())?,
            rows: Vec::new(),
        };
        follower.next()?;
        let (mut quads, mut empty) = (Vec::new(), Vec::new());
        for (name, path) in graphs {
            let triples = Description::read(path).0;
            empty.extend(name.clone().filter(|_| triples.is_empty()));
            quads.extend(triples.into_iter().map(|quad| in_graph(quad, name)));
        }
        let mut apply = |inserts: bool| {
            let mut found = Vec::new();
            for piece in 0..3 {
                let mut transaction = engine.transaction();
                for quad in quads.iter().skip(piece).step_by(3) {
                    if inserts { transaction.insert(quad) } else { transaction.remove(quad) }
                }
                for name in empty.iter().skip(piece).step_by(3) {
                    transaction
                        .update(
                            &Update::parse(
                                &format!(
                                    "{} GRAPH {name}",
                                    if inserts { "CREATE" } else { "DROP" }
                                ),
                                None,
                            )
                            .unwrap(),
                        )
                        .unwrap();
                }
                transaction.commit().unwrap();
                found = follower.next()?;
            }
            Ok::<_, String>(found)
        };
        check(&apply(true)?, expected, false, self.strictness)?;
        let on_empty_store = self.builder().build().unwrap().query(query).unwrap();
        check(
            &apply(false)?,
            &solutions(query.variables(), on_empty_store.rows()),
            false,
            Strictness::AsWritten,
        )
    }

    /// Checks what the binary prints.
    fn print(&self, action: &Term) -> Outcome {
        let (query, data, result) =
            (self.file(action, "query"), self.file(action, "data"), self.file(self.node, "result"));
        let format =
            QueryResultsFormat::from_extension(result.extension().unwrap().to_str().unwrap())
                .unwrap();
        let name = match format {
            QueryResultsFormat::Json => "json",
            QueryResultsFormat::Xml => "xml",
            _ => format.file_extension(),
        };
        let printed = run_in(
            query.parent().unwrap(),
            &["query", query.to_str().unwrap(), "--data", data.to_str().unwrap(), "--format", name],
            b"",
        )
        .succeeded();
        check(
            &parse_results(printed.as_bytes(), format),
            &read_expected(&result),
            false,
            self.strictness,
        )
    }

    fn update(&self, action: &Term) -> Outcome {
        let path = self.file(action, "request");
        self.apply(self.builder(), action, Update::from_file(&path))?;
        self.apply(self.builder().without_interpreter(), action, Update::from_file(&path))?;
        match spargebra_parser(&path).parse_update(&std::fs::read_to_string(&path).unwrap()) {
            Ok(algebra) if !is_sparql_12(&path) => self
                .apply(self.builder(), action, algebra.try_into())
                .map_err(|why| format!("as algebra: {why}")),
            _ => Ok(()),
        }
    }

    fn apply(
        &self,
        builder: EngineBuilder,
        action: &Term,
        update: Result<Update, sparflow::Error>,
    ) -> Outcome {
        let engine = load(builder, &self.graphs(action))?;
        let everything =
            Query::parse("SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }", None)
                .unwrap();
        let mut follower =
            Follower { standing: engine.watch(&everything).unwrap(), rows: Vec::new() };
        follower.next()?;
        let mut transaction = engine.transaction();
        update.and_then(|update| transaction.update(&update)).map_err(|error| error.to_string())?;
        transaction.commit().unwrap();
        let mut expected: HashSet<Row> = HashSet::new();
        for (name, path) in self.graphs(&self.manifest.one(self.node, "result").unwrap()) {
            let row = |quad: Quad| {
                let quad = in_graph(quad, &name);
                vec![
                    Some(quad.subject.into()),
                    Some(quad.predicate.into()),
                    Some(quad.object),
                    quad.graph_name.to_string().parse().ok(),
                ]
            };
            expected.extend(Description::read(&path).0.into_iter().map(row));
        }
        check(
            &follower.next()?,
            &solutions(everything.variables(), expected),
            false,
            self.strictness,
        )
    }
}

/// What SPARQL 1.2 adds is supported only as text, and not as algebra.
fn is_sparql_12(file: &Path) -> bool {
    file.iter().any(|folder| folder == "sparql12")
}

fn in_graph(quad: Quad, name: &Option<NamedNode>) -> Quad {
    Quad { graph_name: name.clone().map_or(quad.graph_name, Into::into), ..quad }
}

fn spargebra_parser(file: &Path) -> spargebra::SparqlParser {
    spargebra::SparqlParser::new().with_base_iri(url::Url::from_file_path(file).unwrap()).unwrap()
}

fn load(
    mut builder: EngineBuilder,
    graphs: &[(Option<NamedNode>, PathBuf)],
) -> Result<Engine, String> {
    for (name, path) in graphs {
        let source =
            name.iter().fold(Source::file(path), |source, name| source.graph(name.clone()));
        builder = builder.load(source).map_err(|error| error.to_string())?;
    }
    Ok(builder.build().unwrap())
}

/// The files that a query's `FROM` clauses name. The suite expects them to be fetched.
fn from_clauses(text: &str, query: &Path) -> Vec<(Option<NamedNode>, PathBuf)> {
    let words: Vec<_> = text.split_whitespace().collect();
    let names = words
        .windows(2)
        .filter(|pair| matches!(pair[0], "FROM" | "NAMED"))
        .filter_map(|pair| pair[1].strip_prefix('<')?.strip_suffix('>'));
    let paths: std::collections::BTreeSet<_> =
        names.map(|name| query.with_file_name(name)).filter(|path| path.exists()).collect();
    paths
        .into_iter()
        .map(|path| (Some(NamedNode::new(url::Url::from_file_path(&path).unwrap()).unwrap()), path))
        .collect()
}

/// Applies a standing query's changes to a list of rows.
struct Follower {
    standing: StandingQuery,
    rows: Vec<Row>,
}

impl Follower {
    fn next(&mut self) -> Result<Vec<Solution>, String> {
        for (row, diff) in self.standing.next_changes().map_err(|error| error.to_string())?.iter() {
            self.rows.extend((0..diff).map(|_| row.clone()));
            for _ in diff..0 {
                self.rows.swap_remove(
                    self.rows
                        .iter()
                        .position(|held| *held == row)
                        .ok_or("a row was removed that was not there")?,
                );
            }
        }
        Ok(solutions(self.standing.variables(), self.rows.clone()))
    }
}
