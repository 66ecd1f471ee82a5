//! Turning the options that the subcommands share into a parsed query and a loaded engine.

use std::io;
use std::mem::ManuallyDrop;
use std::path::Path;
use std::sync::Arc;

use indicatif::{ProgressBar, ProgressStyle};
use oxrdfio::RdfFormat;
use sparflow_compiler::error::Result;
use sparflow_compiler::syntax::SourceText;

use super::arguments::{
    DataOptions, EngineOptions, ParameterOptions, QueryInput, SetupOptions, parse_iri,
};
use super::{exit_with_usage_error, print_to_stderr};
use crate::connectors::Mirror;
use crate::engine::{Clock, Engine, EngineBuilder, Query, Workload};
use crate::formats::input::{Source, file_url, read_text};
use crate::resources::Budget;

pub(super) fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

impl QueryInput {
    pub fn parse(&self) -> Result<Query> {
        self.with_text(|SourceText { text, base, name }| Query::parse_named(text, base, name))
    }

    /// Calls `read` with the query's text, which comes from its file or from `-e`.
    pub fn with_text<R>(&self, read: impl FnOnce(SourceText<'_>) -> Result<R>) -> Result<R> {
        let path = self.file.as_deref().unwrap_or(Path::new("."));
        let base = self.base.clone().map(|base| base.into_string()).or_else(|| file_url(path));
        match &self.text {
            Some(text) => read(SourceText { text, base: base.as_deref(), name: "-e" }),
            None => read(SourceText {
                text: &read_text(path)?,
                base: base.as_deref(),
                name: &path.display().to_string(),
            }),
        }
    }
}

impl ParameterOptions {
    pub fn bind(&self, query: Query) -> Result<Query> {
        self.param.iter().try_fold(query, |query, (name, term)| query.bind_text((name, term)))
    }
}

impl SetupOptions {
    /// A builder that has no data yet, and the mirrors that are to feed it.
    pub fn builder(&self) -> Result<(EngineBuilder, Vec<Arc<Mirror>>)> {
        let (builder, mirrors) = self.remotes.apply(self.engine.builder(), self.engine.budget());
        let builder = self
            .allow_load
            .iter()
            .fold(builder, EngineBuilder::allow_load)
            .lenient_imports(self.data.lenient);
        let mut builder = self.reasoning.apply(builder)?;
        if let Some(path) = &self.engine.cluster {
            builder = builder.cluster(|threads| super::cluster::lead(path, threads))?;
        }
        Ok((builder, mirrors))
    }

    /// Builds an engine, and loads the part of the data that the workload can read.
    ///
    /// The engine is never dropped. The program ends soon after, which frees the memory sooner than
    /// dropping it piece by piece.
    pub fn engine(&self, workload: Workload<'_>) -> Result<ManuallyDrop<Engine>> {
        self.engine_with_clock(workload, None)
    }

    /// As [`Self::engine`], with a clock that stays where it starts.
    pub fn engine_with_clock(
        &self,
        workload: Workload<'_>,
        clock: Option<Clock>,
    ) -> Result<ManuallyDrop<Engine>> {
        let (builder, mirrors) = self.builder()?;
        let mut builder = builder.clock_without_ticker(clock).restrict_to(workload)?;
        self.data.load(&mut builder)?;
        for mirror in mirrors {
            builder.replace_graph(&mirror.graph, &mirror.fetch()?);
        }
        let engine = ManuallyDrop::new(builder.build()?);
        engine.warnings()?.into_iter().for_each(print_to_stderr);
        Ok(engine)
    }
}

impl EngineOptions {
    pub fn budget(&self) -> Budget {
        Budget { timeout: self.timeout, memory_limit: self.memory_limit.map(|size| size.0) }
    }

    /// A builder without limits on time and memory, since the watchdog enforces those.
    fn builder(&self) -> EngineBuilder {
        let mut builder = Engine::builder().max_rounds(self.max_rounds).memory_limit(u64::MAX);
        if let Some(workers) = self.workers {
            builder = builder.workers(workers.into());
        }
        if self.no_interpreter {
            builder = builder.without_interpreter();
        }
        if self.unordered_limit {
            builder = builder.unordered_limit();
        }
        if self.no_optimiser { builder.without_optimiser() } else { builder }
    }
}

impl DataOptions {
    pub fn reads_standard_input(&self) -> bool {
        self.data
            .iter()
            .chain(self.graph.iter().skip(1).step_by(2))
            .any(|path| is_standard_input(path))
    }

    /// The source for a data file or a patch, with the options applied. `-` is standard input.
    pub fn source(&self, path: &Path) -> Source {
        let mut source = Source::file(path);
        if is_standard_input(path) {
            source = Source::stream("standard input", io::stdin());
            source.base = file_url(Path::new("."));
            // TriG is a superset of Turtle and N-Triples, so this default reads all three.
            source.format = Some(RdfFormat::TriG);
        }
        source.format = self.data_format.or(source.format);
        source.base = self.data_base.clone().map(|base| base.into_string()).or(source.base);
        source.is_lenient = self.lenient;
        source
    }

    /// Loads the files, with a progress bar if standard error is a terminal.
    pub fn load(&self, builder: &mut EngineBuilder) -> Result<()> {
        let named = self.graph.chunks(2).map(|pair| match parse_iri(&pair[0].to_string_lossy()) {
            Ok(graph) => self.source(&pair[1]).graph(graph),
            Err(cause) => {
                exit_with_usage_error(format!("--graph takes an IRI and then a file, but {cause}"))
            }
        });
        let sources = Vec::from_iter(self.data.iter().map(|path| self.source(path)).chain(named));
        let names = Vec::from_iter(sources.iter().map(|source| source.name.clone()));
        let bar = progress_bar(&sources);
        let outcomes = builder.load_all(sources, &|bytes| bar.inc(bytes));
        bar.finish_and_clear();
        for (name, repairs) in names.iter().zip(outcomes) {
            repairs?.warnings(name, "statement").for_each(print_to_stderr);
        }
        Ok(())
    }
}

fn progress_bar(sources: &[Source]) -> ProgressBar {
    let (bar, template) = match sources.iter().map(Source::bytes).sum() {
        Some(bytes) => {
            (ProgressBar::new(bytes), "{msg} {wide_bar} {bytes} of {total_bytes}, {eta} left")
        }
        None => (ProgressBar::new_spinner(), "{msg} {spinner} {bytes}"),
    };
    let message = match sources {
        [only] => only.name.clone(),
        several => format!("{} files", several.len()),
    };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_message(message)
}
