//! A program written against the library's first release, commit 0a16b1f.
//!
//! It names every public item of that release, and pins each signature and trait, so that a change
//! which would break such a program stops this file from compiling. Add to it, but change nothing
//! that is here.

use std::ffi::OsStr;
use std::fmt::{Debug, Display};
use std::io::{self, Cursor, Read};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use sparflow::oxrdf::{GraphName, Literal, NamedNode, Quad, QuadRef, Term, Variable};
use sparflow::{
    Answer, Changes, Engine, EngineBuilder, Entailment, Error, ErrorKind, Functions, Query,
    QueryKind, RdfFormat, RuleLanguage, Rules, Source, StandingQuery, Transaction, Update,
};

type Row = Vec<Option<Term>>;
type RowChange = (Row, i64);
type Outcome<T> = Result<T, Error>;

/// Compiles only if each of the types has all the traits.
macro_rules! implements {
    ($($type:ty),+: $($traits:tt)+) => {
        const _: () = {
            const fn check<T: $($traits)+>() {}
            $(check::<$type>();)+
        };
    };
}

implements!(QueryKind, ErrorKind, Entailment, RuleLanguage: Copy + Debug + Eq);
implements!(Query, Update, Rules, Functions: Clone + Debug);
implements!(Error: std::error::Error + Clone + Display + From<io::Error>);
implements!(Engine: Clone);
implements!(EngineBuilder: Default);

// The auto traits, which a change to a private field can take away.
implements!(QueryKind, ErrorKind, Entailment, RuleLanguage, Query, Update, Rules, Functions, Error:
    Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static);
implements!(Engine, EngineBuilder, Answer, Changes: Send + Sync + Unpin + 'static);
implements!(Source, StandingQuery: Send + Unpin + 'static);
implements!(Transaction<'static>: Sync + Unpin);

// The re-exports are these versions of these crates, so a program can mix them with its own.
const _: fn(sparflow::oxrdf::Term) -> oxrdf::Term = |term| term;
const _: fn(RdfFormat) -> oxrdfio::RdfFormat = |format| format;

const _: fn() -> ExitCode = sparflow::run_command_line;

const _: fn() -> EngineBuilder = Engine::builder;
const _: fn(&Engine) -> u64 = Engine::epoch;
const _: for<'a> fn(&'a Engine) -> Transaction<'a> = Engine::transaction;
const _: fn(&Engine, &Query) -> Outcome<Answer> = Engine::query;
const _: fn(&Engine, &Query) -> Outcome<StandingQuery> = Engine::watch;

const _: fn(EngineBuilder, usize) -> EngineBuilder = EngineBuilder::workers;
const _: fn(EngineBuilder, u32) -> EngineBuilder = EngineBuilder::max_rounds;
const _: fn(EngineBuilder, Duration) -> EngineBuilder = EngineBuilder::timeout;
const _: fn(EngineBuilder, u64) -> EngineBuilder = EngineBuilder::memory_limit;
const _: fn(EngineBuilder, &str) -> EngineBuilder = EngineBuilder::allow_service;
const _: fn(EngineBuilder, Rules) -> EngineBuilder = EngineBuilder::rules;
const _: fn(EngineBuilder, Functions) -> EngineBuilder = EngineBuilder::functions;
const _: fn(EngineBuilder, Rules) -> EngineBuilder = EngineBuilder::module;
const _: fn(EngineBuilder, Entailment) -> EngineBuilder = EngineBuilder::entailment;
const _: fn(EngineBuilder) -> EngineBuilder = EngineBuilder::networked_graphs;
const _: fn(EngineBuilder) -> EngineBuilder = EngineBuilder::allow_inconsistent;
const _: fn(EngineBuilder) -> EngineBuilder = EngineBuilder::without_optimiser;
const _: fn(EngineBuilder, Source) -> Outcome<EngineBuilder> = EngineBuilder::load;
const _: fn(EngineBuilder) -> Outcome<Engine> = EngineBuilder::build;

const _: fn(&str, Option<&str>) -> Outcome<Query> = Query::parse;
const _: fn(&Query) -> QueryKind = Query::kind;
const _: fn(&Query) -> &[Variable] = Query::variables;
const _: fn(&str, Option<&str>) -> Outcome<Update> = Update::parse;
const _: fn(&str, RuleLanguage, Option<&str>) -> Outcome<Rules> = Rules::parse;
const _: fn(&str, Option<&str>) -> Outcome<Functions> = Functions::parse;

const _: fn(&Answer) -> u64 = Answer::epoch;
const _: fn(&Answer) -> &[Variable] = Answer::variables;
const _: fn(&Answer) -> u64 = Answer::len;
const _: fn(&Answer) -> bool = Answer::is_empty;
const _: fn(&Answer) -> Box<dyn Iterator<Item = Row> + Send + '_> =
    |answer| Box::new(answer.rows());

const _: fn(&StandingQuery) -> &[Variable] = StandingQuery::variables;
const _: fn(&mut StandingQuery) -> Outcome<Changes> = StandingQuery::next_changes;
const _: fn(&Changes) -> u64 = Changes::epoch;
const _: fn(&Changes) -> bool = Changes::is_empty;
const _: fn(&Changes) -> Box<dyn Iterator<Item = RowChange> + Send + '_> =
    |changes| Box::new(changes.iter());

const _: fn(&mut Transaction<'static>, Source) -> Outcome<()> = Transaction::load;
const _: fn(&mut Transaction<'static>, &Update) -> Outcome<()> = Transaction::update;
const _: fn(Transaction<'static>) -> Outcome<u64> = Transaction::commit;

const _: fn(Source, RdfFormat) -> Source = Source::format;
const _: fn(Source, NamedNode) -> Source = Source::graph;
const _: fn(Source, NamedNode) -> Source = Source::base;
const _: fn(Source) -> Source = Source::lenient;

const _: fn(&Error) -> ErrorKind = Error::kind;
const _: fn(&Error) -> Option<(u64, usize)> = Error::position;

/// The methods with generic arguments. Each must take any type that has the release's bounds.
#[expect(dead_code, reason = "compiling it is the check")]
fn generic_signatures<'a, 'q, Place, File, Owned, Value, Statement, Reader>()
where
    Place: AsRef<OsStr>,
    File: AsRef<Path>,
    Owned: Into<PathBuf>,
    Value: Into<Term>,
    Statement: Into<QuadRef<'q>>,
    Reader: Read + Send + 'static,
{
    let _: fn(EngineBuilder, Place) -> EngineBuilder = EngineBuilder::allow_load;
    let _: fn(File) -> Outcome<Query> = Query::from_file;
    let _: fn(File) -> Outcome<Update> = Update::from_file;
    let _: fn(File) -> Outcome<Rules> = Rules::from_file;
    let _: fn(File) -> Outcome<Functions> = Functions::from_file;
    let _: fn(Query, &str, Value) -> Outcome<Query> = Query::bind;
    let _: fn(Update, &str, Value) -> Outcome<Update> = Update::bind;
    let _: fn(&mut Transaction<'a>, Statement) = Transaction::insert;
    let _: fn(&mut Transaction<'a>, Statement) = Transaction::remove;
    let _: fn(&mut Transaction<'a>, Reader) -> Outcome<()> = Transaction::patch;
    let _: fn(Owned) -> Source = Source::file;
    let _: fn(Reader, RdfFormat) -> Source = Source::reader;
}

/// A program can cast a variant to its number, so the order of the variants is public too.
#[test]
fn the_enums_keep_their_variants() {
    // `QueryKind` is the one enum that is not `non_exhaustive`, so a new variant would be a break.
    let kinds = ["SELECT * {}", "ASK {}", "CONSTRUCT {} {}"].map(|text| {
        match Query::parse(text, None).unwrap().kind() {
            kind @ (QueryKind::Solutions | QueryKind::Boolean | QueryKind::Graph) => kind as u8,
        }
    });
    assert_eq!(kinds, [0, 1, 2]);
    let errors = [
        ErrorKind::Syntax,
        ErrorKind::Unsupported,
        ErrorKind::Limit,
        ErrorKind::Timeout,
        ErrorKind::Conflict,
        ErrorKind::Inconsistent,
        ErrorKind::Denied,
        ErrorKind::Io,
        ErrorKind::Storage,
        ErrorKind::Internal,
    ];
    assert_eq!(errors.map(|kind| kind as u8), [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    let regimes =
        [Entailment::Rdfs, Entailment::Owl2Rl, Entailment::Owl2Ql, Entailment::Owl2QlOpen];
    assert_eq!(regimes.map(|regime| regime as u8), [0, 1, 2, 3]);
    let languages = [RuleLanguage::Sparql, RuleLanguage::Datalog, RuleLanguage::Notation3];
    assert_eq!(languages.map(|language| language as u8), [0, 1, 2]);
}

#[test]
fn an_error_has_its_kind_and_position() {
    let error = Query::parse("SELECT *\n{ ] }", None).unwrap_err();
    assert_eq!((error.kind(), error.position()), (ErrorKind::Syntax, Some((2, 3))));
    assert_eq!(Error::from(io::Error::other("lost")).kind(), ErrorKind::Io);
}

#[test]
fn a_program_loads_updates_and_follows_a_query() -> Outcome<()> {
    let iri = |name: &str| NamedNode::new_unchecked(format!("x:{name}"));
    let rules = "CONSTRUCT { ?s <x:q> ?o } WHERE { ?s <x:p> ?o }";
    let engine = EngineBuilder::default()
        .workers(1)
        .rules(Rules::parse(rules, RuleLanguage::Sparql, None)?)
        .functions(Functions::parse("FUNCTION <x:twice>(?n) { 2 * ?n }", None)?)
        .load(Source::reader(Cursor::new("<x:a> <x:p> 1 ."), RdfFormat::Turtle))?
        .build()?;
    let text = "PARAMETERS ?s SELECT (<x:twice>(?o) AS ?n) { ?s <x:q> ?o } ORDER BY ?n";
    let query = Query::parse(text, None)?.bind("s", iri("a"))?;
    let row = |number: i64| vec![Some(Term::from(Literal::from(number)))];
    let mut standing = engine.watch(&query)?;
    assert_eq!(Vec::from_iter(standing.next_changes()?.iter()), [(row(2), 1)]);

    let quad =
        |number: i64| Quad::new(iri("a"), iri("p"), Literal::from(number), GraphName::DefaultGraph);
    let mut transaction = engine.transaction();
    transaction.remove(&quad(1));
    transaction.insert(&quad(2));
    transaction.update(&Update::parse("INSERT DATA { <x:a> <x:p> 3 }", None)?)?;
    transaction.patch(Cursor::new(format!("TX .\nA {} .\nTC .\n", quad(4))))?;
    let epoch = transaction.commit()?;

    let (changes, answer) = (standing.next_changes()?, engine.query(&query)?);
    assert_eq!([changes.epoch(), answer.epoch(), engine.epoch()], [epoch; 3]);
    assert_eq!(changes.iter().map(|(_, diff)| diff).sum::<i64>(), 2);
    assert_eq!(answer.variables(), [Variable::new_unchecked("n")]);
    assert_eq!(Vec::from_iter(answer.rows()), [4, 6, 8].map(row));
    Ok(())
}
