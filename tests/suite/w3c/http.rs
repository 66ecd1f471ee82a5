//! The tests of the SPARQL Protocol and of the Graph Store Protocol, against the binary.

use oxrdfio::{RdfFormat, RdfParser};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};
use sparflow::oxrdf::dataset::CanonicalizationAlgorithm;
use sparflow::oxrdf::{Dataset, Term};

use super::manifest::{Description, each_test, local_name, path_of, text_of};
use super::suite;
use crate::server::client::{Reply, Server, TURTLE};

#[test]
#[ignore = "needs SPARFLOW_W3C_SUITE"]
fn protocol_and_graph_store_protocol() {
    for (folder, least) in [("protocol", 34), ("graph-store-protocol", 13)] {
        let mut passed = 0;
        each_test(
            &suite().join("sparql11").join(folder).join("manifest.ttl"),
            &mut |name, manifest, test| {
                run(name, manifest, test);
                passed += 1;
            },
        );
        println!("{folder}: all {passed}");
        assert!(passed >= least, "the suite is not whole");
    }
}

fn run(name: &str, manifest: &Description, test: &Term) {
    let server = Server::new("--allow-host www.example");
    let text =
        |subject: &Term, predicate| manifest.one(subject, predicate).map(|term| text_of(&term));
    for graph in manifest.all(Some(test), "graphData") {
        let label = text(&graph, "label").unwrap();
        let data = std::fs::read(path_of(&manifest.one(&graph, "graph").unwrap())).unwrap();
        server
            .send(
                &format!("PUT /store?graph={}", utf8_percent_encode(&label, NON_ALPHANUMERIC)),
                &[TURTLE],
                data,
            )
            .is(201);
    }
    let connection = manifest.one(test, "action").unwrap();
    let mut location = String::new();
    for request in manifest.members(Some(&connection), "requests") {
        // The suite leaves it to each server where its endpoints are.
        let path = text(&request, "absolutePath")
            .unwrap()
            .replacen("/sparql/", "/sparql", 1)
            .replacen("/gsp", "/store", 1);
        let path = path.replace("$LOCATION$", &location);
        let mut headers = headers(manifest, &request);
        headers.push(("host".to_owned(), text(&connection, "connectionAuthority").unwrap()));
        let headers: Vec<_> =
            headers.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
        let reply = server.send(
            &format!("{} {path}", text(&request, "methodName").unwrap()),
            &headers,
            body(manifest, &request).unwrap_or_default(),
        );
        let expected = manifest.one(&request, "resp").unwrap();
        if let Err(fault) = check(manifest, &expected, &reply) {
            panic!(
                "{name}: {path} has the wrong {fault}: {} {:?} {}",
                reply.status,
                reply.headers,
                reply.text()
            );
        }
        if manifest.one(&expected, "expectedLocation").is_some() {
            location = reply.header("location").unwrap().to_owned();
        }
    }
}

fn headers(manifest: &Description, message: &Term) -> Vec<(String, String)> {
    let field = |header: &Term, part| text_of(&manifest.one(header, part).unwrap());
    let listed = manifest.members(Some(message), "headers");
    listed.iter().map(|header| (field(header, "fieldName"), field(header, "fieldValue"))).collect()
}

fn body(manifest: &Description, message: &Term) -> Option<Vec<u8>> {
    let body = manifest.one(message, "body")?;
    let text = text_of(&manifest.one(&body, "chars")?);
    let is_utf16 = text_of(&manifest.one(&body, "characterEncoding")?) == "UTF-16";
    Some(if is_utf16 {
        text.encode_utf16().flat_map(u16::to_be_bytes).collect()
    } else {
        text.into_bytes()
    })
}

/// Names the part that is wrong.
fn check(manifest: &Description, expected: &Term, reply: &Reply) -> Result<(), &'static str> {
    let require = |holds: bool, part| holds.then_some(()).ok_or(part);
    let has_status = |status: &Term| match local_name(status).as_str() {
        "OK" => reply.status == 200,
        "Created" => reply.status == 201,
        "NoContent" => reply.status == 204,
        "NotFound" => reply.status == 404,
        class => class == format!("StatusCode{}xx", reply.status / 100),
    };
    require(manifest.all(Some(expected), "expectedStatus").iter().any(has_status), "status")?;
    require(
        headers(manifest, expected).iter().all(|(name, value)| reply.header(name) == Some(value)),
        "header",
    )?;
    let media_type = reply.header("content-type").unwrap_or_default();
    let graph = |bytes: &[u8]| {
        let quads =
            RdfParser::from_format(RdfFormat::from_media_type(media_type)?).for_slice(bytes);
        let mut graph = quads.collect::<Result<Dataset, _>>().ok()?;
        graph.canonicalize(CanonicalizationAlgorithm::Unstable);
        Some(graph)
    };
    let results = QueryResultsFormat::from_media_type(media_type)
        .and_then(|format| QueryResultsParser::from_format(format).for_slice(&reply.body).ok());
    let (format, boolean) = match results {
        Some(SliceQueryResultsParserOutput::Boolean(value)) => {
            (Some("boolean"), Some(value.to_string()))
        }
        Some(SliceQueryResultsParserOutput::Solutions(_)) => (Some("tabular"), None),
        None => (graph(&reply.body).map(|_| "RDF"), None),
    };
    let wanted = |predicate| manifest.one(expected, predicate).map(|term| text_of(&term));
    require(wanted("expectedFormat").is_none_or(|wanted| format == Some(&wanted)), "format")?;
    require(wanted("expectedBoolean").is_none_or(|wanted| boolean == Some(wanted)), "answer")?;
    require(
        body(manifest, expected)
            .is_none_or(|wanted| format.is_some() && graph(&wanted) == graph(&reply.body)),
        "graph",
    )
}
