//! Several processes on loopback.

#![cfg(unix)]

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command};
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use crate::server::client::{Server, eventually};
use crate::support::{Folder, Run, command, run_in};

/// A list of addresses, in a file.
pub struct Hosts {
    folder: Folder,
    addresses: Vec<String>,
}

/// A process that is killed if its test fails.
pub struct Process(Option<Child>);

impl Hosts {
    /// The ports are below those that the system hands out, so no other test takes one meanwhile.
    pub fn new(count: usize) -> Self {
        static NEXT: AtomicU16 = AtomicU16::new(0);
        let next = || {
            format!(
                "127.0.0.1:{}",
                20_000 + (std::process::id() as u16 % 20) * 500 + NEXT.fetch_add(1, Relaxed)
            )
        };
        let addresses = Vec::from_iter(
            std::iter::repeat_with(next)
                .filter(|address| TcpListener::bind(address).is_ok())
                .take(count),
        );
        Self {
            folder: Folder::new()
                .with("hosts", format!("\u{FEFF}# all\r\n{}\r\n", addresses.join("\r\n\r\n"))),
            addresses,
        }
    }

    pub fn option(&self) -> String {
        format!("--cluster={}", self.folder.0.path().join("hosts").display())
    }

    fn spawn(&self, arguments: &[&str]) -> Process {
        Process(Some(
            command(self.folder.0.path()).args(arguments).arg(self.option()).spawn().unwrap(),
        ))
    }

    pub fn workers(&self) -> Vec<Process> {
        (1..self.addresses.len())
            .rev()
            .map(|at| self.spawn(&["worker", "--process", &at.to_string()]))
            .collect()
    }

    /// Runs a command as process 0, and checks that the others end well.
    pub fn run(&self, folder: &Path, arguments: &[&str]) -> Run {
        let workers = self.workers();
        let run = run_in(folder, &[arguments, &[&self.option()]].concat(), b"");
        if run.status == Some(0) {
            workers.into_iter().for_each(|worker| drop(worker.wait().succeeded()));
        }
        run
    }
}

impl Process {
    fn child(&mut self) -> &mut Child {
        self.0.as_mut().unwrap()
    }

    fn signal(&mut self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -s {name} {}", self.child().id())])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Its standard input stays open meanwhile.
    fn wait(mut self) -> Run {
        eventually(|| self.child().try_wait().unwrap().is_some());
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            child.kill().ok();
            child.wait().ok();
        }
    }
}

#[test]
fn a_process_that_dies_or_falls_silent_is_named_by_all_the_others() {
    let endless = "WITH RECURSIVE <x:g> AS { CONSTRUCT { <x:a> <x:n> ?m }
        { { ?s ?p ?m } UNION { GRAPH <x:g> { ?s ?p ?n } BIND(?n + 1 AS ?m) } } } SELECT * { GRAPH <x:g> { ?s ?p ?o } }";
    for (signal, fault) in [("KILL", "has gone"), ("STOP", "has been silent")] {
        let hosts = Hosts::new(3);
        let mut first =
            hosts.spawn(&["watch", "-e", endless, "--max-rounds=2000000000", "--workers=1"]);
        let mut workers = hosts.workers();
        let mut printed =
            BufReader::new(first.child().stdout.take().unwrap()).lines().map(Result::unwrap);
        assert!(printed.next().unwrap().contains("complete"));
        let start = b"A <x:a> <x:p> \"1\"^^<http://www.w3.org/2001/XMLSchema#integer> .\n";
        first.child().stdin.as_ref().unwrap().write_all(start).unwrap();
        workers[0].signal(signal);
        let blame = format!("process 2 at {} {fault}", hosts.addresses[2]);
        first.wait().failed_with(&[&blame]);
        workers.pop().unwrap().wait().failed_with(&[&blame]);
        assert_eq!(printed.next(), None);
    }
}

#[test]
fn another_version_or_host_list_is_refused_and_a_stranger_is_ignored() {
    let hosts = Hosts::new(2);
    let first = hosts.spawn(&["query", "-e", "ASK {}"]);
    for line in
        ["GET / HTTP/1.1".to_owned(), format!("sparflow 0.0.0 1 0 1 {}", hosts.addresses.join(","))]
    {
        eventually(|| {
            TcpStream::connect(&hosts.addresses[0])
                .and_then(|mut stream| writeln!(stream, "{line}"))
                .is_ok()
        });
    }
    first.wait().failed_with(&["process 1 has version 0.0.0"]);

    let (mut longer, first) = (Hosts::new(1), hosts.spawn(&["query", "-e", "ASK {}"]));
    longer.addresses.insert(0, hosts.addresses[0].clone());
    longer.folder = longer.folder.with("hosts", longer.addresses.join("\n"));
    longer.workers().pop().unwrap().wait().failed_with(&["process 0 has the host list"]);
    first.wait().failed_with(&["process 1 has the host list"]);
    Folder::new()
        .with("hosts", "a:1\nb")
        .run("worker --cluster hosts --process 1")
        .failed_with(&["hosts:2:1", "host:port"]);
}

#[test]
fn an_overflow_in_any_process_is_an_error() {
    let data = String::from_iter((0..1000).map(|at| format!("<x:hub> <x:p> <x:{at}> .\n")));
    let pattern = String::from_iter((0..7).map(|at| format!("?s <x:p> ?o{at} . ")));
    let folder = Folder::new()
        .with("d.nt", data)
        .with("q.rq", format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}"));
    for count in 2..=4 {
        Hosts::new(count)
            .run(folder.0.path(), &["watch", "q.rq", "--data=d.nt", "--workers=1"])
            .failed_with(&["limit of 2^56"]);
    }
}

#[test]
fn a_server_restarts_from_its_store_with_any_number_of_processes() {
    let (folder, mut expected) = (Folder::new(), Vec::new());
    for (round, count) in [2, 3, 1].into_iter().enumerate() {
        let hosts = Hosts::new(count);
        let workers = hosts.workers();
        let server = Server::within(&folder, &format!("--store db {}", hosts.option()));
        if round == 0 {
            server
                .define(
                    "onward",
                    "PARAMETERS ?a SELECT (UCASE(STR(?b)) AS ?name) { ?a :reaches ?b }",
                )
                .is(201);
            server.put_rules("reach", "CONSTRUCT { ?a :reaches ?b } { ?a :next+ ?b }").is(201);
        }
        for at in 3 * round..3 * round + 3 {
            server.update(&format!("INSERT {{ :n{at} :next ?b }} WHERE {{ BIND(IRI(CONCAT('x:n', STR({at} + 1))) AS ?b) }}")).is(204);
            expected.push(format!("\"X:N{}\"", at + 1));
        }
        assert_eq!(server.view("onward?$a=:n0").rows(), expected);
        drop(server);
        workers
            .into_iter()
            .for_each(|worker| drop(worker.wait().failed_with(&["process 0 at", "has gone"])));
    }
}

#[test]
fn a_query_that_fills_another_process_fails_alone() {
    let hosts = Hosts::new(2);
    let _worker = hosts.spawn(&["worker", "--process", "1", "--memory-limit", "100MB"]);
    let data = String::from_iter(
        (0..20_000).map(|n| format!("<x:n{n}> <x:p> <x:n{}> .\n", (n + 1) % 20_000)),
    );
    let server = Server::within(
        &Folder::new().with("d.nt", data),
        &format!("--data d.nt {}", hosts.option()),
    );
    let pairs = "SELECT (COUNT(*) AS ?n) { ?a :p+ ?b }";
    server.query(pairs).says(500, "process 1");
    server.define("pairs", pairs).is(201);
    server.view("pairs").says(500, "--memory-limit");
    assert_eq!(server.query("SELECT (COUNT(*) AS ?n) { ?s ?p ?o }").rows(), ["20000"]);
}

#[test]
fn views_sleep_and_wake_in_all_processes() {
    let hosts = Hosts::new(2);
    let _workers = hosts.workers();
    crate::server::sleep::views_sleep_and_wake(&Server::new(&hosts.option()), 3);
}
