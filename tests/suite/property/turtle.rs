//! Turtle and TriG, which are read on many threads, against oxttl reading from start to end.

use std::collections::BTreeSet;
use std::io::Write;

use fastrand::Rng;
use oxrdfio::{RdfFormat, RdfParser};
use sparflow::Engine;
use sparflow::oxrdf::NamedNode;

use super::seeds;
use crate::documents::{canonical, read, source};
use crate::support::Folder;

const BASE: &str = "http://e/base/file";
const START: &str = "@prefix : <http://e/> . PREFIX p: <http://e/p#> @prefix host: <http://e> .\n";
/// The later half of each list is unusual or wrong.
const RESOURCES: [&str; 34] = [
    ":a",
    ":b1",
    "p:c-d",
    ":",
    "<http://e/a>",
    "<rel>",
    "<#f>",
    "_:x",
    "_:y.z",
    "[]",
    "()",
    ":é",
    ":a.b",
    ":a:b",
    ":%41",
    "<urn:x>",
    "( :a 1 )",
    "[ :p 'v' ]",
    "[ a :C ; ]",
    "<http://e/./x/../y>",
    "<../up>",
    r"<\u0061>",
    r":a\-b",
    ":-a",
    ":a.",
    ":%4",
    "host:8",
    "none:a",
    "<a b>",
    "_:",
    "_:a:b",
    ":a·",
    "a",
    "true:x",
];
const LITERALS: [&str; 34] = [
    "'a'",
    "\"b\"",
    "''",
    "1",
    "-2.5",
    "+3e-4",
    "true",
    "false",
    "'a'@en",
    "'a'@EN-gb",
    "'1'^^:t",
    "'''a\n.\n'b'''",
    r#""\t\"\u00e9""#,
    "'# . ;'",
    "\"\"\"\"a\"\"\"",
    "1.0E0",
    "'x'^^<http://www.w3.org/2001/XMLSchema#string>",
    ".5",
    "1.e3",
    "1.",
    "1e",
    "-",
    "TRUE",
    "truer",
    "'a'@e",
    "'a'@de-CH-1901",
    "'a' @en",
    "'a'@en--up",
    "'a\nb'",
    r"'\q'",
    r"'\ud800'",
    r"'\u+041'",
    "'''a''''",
    "'a'^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>",
];
const OTHERS: [&str; 16] = [
    "@prefix : <http://f/> .",
    "PREFIX p: <sub/>",
    "@base <http://g/a/b> .",
    "BASE <c/>",
    ":g {",
    "}",
    "{",
    "GRAPH <h> {",
    "_:g { :a :b :c }",
    "prefix q: <q:>",
    "[] {",
    "GRAPH {",
    "[ :p :o ] .",
    "[] .",
    "@prefix x: <http://e/>",
    ".",
];

fn pick<'a>(random: &mut Rng, all: &[&'a str]) -> &'a str {
    let end = if random.u8(..12) == 0 { all.len() } else { all.len() / 2 };
    all[random.usize(..end)]
}

fn statement(random: &mut Rng) -> String {
    if random.u8(..6) == 0 {
        return format!("{}\n", pick(random, &OTHERS));
    }
    let mut tokens = vec![pick(random, &RESOURCES)];
    for _ in 0..random.usize(1..4) {
        tokens.push(random.choice(["a", ":p", "<http://e/q>"]).unwrap());
        for _ in 0..random.usize(1..3) {
            let kind = if random.bool() { &RESOURCES } else { &LITERALS };
            tokens.extend([pick(random, kind), ","]);
        }
        *tokens.last_mut().unwrap() = random.choice([";", ";", ";", ";", "; ;"]).unwrap();
    }
    tokens.truncate(tokens.len() - usize::from(random.u8(..4) > 0));
    tokens.push(".");
    let gaps = [" ", " ", " ", "\n", "\t", "\r\n", " # a . 'b\n"];
    let gap =
        |random: &mut Rng| if random.u8(..25) == 0 { "" } else { random.choice(gaps).unwrap() };
    tokens.into_iter().flat_map(|token| [token, gap(random)]).collect()
}

/// The quads, or the line of the first error.
fn by_oxttl(text: &str, extension: &str) -> Result<BTreeSet<String>, u64> {
    let parser = RdfParser::from_format(RdfFormat::from_extension(extension).unwrap())
        .with_base_iri(BASE)
        .unwrap();
    let quads = parser.for_slice(text).collect::<Result<Vec<_>, _>>();
    quads.map(canonical).map_err(|error| error.location().unwrap().start.line + 1)
}

#[test]
fn a_short_document_is_read_as_oxttl_reads_it() {
    let mut outcomes = [0, 0];
    for seed in seeds(1200) {
        let mut random = Rng::with_seed(seed);
        let text = START.to_owned()
            + &String::from_iter((0..random.usize(1..4)).map(|_| statement(&mut random)));
        let extension = random.choice(["ttl", "trig"]).unwrap();
        let text =
            if text.matches('{').count() > text.matches('}').count() { text + "}" } else { text };
        let found = read(source(text.clone(), extension).base(NamedNode::new_unchecked(BASE)));
        match (found, by_oxttl(&text, extension)) {
            (Ok(found), Ok(expected)) => {
                (assert_eq!(found, expected, "seed {seed}\n{text}"), outcomes[0] += 1).1
            }
            (Err(error), Err(line)) => {
                assert!(
                    error.to_string().starts_with(&format!("data:{line}:"))
                        || error.to_string().contains("the text ends here"),
                    "seed {seed}: {error}\n{text}"
                );
                outcomes[1] += 1;
            }
            (found, expected) => panic!("seed {seed}\n{text}\n{found:?}\n{expected:?}"),
        }
    }
    assert!(
        !super::has_default_seeds() || outcomes.iter().all(|&count| count > 300),
        "{outcomes:?}"
    );
}

/// About a megabyte, whose prefixes and graphs change, and whose long strings look like statements.
fn long_document(random: &mut Rng, has_graphs: bool) -> Vec<String> {
    let padding = "x".repeat(200);
    let piece = |number: usize| match random.u16(..400) {
        0 => format!("@prefix : <http://e/{number}/> .\n"),
        1 => format!(":s{number} :p :a\\-b .\n"),
        2..5 => format!(
            ":s{number} :p '''\n{}''' .\n",
            format!(":inside :a :{padding} .\n").repeat(150)
        ),
        5..8 if has_graphs => {
            format!(
                ":g{number} {{\n{}}}\n",
                String::from_iter((0..150).map(|at| format!(":s{at} :p '{padding}' .\n")))
            )
        }
        _ => format!(":s{number} :p _:shared ;\n  :q '{padding}' . :t{number} :p {number} .\r\n"),
    };
    [START.to_owned()].into_iter().chain((0..2000).map(piece)).collect()
}

#[test]
fn a_long_document_is_read_on_many_threads_as_on_one() {
    for seed in seeds(4) {
        let (mut random, extension) = (Rng::with_seed(seed), ["ttl", "trig"][seed as usize % 2]);
        let mut pieces = long_document(&mut random, extension == "trig");
        let load = |pieces: &[String]| {
            source(pieces.concat(), extension).base(NamedNode::new_unchecked(BASE))
        };
        let expected = by_oxttl(&pieces.concat(), extension).unwrap();
        let on_threads = |source| crate::documents::read_on(2 + seed as usize, source);
        assert!(on_threads(load(&pieces)).unwrap() == expected, "seed {seed}");

        pieces.insert(random.usize(1000..2000), ":broken :p :o :o .\n".to_owned());
        let line = by_oxttl(&pieces.concat(), extension).unwrap_err();
        let error = Engine::builder().workers(3).load(load(&pieces)).err().unwrap().to_string();
        assert!(
            error.starts_with(&format!("data:{line}:15:")),
            "seed {seed}, line {line}: {error}"
        );
        assert!(on_threads(load(&pieces).lenient()).unwrap() == expected, "seed {seed}");
    }
}

#[test]
fn several_files_are_read_at_once_as_if_in_turn() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(long_document(&mut Rng::with_seed(0), false).concat().as_bytes()).unwrap();
    let gzip = gzip.finish().unwrap();
    let folder = Folder::new()
        .with("q.rq", "SELECT DISTINCT ?o { ?s ?p ?o FILTER isBlank(?o) }")
        .with("long.ttl.gz", &gzip)
        .with("cut.ttl.gz", &gzip[..gzip.len() - 100])
        .with("short.nt", "<x:a> <x:p> _:other .")
        .with("bad.nt", "<x:a> .");
    let run = |files: &str| {
        folder.run(&format!("query q.rq --workers 4 --data {}", files.replace(' ', " --data ")))
    };
    assert_eq!(
        run("long.ttl.gz short.nt long.ttl.gz").succeeded(),
        "?o\n_:d2_other\n_:d3_shared\n_:shared\n"
    );
    run("short.nt cut.ttl.gz bad.nt").failed_with(&["cut.ttl.gz", "cut short"]);
}
