//! Random data with awkward terms, written in every format, read back, and cut short at every byte.

use std::io::{Cursor, Write};

use fastrand::Rng;
use oxrdfio::{RdfFormat, RdfParser};
use serde_json::json;
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};
use sparflow::Engine;
use sparflow::oxrdf::{GraphName, Triple};

use super::seeds;
use crate::documents::{canonical, read, source};
use crate::support::{Folder, Run};

const IRIS: [&str; 14] = [
    "http://e/a",
    "http://e/a.",
    "http://e/-a~b",
    "http://e/a%20b",
    "http://e/é/😀x",
    "http://e/a?b=1&c='d',e",
    "http://e/1a",
    "http://e///a",
    "e:a",
    "tag:b",
    "http://www.w3.org/1999/02/22-rdf-syntax-ns#type",
    "http://www.w3.org/1999/02/22-rdf-syntax-ns#_1",
    "http://www.w3.org/2000/xmlns/ab",
    "http://www.w3.org/XML/1998/namespacelang",
];
/// RDF/XML cannot have these as predicates.
const UNSPLITTABLE: [&str; 3] =
    ["http://e/123", "http://e/", "http://www.w3.org/1999/02/22-rdf-syntax-ns#li"];
const LABELS: [&str; 5] = ["_:b", "_:0b-7c", "_:a:b", "_:a.b", "_:é"];
const PIECES: [&str; 22] = [
    "a", " ", "\t", "\n", "\r", "\r\n", "\"", "'", "\"\"\"", "\\", "<", "&amp;", "]]>", "é", "😀",
    "\u{85}", "\u{2028}", "\u{FEFF}", "1", ".", "e1", "true",
];
const DATATYPES: [&str; 6] = [
    "http://www.w3.org/2001/XMLSchema#integer",
    "http://www.w3.org/2001/XMLSchema#decimal",
    "http://www.w3.org/2001/XMLSchema#double",
    "http://www.w3.org/2001/XMLSchema#boolean",
    "http://www.w3.org/1999/02/22-rdf-syntax-ns#XMLLiteral",
    "e:t",
];
const PROLOGUE: &str =
    "PREFIX : <http://e/> PREFIX e: <http://e/> PREFIX tag: <tag:> PREFIX xml: <http://e/a>";

/// Some triples as expanded JSON-LD, and whether XML can hold them.
fn awkward_data(random: &mut Rng, triples: usize) -> (String, bool) {
    let is_for_xml = random.u8(..4) > 0;
    let node = |random: &mut Rng| {
        random.choice(Vec::from_iter(IRIS.into_iter().chain(LABELS).chain(UNSPLITTABLE))).unwrap()
    };
    let mut nodes = Vec::from_iter((0..triples).map(|_| {
        let text =
            String::from_iter((0..random.usize(..4)).map(|_| random.choice(PIECES).unwrap()));
        let object = match random.u8(..5) {
            0 | 1 => json!({"@id": node(random)}),
            2 => json!({"@value": text}),
            3 => json!({"@value": text, "@language": "en-gb"}),
            _ => json!({"@value": text, "@type": random.choice(DATATYPES)}),
        };
        json!({"@id": node(random), random.choice(IRIS).unwrap(): object})
    }));
    if !is_for_xml {
        nodes.push(
            json!({"@id": "e:a", random.choice(UNSPLITTABLE).unwrap(): "\u{0}\u{1B}\u{FFFF}"}),
        );
    }
    (json!(nodes).to_string(), is_for_xml)
}

fn write(data: &str, form: &str, format: &str) -> Run {
    let folder = Folder::new()
        .with("d.jsonld", data)
        .with("q.rq", format!("{PROLOGUE} {form} WHERE {{ ?s ?p ?o }}"));
    let command = if format == "patch" { "watch" } else { "query" };
    folder.run(&format!("{command} q.rq --data d.jsonld --workers 1 --format {format}"))
}

#[test]
fn awkward_terms_come_back_from_every_format() {
    for seed in seeds(12) {
        let (data, is_for_xml) = awkward_data(&mut Rng::with_seed(seed), 40);
        let expected = read(source(data.clone(), "jsonld")).unwrap();
        for format in ["nt", "nq", "ttl", "trig", "n3", "jsonld", "rdf", "json", "tsv", "xml"] {
            let results = QueryResultsFormat::from_extension(format);
            let run = write(
                &data,
                if results.is_some() { "SELECT ?s ?p ?o" } else { "CONSTRUCT" },
                format,
            );
            if matches!(format, "rdf" | "xml") && !is_for_xml {
                assert_eq!(run.failed_with(&["ask for another format"]), "");
                continue;
            }
            let text = run.succeeded();
            // A reader that follows XML would turn a raw CR into LF.
            assert!(!text.contains('\r'), "seed {seed}, {format}");
            let found = match results
                .map(|format| QueryResultsParser::from_format(format).for_slice(&text))
            {
                None => read(source(text.clone(), format))
                    .unwrap_or_else(|error| panic!("seed {seed}: {error}")),
                Some(Ok(SliceQueryResultsParserOutput::Solutions(rows))) => {
                    canonical(rows.map(|row| {
                        let row = row.unwrap();
                        Triple::from_terms(row[0].clone(), row[1].clone(), row[2].clone())
                            .unwrap()
                            .in_graph(GraphName::DefaultGraph)
                    }))
                }
                Some(_) => panic!("seed {seed}, {format}: {text}"),
            };
            assert_eq!(found, expected, "seed {seed}, {format}: {text}");
        }
        let folder = Folder::new().with("u.rdfp", write(&data, "CONSTRUCT", "patch").succeeded());
        let folder = folder.with("d.jsonld", &data).with("q.rq", "SELECT * { ?s ?p ?o }");
        let counts = |options: &str| {
            folder.run(&format!("watch q.rq --count --updates u.rdfp{options}")).succeeded()
        };
        assert_eq!(counts(""), format!("0\n{}\n", expected.len()), "seed {seed}");
        assert_eq!(
            counts(" --data d.jsonld"),
            format!("{0}\n{0}\n", expected.len()),
            "seed {seed}"
        );
    }
}

/// Whether a part of a document is one by its format's grammar, by a test that is not the reader's.
fn is_whole(extension: &str, part: &[u8], document: &[u8]) -> bool {
    match extension {
        "rdf" | "jsonld" => part.trim_ascii_end() == document.trim_ascii_end(),
        // Its last statement has ended, and all before it is as in the whole document.
        _ => {
            let parser = RdfParser::from_format(RdfFormat::from_extension(extension).unwrap());
            matches!(part.trim_ascii_end().last(), None | Some(b'.' | b'}'))
                && parser.for_slice(part).all(|quad| quad.is_ok())
        }
    }
}

#[test]
fn each_cut_of_a_document_is_an_error_or_a_whole_document() {
    let engine = Engine::builder().workers(1).build().unwrap();
    for seed in seeds(3) {
        let mut random = Rng::with_seed(seed);
        let (data, _) =
            std::iter::repeat_with(|| awkward_data(&mut random, 5)).find(|data| data.1).unwrap();
        for extension in ["nt", "nq", "ttl", "trig", "n3", "jsonld", "rdf"] {
            let mut text = write(&data, "CONSTRUCT", extension).succeeded();
            match extension {
                "nq" => text += "<e:a> <e:p> _:b <e:g> .\n",
                "trig" => {
                    text += "<e:g> { <e:a> <e:p> ( 1.5 [ <e:q> '''a.\n''' ] ) . <e:a> <e:p> 2 }\n"
                }
                "rdf" => {
                    text = text.replacen("?>", "?><!DOCTYPE r [<!ENTITY e 'x'><!-- c -->]>", 1)
                }
                _ => {}
            }
            let document = text.as_bytes();
            for part in (0..=document.len()).map(|length| &document[..length]) {
                let is_read = engine.transaction().load(source(part, extension)).is_ok();
                assert_eq!(
                    is_read,
                    is_whole(extension, part, document),
                    "{extension}: {}",
                    String::from_utf8_lossy(part)
                );
            }
            let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
            gzip.write_all(document).unwrap();
            for packed in [gzip.finish().unwrap(), zstd::encode_all(document, 1).unwrap()] {
                for length in 1..=packed.len() {
                    let is_read =
                        engine.transaction().load(source(&packed[..length], extension)).is_ok();
                    assert_eq!(
                        is_read,
                        length == packed.len(),
                        "{extension}, compressed, at {length}"
                    );
                }
            }
        }
        let patch = write(&data, "CONSTRUCT", "patch").succeeded();
        for length in 1..=patch.len() {
            let is_read = engine
                .transaction()
                .patch(Cursor::new(patch.as_bytes()[..length].to_vec()))
                .is_ok();
            assert_eq!(is_read, length >= patch.trim_end().len(), "a patch, at {length}");
        }
    }
}
