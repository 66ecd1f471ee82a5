//! The OpenAPI description, held against the routes.

use std::collections::BTreeSet;

use serde_json::Value;

use super::REACH;
use super::client::{QUERY, Server};
use crate::support::Folder;

fn keys(object: &Value) -> BTreeSet<String> {
    object.as_object().unwrap().keys().cloned().collect()
}

/// A valid body for a route.
fn sample(path: &str, media_type: &str) -> &'static str {
    match media_type {
        _ if path.starts_with("/functions") => "FUNCTION <x:f>() { 1 }",
        _ if path.starts_with("/rules") => "",
        "application/sparql-query" => REACH,
        _ if path.starts_with("/shapes") && media_type == "text/turtle" => "",
        "application/ld+json" => r#"{ "@id": "x:a", "x:p": 1 }"#,
        _ => "A <x:a> <x:p> <x:b> .",
    }
}

#[test]
fn it_has_each_route_with_its_methods_and_replies() {
    let folder = Folder::new();
    let server = Server::within(&folder, "--store db");
    let description = server.json("/openapi.json");
    assert_eq!(description["info"]["version"], env!("CARGO_PKG_VERSION"));
    let routes = include_str!("../../../src/server/routes/mod.rs").split(".route(").skip(1);
    let routes = routes.map(|rest| rest.split('"').nth(1).unwrap().replace('*', ""));
    assert_eq!(keys(&description["paths"]), routes.collect());

    server.update("INSERT DATA { :a :next :b }").is(204);
    for (path, described) in description["paths"].as_object().unwrap() {
        server.send("PUT /views/n", &[QUERY], REACH);
        let url = path.replace("{file}", "main.js").replace("{name}", "n").replace("{graph}", "g");
        let url = match &*url {
            "/store" => "/store?graph=x:g",
            "/why" => "/why?triple=%3Cx:a%3E%3Cx:next%3E%3Cx:b%3E",
            other => other,
        };
        for method in ["put", "post", "patch", "get", "delete"] {
            let (operation, request) =
                (&described[method], format!("{} {url}", method.to_uppercase()));
            if operation.is_null() {
                server.send(&request, &[], "").is(405);
            } else if path.ends_with("changes") {
                assert_eq!(server.events(&request, &[], "").next().unwrap().name, "initial");
            } else {
                let media_type = operation["requestBody"]["content"]
                    .as_object()
                    .and_then(|types| types.keys().next());
                let header = media_type.map(|media_type| ("content-type", &**media_type));
                let reply = server.send(
                    &request,
                    header.as_slice(),
                    media_type.map_or("", |known| sample(path, known)),
                );
                let expected = &operation["responses"][reply.status.to_string()];
                assert!(expected.is_object(), "{request}: {} {}", reply.status, reply.text());
                let given = reply.header("content-type").and_then(|value| value.split(';').next());
                assert!(
                    expected["content"].is_null()
                        || keys(&expected["content"]).contains(given.unwrap()),
                    "{request}: {given:?}"
                );
            }
        }
    }
    server.send("PUT /views/n", &[QUERY], REACH);
    assert_eq!(
        keys(&server.views()[0]),
        keys(&description["components"]["schemas"]["View"]["properties"])
    );
}

#[test]
fn the_console_needs_no_token_and_tells_nothing_of_the_data() {
    let server = Server::new("--demo --write-token secret");
    for path in ["/", "/console/main.js", "/openapi.json"] {
        let reply = server.get(path).is(200);
        assert!(reply.header("content-security-policy").unwrap().contains("script-src 'self';"));
        assert_eq!(reply.header("sparflow-epoch"), None);
    }
    server.get("/console/../views").is(404);
    server.get("/views").is(401);
}
