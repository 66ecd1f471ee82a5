//! Datalog's imports, exports, parameters and long lists of facts.

use std::fs;

use crate::support::{Folder, PREFIXES};

const PRICES: &str =
    "@import price :- csv{resource = \"prices.csv\", format = (string, int)} . @output price .";
const PRINT: &str = "infer --rules r.rls --output price --format csv";

fn prices(table: impl AsRef<[u8]>) -> Folder {
    Folder::new().with("r.rls", PRICES).with("prices.csv", table)
}

#[test]
fn a_table_as_a_spreadsheet_saves_it_reads_like_a_clean_one() {
    let saved = "\u{feff}\"bolt\",\"4\"\r\n,\r\n\r\n\"écrou, fin\",7,\r\n";
    let utf16 = |bytes: fn(u16) -> [u8; 2]| Vec::from_iter(saved.encode_utf16().flat_map(bytes));
    let clean = "bolt,4\n\"écrou, fin\",7";
    for table in [clean.into(), saved.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        assert_eq!(prices(table).run(PRINT).succeeded(), "c1,c2\r\nbolt,4\r\n\"écrou, fin\",7\r\n");
    }
}

#[test]
fn a_row_that_does_not_fit_is_reported_with_its_line() {
    let cases: [(&[u8], _, _); 6] = [
        (b"bolt;4\n", 1, "delimiter = \";\""),
        (b"item,price\nbolt,4\n", 1, "ignore_headers = true"),
        (b"bolt,4\r\n\r\nnut,1.5\r\n", 3, "column 2 has \"1.5\", which is no integer"),
        (b"\"a\nb\",4\nnut,1,2\n", 3, "3 columns, and not 2"),
        (b"bolt,4\n\"nut,1\ngear,2\n", 2, "never closed"),
        (b"bolt,4\n\xe9crou,1\n", 2, "UTF-8"),
    ];
    for (table, line, cause) in cases {
        prices(table).run(PRINT).failed_with(&[&format!("prices.csv:{line}:"), cause]);
    }
    let lenient = prices("bolt,4\nnut,many\n").run(&format!("{PRINT} --lenient"));
    assert!(lenient.err.contains("prices.csv") && lenient.err.contains("1 row"), "{lenient:?}");
    assert_eq!(lenient.succeeded(), "c1,c2\r\nbolt,4\r\n");
}

#[test]
fn a_table_beside_its_rule_file_joins_with_the_graph() {
    let folder =
        Folder::new().with("d.ttl", format!("{PREFIXES}:a :name 'bolt' . :b :name 'nut' ."));
    fs::create_dir(folder.0.path().join("rules")).unwrap();
    let rule = "@parameter $rate = 2 . triple(?x, <x:costs>, ?n * $rate) :- triple(?x, <x:name>, ?name), price(?name, ?n) .";
    let folder =
        folder.with("rules/r.rls", [PRICES, rule].concat()).with("rules/prices.csv", "bolt,4");
    let infer =
        |more| folder.run(&format!("infer --rules rules/r.rls --data d.ttl --format csv{more}"));
    assert!(infer("").succeeded().ends_with("\nx:a,x:costs,8\r\n"));
    assert!(infer(" --rule-param rate=10").succeeded().ends_with("\nx:a,x:costs,40\r\n"));
    infer(" --rule-param rat=10").failed_with(&["$rat, which no @parameter declares"]);
}

#[test]
fn exports_go_only_under_their_folder_and_replace_nothing_unasked() {
    let exporting = |resource: &str| {
        Folder::new()
            .with("r.rls", format!("p(a, 1) . @export p :- csv{{resource = {resource:?}}} ."))
    };
    let (folder, export) = (exporting("deep/p.csv"), "infer --rules r.rls --export-dir out");
    folder.run("infer --rules r.rls").succeeded();
    assert_eq!(fs::read_dir(folder.0.path()).unwrap().count(), 1);
    folder.run(export).succeeded();
    let written = folder.0.path().join("out/deep/p.csv");
    let folder = folder.with("out/deep/p.csv", "mine");
    folder.run(export).failed_with(&["--overwrite"]);
    assert_eq!(fs::read_to_string(&written).unwrap(), "mine");
    folder.run(&format!("{export} --overwrite")).succeeded();
    assert_eq!(fs::read_to_string(&written).unwrap(), "a,1\n");
    for resource in ["../p.csv", written.to_str().unwrap(), "."] {
        exporting(resource).run(export).failed_with(&["r.rls:1:11:", "under --export-dir"]);
    }
}

#[test]
fn only_a_file_that_imports_or_exports_reads_numbers_as_nemo_does() {
    for (directive, datatype) in
        [("@export p :- csv{} .", "double"), ("% No @export here.", "decimal")]
    {
        let folder = Folder::new().with("r.rls", format!("p(1.5) . @output p . {directive}"));
        let printed = folder.run("infer --rules r.rls --output p --format json").succeeded();
        assert!(printed.contains(datatype), "{printed}");
    }
}

#[test]
fn facts_mean_the_same_however_many_come_before_them() {
    let edges: String = (0..2000).map(|at| format!("edge({at}, {}) .\n", at + 1)).collect();
    let rules = "edge(1999, 2000) . edge(0, 1) . two(?x, ?z) :- edge(?x, ?y), edge(?y, ?z) . @output two, edge .";
    let folder = Folder::new().with("r.rls", [&edges, rules].concat());
    assert_eq!(folder.run("infer --rules r.rls --output edge --count").succeeded(), "2000\n");
    assert_eq!(folder.run("infer --rules r.rls --output two --count").succeeded(), "1999\n");
    let folder = folder.with("r.rls", edges + "edge(1) .");
    folder.run("infer --rules r.rls").failed_with(&["r.rls:2001:1:", "arity"]);
}
