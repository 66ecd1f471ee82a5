//! Formats, patches, pipes and exit statuses.

use std::io::{BufRead, BufReader, Write};

use crate::support::{Folder, command};

fn folder(query: &str) -> Folder {
    let data = r#"PREFIX : <x:> :a :p :b, "é\t\u001B[0m"@en, 007 . :b :p :c ."#;
    Folder::new().with("q.rq", format!("PREFIX : <x:>\n{query}")).with("d.ttl", data)
}

const REACH: &str = "SELECT ?y { :a :p+ ?y FILTER isIRI(?y) }";
const ADD: &str = "A <x:c> <x:p> <x:d> .\n";

#[test]
fn a_table_is_aligned_uses_the_prefixes_and_cannot_drive_the_terminal() {
    let printed = folder("SELECT ?o ?s { ?s :p ?o }")
        .run("query q.rq --data d.ttl --format table")
        .succeeded();
    let expected = [
        "?o                 ?s",
        "─────────────────  ──",
        ":b                 :a",
        ":c                 :b",
        "007                :a",
        r#""é\t\u001B[0m"@en  :a"#,
    ];
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}

#[test]
fn a_graph_comes_back_whole_from_each_format() {
    let data = r#"PREFIX : <http://e/> :a :p [ :q "<&é\n"@en, 007, "1"^^:t ] ."#;
    let folder = Folder::new()
        .with("d.ttl", data)
        .with("q.rq", "PREFIX : <http://e/> PREFIX e: <http://e/> CONSTRUCT WHERE { ?s ?p ?o }");
    let folder =
        folder.with("values.rq", "SELECT ?o { <http://e/a> <http://e/p>/<http://e/q> ?o }");
    let expected = folder.run("query values.rq --data d.ttl").succeeded();
    assert_eq!(expected.lines().count(), 4);
    for format in ["ttl", "nt", "rdf", "jsonld"] {
        let written = folder.run(&format!("query q.rq --data d.ttl --format {format}")).succeeded();
        assert_eq!(
            folder
                .pipe(&format!("query values.rq --data - --data-format {format}"), written)
                .succeeded(),
            expected,
            "{format}"
        );
    }
}

#[test]
fn csv_keeps_its_columns_and_holds_no_formula() {
    let folder =
        folder("SELECT * { VALUES (?i ?f ?g ?n ?z) { (<x:a,b> '=1+1' '-cmd|x' -5 '-08:00') } }");
    assert_eq!(
        folder.run("query q.rq --format csv").succeeded(),
        "i,f,g,n,z\r\n\"x:a,b\",'=1+1,'-cmd|x,-5,-08:00\r\n"
    );
    assert_eq!(
        folder.run("query q.rq --format raw-csv").succeeded(),
        "i,f,g,n,z\r\n\"x:a,b\",=1+1,-cmd|x,-5,-08:00\r\n"
    );
}

#[test]
fn xml_refuses_what_it_cannot_hold() {
    assert_eq!(
        folder("SELECT * { ?s ?p ?o }")
            .run("query q.rq --data d.ttl --format xml")
            .failed_with(&["U+001B"]),
        ""
    );
    assert!(
        folder(REACH)
            .run("query q.rq --data d.ttl --format xml")
            .succeeded()
            .contains("<uri>x:c</uri>")
    );
}

#[test]
fn each_epoch_is_printed_as_soon_as_it_commits() {
    let folder = folder("ASK { :a :p+ :d }");
    let mut child =
        command(folder.0.path()).args(["watch", "q.rq", "--data", "d.ttl"]).spawn().unwrap();
    let (mut input, mut lines) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    let mut expect = |line: &str| assert_eq!(lines.next().unwrap().unwrap(), line);
    expect(r#"{"epoch":0,"complete":true}"#);
    input.write_all(ADD.as_bytes()).unwrap();
    expect(r#"{"epoch":1,"diff":1,"binding":{}}"#);
    expect(r#"{"epoch":1,"complete":true}"#);
    input.write_all(b"TX .\nD <x:c> <x:p> <x:d> .\nTA .\nTX . # empty\nTC .\n").unwrap();
    expect(r#"{"epoch":2,"complete":true}"#);
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn one_watch_can_feed_another() {
    let folder = folder("CONSTRUCT { [] :from ?x ; :to ?y } { ?x :p+ ?y }")
        .with("n.rq", "SELECT * { [] <x:from> <x:a> ; <x:to> ?y }");
    let patch =
        folder.pipe("watch q.rq --data d.ttl", format!("{ADD}D <x:a> <x:p> <x:b> .")).succeeded();
    assert_eq!(folder.pipe("watch n.rq --count", patch).succeeded(), "0\n4\n5\n2\n");
}

#[test]
fn a_patch_can_delete_a_blank_node_that_a_query_returned() {
    let folder = folder("SELECT ?s { ?s :p 1 }").with("a.ttl", "_:n <x:p> 1 .");
    assert_eq!(folder.run("query q.rq --data a.ttl --data a.ttl").succeeded(), "?s\n_:d2_n\n_:n\n");
    let one = "\"1\"^^<http://www.w3.org/2001/XMLSchema#integer>";
    let patch = format!("D _:n <x:p> {one} .\nD <_:d2_n> <x:p> {one} .\n");
    assert_eq!(
        folder.pipe("watch q.rq --data a.ttl --data a.ttl --count", patch).succeeded(),
        "2\n1\n0\n"
    );
}

#[test]
fn a_malformed_transaction_changes_nothing() {
    let removal = "TX .\nD <x:a> <x:p> <x:b> .\n";
    let faults = [
        ("A <x:a> <x:p> .\nTC .\n", "standard input:4:15:"),
        ("A \"s\" <x:p> <x:o> .\nTC .\n", "standard input:4:3:"),
        ("A <x:a> <x:p> <x:o>\nTC .\n", "standard input:4:"),
        ("X .\nTC .\n", "standard input:4:1:"),
        ("TC\nTC .\n", "standard input:4:3:"),
        ("TX .\nTA .\n", "standard input:2:1:"),
        ("", "standard input:2:1:"),
    ];
    for (fault, place) in faults {
        let patch = format!("{ADD}{removal}{fault}");
        assert_eq!(
            folder(REACH)
                .pipe("watch q.rq --data d.ttl --count", &patch)
                .failed_with(&[place, "nothing of"]),
            "2\n3\n"
        );
        let run = folder(REACH).pipe(
            "watch q.rq --data d.ttl --count --lenient",
            format!("{patch}TX .\nA <x:d> <x:p> <x:e> .\nTC .\n"),
        );
        assert!(run.err.contains("skipped 1 transaction "), "{run:?}");
        assert_eq!(run.succeeded(), "2\n3\n4\n");
    }
    folder(REACH).pipe("watch q.rq", "TC .\n").failed_with(&["no open transaction"]);
    folder(REACH).pipe("watch q.rq", "INSERT DATA {}\n").failed_with(&[".ru"]);
}

#[test]
fn an_update_file_reads_triples_that_the_query_does_not() {
    let folder = folder("SELECT * { ?x :q ?y }")
        .with("u.ru", "INSERT { ?o <x:q> ?s } WHERE { ?s <x:p> ?o } ; LOAD <more.nt>")
        .with("more.nt", "<x:z> <x:q> <x:z> .");
    assert_eq!(folder.run("watch q.rq --data d.ttl --updates u.ru --count").succeeded(), "0\n3\n");
}

#[test]
fn watch_says_what_order_means_and_reports_no_mere_move() {
    let folder = folder("SELECT ?s { ?s :q ?n } ORDER BY DESC(?n)");
    let run = folder.pipe("watch q.rq --format table", "TX .\nA <x:a> <x:q> \"1\" .\nA <x:b> <x:q> \"2\" .\nTC .\nTX .\nD <x:a> <x:q> \"1\" .\nA <x:a> <x:q> \"3\" .\nTC .\n");
    assert!(run.err.contains("ORDER BY"));
    assert_eq!(
        run.succeeded(),
        "  ?s\nepoch 0: 0 rows\nepoch 1: 2 rows\n+ :b\n+ :a\nepoch 2: 2 rows\n"
    );
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let numbers: String = (0..100).map(|number| format!(" {number}")).collect();
    let folder = folder(&format!(
        "SELECT * {{ VALUES ?a {{{numbers}}} VALUES ?b {{{numbers}}} VALUES ?c {{ 1 2 3 }} }}"
    ));
    for arguments in [
        "query q.rq",
        "query q.rq --format json",
        "query q.rq --format xml",
        "query q.rq --format table",
        "watch q.rq",
        "explain q.rq",
    ] {
        let mut child = command(folder.0.path()).args(arguments.split(' ')).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert_eq!(
            (output.status.code(), String::from_utf8(output.stderr).unwrap()),
            (Some(0), String::new()),
            "{arguments}"
        );
    }
}

#[test]
fn wrong_usage_has_its_own_status() {
    let wrong = [
        "query",
        "query q.rq --workers 0",
        "query q.rq --format ttl",
        "watch q.rq --format patch",
        "watch q.rq --data -",
        "query q.rq --graph d.ttl d.ttl",
        "query q.rq --timeout soon",
    ];
    for arguments in wrong {
        assert_eq!(folder(REACH).run(arguments).status, Some(2), "{arguments}");
    }
}

#[test]
fn a_named_graph_can_come_from_a_file_even_an_empty_one() {
    let folder = folder("SELECT ?g ?n { GRAPH ?g { SELECT (COUNT(*) AS ?n) { ?s ?p ?o } } }")
        .with("e.nt", "");
    assert_eq!(
        folder.run("query q.rq --graph x:g d.ttl --graph <x:h> e.nt").succeeded(),
        "?g\t?n\n<x:g>\t4\n<x:h>\t0\n"
    );
}

#[test]
fn a_plan_can_be_measured_and_drawn() {
    let folder = folder("SELECT ?y { :a :p+ ?y FILTER(STR(?y) != '\"] <b>') }");
    let measured = folder.run("explain q.rq --data d.ttl --analyze").succeeded();
    assert!(
        measured.lines().any(|line| line.contains("= the answer  4 ") && line.contains(" ms")),
        "{measured}"
    );
    let dot = folder.run("explain q.rq --format dot").succeeded();
    assert!(
        dot.starts_with("digraph")
            && dot.contains("subgraph cluster_")
            && dot.contains(r#"\"\\\"] <b>\""#),
        "{dot}"
    );
    let mermaid = folder.run("explain q.rq --format mermaid --standing").succeeded();
    assert!(
        mermaid.starts_with("flowchart") && mermaid.contains("-.->") && !mermaid.contains("<b>"),
        "{mermaid}"
    );
}

#[test]
fn each_command_has_an_example_and_is_completed() {
    let folder = Folder::new();
    let (help, script) =
        (folder.run("--help").succeeded(), folder.run("completions bash").succeeded());
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands = listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next());
    let commands = Vec::from_iter(commands.filter(|&command| command != "help"));
    assert!(commands.len() > 8, "{help}");
    for command in commands {
        let help = folder.run(&format!("{command} --help")).succeeded();
        assert!(help.split_once("Example:").unwrap().1.contains(&format!("sparflow {command} ")));
        assert!(script.contains(&format!("sparflow,{command})")));
    }
}

#[test]
fn no_color_turns_colour_off() {
    let folder = folder(REACH).with("u.rdfp", ADD);
    let is_coloured = |no_color: &str| {
        let mut watch = command(folder.0.path());
        watch.args("watch q.rq --data d.ttl --updates u.rdfp --format table".split(' '));
        let run = watch.env("CLICOLOR_FORCE", "1").env("NO_COLOR", no_color).output().unwrap();
        assert!(run.status.success());
        run.stdout.contains(&0x1b)
    };
    assert!(is_coloured(""));
    assert!(!is_coloured("1"));
}
