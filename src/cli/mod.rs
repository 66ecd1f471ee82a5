//! The `sparflow` command.
//!
//! [`arguments`] defines the subcommands, and each is run by the module of its name (`worker` by
//! [`cluster`]). [`loading`] builds an engine from the options that they share. The doc comments on
//! the fields and variants of clap's types are the texts of `--help`.

mod arguments;
mod cluster;
mod explain;
mod exports;
mod formats;
mod infer;
mod loading;
mod query;
mod reasoning;
mod remotes;
#[cfg(feature = "server")]
mod serve;
mod streams;
mod translate;
mod validate;
mod watch;
mod watchdog;
mod why;

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};

use self::arguments::{CliCommand, CommandLine};

/// Runs the command line. It is public only for the binary's sake.
#[doc(hidden)]
pub fn run_command_line() -> ExitCode {
    let mut status = ExitCode::SUCCESS;
    let outcome = match CommandLine::parse().command {
        CliCommand::Query(options) => query::run(&options),
        CliCommand::Watch(options) => watch::run(&options),
        CliCommand::Explain(options) => explain::run(options),
        CliCommand::Infer(options) => infer::run(&options),
        CliCommand::Why(options) => why::run(&options),
        CliCommand::Validate(options) => validate::run(&options, &mut status),
        CliCommand::Translate(options) => translate::run(&options),
        #[cfg(feature = "server")]
        CliCommand::Serve(options) => serve::run(options),
        CliCommand::Completions { shell } => {
            // The generator panics if it cannot write, as into a pipe that has been closed.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut CommandLine::command(), "sparflow", &mut script);
            io::stdout().write_all(&script).map_err(Into::into)
        }
        CliCommand::Worker(options) => cluster::run(&options),
    };
    cluster::leave();
    match outcome {
        Err(error) if !error.is_closed_pipe() => {
            print_to_stderr(error);
            ExitCode::FAILURE
        }
        _ => status,
    }
}

/// Writes a line to standard error. A failure is ignored, since there is nowhere to report it.
fn print_to_stderr(message: impl Display) {
    writeln!(io::stderr(), "{message}").ok();
}

/// Prints a message in the style of clap's own errors, and exits with status 2.
fn exit_with_usage_error(message: impl Display) -> ! {
    CommandLine::command().error(ErrorKind::ArgumentConflict, message).exit()
}

fn standard_output() -> impl Write {
    BufWriter::with_capacity(64 << 10, io::stdout().lock())
}
