//! `--sink` to a webhook. `tests/kafka.py` has the sinks and sources that need a broker.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use serde_json::Value;

use super::REACH;
use super::client::{Event, PATCH, Replica, Server, eventually};
use crate::support::Folder;

/// Keeps the body of each request, unless it is down.
#[derive(Default)]
struct Receiver {
    bodies: Mutex<Vec<String>>,
    is_down: AtomicBool,
}

impl Receiver {
    fn start() -> (Arc<Self>, String) {
        let (receiver, listener) =
            (Arc::<Self>::default(), TcpListener::bind("127.0.0.1:0").unwrap());
        let (url, shared) =
            (format!("http://{}/hook", listener.local_addr().unwrap()), Arc::clone(&receiver));
        std::thread::spawn(move || {
            listener.incoming().flatten().for_each(|stream| drop(shared.answer(&stream)))
        });
        (receiver, url)
    }

    fn answer(&self, mut stream: &TcpStream) -> std::io::Result<()> {
        let mut request = BufReader::new(stream);
        let head = Vec::from_iter(
            request.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()),
        );
        let length =
            head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.ok_or(std::io::ErrorKind::UnexpectedEof)?];
        request.read_exact(&mut body)?;
        let is_down = self.is_down.load(SeqCst);
        self.bodies.lock().unwrap().extend(String::from_utf8(body).ok().filter(|_| !is_down));
        write!(
            stream,
            "HTTP/1.1 {} X\r\nconnection: close\r\ncontent-length: 0\r\n\r\n",
            if is_down { 503 } else { 200 }
        )
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.bodies.lock().unwrap())
    }

    /// Takes in messages until the replica has the view's rows, and returns their events.
    fn catch_up(&self, replica: &mut Replica, server: &Server) -> Vec<String> {
        let (expected, mut names) = (server.view("v").rows(), Vec::new());
        eventually(|| {
            for data in self.take().iter().map(|body| serde_json::from_str::<Value>(body).unwrap())
            {
                names.push(data["event"].as_str().unwrap().to_owned());
                replica.take_in(&Event {
                    name: names[names.len() - 1].clone(),
                    id: data["epoch"].as_u64(),
                    token: None,
                    data,
                });
            }
            !names.is_empty() && replica.rows() == expected
        });
        names
    }
}

fn wait_for_state(server: &Server, state: &str) {
    eventually(|| server.json("/streams")["sinks"][0]["state"] == state);
}

#[test]
fn a_webhook_gets_each_change_in_order_or_else_the_whole_result() {
    let ((receiver, url), mut replica) = (Receiver::start(), Replica::default());
    let server = Server::new(&format!("--history-rows 100 --sink v {url}?secret=hidden"));
    wait_for_state(&server, "waiting");
    server.define("v", REACH).is(201);
    assert_eq!(receiver.catch_up(&mut replica, &server), ["initial"]);
    let add_edges = |numbers: std::ops::Range<u8>| {
        numbers.for_each(|number| {
            drop(server.update(&format!("INSERT DATA {{ :a :next :n{number} }}")).is(204))
        })
    };
    receiver.is_down.store(true, SeqCst);
    add_edges(0..3);
    wait_for_state(&server, "retrying");
    let metrics = server.get("/metrics").text();
    assert!(
        metrics.contains(&format!("sparflow_sink_lag_epochs{{view=\"v\",sink=\"{url}\"}} 3\n")),
        "{metrics}"
    );
    assert!(!server.get("/streams").text().contains("hidden"));
    receiver.is_down.store(false, SeqCst);
    assert_eq!(receiver.catch_up(&mut replica, &server), ["update"; 3]);

    receiver.is_down.store(true, SeqCst);
    add_edges(3..4);
    wait_for_state(&server, "retrying");
    add_edges(4..30);
    server.view("v").is(200);
    receiver.is_down.store(false, SeqCst);
    assert_eq!(receiver.catch_up(&mut replica, &server), ["update", "initial"]);
    server.define("v", "SELECT DISTINCT ?a { ?a :next ?b }").is(200);
    assert_eq!(receiver.catch_up(&mut replica, &server), ["initial"]);
}

#[test]
fn a_sink_of_patches_ends_with_the_right_graph_across_kills() {
    let ((receiver, url), folder, copy) = (Receiver::start(), Folder::new(), Server::new(""));
    let mut random = fastrand::Rng::with_seed(1);
    for run in 0..6 {
        receiver.is_down.store(false, SeqCst);
        let server = Server::within(&folder, &format!("--store db --sink v {url}"));
        if run == 0 {
            server.define("v", "CONSTRUCT { ?a :reaches ?b } { ?a :next+ ?b }").is(201);
        }
        let expected = server.query("SELECT ?a (:reaches AS ?p) ?b { ?a :next+ ?b }").rows();
        wait_for_state(&server, "live");
        eventually(|| {
            receiver
                .take()
                .iter()
                .for_each(|patch| drop(copy.send("PATCH /store", &[PATCH], patch).is(204)));
            copy.triples() == expected
        });
        for write in 0..30 {
            receiver.is_down.store(write > 15, SeqCst);
            let row = format!(
                "{} <x:n{}> <x:next> <x:n{}> .",
                random.choice(['A', 'D', 'D']).unwrap(),
                random.u8(..4),
                random.u8(..4)
            );
            server.send("PATCH /store", &[PATCH], row).is(204);
        }
    }
}

#[test]
fn a_bad_source_or_sink_is_a_usage_error_that_shows_no_secret() {
    for (options, cause) in [
        ("--sink v ftp://127.0.0.1/", "not a kafka:, http: or https: URL"),
        ("--source kafka://127.0.0.1/topic", "HOST:PORT/TOPIC"),
        ("--source kafka://ann:hidden@127.0.0.1:1/topic", "SPARFLOW_KAFKA_PASSWORD"),
        ("--source kafka://127.0.0.1:1/topic?sasl=gssapi", "gssapi is not supported"),
        ("--source kafka://127.0.0.1:1/topic?expires-in=5m", "needs --clock"),
    ] {
        let run = Folder::new().run(&super::client::serve_arguments(options));
        assert!(
            run.status == Some(2) && run.err.contains(cause) && !run.err.contains("hidden"),
            "{run:?}"
        );
    }
}
