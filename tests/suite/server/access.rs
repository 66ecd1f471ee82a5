//! Who may do what.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};

use url::Url;

use super::client::{Headers, PATCH, QUERY, Server, TURTLE, UPDATE};
use crate::support::Folder;

/// Each way to change something, in an order in which all succeed.
const WRITES: [(&str, (&str, &str), &str); 13] = [
    ("POST /sparql", UPDATE, "CLEAR ALL"),
    ("POST /sparql", ("content-type", "application/x-www-form-urlencoded"), "update=CLEAR+ALL"),
    ("PUT /store?graph=x:g", TURTLE, ""),
    ("POST /store?default", TURTLE, ""),
    ("PATCH /store", PATCH, ""),
    ("DELETE /store?graph=x:g", TURTLE, ""),
    ("PUT /views/v", QUERY, "ASK {}"),
    ("POST /views/v/restart", QUERY, ""),
    ("DELETE /views/v", QUERY, ""),
    ("PUT /rules/r", QUERY, "CONSTRUCT { ?s <x:q> ?o } { ?s <x:p> ?o }"),
    ("DELETE /rules/r", QUERY, ""),
    ("PUT /functions/f", QUERY, "FUNCTION <x:f>() { 1 }"),
    ("DELETE /functions/f", QUERY, ""),
];
const READS: [&str; 5] =
    ["GET /sparql?query=ASK%7B%7D", "GET /store", "GET /views", "GET /metrics", "GET /functions"];

/// The one status of all reads and that of all writes, with 200 for any success.
fn statuses(server: &Server, headers: Headers<'_>) -> (u16, u16) {
    let only = |statuses: &[u16]| {
        let mut statuses: Vec<_> =
            statuses.iter().map(|&status| if status < 300 { 200 } else { status }).collect();
        statuses.dedup();
        assert_eq!(statuses.len(), 1, "{statuses:?}");
        statuses[0]
    };
    let reads = READS.map(|request| server.send(request, headers, "").status);
    let writes = WRITES.map(|(request, kind, body)| {
        server.send(request, &[headers, &[kind]].concat(), body).status
    });
    (only(&reads), only(&writes))
}

#[test]
fn tokens_decide_who_reads_and_who_writes() {
    let server = Server::new("--read-token look --write-token touch");
    assert_eq!(statuses(&server, &[]), (401, 401));
    for (token, expected) in [
        ("Bearer loo", (401, 401)),
        ("Basic touch", (401, 401)),
        ("Bearer look", (200, 403)),
        ("bearer touch", (200, 200)),
    ] {
        assert_eq!(statuses(&server, &[("authorization", token)]), expected, "{token}");
    }
    server.get("/health").is(200);
    server.get("/").is(200);
    server.get("/backup").is(401);
    server.get("/views?access_token=look").is(200);
    server.send("POST /sparql?access_token=touch", &[UPDATE], "CLEAR ALL").is(401);
    assert_eq!(statuses(&Server::new("--write-token touch --public-reads"), &[]), (200, 401));
    assert_eq!(statuses(&Server::new("--read-only"), &[]), (200, 403));
}

#[test]
fn listening_beyond_loopback_must_be_meant() {
    // The address is reserved for documentation, so it could not be bound even if the guard failed.
    let run = Folder::new().run("serve --bind 192.0.2.1:0");
    assert!(run.status == Some(2) && run.err.contains("--no-auth"), "{run:?}");
}

#[test]
fn pages_of_other_sites_are_kept_out() {
    let server = Server::new("--cors https://friend.example --allow-host data.example");
    for stranger in [
        ("origin", "https://other.example"),
        ("origin", "null"),
        ("host", "rebound.example"),
        ("sec-fetch-site", "cross-site"),
    ] {
        assert_eq!(statuses(&server, &[stranger]), (403, 403), "{stranger:?}");
    }
    let friend = ("origin", "https://friend.example");
    for known in [friend, ("origin", &server.url), ("host", "data.example:80")] {
        assert_eq!(statuses(&server, &[known]), (200, 200), "{known:?}");
    }
    let preflight = server.send("OPTIONS /sparql", &[friend], "").is(204);
    assert_eq!(preflight.header("access-control-allow-origin"), Some(friend.1));
    assert_eq!(server.get("/views").header("access-control-allow-origin"), None);
}

/// A web site on loopback, and the paths that it is asked for.
fn site() -> (String, Receiver<String>) {
    let (listener, (asked, paths)) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel());
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let head: Vec<_> = BufReader::new(&socket)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect();
            let path = head[0].split(' ').nth(1).unwrap();
            let (status, body) = match path.strip_prefix("/open/to") {
                Some(target) => (format!("302 Found\r\nlocation: {target}"), ""),
                None => {
                    ("200 OK\r\ncontent-type: text/turtle".to_owned(), "<x:from> <x:the> <x:web> .")
                }
            };
            asked.send(path.to_owned()).unwrap();
            write!(
                socket,
                "HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
                body.len()
            )
            .unwrap();
        }
    });
    (url, paths)
}

#[test]
fn load_reads_only_what_is_allowed() {
    let folder = Folder::new().with("secret.ttl", "<x:a> <x:is> <x:secret> .");
    std::fs::create_dir(folder.0.path().join("open")).unwrap();
    let (folder, (web, asked)) =
        (folder.with("open/data.ttl", "<x:from> <x:a> <x:file> ."), site());
    #[cfg(unix)]
    std::os::unix::fs::symlink("../secret.ttl", folder.0.path().join("open/link.ttl")).unwrap();
    let files = Url::from_file_path(folder.0.path()).unwrap();
    let allowed = [format!("{files}/open/data.ttl"), format!("{web}/open/to/open/data")];
    let closed = Server::new("");
    allowed.iter().for_each(|place| {
        drop(closed.update(&format!("LOAD <{place}>")).says(403, "--allow-load"))
    });

    let server = Server::within(&folder, &format!("--allow-load open --allow-load {web}/open"));
    let on_disk =
        ["secret.ttl", "open/../secret.ttl", "open/link.ttl"].map(|path| format!("{files}/{path}"));
    let on_the_web = ["secret", "opener", "open/../secret", "open/..%2Fsecret", "open/to/secret"]
        .map(|path| format!("{web}/{path}"));
    on_disk
        .iter()
        .chain(&on_the_web)
        .for_each(|place| drop(server.update(&format!("LOAD <{place}>")).is(403)));
    assert_eq!(asked.try_iter().collect::<Vec<_>>(), ["/open/to/secret"]);
    allowed.iter().for_each(|place| drop(server.update(&format!("LOAD <{place}>")).is(204)));
    assert_eq!(server.triples(), [":from :a :file", ":from :the :web"]);
}
