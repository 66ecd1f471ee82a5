//! The tests of `SERVICE`, with a server on loopback for each endpoint.

use sparesults::QueryResultsFormat;

use super::compare::{Strictness, check, parse_results, read_expected};
use super::manifest::{each_test, path_of, text_of};
use super::suite;
use crate::server::client::{Server, serve_arguments};
use crate::support::{command, run_in};

#[test]
#[ignore = "needs SPARFLOW_W3C_SUITE"]
fn federated_queries() {
    let mut passed = 0;
    each_test(&suite().join("sparql11/service/manifest.ttl"), &mut |name, manifest, node| {
        let action = manifest.one(node, "action").unwrap();
        let file = |subject, predicate| {
            manifest.one(subject, predicate).map(|file| path_of(&file).display().to_string())
        };
        // An endpoint may pass a part of the query on to a later one.
        let (mut servers, mut aliases) = (Vec::new(), Vec::<String>::new());
        let services = manifest.all(Some(&action), "serviceData");
        for service in services.iter().rev() {
            let mut serve = command(&suite());
            serve
                .args(serve_arguments("--data").split(' '))
                .args(file(service, "data"))
                .args(&aliases);
            let (server, endpoint) =
                (Server::spawn(&mut serve), text_of(&manifest.one(service, "endpoint").unwrap()));
            aliases.extend(["--service-at".to_owned(), endpoint, format!("{}/sparql", server.url)]);
            servers.push(server);
        }
        let (query, data) = (file(&action, "query").unwrap(), file(&action, "data"));
        let mut arguments = vec!["query", &query, "--format", "json"];
        arguments.extend(
            data.iter().flat_map(|data| ["--data", data]).chain(aliases.iter().map(String::as_str)),
        );
        let found = parse_results(
            run_in(&suite(), &arguments, b"").succeeded().as_bytes(),
            QueryResultsFormat::Json,
        );
        let expected = read_expected(&path_of(&manifest.one(node, "result").unwrap()));
        check(&found, &expected, false, Strictness::AsWritten)
            .unwrap_or_else(|why| panic!("{name}: {why}"));
        passed += 1;
    });
    println!("SERVICE: {passed} of {passed}");
    assert!(passed >= 7, "the suite is not whole");
}
