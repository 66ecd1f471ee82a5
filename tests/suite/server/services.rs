//! The bindings that `SERVICE` sends.

use percent_encoding::percent_decode_str;

use super::client::Server;
use super::mock::{Mock, results};

fn insert(server: &Server, triples: impl Iterator<Item = String>) {
    server.update(&format!("INSERT DATA {{ {} }}", String::from_iter(triples))).is(204);
}

/// The queries that a mock has got since this was last called.
fn queries(mock: &Mock) -> Vec<String> {
    let decode = |request: String| {
        percent_decode_str(&request.replace('+', " ")).decode_utf8().unwrap().into_owned()
    };
    mock.requests.lock().unwrap().drain(..).map(decode).collect()
}

#[test]
fn an_endpoint_is_asked_only_about_the_local_values() {
    let remote = Mock::new(results(""));
    let local = Server::new(&format!("--allow-service {}", remote.url));
    insert(&local, (0..2500).map(|n| format!(":s{n} :kind :many . ")));
    local
        .update(r#"INSERT DATA { :a :kind :few ; :name "a\") } }" ; :size 1.0 . [] :kind :blank }"#)
        .is(204);
    let ask = |pattern: &str| {
        local
            .query(&format!(
                "SELECT * {{ {} }}",
                pattern.replace("REMOTE", &format!("SERVICE <{}>", remote.url))
            ))
            .is(200);
        queries(&remote)
    };
    let blocks = ask("?s :kind :many REMOTE { ?s ?p ?o }");
    assert_eq!(
        Vec::from_iter(blocks.iter().map(|text| text.matches("(<x:s").count())),
        [1000, 1000, 500]
    );
    assert!(
        ask("?s :kind :few OPTIONAL { REMOTE { ?s ?p ?o } }")[0]
            .contains("VALUES (?s) {\n(<x:a>)\n}")
    );
    assert!(ask(":a :name ?o REMOTE { ?s ?p ?o }")[0].contains(r#"("a\") } }")"#));
    assert!(
        ask("?s :size ?o REMOTE { ?s ?p ?o }")[0].contains("VALUES (?s) {"),
        "1.0 may be written otherwise there"
    );
    assert!(!ask("?s :kind :blank REMOTE { ?s ?p ?o }")[0].contains("VALUES"));

    // An endpoint that ignores the values, or refuses them, is asked without.
    remote.answer(results("<x:other> <x:p> <x:o>\n"));
    assert!(
        matches!(&ask("?s :kind :many REMOTE { ?s ?p ?o }")[..], [_, plain] if !plain.contains("VALUES"))
    );
    remote.answer("HTTP/1.1 400 Bad Request\r\ncontent-length: 0\r\n\r\n".to_owned());
    local
        .query(&format!("SELECT * {{ ?s :kind :few SERVICE <{}> {{ ?s ?p ?o }} }}", remote.url))
        .says(500, "400");
    assert!(matches!(&queries(&remote)[..], [_, plain] if !plain.contains("VALUES")));
}

#[test]
fn sending_values_changes_no_answer() {
    let remote = Server::new("");
    let url = format!("{}/sparql", remote.url);
    let local = Server::new(&format!("--allow-service {url}"));
    let far = || {
        (0..1500).map(|n| {
            format!(":s{} :far {n} ; :home _:b{} . :s{n} :flag :f{} . ", 2 * n, n % 3, n % 2)
        })
    };
    insert(&remote, far());
    insert(&local, far().chain((0..1200).map(|n| format!(":s{n} :near :k{} , :both . ", n % 400))));
    let patterns = [
        ("?s ?k ?n", "?s :near ?k REMOTE { ?s :far ?n }"),
        ("?s ?n", "?s :near :k7 OPTIONAL { REMOTE { ?s :far ?n } FILTER(?n > 5) }"),
        ("?s ?n", "?s :near :k8 REMOTE { { ?s :far ?n } UNION { :s2 :far ?n } }"),
        (
            "?s ?f",
            "?s :near :k9 REMOTE { :s1 :flag ?f OPTIONAL { ?s :none ?f } FILTER(!BOUND(?s)) }",
        ),
        ("?s ?n", "?s :near :k0 REMOTE { SELECT ?s ?n { ?s :far ?n } ORDER BY ?n LIMIT 300 }"),
        ("(COUNT(DISTINCT ?h) AS ?n)", "?s :near :both REMOTE { ?s :home ?h }"),
    ];
    for (projection, pattern) in patterns {
        let [federated, alone] = [&format!("SERVICE <{url}>"), ""].map(|service| {
            local
                .query(&format!("SELECT {projection} {{ {} }}", pattern.replace("REMOTE", service)))
                .rows()
        });
        assert!(!alone.is_empty() && federated == alone, "{pattern}");
    }
}
