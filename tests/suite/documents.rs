//! What the readers of XML, JSON-LD, lenient Turtle and RDF Patch make of awkward documents.

use std::collections::BTreeSet;
use std::io::Cursor;

use sparflow::oxrdf::dataset::CanonicalizationAlgorithm;
use sparflow::oxrdf::{Dataset, GraphName, NamedOrBlankNode, Quad, Triple};
use sparflow::{Engine, Error, RdfFormat, Source};

use crate::support::{Folder, PREFIXES, ask, engine, query};

/// The quads as lines, with the blank nodes labelled by their place in the graph.
pub fn canonical(quads: impl IntoIterator<Item = Quad>) -> BTreeSet<String> {
    let mut dataset = Dataset::from_iter(quads);
    dataset.canonicalize(CanonicalizationAlgorithm::Unstable);
    dataset.iter().map(|quad| quad.to_string()).collect()
}

/// The quads that a document loads as, in their [`canonical`] form.
pub fn read(source: Source) -> Result<BTreeSet<String>, Error> {
    read_on(1, source)
}

pub fn read_on(threads: usize, source: Source) -> Result<BTreeSet<String>, Error> {
    let engine = Engine::builder().workers(threads).load(source)?.build()?;
    let answer = engine
        .query(&query("SELECT ?s ?p ?o ?g { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }"))?;
    Ok(canonical(answer.rows().map(|row| {
        let [subject, predicate, object, graph] = row.try_into().unwrap();
        let graph = graph.map_or(GraphName::DefaultGraph, |name| {
            NamedOrBlankNode::try_from(name).unwrap().into()
        });
        Triple::from_terms(subject.unwrap(), predicate.unwrap(), object.unwrap())
            .unwrap()
            .in_graph(graph)
    })))
}

pub fn source(text: impl Into<Vec<u8>>, extension: &str) -> Source {
    Source::reader(Cursor::new(text.into()), RdfFormat::from_extension(extension).unwrap())
}

#[track_caller]
fn assert_reads_as(source: Source, trig: &str) {
    let rdf = "PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#>";
    let expected = oxttl::TriGParser::new()
        .for_slice(&format!("{PREFIXES}{rdf}\n{trig}"))
        .map(Result::unwrap)
        .collect::<Vec<_>>();
    assert_eq!(read(source).unwrap_or_else(|error| panic!("{error}")), canonical(expected));
}

const RDF_START: &str =
    r#"<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns="x:">"#;

fn rdf_xml(subset: &str, properties: &str) -> Source {
    let node = format!(r#"<r:Description r:about="x:a">{properties}</r:Description>"#);
    source(
        format!("<?xml\nversion='1.0'?><!DOCTYPE r:RDF [{subset}] >{RDF_START}{node}</r:RDF>"),
        "rdf",
    )
}

#[test]
fn xml_is_read_as_xml_1_0_says() {
    let cases = [
        ("", "<p>a\r\nb\rc&#13;\r&amp;</p>", r#":a :p "a\nb\nc\r\n&" ."#),
        ("", "<p> </p><q/><s>\n x\t</s>", r#":a :p " " ; :q "" ; :s "\n x\t" ."#),
        ("", "<p>a<![CDATA[<&\r\n]]><?pi x?>b<!-- c --></p>", r#":a :p "a<&\nb" ."#),
        ("", "<p xmlns:e='x:' e:q='a\tb\r\nc&#10;'/>", r#":a :p [ :q "a b c\n" ] ."#),
        (
            "<!ENTITY b '&a;2'><!ENTITY a \"1'\"><!ENTITY a 'late'>",
            "<p>&b;</p>",
            r#":a :p "1'2" ."#,
        ),
        ("<!ENTITY amp2 '&#38;#38;'><!-- ] > ' -->", "<p>&amp2;</p>", r#":a :p "&" ."#),
        ("<!ENTITY e '<p>in</p>'><?pi ]>?>", "&e;", r#":a :p "in" ."#),
        ("<!ENTITY % d \"<!ENTITY e 'x:b'>\"> %d;", "<p r:resource='&e;'/>", ":a :p :b ."),
        (
            "<!ATTLIST p xml:lang NMTOKEN 'en' >",
            "<p>a</p><p xml:lang=' de '>b</p>",
            ":a :p 'a'@en, 'b'@de .",
        ),
        (
            "",
            "<p r:parseType='Resource' xml:lang='EN'><q>a</q><q xml:lang=''>b</q></p>",
            ":a :p [ :q 'a'@en, 'b' ] .",
        ),
        (
            "",
            "<p xml:base='http://e/a/b#f' r:parseType='Resource'><q xml:base='c/' r:resource='../d'/><q r:resource=''/></p>",
            ":a :p [ :q <http://e/a/d>, <http://e/a/b> ] .",
        ),
        (
            "",
            "<p r:parseType='Literal' xmlns:u='x:unused' xmlns:v='x:v'>1 &gt; <b z='\"' v:a='1'><i/></b><!--c--></p>",
            r#":a :p '1 &gt; <b xmlns="x:" xmlns:v="x:v" z="&quot;" v:a="1"><i></i></b><!--c-->'^^rdf:XMLLiteral ."#,
        ),
    ];
    for (subset, properties, expected) in cases {
        assert_reads_as(rdf_xml(subset, properties), expected);
    }
}

#[test]
fn xml_that_cannot_be_read_whole_is_refused() {
    let blowup = format!("<!ENTITY e '{}'>", "x".repeat(16_000));
    let cases = [
        ("<!ENTITY e SYSTEM 'file:///etc/hostname'>", "<p>&e;</p>", "external entities"),
        ("<!ENTITY e '&e;'>", "<p>&e;</p>", "contains itself"),
        ("<!ENTITY % e '&#37;e;'>%e;", "", "parameter entities"),
        (&blowup, &format!("<p>{}</p>", "&e;".repeat(2000)), "times the length"),
        ("", "<p>a<b/></p>", "parseType"),
        ("", "<p r:resource='x:b'>lost</p>", "text is allowed only"),
        ("", "<p>\u{1}</p>", "non-XML character"),
        ("", "<p r:version='1.2' r:parseType='Triple'/>", "exactly one triple"),
        ("", "</r:Description></r:RDF><r:RDF><r:Description>", "2:"),
    ];
    for (subset, properties, cause) in cases {
        let message = read(rdf_xml(subset, properties)).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn long_xml_reads_the_same_however_it_is_cut_into_windows() {
    let (count, depth) = (6000, 3000);
    let item = |n| {
        format!("<T r:about='&x;{n}'>\r\n<p r:parseType='Literal'><b xmlns=''>é{n}</b></p></T>\n")
    };
    let nested = format!(
        "{}{}",
        "<T><q xml:lang='en'>a long text, to fill a window</q><next>".repeat(depth),
        "</next></T>".repeat(depth)
    );
    let text = format!(
        "<!DOCTYPE r [<!ENTITY x 'x:'>]>{RDF_START}{}{nested}",
        String::from_iter((0..count).map(item))
    );
    let engine =
        Engine::builder().load(source(format!("{text}</r:RDF>"), "rdf")).unwrap().build().unwrap();
    let matching = "?s :p ?o FILTER(STR(?o) = CONCAT('<b>é', STRAFTER(STR(?s), ':'), '</b>'))";
    for (pattern, rows) in
        [(matching, count), ("?s :q ?o ; :next [] FILTER(LANG(?o) = 'en')", depth)]
    {
        assert_eq!(ask(&engine, &format!("SELECT * {{ {pattern} }}")).len(), rows);
    }
    let error = read(source(format!("{text}\n  <T></U></r:RDF>"), "rdf")).unwrap_err();
    assert_eq!(error.position(), Some((2 * count as u64 + 2, 6)), "{error}");
}

#[test]
fn json_ld_follows_its_specification() {
    let cases = [
        (
            r#"{"@context": {"@vocab": "x:", "T": {"@context": {"p": "x:q"}}}, "@id": "x:a", "@type": "T", "p": {"@id": "x:b", "p": 1}}"#,
            ":a a :T ; :q :b . :b :p 1 .",
        ),
        (
            r#"{"@context": {"@vocab": "x:", "p": {"@context": {"q": "x:r"}}}, "@id": "x:a", "p": {"q": {"q": true}}, "q": 1.5}"#,
            ":a :p [ :r [ :r true ] ] ; :q 1.5E0 .",
        ),
        (
            r#"{"@context": {"@base": "http://e/a/../b/./c?q", "p": {"@id": "x:p", "@type": "@id"}}, "@id": "x:a", "p": ["d", "../../e", "?r"]}"#,
            ":a :p <http://e/b/d>, <http://e/e>, <http://e/a/../b/./c?r> .",
        ),
        (
            r#"{"@context": {"l": {"@id": "x:l", "@container": "@list"}, "r": {"@reverse": "x:r"}}, "@id": "x:g", "@graph": {"@id": "x:a", "l": [[1], []], "r": {"@id": "_:a b"}}}"#,
            ":g { :a :l ((1) ()) . [] :r :a }",
        ),
        (
            r#"{"@context": {"@language": "EN", "m": {"@id": "x:m", "@container": "@language"}, "j": {"@id": "x:j", "@type": "@json"}}, "@id": "x:a", "x:p": ["t", 12345678901234567890], "m": {"de": "u", "@none": "v"}, "j": {"b": 1.0, "a": null}}"#,
            r#":a :p "t"@en, 12345678901234567890 ; :m "u"@de, "v" ; :j '{"a":null,"b":1}'^^rdf:JSON ."#,
        ),
    ];
    for (text, expected) in cases {
        assert_reads_as(source(text, "jsonld"), expected);
    }
    let protected = "{\"@context\": [{\"@protected\": true, \"p\": \"x:p\"},\n {\"p\": \"x:q\"}]}";
    assert_eq!(read(source(protected, "jsonld")).unwrap_err().position(), Some((2, 8)));
}

#[test]
fn lenient_reading_keeps_a_statement_whole_or_not_at_all() {
    let broken = [
        ":a :p :Cup_2006–08 .",
        ":a :p :In/Out ; :q :b .",
        ":a :p \"the \"best\" lamp\" .",
        ":a :p \"never closed .",
        ":a :p <x:never .",
        ":a :p :St. Louis .",
        ":a :p 1,000km .",
        ":a :p [ :q ( 1 2 ] .",
        ":a :p \"x\"@en_GB .",
        ":a :p \"5\"^^undeclared:int .",
    ];
    for statement in broken {
        let around =
            format!(":b :p '''1 . \" ''' . # it's\n{statement}\n:c :p 2.5, :d.e . :d :p 3.");
        let kept = ":b :p '1 . \" ' . :c :p 2.5, :d.e . :d :p 3 .";
        for extension in ["ttl", "n3"] {
            assert_reads_as(source(format!("{PREFIXES}{around}"), extension).lenient(), kept);
        }
        let graphs = format!("{PREFIXES}:g {{ {around}\n}} :h/i {{ :a :p 1 . :a :p 2 }} :e :p 4 .");
        assert_reads_as(source(graphs, "trig").lenient(), &format!(":g {{ {kept} }} :e :p 4 ."));
    }
}

#[test]
fn a_term_may_be_longer_than_a_parser_s_buffer() {
    let long = "0123456789abcde\n".repeat(1_100_000);
    let escaped = long.replace('\n', "\\n");
    let documents = [
        ("nt", format!("<x:a> <x:p> \"{escaped}\" .")),
        ("trig", format!("<x:a> <x:p> '''{long}''' .")),
        ("rdf", format!("{RDF_START}<r:Description><p>{long}</p></r:Description></r:RDF>")),
        ("jsonld", format!(r#"{{"x:p": "{escaped}"}}"#)),
    ];
    for (extension, text) in documents {
        let engine = Engine::builder().load(source(text, extension)).unwrap().build().unwrap();
        assert_eq!(ask(&engine, "SELECT (STRLEN(?o) AS ?n) { ?s ?p ?o }"), ["17600000^^integer"]);
    }
}

#[test]
fn patches_are_read_as_jena_and_rdflib_write_them() {
    let patch = r#"H id <uuid:1> .
H prev <uuid:0.1>
TB .
PA "e" "http://e/." <x:g> .
A <_:-5a3b:14f:-7fff> <x:p> -01 .
A <x:a> <x:p> 1.0e3 <x:g> .
A <x:a> <x:p> .5 <urn:x-arq:DefaultGraphNode> .
A <x:a> <x:p> false .
Z .
D <x:a> <x:p> false <urn:x-arq:DefaultGraph> .
TC .
"#;
    let engine = engine("");
    let mut transaction = engine.transaction();
    transaction.patch(patch.as_bytes()).unwrap();
    transaction.patch("H id <uuid:2> . A <x:a> <x:p> <x:lost> .".as_bytes()).unwrap_err();
    transaction.commit().unwrap();
    assert_eq!(
        ask(&engine, "SELECT ?o ?g { { ?s :p ?o } UNION { GRAPH ?g { ?s :p ?o } } }"),
        ["-01^^integer -", ".5^^decimal -", "1.0e3^^double :g"]
    );
}

#[test]
fn what_is_amiss_and_not_fatal_is_warned_of() {
    let folder = Folder::new()
        .with("q.rq", "SELECT * { ?s ?p ?o }")
        .with("d.nt", "<a> <x:p> <b> .")
        .with("d.jsonld", r#"{"@id": "x:a b", "x:p": 1}"#)
        .with("ru.patch", "TX\nA <x:a> <x:p> <x:aborted> .\nTA .\nA <x:a> <x:p> <x:b> .\n");
    let cases = [
        ("query q.rq --count --data d.nt", "1\n", "2 relative IRIs"),
        ("query q.rq --count --data d.jsonld", "0\n", "skipped 1 statement"),
        ("watch q.rq --count --lenient --updates ru.patch", "0\n1\n", "skipped 1 transaction"),
    ];
    for (arguments, printed, warning) in cases {
        let run = folder.run(arguments);
        assert!(run.err.contains(warning), "{run:?}");
        assert_eq!(run.succeeded(), printed);
    }
}

#[test]
fn a_document_s_blank_nodes_are_none_that_a_patch_has_named() {
    for label in ["b", "d1_b", "d2_b", "d3_b"] {
        let engine = Engine::builder().build().unwrap();
        let mut transaction = engine.transaction();
        transaction.patch(Cursor::new(format!("A _:{label} <x:p> 0 ."))).unwrap();
        transaction.commit().unwrap();
        let mut transaction = engine.transaction();
        (0..3).for_each(|_| transaction.load(source("_:b <x:p> 1 .", "ttl")).unwrap());
        transaction.commit().unwrap();
        assert_eq!(ask(&engine, "SELECT DISTINCT ?s { ?s ?p ?o }").len(), 4, "{label}");
    }
}
