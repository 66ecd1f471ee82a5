//! Generated SPARQL 1.1 requests, against the Oxigraph project's parser and evaluator.
//!
//! The oracle of the other tests covers a small language, and could share a misreading of the
//! standard with the engine. This test covers most of the standard's syntax and built-in functions,
//! against another implementation. Every generated request is compared. The grammar keeps clear of
//! the places where the two are known to differ, and `differences` lists and checks each of those.

mod differences;
mod generate;
mod reference;

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use fastrand::Rng;
use sparflow::oxrdf::{Dataset, Term};
use sparflow::{Engine, Query, Update};
use spargebra::SparqlParser;

use self::generate::RequestGrammar;
use super::{has_default_seeds, seeds};

const PROLOGUE: &str = "BASE <http://e/> PREFIX : <http://e/> \
    PREFIX xsd: <http://www.w3.org/2001/XMLSchema#> \
    PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>\n";
const TRIPLE_COLUMNS: [&str; 3] = ["subject", "predicate", "object"];
const ALL_QUADS: &str = "SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }";

/// The bound variables of a row. The order of the columns of `SELECT *` is not specified.
type NamedRow = BTreeMap<String, Term>;

/// Each way to make a `Query` from a text, with its name. All must give the reference's answer.
fn sparflow_queries(text: &str) -> Vec<(&'static str, Result<Query, sparflow::Error>)> {
    let algebra = SparqlParser::new().parse_query(text).ok();
    let converted = algebra.map(|algebra| ("converted", Query::try_from(algebra)));
    [("parsed", Query::parse(text, None))].into_iter().chain(converted).collect()
}

/// Each way to make an `Update` from a text, with its name. All must leave the reference's data.
fn sparflow_updates(text: &str) -> Vec<(&'static str, Result<Update, sparflow::Error>)> {
    let algebra = SparqlParser::new().parse_update(text).ok();
    let converted = algebra.map(|algebra| ("converted", Update::try_from(algebra)));
    [("parsed", Update::parse(text, None))].into_iter().chain(converted).collect()
}

#[test]
fn answers_and_updated_data_are_those_of_spareval() {
    let grammar = RequestGrammar::new();
    let (mut unused, mut with_effect, mut faults) = (grammar.alternatives(), 0, Vec::new());
    let seeds = seeds(1000);
    for seed in seeds.clone() {
        let random = &mut Rng::with_seed(seed);
        let (rule, data) = (rule_for(seed), dataset(&generate::data(random)));
        let request = grammar.generate(rule, random);
        let text = format!("{PROLOGUE}{}", request.text());
        let compare = if rule == "update" { compare_update } else { compare_query };
        match compare(&text, &data) {
            Ok(false) => {}
            Ok(true) => {
                with_effect += 1;
                unused.retain(|alternative| !request.alternatives.contains(alternative));
            }
            Err(fault) => faults.push(format!("seed {seed}: {}\n{fault}", request.text())),
        }
    }
    println!("{with_effect} of the seeds {seeds:?} have rows or change the data");
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
    if has_default_seeds() {
        assert!(with_effect * 4 >= seeds.end * 3, "too many requests have no effect");
        assert!(unused.is_empty(), "no request with an effect has {unused:#?}");
    }
}

#[test]
fn both_parsers_accept_and_refuse_the_same_mutations() {
    let grammar = RequestGrammar::new();
    let (mut accepted, mut refused, mut known, mut faults) = (0, 0, BTreeMap::new(), Vec::new());
    for seed in seeds(1000) {
        let (random, rule) = (&mut Rng::with_seed(seed), rule_for(seed));
        let request = grammar.generate(rule, random);
        for text in (0..5).map(|_| request.mutated(random)) {
            match syntax_errors(&text, rule == "update") {
                [None, None] => accepted += 1,
                [Some(_), Some(_)] => refused += 1,
                errors => match differences::explain(&text, &errors) {
                    Some(name) => *known.entry(name).or_insert(0) += 1,
                    None => faults.push(format!("seed {seed}: {text}\n{errors:?}")),
                },
            }
        }
    }
    println!("both accept {accepted} and both refuse {refused}; known differences: {known:?}");
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
    if has_default_seeds() {
        assert!(accepted * 10 > refused && refused > accepted, "the mutations are one-sided");
        assert!(known.values().sum::<u32>() * 25 < accepted + refused, "too much is excused");
    }
}

fn rule_for(seed: u64) -> &'static str {
    if seed % 8 == 7 { "update" } else { "query" }
}

/// The message with which sparflow refuses a request, if it does, and then that of spargebra.
fn syntax_errors(request: &str, is_update: bool) -> [Option<String>; 2] {
    let (text, parser) = (format!("{PROLOGUE}{request}"), SparqlParser::new());
    let (ours, theirs) = if is_update {
        (Update::parse(&text, None).err(), parser.parse_update(&text).err())
    } else {
        (Query::parse(&text, None).err(), parser.parse_query(&text).err())
    };
    [ours.map(|error| error.to_string()), theirs.map(|error| error.to_string())]
}

/// Whether the answer has rows, or else how sparflow's differs from the reference's.
fn compare_query(text: &str, data: &Dataset) -> Result<bool, String> {
    let (engine, expected) = (engine(data), reference::answer(text, data));
    // Only an ORDER BY after the last brace orders the answer, rather than a subquery.
    let is_ordered = text.rsplit('}').next().unwrap().contains("ORDER BY");
    for (way, query) in sparflow_queries(text) {
        let found = query.and_then(|query| answer(&engine, &query));
        compare_rows(way, found, &expected, is_ordered)?;
    }
    Ok(!expected.is_empty())
}

/// Whether the update changes the data, or else how sparflow's data differs from the reference's.
fn compare_update(text: &str, data: &Dataset) -> Result<bool, String> {
    let mut updated = data.clone();
    reference::update(text, &mut updated);
    let expected = reference::answer(ALL_QUADS, &updated);
    for (way, update) in sparflow_updates(text) {
        let engine = engine(data);
        let found = update.and_then(|update| {
            let mut transaction = engine.transaction();
            transaction.update(&update)?;
            transaction.commit()?;
            answer(&engine, &Query::parse(ALL_QUADS, None)?)
        });
        compare_rows(way, found, &expected, false)?;
    }
    Ok(updated != *data)
}

fn compare_rows(
    way: &str,
    found: Result<Vec<NamedRow>, sparflow::Error>,
    expected: &[NamedRow],
    is_ordered: bool,
) -> Result<(), String> {
    let found = found.map_err(|error| format!("{way}: {error}"))?;
    let [mut found, mut expected] = [&found[..], expected].map(lines);
    if !is_ordered {
        found.sort();
        expected.sort();
    }
    if found == expected {
        return Ok(());
    }
    let at = found.iter().zip(&expected).take_while(|(found, expected)| found == expected).count();
    let [found, expected] = [found, expected].map(|rows| {
        format!("{} rows, with {}", rows.len(), rows.get(at).map_or("no more", |row| row))
    });
    Err(format!("{way}: {found}\nspareval: {expected}"))
}

/// The rows as text. Each engine has its own labels for new blank nodes, so a node is shown as a
/// hash of the rows that it is in. That is exact while no two new nodes share a row.
fn lines(rows: &[NamedRow]) -> Vec<String> {
    let line = |row: &NamedRow, blank: &dyn Fn(&Term) -> String| -> String {
        let cell = |term: &Term| {
            if term.is_blank_node() {
                blank(term)
            } else {
                crate::support::text(&vec![Some(term.clone())])
            }
        };
        row.iter().map(|(name, term)| format!("?{name}={} ", cell(term))).collect()
    };
    let mut neighbourhoods = HashMap::<&Term, Vec<String>>::new();
    for row in rows {
        for node in row.values().filter(|term| term.is_blank_node()) {
            neighbourhoods
                .entry(node)
                .or_default()
                .push(line(row, &|other| (other == node).to_string()));
        }
    }
    let hash = |(node, mut lines): (_, Vec<String>)| {
        lines.sort();
        (node, BuildHasherDefault::<DefaultHasher>::default().hash_one(lines))
    };
    let labels: HashMap<&Term, u64> = neighbourhoods.into_iter().map(hash).collect();
    rows.iter().map(|row| line(row, &|node| format!("_:{:x}", labels[node]))).collect()
}

fn named_row<'a>(
    names: impl IntoIterator<Item = &'a str>,
    terms: impl IntoIterator<Item = Option<Term>>,
) -> NamedRow {
    names.into_iter().zip(terms).filter_map(|(name, term)| Some((name.to_owned(), term?))).collect()
}

fn answer(engine: &Engine, query: &Query) -> Result<Vec<NamedRow>, sparflow::Error> {
    let answer = engine.query(query)?;
    let names = || answer.variables().iter().map(|variable| variable.as_str());
    Ok(answer.rows().map(|row| named_row(names(), row)).collect())
}

fn dataset(trig: &str) -> Dataset {
    oxttl::TriGParser::new().for_slice(&format!("{PROLOGUE}{trig}")).map(Result::unwrap).collect()
}

fn engine(data: &Dataset) -> Engine {
    let engine = Engine::builder().workers(1).build().unwrap();
    let mut transaction = engine.transaction();
    data.iter().for_each(|quad| transaction.insert(quad));
    transaction.commit().unwrap();
    engine
}
