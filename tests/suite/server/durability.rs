//! `--store`: restarts, crashes, backups and damage.

#![cfg(unix)]

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use super::REACH;
use super::client::{PATCH, Replica, Server, TURTLE, UPDATE, serve_arguments};
use super::limits::DISTANCES;
use crate::support::Folder;

pub fn folder_with_store(file: &[u8]) -> Folder {
    let folder = Folder::new();
    fs::create_dir(folder.0.path().join("db")).unwrap();
    folder.with("db/data.redb", file)
}

fn stored_file(folder: &Folder) -> Vec<u8> {
    fs::read(folder.0.path().join("db/data.redb")).unwrap()
}

fn fixture(name: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores").join(name)).unwrap()
}

#[test]
fn a_restart_keeps_data_views_and_epoch_and_loads_nothing_twice() {
    let folder = Folder::new().with("data.ttl", "<x:a> <x:next> <x:b>, [] .");
    let start = || Server::within(&folder, "--store db --data data.ttl");
    let server = start();
    server.define("reach", REACH).is(201);
    server.define("dropped", REACH).is(201);
    server.send("DELETE /views/dropped", &[], "").is(204);
    server.update("DELETE DATA { :a :next :b } ; CREATE GRAPH :empty").is(204);
    server.send("POST /store?default", &[TURTLE], "<x:c> <x:next> _:n .").is(204);
    let (before, mut events, mut replica) =
        (server.triples(), server.subscribe("reach", None), Replica::default());
    replica.catch_up(&mut events);
    folder.run(&serve_arguments("--store db")).failed_with(&["db", "locked"]);
    server.stop();
    assert_eq!(events.next().unwrap().data["statusText"], "the server is stopping");

    let server = start();
    assert_eq!((server.triples(), server.get("/health").epoch()), (before, 2));
    assert_eq!(server.views().as_array().unwrap().len(), 1);
    server.get("/store?graph=x:empty").is(200);
    server.send("POST /store?default", &[TURTLE], "<x:c> <x:next> _:n .").is(204);
    assert_eq!(server.view("reach").rows().len(), 3, "a new document's blank node must be new");
    assert_eq!(replica.catch_up(&mut server.subscribe("reach", replica.last_event)), ["initial"]);
}

#[test]
fn a_view_that_fails_does_not_keep_the_server_from_starting() {
    let folder = Folder::new().with("data.ttl", "<x:a> <x:next> <x:a> .");
    let start = || {
        Server::within(&folder, "--store db --data data.ttl --max-rounds 2000000000 --timeout 1h")
    };
    start().define("endless", DISTANCES).is(201);
    let server = start();
    assert_eq!(server.triples().len(), 1);
    server.send("DELETE /views/endless", &[], "").is(204);
    server.stop();
}

/// Each write adds three quads that belong together, and moves an edge.
fn write_until_failure(server: &Server, writer: &str, seed: u64) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(seed);
    let acknowledged = (0..).map(|number| format!(":{writer}-{number}")).take_while(|name| {
        let [a, b, c, d] = [(); 4].map(|()| random.u8(..12));
        let text = format!(
            "PREFIX : <x:> INSERT DATA {{ {name} :part 1 }} ; DELETE WHERE {{ :n{a} :next ?any }} ;
             INSERT DATA {{ {name} :part 2 . :n{b} :next :n{c}, :n{d} GRAPH :log {{ {name} :part 3 }} }}"
        );
        server.try_send("POST /sparql", &[UPDATE], text).map(|reply| reply.is(204)).is_ok()
    });
    acknowledged.collect()
}

/// `SPARFLOW_CRASHES` sets how many.
#[test]
fn crashes_lose_no_acknowledged_write_and_leave_no_half() {
    let crashes = std::env::var("SPARFLOW_CRASHES").map_or(8, |count| count.parse().unwrap());
    let (folder, mut random, mut acknowledged) =
        (Folder::new(), fastrand::Rng::with_seed(7), BTreeSet::new());
    let parts = "SELECT ?w (COUNT(*) AS ?n) { { ?w :part ?p } UNION { GRAPH :log { ?w :part ?p } } } GROUP BY ?w";
    let server = Server::within(&folder, "--store db");
    server.define("reach", REACH).is(201);
    server.define("parts", parts).is(201);
    drop(server);
    for crash in 0..=crashes {
        let server = Server::within(&folder, "--store db");
        let rows = server.query(parts).rows();
        let whole: BTreeSet<_> = rows
            .iter()
            .map(|row| row.strip_suffix(" 3").expect("half a write").to_owned())
            .collect();
        assert!(acknowledged.is_subset(&whole), "crash {crash} lost a write");
        assert_eq!(server.get("/health").epoch(), whole.len() as u64);
        assert_eq!(server.view("parts").rows(), rows);
        assert_eq!(server.view("reach").rows(), server.query(REACH).rows());
        std::thread::scope(|scope| {
            let (server, seed) = (&server, random.u64(..1 << 60));
            let writers = [0, 1, 2, 3].map(|writer| {
                scope.spawn(move || {
                    write_until_failure(server, &format!("w{crash}-{writer}"), seed + writer)
                })
            });
            std::thread::sleep(Duration::from_micros(random.u64(..150_000)));
            server.signal("KILL");
            acknowledged.extend(writers.into_iter().flat_map(|writer| writer.join().unwrap()));
        });
    }
    assert!(!acknowledged.is_empty());
    println!("{} writes were acknowledged", acknowledged.len());
}

/// A text that compression hardly shortens.
fn noise(seed: u64, length: usize) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(|| random.alphanumeric()).take(length).collect()
}

/// The patch of an epoch. It adds some long triples, which later expire if the epoch is even, and are deleted if not.
fn churn(epoch: u64) -> String {
    let time = |header: &str, second: u64| {
        let time =
            humantime::format_rfc3339_seconds(std::time::UNIX_EPOCH + Duration::from_secs(second));
        format!("H {header} \"{time}\"^^xsd:dateTime .\n")
    };
    let rows = |code: char, epoch: u64| {
        String::from_iter((0..CHURN_WIDTH).map(|number| {
            format!(
                "{code} <x:e{epoch}> <x:p> \"{}\" .\n",
                noise(epoch * CHURN_WIDTH + number, 2000)
            )
        }))
    };
    let expiry =
        if epoch.is_multiple_of(2) { time("expires", epoch + CHURN_LIFE) } else { String::new() };
    let deletions =
        epoch.checked_sub(CHURN_LIFE).filter(|old| old % 2 == 1).map(|old| rows('D', old));
    time("time", epoch) + &expiry + &rows('A', epoch) + &deletions.unwrap_or_default()
}

const CHURN_WIDTH: u64 = 25;
const CHURN_LIFE: u64 = 60;

/// Checks that a server has just what the epochs of [`churn`] leave, and returns the last of them.
fn check_churn(server: &Server, acknowledged: u64) -> u64 {
    let epoch = server.get("/health").epoch();
    assert!((acknowledged..=acknowledged + 1).contains(&epoch), "{epoch} after {acknowledged}");
    let live = (epoch.saturating_sub(CHURN_LIFE) + 1)..=epoch;
    let expected =
        BTreeSet::from_iter(live.clone().map(|epoch| format!(":e{epoch} {CHURN_WIDTH}")));
    assert_eq!(
        BTreeSet::from_iter(
            server.query("SELECT ?e (COUNT(*) AS ?n) { ?e :p ?o } GROUP BY ?e").rows()
        ),
        expected
    );
    assert_eq!(
        server.metric("expiring_quads") as u64,
        CHURN_WIDTH * live.filter(|epoch| epoch % 2 == 0).count() as u64
    );
    epoch
}

/// Adds a library that makes one write or flush fail, or kills the process there.
fn with_faulty_disk(folder: Folder) -> Folder {
    let shim = r#"#include <errno.h>
        #include <signal.h>
        #include <stdlib.h>
        #include <unistd.h>
        #include <sys/syscall.h>
        static int calls;
        static int fails(void) {
            if (__sync_add_and_fetch(&calls, 1) != atoi(getenv("FAULT_AT"))) return 0;
            if (getenv("FAULT_KILLS")) raise(SIGKILL);
            errno = EIO;
            return 1;
        }
        int fdatasync(int file) { return fails() ? -1 : syscall(SYS_fdatasync, file); }
        ssize_t pwrite64(int file, const void *bytes, size_t count, off_t at) {
            return fails() ? -1 : syscall(SYS_pwrite64, file, bytes, count, at);
        }"#;
    with_shim(folder, shim)
}

fn with_shim(folder: Folder, source: &str) -> Folder {
    let folder = folder.with("shim.c", source);
    let compiled = Command::new("cc")
        .args(["-shared", "-fPIC", "-o", "shim.so", "shim.c"])
        .current_dir(folder.0.path())
        .status();
    assert!(compiled.unwrap().success());
    folder
}

/// Starts a server whose write or flush of this number fails, or else kills it. Returns `None` if that ends its start.
fn start_with_fault(folder: &Folder, options: &str, at: u32, kills: bool) -> Option<Server> {
    let mut command = crate::support::command(folder.0.path());
    command
        .args(serve_arguments(options).split(' '))
        .env("LD_PRELOAD", "./shim.so")
        .env("FAULT_AT", at.to_string());
    Server::try_spawn(command.envs(kills.then_some(("FAULT_KILLS", "")))).ok()
}

/// The log is compacted every few dozen writes here, so many of the faults fall within that.
#[test]
#[cfg(target_os = "linux")]
fn faults_during_writes_and_compactions_lose_nothing() {
    const OPTIONS: &str = "--store db --clock patch";
    let faults = std::env::var("SPARFLOW_CRASHES").map_or(30, |count| count.parse().unwrap());
    let (folder, mut random, mut epoch) =
        (with_faulty_disk(Folder::new()), fastrand::Rng::with_seed(3), 0);
    for fault in 0..faults {
        let Some(server) = start_with_fault(&folder, OPTIONS, random.u32(1..400), fault % 3 > 0)
        else {
            continue;
        };
        epoch = check_churn(&server, epoch);
        for _ in 0..60 {
            let Ok(reply) = server.try_send("PATCH /store", &[PATCH], churn(epoch + 1)) else {
                break;
            };
            assert!(matches!(reply.status, 204 | 507), "{}", reply.text());
            epoch += u64::from(reply.status == 204);
        }
    }
    check_churn(&Server::within(&folder, OPTIONS), epoch);
    println!("{epoch} writes were acknowledged");
    let (written, stored) = (epoch * CHURN_WIDTH * 2000, stored_file(&folder).len() as u64);
    assert!(written > 20 << 20 && stored < 20 << 20, "{stored} bytes are left of {written}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_migration_may_be_killed_or_fail_at_any_write() {
    let old = zstd::decode_all(&fixture("format-3.redb.zst")[..]).unwrap();
    let mut folder = with_faulty_disk(folder_with_store(&old));
    let contents = |server: Server| {
        (server.triples(), server.json("/rules")["ruleSets"].clone(), server.view("reach").rows())
    };
    let expected = contents(Server::within(&folder, "--store db"));
    for at in 1.. {
        folder = folder.with("db/data.redb", &old);
        let has_started = start_with_fault(&folder, "--store db", at, at % 3 > 0).is_some();
        assert!(contents(Server::within(&folder, "--store db")) == expected, "fault {at}");
        if has_started && at % 3 > 0 {
            return assert!(at > 5, "the faults have no effect");
        }
    }
}

#[test]
fn a_backup_made_during_writes_is_one_epoch() {
    let folder = Folder::new();
    let server = Server::within(&folder, "--store db");
    server.define("reach", REACH).is(201);
    let backup = std::thread::scope(|scope| {
        scope.spawn(|| write_until_failure(&server, "w", 1));
        super::client::eventually(|| server.get("/health").epoch() > 20);
        let backup = server.get("/backup");
        server.signal("KILL");
        backup.is(200)
    });
    let copy = folder_with_store(&backup.body);
    let restored = Server::within(&copy, "--store db");
    assert_eq!(restored.get("/health").epoch(), backup.epoch());
    assert_eq!(restored.query("SELECT * { ?w :part ?p }").rows().len() as u64, 2 * backup.epoch());
    assert_eq!(restored.view("reach").rows(), restored.query(REACH).rows());
}

#[test]
fn on_a_full_disk_writes_are_refused_and_reads_go_on() {
    let folder = Folder::new();
    // A limit on the size of a file fails a write as a full disk does.
    let script =
        format!("trap '' XFSZ; ulimit -f 8192; exec \"$0\" {}", serve_arguments("--store db"));
    let mut shell = Command::new("sh");
    let server = Server::spawn(
        shell
            .args(["-c", &script, env!("CARGO_BIN_EXE_sparflow")])
            .current_dir(folder.0.path())
            .stderr(Stdio::piped()),
    );
    server.define("reach", REACH).is(201);
    server.update("INSERT DATA { :a :next :b }").is(204);
    let large = format!("<x:b> <x:next> \"{}\" .", noise(0, 10 << 20));
    server.send("POST /store?default", &[TURTLE], large).says(507, "could not be written");
    assert_eq!(server.view("reach").rows(), [":a :b"]);
    assert_eq!(server.update("INSERT DATA { :b :next :c }").is(204).epoch(), 2);
    server.stop();
    assert_eq!(Server::within(&folder, "--store db").triples(), [":a :next :b", ":b :next :c"]);
}

#[test]
fn a_store_of_each_format_opens_whole() {
    // The second is the first with two rule sets added, the third has a library too, and the fourth enforced shapes.
    // The fifth has a clock, by which one of its quads expires, and an offset.
    let derived = &[":b :previous :a", ":c :is :last", ":c :previous :b"][..];
    for (format, epoch, derived) in
        [(1, 3, &[][..]), (2, 5, derived), (3, 6, derived), (4, 7, derived), (5, 8, derived)]
    {
        let file = zstd::decode_all(&fixture(&format!("format-{format}.redb.zst"))[..]).unwrap();
        let folder = folder_with_store(&file);
        let server = Server::within(&folder, "--store db");
        let quads = server.send("GET /store", &[("accept", "application/n-quads")], "").is(200);
        let expected = String::from_utf8(fixture("format-1.nq")).unwrap();
        assert_eq!(quads.text().lines().collect::<BTreeSet<_>>(), expected.lines().collect());
        assert_eq!(quads.epoch(), epoch);
        assert_eq!(server.view("reach").rows(), [":a :b", ":a :c", ":b :c"]);
        assert_eq!(
            server.query("SELECT * { ?s ?p ?o FILTER(?p IN (:previous, :is)) }").rows(),
            derived
        );
        server.get("/store?graph=x:empty").is(200);
        server.get("/backup").is(200);
        server.query("SELECT (:double(2) AS ?n) {}").is(if format < 3 { 400 } else { 200 });
        server.update("INSERT DATA { :a :forbidden 1 }").is(if format < 4 { 204 } else { 422 });
        server.put_rules("more", "CONSTRUCT { ?y :next :d } { :b :next ?y }").is(201);
        server.stop();
        assert_eq!(Server::within(&folder, "--store db").view("reach").rows().len(), 6);
        let server = Server::within(
            &folder,
            "--store db --clock patch --source kafka://127.0.0.1:1/changes",
        );
        let streams = server.json("/streams");
        let stream_state = [
            &streams["clock"]["now"],
            &streams["clock"]["expiringQuads"],
            &streams["sources"][0]["partitions"][0]["offset"],
        ];
        let expected = if format < 5 {
            r#"["1970-01-01T00:00:00Z",0,null]"#
        } else {
            r#"["2026-01-01T10:00:00Z",1,1]"#
        };
        assert_eq!(serde_json::to_string(&stream_state).unwrap(), expected);
    }
}

#[test]
fn a_damaged_or_newer_store_is_refused_and_left_untouched() {
    let sound = zstd::decode_all(&fixture("format-1.redb.zst")[..]).unwrap();
    let mut flipped = sound.clone();
    memchr::memmem::find_iter(&sound, "x:next").for_each(|at| flipped[at + 2] ^= 1);
    let newer = folder_with_store(&sound);
    let database = redb::Database::open(newer.0.path().join("db/data.redb")).unwrap();
    let transaction = database.begin_write().unwrap();
    transaction
        .open_table(redb::TableDefinition::<&str, u64>::new("facts"))
        .unwrap()
        .insert("format", 1000)
        .unwrap();
    transaction.commit().unwrap();
    drop(database);
    let damaged = [flipped, sound[..5000].to_vec(), Vec::new(), vec![b'x'; 100_000]];
    for (file, reason) in damaged
        .map(|file| (file, "damaged"))
        .into_iter()
        .chain([(stored_file(&newer), "format 1000")])
    {
        let folder = folder_with_store(&file);
        folder.run(&serve_arguments("--store db")).failed_with(&["data.redb", reason, "untouched"]);
        assert!(stored_file(&folder) == file);
    }
    Folder::new()
        .with("notes.txt", "")
        .run(&serve_arguments("--store ."))
        .failed_with(&["other files"]);
}

#[test]
#[cfg(target_os = "linux")]
fn after_a_failed_flush_the_server_recovers_or_asks_for_a_restart() {
    let shim = r#"#include <errno.h>
        #include <unistd.h>
        #include <sys/syscall.h>
        int fdatasync(int file) {
            if (unlink("fail")) return syscall(SYS_fdatasync, file);
            errno = EIO;
            return -1;
        }"#;
    let folder = with_shim(Folder::new(), shim);
    let mut command = crate::support::command(folder.0.path());
    let server = Server::spawn(
        command.args(serve_arguments("--store db").split(' ')).env("LD_PRELOAD", "./shim.so"),
    );
    server.update("INSERT DATA { :a :p 1 }").is(204);
    let folder = folder.with("fail", "");
    // The commit is in the file, and only its flush has failed.
    server.update("INSERT DATA { :a :p 2 }").says(507, "unknown");
    server.get("/health").says(503, "restart");
    server.update("INSERT DATA { :a :p 3 }").says(507, "restart");
    assert_eq!(server.triples(), [":a :p 1"]);
    server.stop();
    assert_eq!(Server::within(&folder, "--store db").triples(), [":a :p 1", ":a :p 2"]);
}

#[test]
#[cfg(unix)]
fn stopping_does_not_wait_for_a_write_that_hangs() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, folder) = (format!("http://{}/", silent.local_addr().unwrap()), Folder::new());
    let server = Server::within(&folder, &format!("--store db --timeout 1h --allow-service {url}"));
    server.update("INSERT DATA { :a :p 1 }").is(204);
    let text = format!("INSERT {{ ?s ?p ?o }} WHERE {{ SERVICE <{url}> {{ ?s ?p ?o }} }}");
    std::thread::scope(|scope| {
        let write =
            scope.spawn(|| server.try_send("POST /sparql", &[super::client::UPDATE], &text));
        let _held = silent.accept().unwrap();
        server.signal("TERM");
        assert!(!matches!(write.join().unwrap(), Ok(_) | Err(ureq::Error::Timeout(_))));
    });
    // The connection closes a moment before the store does.
    server.exits_cleanly();
    assert_eq!(Server::within(&folder, "--store db").triples(), [":a :p 1"]);
}

#[test]
fn stored_views_are_all_rebuilt_without_being_read() {
    let folder = Folder::new();
    let server = Server::within(&folder, "--store db");
    server.update("INSERT DATA { :a :next :b . :b :next :c }").is(204);
    (0..12).for_each(|number| drop(server.define(&format!("v{number}"), REACH).is(201)));
    server.stop();
    let server = Server::within(&folder, "--store db");
    super::client::eventually(|| {
        server
            .views()
            .as_array()
            .unwrap()
            .iter()
            .all(|view| view["state"] == "live" && view["rows"] == 3)
    });
}
