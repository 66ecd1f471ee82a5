//! The `sparflow` command.

mod arguments;
mod cluster;
mod explain;
mod formats;
mod infer;
mod loading;
mod query;
mod reasoning;
mod remotes;
#[cfg(feature = "server")]
mod serve;
mod translate;
mod watch;
mod watchdog;
mod why;

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};

use self::arguments::{Arguments, Command};

/// Runs the command line. It is public only for the binary's sake.
#[doc(hidden)]
pub fn run_command_line() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Query(options) => query::run(&options),
        Command::Watch(options) => watch::run(&options),
        Command::Explain(options) => explain::run(options),
        Command::Infer(options) => infer::run(&options),
        Command::Why(options) => why::run(&options),
        Command::Translate(options) => translate::run(&options),
        #[cfg(feature = "server")]
        Command::Serve(options) => serve::run(options),
        Command::Completions { shell } => {
            // The generator panics if it cannot write, as into a pipe that has been closed.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "sparflow", &mut script);
            io::stdout().write_all(&script).map_err(Into::into)
        }
        Command::Worker(options) => cluster::run(&options),
    };
    cluster::leave();
    match outcome {
        Err(error) if !error.is_closed_pipe() => {
            tell(error);
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// Writes a line to standard error. If that is closed, there is nobody to tell.
fn tell(message: impl Display) {
    writeln!(io::stderr(), "{message}").ok();
}

/// Ends the program as for any other wrong use of the command line.
fn wrong_usage(message: impl Display) -> ! {
    Arguments::command().error(ErrorKind::ArgumentConflict, message).exit()
}

fn standard_output() -> impl Write {
    BufWriter::with_capacity(64 << 10, io::stdout().lock())
}
