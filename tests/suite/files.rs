//! Data, query, patch and update files, in the forms in which people have them.

use std::io::Write;

use crate::support::Folder;

const QUERY: &str = "# Noms\nSELECT ?s ?v\nWHERE { ?s <http://example.org/name> ?v }\n";
const ANSWER: &str = "?s\t?v\n<http://example.org/a>\t\"Zoë\"\n";
const TRIPLE: &str = "<http://example.org/a> <http://example.org/name> \"Zoë\" .\n";

/// The one triple in each format, with `{iri}` for its subject.
const DOCUMENTS: [(&str, &str); 7] = [
    ("nt", "# Noms\n<{iri}> <http://example.org/name> \"Zoë\" .\n"),
    ("nq", "\n<{iri}> <http://example.org/name> \"Zoë\" .\n"),
    ("ttl", "@prefix : <http://example.org/> .\n<{iri}> :name 'Zoë' .\n"),
    ("trig", "PREFIX : <http://example.org/>\n{ <{iri}> :name 'Zoë' }\n"),
    ("n3", "@prefix : <http://example.org/> .\n<{iri}> :name 'Zoë' .\n"),
    (
        "rdf",
        "<?xml version=\"1.0\"?>\n<r:RDF xmlns:r=\"http://www.w3.org/1999/02/22-rdf-syntax-ns#\" xmlns=\"http://example.org/\">\n\
         <r:Description r:about=\"{iri}\"><name>Zoë</name></r:Description></r:RDF>\n",
    ),
    ("jsonld", "{\"@id\": \"{iri}\",\n \"http://example.org/name\": \"Zoë\"}\n"),
];

fn absolute(document: &str) -> String {
    document.replace("{iri}", "http://example.org/a")
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|character| character as u8).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Each form of a file, with its name. The compressed ones are in two parts, as parallel tools write them.
fn forms(extension: &str, text: &str) -> Vec<(String, Vec<u8>)> {
    let marked = format!("\u{FEFF}{text}");
    let in_parts = |compress: &dyn Fn(&[u8]) -> Vec<u8>| {
        text.as_bytes().chunks(text.len() / 2).flat_map(compress).collect()
    };
    let bzip2 = |bytes: &[u8]| {
        let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    };
    vec![
        (format!("clean.{extension}"), text.into()),
        (format!("bom.{extension}"), marked.clone().into()),
        (format!("utf16le.{extension}"), utf16(&marked, u16::to_le_bytes)),
        (format!("utf16be.{extension}"), utf16(&marked, u16::to_be_bytes)),
        (format!("unmarked16.{extension}"), utf16(text, u16::to_le_bytes)),
        (format!("crlf.{extension}"), text.replace('\n', "\r\n").into()),
        (format!("cr.{extension}"), text.replace('\n', "\r").into()),
        (format!("unended.{extension}"), text.trim_end().into()),
        (format!("UPPER.{}", extension.to_uppercase()), text.into()),
        (format!("x.{extension}.gz"), in_parts(&gzip)),
        (format!("x.{extension}.BZ2"), in_parts(&bzip2)),
        (format!("x.{extension}.zst"), in_parts(&|bytes| zstd::encode_all(bytes, 1).unwrap())),
        (format!("both.{extension}.gz"), gzip(&utf16(&marked, u16::to_le_bytes))),
    ]
}

fn folder() -> Folder {
    Folder::new().with("q.rq", QUERY).with("d.nt", TRIPLE)
}

fn load(name: &str, content: impl AsRef<[u8]>, options: &str) -> crate::support::Run {
    folder().with(name, content).run(&format!("query q.rq --data {name}{options}"))
}

#[test]
fn data_reads_the_same_in_every_form() {
    for (extension, document) in DOCUMENTS {
        for (name, bytes) in forms(extension, &absolute(document)) {
            assert_eq!(load(&name, bytes, "").succeeded(), ANSWER, "{name}");
        }
    }
}

#[test]
fn queries_read_the_same_in_every_form() {
    for (name, bytes) in forms("rq", &QUERY.replace('}', "FILTER(?v = 'Zoë') }")) {
        assert_eq!(
            folder().with(&name, bytes).run(&format!("query {name} --data d.nt")).succeeded(),
            ANSWER,
            "{name}"
        );
    }
}

#[test]
fn updates_read_the_same_in_every_form() {
    let patch = format!("H id <urn:x> .\nTX .\nD {TRIPLE}TC .\n");
    for (name, bytes) in
        [forms("rdfp", &patch), forms("ru", &format!("# Adieu\nDELETE DATA {{ {TRIPLE} }}\n"))]
            .concat()
    {
        assert_eq!(
            folder()
                .with(&name, bytes)
                .run(&format!("watch q.rq --data d.nt --count --updates {name}"))
                .succeeded(),
            "1\n0\n",
            "{name}"
        );
    }
}

#[test]
fn relative_iris_resolve_against_each_file() {
    for (extension, document) in DOCUMENTS {
        let folder = Folder::new()
            .with(&format!("d.{extension}"), document.replace("{iri}", "a"))
            .with("q.rq", "SELECT ?v { <a> ?p ?v }")
            .with("u.rdfp", "D <./a> <http://example.org/name> \"Zoë\" .")
            .with("u.ru", "INSERT DATA { <a> <b> <c> }");
        let printed = folder
            .run(&format!(
                "watch q.rq --data d.{extension} --count --updates u.rdfp --updates u.ru"
            ))
            .succeeded();
        assert_eq!(printed, "1\n0\n1\n", "{extension}");
        assert_eq!(
            folder
                .run(&format!("query q.rq --data d.{extension} --count --base http://x/"))
                .succeeded(),
            "0\n"
        );
        assert_eq!(
            folder
                .run(&format!(
                    "query q.rq --data d.{extension} --count --base http://x/ --data-base http://x/"
                ))
                .succeeded(),
            "1\n"
        );
    }
}

#[test]
fn a_legacy_encoding_is_named_with_its_place() {
    for (extension, document) in DOCUMENTS {
        let line = absolute(document).lines().position(|line| line.contains('ë')).unwrap() + 1;
        load(&format!("old.{extension}"), latin1(&absolute(document)), "").failed_with(&[
            &format!("old.{extension}:{line}:"),
            "UTF-8",
            "Latin-1",
        ]);
    }
    let folder = folder()
        .with("old.rq", latin1("ASK {\n?s ?p 'Zoë' }"))
        .with("old.rdfp", latin1(&format!("A {TRIPLE}")))
        .with("old.ru", latin1("#ë"));
    folder.run("query old.rq").failed_with(&["old.rq:2:10:", "UTF-8"]);
    folder.run("watch q.rq --updates old.rdfp").failed_with(&["old.rdfp:1:", "UTF-8"]);
    folder.run("watch q.rq --updates old.ru").failed_with(&["old.ru:1:2:", "UTF-8"]);
    load("odd.nt", [0xFF, 0xFE, b'<', 0, 0, 0xD8, b'>', 0], "")
        .failed_with(&["odd.nt", "not valid UTF-16"]);
    load("wide.nt", [0xFF, 0xFE, 0, 0, b'<', 0, 0, 0], "").failed_with(&["UTF-32"]);
}

#[test]
fn xml_is_read_in_the_encoding_that_it_declares() {
    let declaring =
        |label: &str| absolute(DOCUMENTS[5].1).replace("?>", &format!(" encoding='{label}'?>"));
    assert_eq!(load("old.rdf", latin1(&declaring("ISO-8859-1")), "").succeeded(), ANSWER);
    assert_eq!(
        load("wide.rdf", utf16(&format!("\u{FEFF}{}", declaring("UTF-16")), u16::to_le_bytes), "")
            .succeeded(),
        ANSWER
    );
}

#[test]
fn content_that_belies_its_extension_is_named() {
    let document =
        |wanted: &str| absolute(DOCUMENTS.iter().find(|document| document.0 == wanted).unwrap().1);
    let cases = [
        ("x.nt", document("ttl"), "looks like Turtle"),
        ("x.ttl", document("rdf"), "looks like RDF/XML"),
        ("x.ttl", document("jsonld"), "looks like JSON-LD"),
        ("x.ttl", document("trig"), "looks like TriG"),
        ("x.rdf", document("ttl"), "looks like Turtle"),
        ("x.rdf", document("nt"), "looks like N-Triples"),
        ("x.jsonld", document("nt"), "looks like N-Triples"),
        ("x.nt", TRIPLE.replace(" .", " <urn:g> ."), "looks like N-Quads"),
        ("x.ttl", "<!DOCTYPE html>\n<html>".to_owned(), "HTML page"),
        ("x.nt.gz", TRIPLE.to_owned(), "not compressed with gzip"),
        ("x.dat", TRIPLE.to_owned(), "--data-format"),
        ("x.n3", "{ ?x a <urn:A> } => { ?x a <urn:B> } .".to_owned(), "N3 rules"),
        (
            "x.jsonld",
            r#"{"@context": "http://localhost/c", "a": 1}"#.to_owned(),
            "remote JSON-LD contexts",
        ),
    ];
    for (name, content, cause) in cases {
        for options in ["", " --lenient"] {
            load(name, &content, options).failed_with(&[name, cause]);
        }
    }
    load("x.nt", gzip(TRIPLE.as_bytes()), "").failed_with(&["compressed with gzip"]);
    load("x.nt.gz", &gzip(TRIPLE.as_bytes())[..30], "").failed_with(&["x.nt.gz", "cut short"]);
    folder().run("query q.rq --data absent.nt").failed_with(&["absent.nt"]);
    assert_eq!(load("x.dat", TRIPLE, " --data-format ntriples").succeeded(), ANSWER);
}

#[test]
fn standard_input_may_be_compressed() {
    assert_eq!(folder().pipe("query q.rq --data -", gzip(TRIPLE.as_bytes())).succeeded(), ANSWER);
}

#[test]
fn lenient_reading_counts_what_it_keeps_and_skips() {
    let text = format!(
        "{TRIPLE}<http://example.org/b c> <http://example.org/name> \"Yan\" .\n<urn:s> <urn:p> .\n{TRIPLE}"
    );
    for name in ["x.nt", "x.ttl"] {
        load(name, &text, "").failed_with(&[&format!("{name}:2:"), "--lenient"]);
        let run = load(name, &text, " --lenient");
        assert_eq!(
            run.err,
            format!("{name}: kept 1 invalid IRI, and skipped 1 statement that could not be read\n")
        );
        assert_eq!(run.succeeded(), format!("{ANSWER}<http://example.org/b c>\t\"Yan\"\n"));
    }
}

#[test]
fn blank_nodes_of_different_files_never_merge() {
    let node = |label: &str| format!("_:{label} <http://example.org/name> \"x\" .\n");
    let folder = folder()
        .with("a.nt", node("b") + &node("d2_b") + &node("d1_d2_b"))
        .with("b.ttl", node("b"));
    assert_eq!(
        folder.run("query q.rq --data a.nt --data b.ttl --data a.nt --count").succeeded(),
        "7\n"
    );
}

#[test]
fn a_large_file_is_read_whole_and_its_first_fault_is_the_one_told() {
    let mut lines: Vec<_> = (0..40_000)
        .map(|n| format!("<http://example.org/{}> <http://example.org/name> \"{n}\" .", n / 3))
        .collect();
    let question = "SELECT (COUNT(*) AS ?n) { ?s ?p ?o FILTER(STRAFTER(STR(?s), 'g/') = STR(FLOOR(<http://www.w3.org/2001/XMLSchema#integer>(?o) / 3))) }";
    let folder = folder().with("big.nt", lines.join("\n")).with("n.rq", question);
    assert_eq!(folder.run("query n.rq --data big.nt --workers 3").succeeded(), "?n\n40000\n");
    lines[30_000].insert(1, ' ');
    lines[39_000].clear();
    lines[39_001].insert(0, '!');
    for name in ["big.nt", "big.ttl"] {
        load(name, lines.join("\r\n"), " --workers 3")
            .failed_with(&[&format!("{name}:30001:"), "< http://example.org/10000>"]);
    }
}

#[test]
fn definitions_that_expand_without_bound_are_refused() {
    let chain = |key: &str, length: usize| {
        let terms: String =
            (0..length).map(|at| format!("\"t{at}\": \"t{}\",\n", at + 1)).collect();
        format!(r#"{{"{key}": {{{terms} "t{length}": "x:p"}}, "t0": 1}}"#)
    };
    let scoped = |depth: usize| {
        let (opening, closing) =
            (r#"{"p": {"@id": "x:p", "@context":"#.repeat(depth), "}}".repeat(depth));
        format!(r#"{{"@context": {opening}{{}}{closing}, "p": 1}}"#)
    };
    let entities = |levels: usize| {
        let declare =
            |at: usize| format!("<!ENTITY e{}\n \"{}\">", at + 1, format!("&e{at};").repeat(10));
        let declarations: String = (0..levels).map(declare).collect();
        format!(
            r#"<!DOCTYPE r [<!ENTITY e0 "x">{declarations}]>
            <Description xmlns="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><value>&e{levels};</value></Description>"#
        )
    };
    let count = |name: &str, text: String| {
        Folder::new()
            .with(name, text)
            .with("q.rq", "SELECT * { ?s ?p ?o }")
            .run(&format!("query q.rq --count --data {name}"))
    };
    for (name, text) in
        [("a.jsonld", chain("@context", 19_999)), ("a.jsonld", scoped(499)), ("a.rdf", entities(3))]
    {
        assert_eq!(count(name, text).succeeded(), "1\n");
    }
    let refused = [chain("@context", 200_000), chain(r"\u0040context", 200_000), scoped(20_000)]
        .map(|text| ("a.jsonld", text));
    for (name, text) in refused.into_iter().chain([("a.rdf", entities(12))]) {
        count(name, text).failed_with(&[name, "over the limit"]);
    }
}
