//! What several tests need.

use std::collections::{BTreeMap, HashSet};
use std::io::{Cursor, Write};
use std::path::Path;
use std::process::{Command, Output, Stdio};

use sparflow::oxrdf::Term;
use sparflow::{Changes, Engine, Query, RdfFormat, Source, Update};
use tempfile::TempDir;

pub type Row = Vec<Option<Term>>;
/// Each row as text, with its number of copies.
pub type Bag = BTreeMap<String, i64>;

pub const PREFIXES: &str = "PREFIX : <x:> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>\n";

/// A row's terms, with `:a` for `<x:a>`, `7^^integer` for a typed literal, and `-` for unbound.
pub fn text(row: &Row) -> String {
    let cell = |cell: &Option<Term>| match cell {
        None => "-".to_owned(),
        Some(Term::NamedNode(iri)) if iri.as_str().starts_with("x:") => {
            iri.as_str()[1..].to_owned()
        }
        Some(Term::Literal(literal))
            if literal.to_string().contains("^^<http://www.w3.org/2001/XMLSchema#") =>
        {
            format!(
                "{}^^{}",
                literal.value(),
                literal.datatype().as_str().rsplit('#').next().unwrap()
            )
        }
        Some(term) => term.to_string(),
    };
    row.iter().map(cell).collect::<Vec<_>>().join(" ")
}

pub fn bag(rows: impl IntoIterator<Item = Row>) -> Bag {
    let mut bag = Bag::new();
    rows.into_iter().for_each(|row| *bag.entry(text(&row)).or_default() += 1);
    bag
}

pub fn add_changes(bag: &mut Bag, changes: &Changes) {
    let mut seen = HashSet::new();
    for (row, diff) in changes.iter() {
        assert!(diff != 0 && seen.insert(row.clone()), "the changes are not net");
        *bag.entry(text(&row)).or_default() += diff;
    }
    bag.retain(|_, copies| *copies != 0);
}

pub fn query(text: &str) -> Query {
    Query::parse(&format!("{PREFIXES}{text}"), None).unwrap_or_else(|error| panic!("{error}"))
}

/// An engine with some TriG in it.
pub fn engine(data: &str) -> Engine {
    let source = Source::reader(Cursor::new(format!("{PREFIXES}{data}")), RdfFormat::TriG);
    Engine::builder().workers(2).load(source).unwrap().build().unwrap()
}

pub fn ask(engine: &Engine, question: &str) -> Vec<String> {
    engine
        .query(&query(question))
        .unwrap_or_else(|error| panic!("{error}"))
        .rows()
        .map(|row| text(&row))
        .collect()
}

pub fn update(engine: &Engine, request: &str) -> Result<u64, sparflow::Error> {
    let mut transaction = engine.transaction();
    transaction.update(&Update::parse(&format!("{PREFIXES}{request}"), None)?)?;
    transaction.commit()
}

/// How a run of the binary ended.
#[derive(Debug, PartialEq)]
pub struct Run {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Run {
    #[track_caller]
    pub fn succeeded(self) -> String {
        assert_eq!(self.status, Some(0), "{self:?}");
        self.out
    }

    /// Checks that it failed with a message that has all these parts, and gives what it printed.
    #[track_caller]
    pub fn failed_with(self, parts: &[&str]) -> String {
        assert_eq!(self.status, Some(1), "{self:?}");
        parts
            .iter()
            .for_each(|part| assert!(self.err.contains(part), "no {part:?} in {:?}", self.err));
        self.out
    }
}

pub fn command(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sparflow"));
    command.current_dir(folder).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub fn run_in(folder: &Path, arguments: &[&str], input: &[u8]) -> Run {
    let mut child = command(folder).args(arguments).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // It may end without reading its input.
        scope.spawn(move || stdin.write_all(input).ok());
        child.wait_with_output().unwrap()
    });
    output.into()
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code(), out, err }
    }
}

/// A scratch folder in which to run the binary.
pub struct Folder(pub TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        std::fs::write(self.0.path().join(name), content).unwrap();
        self
    }

    /// The arguments are split at spaces.
    pub fn run(&self, arguments: &str) -> Run {
        self.pipe(arguments, b"")
    }

    pub fn pipe(&self, arguments: &str, input: impl AsRef<[u8]>) -> Run {
        run_in(self.0.path(), &arguments.split(' ').collect::<Vec<_>>(), input.as_ref())
    }
}
