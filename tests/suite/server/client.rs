//! Starting a server on loopback, and talking to it.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use serde_json::Value;
use ureq::Agent;
use ureq::http::{HeaderMap, Request, Response};

use crate::support::{Bag, Folder, PREFIXES, command};

/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

pub type Headers<'a> = &'a [(&'a str, &'a str)];

pub const QUERY: (&str, &str) = ("content-type", "application/sparql-query");
pub const UPDATE: (&str, &str) = ("content-type", "application/sparql-update");
pub const PATCH: (&str, &str) = ("content-type", "application/rdf-patch");
pub const TURTLE: (&str, &str) = ("content-type", "text/turtle");
pub const TSV: (&str, &str) = ("accept", "text/tab-separated-values");

pub struct Server {
    pub url: String,
    process: Child,
    agent: Agent,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    pub fn epoch(&self) -> u64 {
        self.header("sparflow-epoch").unwrap().parse().unwrap()
    }

    #[track_caller]
    pub fn is(self, status: u16) -> Self {
        self.says(status, "")
    }

    #[track_caller]
    pub fn says(self, status: u16, part: &str) -> Self {
        assert!(
            self.status == status && self.text().contains(part),
            "{}: {}",
            self.status,
            self.text()
        );
        self
    }

    /// The lines of TSV results, sorted, with `:a` for `<x:a>`.
    #[track_caller]
    pub fn rows(self) -> Vec<String> {
        let text = self.is(200).text().replace("<x:", ":").replace('>', "").replace('\t', " ");
        let mut rows: Vec<_> = text.lines().skip(1).map(str::to_owned).collect();
        rows.sort();
        rows
    }
}

pub fn serve_arguments(options: &str) -> String {
    format!("serve --bind 127.0.0.1:0 --workers 2 {options}").trim_end().to_owned()
}

impl Server {
    pub fn new(options: &str) -> Self {
        Self::within(&Folder::new(), options)
    }

    pub fn within(folder: &Folder, options: &str) -> Self {
        Self::spawn(command(folder.0.path()).args(serve_arguments(options).split(' ')))
    }

    pub fn spawn(command: &mut Command) -> Self {
        Self::try_spawn(command).unwrap_or_else(|log| panic!("it did not start: {log:?}"))
    }

    /// Fails with its log if it ends before it listens.
    pub fn try_spawn(command: &mut Command) -> Result<Self, Vec<String>> {
        let mut process = command.env_remove("SPARFLOW_LOG").spawn().unwrap();
        let (mut log, mut seen) = (
            BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok),
            Vec::new(),
        );
        let url = log
            .by_ref()
            .inspect(|line| seen.push(line.clone()))
            .find_map(|line| Some(line.split_once("listening on ")?.1.to_owned()));
        std::thread::spawn(move || log.for_each(drop));
        let settings = Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .timeout_global(Some(PATIENCE));
        let server = Self { url: url.unwrap_or_default(), process, agent: settings.build().into() };
        if server.url.is_empty() { Err(seen) } else { Ok(server) }
    }

    pub fn address(&self) -> &str {
        self.url.trim_start_matches("http://")
    }

    /// A request is a method and a path, such as `GET /health`.
    fn open(
        &self,
        request: &str,
        headers: Headers<'_>,
        body: &[u8],
    ) -> Result<Response<ureq::Body>, ureq::Error> {
        let (method, path) = request.split_once(' ').unwrap();
        let head = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let head = headers.iter().fold(head, |head, (name, value)| head.header(*name, *value));
        match method {
            "POST" | "PUT" | "PATCH" => self.agent.run(head.body(body)?),
            _ => self.agent.run(head.body(())?),
        }
    }

    pub fn try_send(
        &self,
        request: &str,
        headers: Headers<'_>,
        body: impl AsRef<[u8]>,
    ) -> Result<Reply, ureq::Error> {
        let (head, content) = self.open(request, headers, body.as_ref())?.into_parts();
        let mut body = Vec::new();
        content.into_reader().read_to_end(&mut body)?;
        Ok(Reply { status: head.status.as_u16(), headers: head.headers, body })
    }

    #[track_caller]
    pub fn send(&self, request: &str, headers: Headers<'_>, body: impl AsRef<[u8]>) -> Reply {
        self.try_send(request, headers, body).unwrap()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send(&format!("GET {path}"), &[], "")
    }

    pub fn query(&self, text: &str) -> Reply {
        self.send("POST /sparql", &[QUERY, TSV], format!("{PREFIXES}{text}"))
    }

    pub fn update(&self, text: &str) -> Reply {
        self.send("POST /sparql", &[UPDATE], format!("{PREFIXES}{text}"))
    }

    pub fn define(&self, name: &str, text: &str) -> Reply {
        self.send(&format!("PUT /views/{name}"), &[QUERY], format!("{PREFIXES}{text}"))
    }

    pub fn put_rules(&self, name: &str, text: &str) -> Reply {
        self.send(&format!("PUT /rules/{name}"), &[QUERY], format!("{PREFIXES}{text}"))
    }

    pub fn put_functions(&self, name: &str, text: &str) -> Reply {
        self.send(&format!("PUT /functions/{name}"), &[QUERY], format!("{PREFIXES}{text}"))
    }

    pub fn json(&self, path: &str) -> Value {
        serde_json::from_slice(&self.get(path).is(200).body).unwrap()
    }

    pub fn view(&self, name: &str) -> Reply {
        self.send(&format!("GET /views/{name}"), &[TSV], "")
    }

    pub fn views(&self) -> Value {
        self.json("/views")
    }

    pub fn triples(&self) -> Vec<String> {
        self.query("SELECT * { ?s ?p ?o }").rows()
    }

    pub fn metric(&self, name: &str) -> f64 {
        let (text, prefix) = (self.get("/metrics").is(200).text(), format!("sparflow_{name} "));
        text.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap().parse().unwrap()
    }

    pub fn events(&self, request: &str, headers: Headers<'_>, body: &str) -> Events {
        let response = self.open(request, headers, body.as_bytes()).unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Events(BufReader::new(response.into_body().into_reader()))
    }

    pub fn subscribe(&self, view: &str, last_event: Option<u64>) -> Events {
        let id = last_event.map(|id| id.to_string());
        let header = id.as_deref().map(|id| ("last-event-id", id));
        self.events(&format!("GET /views/{view}/changes"), header.as_slice(), "")
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Whether none of its threads is running or ready to.
    #[cfg(target_os = "linux")]
    pub fn is_asleep(&self) -> bool {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.process.id())).unwrap();
        let mut states = threads
            .flatten()
            .filter_map(|thread| std::fs::read_to_string(thread.path().join("status")).ok());
        states.all(|status| status.contains("(sleeping)"))
    }

    /// Asks it to stop, and checks that it does so cleanly.
    pub fn stop(self) {
        self.signal("TERM");
        self.exits_cleanly();
    }

    pub fn exits_cleanly(mut self) {
        assert!(self.process.wait().unwrap().success());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never came true");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Events(BufReader<ureq::BodyReader<'static>>);

#[derive(Debug, Default)]
pub struct Event {
    pub name: String,
    pub id: Option<u64>,
    /// An id that has the token of the run.
    pub token: Option<String>,
    pub data: Value,
}

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        let mut event = Event::default();
        for line in self.0.by_ref().lines().map(Result::unwrap) {
            match line.split_once(": ") {
                Some(("event", name)) => event.name = name.to_owned(),
                Some(("id", id)) if id.contains('-') => event.token = Some(id.to_owned()),
                Some(("id", id)) => event.id = Some(id.parse().unwrap()),
                Some(("data", data)) => event.data = serde_json::from_str(data).unwrap(),
                _ if line.is_empty() && !event.name.is_empty() => return Some(event),
                _ => {}
            }
        }
        None
    }
}

/// What a subscriber holds.
#[derive(Default)]
pub struct Replica {
    variables: Vec<String>,
    bag: Bag,
    pub last_event: Option<u64>,
}

impl Replica {
    pub fn take_in(&mut self, event: &Event) {
        match event.name.as_str() {
            "initial" => {
                self.variables =
                    serde_json::from_value(event.data["head"]["vars"].clone()).unwrap();
                self.bag.clear();
                self.add(&event.data["results"]["bindings"], 1);
            }
            "update" => {
                assert!(event.id > self.last_event, "an update came twice");
                self.add(&event.data["deletions"], -1);
                self.add(&event.data["additions"], 1);
            }
            _ => assert_eq!(event.name, "up-to-date", "{event:?}"),
        }
        self.last_event = event.id.or(self.last_event);
    }

    /// Reads until the stream says that nothing is missing.
    pub fn catch_up(&mut self, events: &mut Events) -> Vec<String> {
        let news = events.take_while(|event| event.name != "up-to-date");
        news.inspect(|event| self.take_in(event)).map(|event| event.name).collect()
    }

    fn add(&mut self, bindings: &Value, diff: i64) {
        for binding in bindings.as_array().unwrap() {
            let cell = |name: &String| {
                binding[name]["value"].as_str().unwrap_or_default().replace("x:", ":")
            };
            let copies = self
                .bag
                .entry(self.variables.iter().map(cell).collect::<Vec<_>>().join(" "))
                .or_default();
            *copies += diff;
            assert!(*copies >= 0, "a row was deleted that was not there");
        }
    }

    /// As [`Reply::rows`] has them, if they hold only IRIs and integers.
    pub fn rows(&self) -> Vec<String> {
        self.bag.iter().flat_map(|(row, &copies)| vec![row.clone(); copies as usize]).collect()
    }
}
