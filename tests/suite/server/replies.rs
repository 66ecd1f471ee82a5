//! What the HTTP client sends, and what it makes of the replies that real endpoints give.

use super::client::{Server, eventually, serve_arguments};
use super::mock::{Mock, redirect, results, state};
use crate::support::{Folder, command};

const JSON: &str = r#"{"results": {"bindings": [
    {"s": {"type": "bnode", "value": "nodeID://b1"}, "p": {"type": "uri", "value": "x:p"}, "o": {"type": "typed-literal", "value": "a\r\n", "datatype": "x:t"}},
    {"s": {"type": "bnode", "value": "b 2"}, "p": {"type": "uri", "value": "x:p"}, "o": {"type": "literal", "value": " b "}}]}, "head": {"vars": ["s", "p", "o"]}}"#;
const XML: &str = "<!DOCTYPE sparql [<!ENTITY p 'x:p'>]><sparql xmlns='http://www.w3.org/2005/sparql-results#'><head/><results>
    <result><binding name='s'><bnode>nodeID://b1</bnode></binding><binding name='p'><uri>&p;</uri></binding><binding name='o'><literal datatype='x:t'>a&#13;\r\n</literal></binding></result>
    <result><binding name='s'><bnode>b 2</bnode></binding><binding name='p'><uri> x:p </uri></binding><binding name='o'><literal xml:lang=''> <![CDATA[b]]> </literal></binding></result></results></sparql>";

/// A reply that ends with its connection.
fn reply(status: &str, format: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-type: application/sparql-results+{format}\r\n\r\n{body}"
    )
}

fn service(server: &Server, url: &str) -> super::client::Reply {
    server.query(&format!("SELECT ?o {{ SERVICE <{url}> {{ ?s ?p ?o }} }}"))
}

#[test]
fn each_cut_of_a_reply_fails_its_service() {
    let source = Mock::new(String::new());
    let server = Server::new(&format!("--allow-service {}", source.url));
    for (format, body) in [("json", JSON), ("xml", XML)] {
        for length in 0..body.len() {
            source.answer(reply("200 OK", format, &body[..length]));
            service(&server, &source.url).says(500, "failed");
        }
        source.answer(reply("200 OK\r\nx-sparql-maxrows: 10000", format, body));
        assert_eq!(service(&server, &source.url).rows(), ["\" b \"", "\"a\\r\\n\"^^:t"]);
    }
}

#[test]
fn a_reply_that_is_partial_deletes_nothing_and_answers_nothing() {
    let source = Mock::new(results("<x:a> <x:p> <x:b>\n"));
    let server = Server::new(&format!(
        "--remote x:g {0} --poll-interval 10ms --allow-service {0}",
        source.url
    ));
    eventually(|| state(&server) == "polled");
    let replies = [
        (reply("206 Partial Content", "json", JSON), "206"),
        (reply("200 OK\r\nX-SPARQL-MaxRows: 2", "json", JSON), "MaxRows"),
        (reply("200 OK\r\nX-SQL-State: S1TAT", "xml", XML), "S1TAT"),
        (reply("200 OK", "json", &format!("{JSON}\n## Query cancelled")), "trailing"),
        (reply("200 OK", "json", r#"{"head": {}}"#), "no list"),
        ("HTTP/1.1 200 OK\r\ncontent-type: text/tab-separated-values\r\n\r\n?s\t?p\t?o\n<x:a>\t<x:p>\t12".to_owned(), "last line"),
    ];
    for (reply, reason) in replies {
        source.answer(reply);
        eventually(|| {
            server.json("/remotes")[0]["error"].as_str().is_some_and(|error| error.contains(reason))
        });
        assert_eq!(server.query("SELECT ?o FROM :g { ?s ?p ?o }").rows(), [":b"]);
        service(&server, &source.url).says(500, reason);
    }
}

#[test]
fn the_labels_of_two_replies_are_different_nodes() {
    let source = Mock::new(reply("200 OK", "json", JSON));
    let server = Server::new(&format!("--remote x:g {0} --remote x:h {0}", source.url));
    let rows = |selected: &str| {
        server.query(&format!("SELECT {selected} {{ GRAPH ?g {{ ?s ?p ?o }} }}")).rows().len()
    };
    eventually(|| rows("*") == 4);
    assert_eq!(rows("DISTINCT ?s"), 4);
}

#[test]
fn events_may_have_several_lines_and_any_line_ending() {
    let data = String::from_iter(JSON.lines().map(|line| format!("data:{line}\r")));
    let source = Mock::new(format!(
        "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\n\r\n: hello\r\n\r\nevent: initial\r\n{data}\r"
    ));
    let server = Server::new(&format!("--remote x:g {}", source.url));
    eventually(|| server.query("SELECT * FROM :g { ?s ?p ?o }").rows().len() == 2);
}

#[test]
fn credentials_go_only_to_their_own_origin() {
    let (first, second) = (Mock::new(results("")), Mock::new(results("")));
    let with_credentials = first.url.replace("//", "//ann:p%40ss@");
    let server =
        Server::new(&format!("--allow-service {with_credentials} --allow-service {}", second.url));
    for url in [&with_credentials, &first.url] {
        service(&server, url).is(200);
        let request = first.last_request();
        assert!(request.contains("Basic YW5uOnBAc3M=") && !request.contains("ann"), "{request}");
    }
    for (status, method) in [("307", "POST"), ("301", "POST"), ("303", "GET")] {
        first.answer(redirect(&second.url).replace("307", status));
        service(&server, &with_credentials).is(200);
        let request = second.last_request();
        assert!(request.starts_with(method) && !request.contains("authorization"), "{request}");
    }
    first.answer(redirect(&first.url));
    // The lines after the first quote the client's own query.
    let message = service(&server, &with_credentials).says(500, "too many redirects").text();
    assert!(!message.lines().next().unwrap().contains("p%40ss"), "{message}");
}

#[test]
fn a_request_goes_through_the_proxy_that_the_environment_names() {
    let (proxy, folder) = (Mock::new(results("<x:a> <x:p> <x:b>\n")), Folder::new());
    let mut command = command(folder.0.path());
    command.args(serve_arguments("--allow-service http://endpoint.invalid/").split(' '));
    let server = Server::spawn(
        command.env("http_proxy", proxy.url.trim_end_matches("/sparql")).env("no_proxy", "other"),
    );
    assert_eq!(service(&server, "http://endpoint.invalid/").rows(), [":b"]);
    assert!(proxy.last_request().starts_with("CONNECT endpoint.invalid:80"));
}
