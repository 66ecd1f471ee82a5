//! `sparflow serve`, which opens the store or loads the data, and then starts the HTTP server.

use std::io;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anstream::{AutoStream, ColorChoice};
use bytesize::ByteSize;
use clap::builder::NonEmptyStringValueParser;
use clap::{Args, value_parser};
use oxrdfio::RdfFormat;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::reasoning::{FunctionFile, RuleLanguage, RuleSet};
use sparflow_compiler::syntax::SourceText;
use tracing_subscriber::EnvFilter;

use super::arguments::{DataOptions, SetupOptions};
use super::exit_with_usage_error;
use super::streams::StreamOptions;
use crate::connectors::{KafkaSource, SinkTarget};
use crate::engine::views::ViewLimits;
use crate::engine::{Engine, EngineBuilder, Workload, parse_named_shapes};
use crate::formats::input::Source;
use crate::persistence::{
    Store, StoreDirectory, StoredCatalog, StoredRuleSet, StoredShapes, StoredViews,
};
use crate::resources::Budget;
use crate::server::database::Database;
use crate::server::{self, AccessPolicy, ServerSettings, Sink, Streams};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Args)]
pub(super) struct ServeOptions {
    /// The address to listen on. With port 0 a free port is chosen, and the log shows which
    #[arg(long, value_name = "ADDRESS", env = "SPARFLOW_BIND", default_value = "127.0.0.1:7878", value_parser = parse_address)]
    bind: SocketAddr,
    /// Keep the data, the views, the rules and the functions in this folder. --data is loaded only
    /// if the store is new
    #[arg(long, value_name = "DIR")]
    store: Option<PathBuf>,
    /// Start with the data and the rules that the examples of the console use
    #[arg(long, conflicts_with = "store")]
    demo: bool,
    #[command(flatten)]
    streams: StreamOptions,
    /// Send each change of a view to `kafka://HOST:PORT/TOPIC`, or by POST to an http: or https: URL; repeatable
    #[arg(long, num_args = 2, value_names = ["VIEW", "URL"], help_heading = "Streams")]
    sink: Vec<String>,
    #[command(flatten)]
    access: AccessOptions,
    #[command(flatten)]
    limits: LimitOptions,
    #[command(flatten)]
    setup: SetupOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Access")]
struct AccessOptions {
    /// The bearer token that can read
    #[arg(long, value_name = "TOKEN", env = "SPARFLOW_READ_TOKEN", hide_env_values = true, value_parser = NonEmptyStringValueParser::new())]
    read_token: Option<String>,
    /// The bearer token that can read and write
    #[arg(long, value_name = "TOKEN", env = "SPARFLOW_WRITE_TOKEN", hide_env_values = true, value_parser = NonEmptyStringValueParser::new())]
    write_token: Option<String>,
    /// Allow reading without a token, even though a token is set
    #[arg(long, conflicts_with = "read_token")]
    public_reads: bool,
    /// Refuse every change to the data, the views, the rules and the functions
    #[arg(long)]
    read_only: bool,
    /// Allow listening on an address other than loopback with no token set. Anyone who can reach
    /// the address can then use the server
    #[arg(long)]
    no_auth: bool,
    /// Allow web pages from this origin, such as `https://example.org`, to use the server. `*`
    /// allows any origin; repeatable
    #[arg(long, value_name = "ORIGIN")]
    cors: Vec<String>,
    /// A host name by which the server may be reached without a token; repeatable
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
struct LimitOptions {
    /// The maximum size of a request's body, both before and after decompression
    #[arg(long, value_name = "SIZE", default_value = "256MiB")]
    max_body: ByteSize,
    /// The maximum number of connections that are open at once
    #[arg(long, value_name = "N", default_value_t = 512, value_parser = value_parser!(u32).range(1..))]
    max_connections: u32,
    /// The maximum number of rows in one view
    #[arg(long, value_name = "N", default_value_t = 50_000_000)]
    max_view_rows: u64,
    /// How many changed rows each view keeps, so that subscribers that are behind can catch up
    #[arg(long, value_name = "N", default_value_t = 200_000)]
    history_rows: usize,
}

fn parse_address(text: &str) -> io::Result<SocketAddr> {
    text.to_socket_addrs()?.next().ok_or_else(|| io::Error::other("the name has no address"))
}

pub(super) fn run(options: ServeOptions) -> Result<()> {
    let ServeOptions { bind, store, demo, streams, sink, access, limits, setup } = options;
    let (sources, sinks) = (streams.sources(setup.data.lenient), parse_sinks(&sink));
    let AccessOptions {
        read_token,
        write_token,
        public_reads,
        read_only,
        no_auth,
        cors,
        allow_host,
    } = access;
    let access = AccessPolicy {
        read_token,
        write_token,
        has_public_reads: public_reads,
        is_read_only: read_only,
        allowed_origins: cors,
        allowed_hosts: allow_host,
    };
    if !bind.ip().is_loopback() && !access.has_token() && !no_auth {
        exit_with_usage_error(format!(
            "anyone who can reach {bind} could use the server; set --write-token or --read-token, or say --no-auth"
        ));
    }
    // Sources and sinks report their own failures, once each, where their client would log every attempt.
    let filter = EnvFilter::try_from_env("SPARFLOW_LOG")
        .unwrap_or_else(|_| EnvFilter::new("info,rskafka=off"));
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .log_internal_errors(false);
    log.with_ansi(AutoStream::choice(&io::stderr()) != ColorChoice::Never)
        .with_writer(io::stderr)
        .init();
    // The port is bound before the data is loaded, so that a port in use is reported at once.
    let listener = TcpListener::bind(bind).map_err(|cause| Error::from(cause).in_file(bind))?;
    let (builder, mirrors) = setup.builder()?;
    let budget =
        Budget { timeout: setup.engine.timeout.or(Some(DEFAULT_TIMEOUT)), ..setup.engine.budget() };
    let builder = builder
        .budget(budget)
        .conclusions(setup.reasoning.conclusions)
        .clock_without_ticker(streams.clock.kind);
    let builder = if demo { with_demo(builder)? } else { builder };
    let directory = store.map(|path| StoreDirectory::lock(&path)).transpose()?;
    let (engine, store, views) = open_engine(builder, directory, &setup.data, &sources)?;
    if engine.clock().is_none() && engine.expiring_quads() > 0 {
        tracing::warn!(
            "{} quads have an expiry, but nothing expires without --clock",
            engine.expiring_quads()
        );
    }
    engine.warnings()?.iter().for_each(|warning| tracing::warn!("{warning}"));
    let database = Database::start(
        engine,
        store,
        views,
        mirrors,
        ViewLimits { rows: limits.max_view_rows, history_rows: limits.history_rows },
    )?;
    server::serve(
        listener,
        database,
        Streams { sources, sinks },
        ServerSettings {
            access,
            max_body_bytes: limits.max_body.0,
            max_connections: limits.max_connections as usize,
        },
    )
}

/// Parses the values of `--sink`. Exits if one is invalid.
fn parse_sinks(values: &[String]) -> Vec<Arc<Sink>> {
    let mut sinks = Vec::<Arc<Sink>>::new();
    for pair in values.chunks(2) {
        let (view, target) = (&pair[0], SinkTarget::parse(&pair[1]));
        let target = target.unwrap_or_else(|cause| {
            exit_with_usage_error(format!("--sink takes a view's name and then a URL, but {cause}"))
        });
        if sinks
            .iter()
            .any(|other| other.view == *view && other.target.identity() == target.identity())
        {
            exit_with_usage_error(format!(
                "the view {view} has two sinks to the same topic or URL, {target}"
            ));
        }
        sinks.push(Arc::new(Sink::new(view.clone(), target)));
    }
    sinks
}

fn with_demo(mut builder: EngineBuilder) -> Result<EngineBuilder> {
    let rules =
        SourceText { text: include_str!("../../examples/demo/rules.rq"), base: None, name: "demo" };
    builder
        .catalog
        .named
        .insert(rules.name.to_owned(), RuleSet::parse(rules, RuleLanguage::Sparql)?);
    let shapes = SourceText { text: include_str!("../../examples/demo/shapes.ttl"), ..rules };
    builder
        .catalog
        .named_shapes
        .insert(shapes.name.to_owned(), parse_named_shapes(shapes, "text/turtle", false)?);
    builder.load(Source::reader(
        &include_bytes!("../../examples/demo/data.ttl")[..],
        RdfFormat::Turtle,
    ))
}

/// Restores the engine, its views and the offsets of the sources from the store, if one exists. Otherwise it loads the data
/// files, and creates a store from them if there is a directory for one.
fn open_engine(
    mut builder: EngineBuilder,
    mut directory: Option<StoreDirectory>,
    data: &DataOptions,
    sources: &[Arc<KafkaSource>],
) -> Result<(Engine, Option<Store>, StoredViews)> {
    let stored = directory
        .as_mut()
        .map(|directory| directory.read(&builder.dictionary))
        .transpose()?
        .flatten();
    let Some((snapshot, StoredCatalog { views, rule_sets, libraries, shapes, offsets })) = stored
    else {
        builder = builder.restrict_to(Workload::Anything)?;
        data.load(&mut builder)?;
        let store = directory
            .map(|directory| directory.create(&builder.initial, &builder.dictionary))
            .transpose()?;
        return Ok((builder.build()?, store, Vec::new()));
    };
    if !(data.data.is_empty() && data.graph.is_empty()) {
        tracing::warn!(
            "the store exists, so --data and --graph are not loaded again; POST to /store adds data"
        );
    }
    tracing::info!(epoch = snapshot.epoch, views = views.len(), "opened the store");
    for StoredRuleSet { name, language, text, base } in rule_sets {
        let rules = RuleSet::parse_stored(
            SourceText { text: &text, base: base.as_deref(), name: &name },
            language,
        )?;
        if let Some(error) = &rules.parsed().file.idle_rule {
            tracing::warn!("a stored rule can never match: {error}");
        }
        builder.catalog.named.insert(name, rules);
    }
    for (name, text, base) in libraries {
        let functions =
            FunctionFile::parse(SourceText { text: &text, base: base.as_deref(), name: &name })?;
        builder.catalog.named_functions.insert(name, functions);
    }
    for StoredShapes { name, media_type, text, base, is_enforced } in shapes {
        let source = SourceText { text: &text, base: base.as_deref(), name: &name };
        let shapes = parse_named_shapes(source, &media_type, is_enforced)?;
        builder.catalog.named_shapes.insert(name, shapes);
    }
    sources.iter().for_each(|source| source.resume_from(&offsets));
    let store =
        directory.map(|directory| directory.open(&snapshot, &builder.dictionary)).transpose()?;
    builder.initial = snapshot;
    Ok((builder.build()?, store, views))
}
