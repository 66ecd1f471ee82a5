//! The folders under `tests/cases`, and the examples, run as a user would run them.
//!
//! A case's `args` is its command line. `expected.csv` has the rows in any order: for `watch`, those
//! that stand at each epoch. `expected-error.txt` instead has words that the message must hold.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use crate::support::{Run, run_in};

type Table = BTreeMap<BTreeMap<String, String>, i64>;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn from_csv(text: &str) -> Table {
    let mut table = Table::new();
    for row in csv::Reader::from_reader(text.as_bytes()).deserialize::<BTreeMap<String, String>>() {
        *table
            .entry(row.unwrap().into_iter().filter(|cell| !cell.1.is_empty()).collect())
            .or_default() += 1;
    }
    table
}

fn from_changes(text: &str) -> Table {
    let (mut standing, mut history) = (Table::new(), Table::new());
    for event in text.lines().map(|line| line.parse::<serde_json::Value>().unwrap()) {
        if let Some(binding) = event["binding"].as_object() {
            let row = binding
                .iter()
                .map(|(name, term)| (name.clone(), term["value"].as_str().unwrap().to_owned()));
            *standing.entry(row.collect()).or_default() += event["diff"].as_i64().unwrap();
            continue;
        }
        for (mut row, copies) in standing.clone().into_iter().filter(|row| row.1 != 0) {
            row.insert("epoch".to_owned(), event["epoch"].to_string());
            history.insert(row, copies);
        }
    }
    history
}

#[test]
fn each_case_gives_what_it_expects() {
    check_cases(|folder, arguments| run_in(folder, arguments, b""));
}

#[test]
#[cfg(unix)]
fn so_it_does_in_three_processes() {
    check_cases(|folder, arguments| crate::cluster::Hosts::new(3).run(folder, arguments));
}

fn check_cases(run: impl Fn(&Path, &[&str]) -> Run) {
    let groups = fs::read_dir(root().join("tests/cases")).unwrap();
    let cases: Vec<_> = groups
        .flat_map(|group| fs::read_dir(group.unwrap().path()).unwrap())
        .map(|case| case.unwrap().path())
        .collect();
    assert!(cases.len() > 30);
    for case in cases {
        println!("{}", case.display());
        let read = |name| fs::read_to_string(case.join(name));
        let arguments = read("args").unwrap();
        let run = run(&case, &words(&arguments));
        match read("expected-error.txt") {
            Ok(words) => drop(run.failed_with(&words.lines().collect::<Vec<_>>())),
            Err(_) => {
                let parse = if arguments.starts_with("watch") { from_changes } else { from_csv };
                assert_eq!(parse(&run.succeeded()), from_csv(&read("expected.csv").unwrap()));
            }
        }
    }
}

fn watch_example(name: &str) -> String {
    let arguments =
        ["watch", "query.rq", "--data", "data.ttl", "--updates", "updates.ru", "--format", "table"];
    let printed = run_in(&root().join("examples").join(name), &arguments, b"").succeeded();
    printed.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn shortest_paths_go_round_a_closed_bridge() {
    let expected = "?place ?minutes epoch 0: 4 rows + :depot 0 + :ferry 11 + :harbour 9 + :market 5 \
                    epoch 1: 4 rows - :ferry 11 - :harbour 9 + :ferry 17 + :harbour 15";
    assert_eq!(watch_example("shortest-paths"), expected);
}

#[test]
fn a_price_rolls_up_the_bill_of_materials() {
    let printed = watch_example("bill-of-materials");
    let expected = r#"epoch 1: 5 rows - :bicycle "239"^^xsd:decimal - :spoke 0.25 - :wheel 29.5 + :bicycle "255"^^xsd:decimal + :spoke 0.5 + :wheel 37.5"#;
    assert!(printed.ends_with(expected), "{printed}");
}

#[test]
fn the_examples_of_functions_give_what_they_say() {
    let report = concat!(
        r#""<h2><a href=""http://example.org/roadster"">Roadster &lt;R&amp;D&gt;</a></h2><table>"#,
        r#"<tr><td>chassis<td>400.0<tr><td>engine<td>200.0<tr><td>wheels<td>30.0</table>""#
    );
    let cases = [
        ("area.rq", "http://example.org/crate,200"),
        ("age-gap.rq", "http://example.org/ada,http://example.org/kim"),
        ("car-weight.rq", "http://example.org/roadster,4,630"),
        ("report.rq", report),
    ];
    for (file, row) in cases {
        let arguments = ["query", file, "--data", "data.ttl", "--format", "csv"];
        let printed = run_in(&root().join("examples/functions"), &arguments, b"").succeeded();
        assert_eq!(Vec::from_iter(printed.lines().skip(1)), [row]);
    }
}

/// A command line, in which `'` keeps words together.
fn words(line: &str) -> Vec<&str> {
    let parts = line.split('\'').zip([false, true].into_iter().cycle());
    parts
        .flat_map(
            |(part, is_quoted)| {
                if is_quoted { vec![part] } else { part.split_whitespace().collect() }
            },
        )
        .collect()
}
