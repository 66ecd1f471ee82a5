//! `--cluster`, and `sparflow worker`.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;
use std::{io, thread};

use bytesize::ByteSize;
use clap::Args;
use sparflow_compiler::error::{Error, ErrorKind, Location, Result};
use sparflow_dataflows::{Cluster, Membership};

use super::watchdog::Watchdog;
use super::{tell, wrong_usage};
use crate::formats::input::read_text;
use crate::resources::{Budget, memory};

/// The one that this process leads, so that it can end it in order.
static LED: OnceLock<Cluster> = OnceLock::new();

#[derive(Args)]
pub(super) struct WorkerOptions {
    /// One `host:port` a line, the same for all processes
    #[arg(long, value_name = "FILE")]
    cluster: PathBuf,
    /// Which of those this is, counted from 0; process 0 is the one that runs a command
    #[arg(long, value_name = "I", value_parser = clap::value_parser!(u16).range(1..))]
    process: u16,
    /// The memory allowed, such as 500MB or 8GiB [default: 60% of the machine's]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<ByteSize>,
}

pub(super) fn run(options: &WorkerOptions) -> Result<()> {
    let cluster = join(&options.cluster, options.process.into(), 1)?;
    let _watchdog = Watchdog::start(Budget {
        timeout: None,
        memory_limit: options.memory_limit.map(|size| size.0),
    })?;
    cluster.run_workers(memory::release_unused).map_err(|reason| Error::new(ErrorKind::Io, reason))
}

/// Joins as process 0, and ends the program if the cluster fails.
pub(super) fn lead(path: &Path, threads: usize) -> Result<Cluster> {
    let cluster = join(path, 0, threads)?;
    let watched = LED.get_or_init(|| cluster.clone());
    thread::Builder::new().name("cluster".to_owned()).spawn(|| {
        if let Err(reason) = watched.wait() {
            // What is waiting for an answer has time to fail by itself, and none is cut off.
            thread::sleep(Duration::from_millis(500));
            let _output = io::stdout().lock();
            tell(reason);
            std::process::exit(1);
        }
    })?;
    Ok(cluster)
}

/// Lets the other processes end too, if there are any.
pub(super) fn leave() {
    LED.get().into_iter().for_each(Cluster::leave);
}

fn join(path: &Path, process: usize, threads: usize) -> Result<Cluster> {
    let hosts = hosts(&read_text(path)?).map_err(|error| error.in_file(path.display()))?;
    if process >= hosts.len() {
        wrong_usage(format!(
            "{} lists no process {process}; the first is process 0",
            path.display()
        ));
    }
    let membership =
        Membership { hosts, process, threads, version: env!("CARGO_PKG_VERSION").to_owned() };
    Ok(Cluster::join(membership, &|late| tell(format!("waiting for {late}")))?)
}

/// Empty lines, and what follows `#`, are left out.
fn hosts(text: &str) -> Result<Vec<String>> {
    let mut hosts = Vec::new();
    for (number, line) in
        (1..).zip(text.trim_start_matches('\u{FEFF}').lines().flat_map(|line| line.split('\r')))
    {
        let host = line.split('#').next().unwrap_or_default().trim();
        let is_address = host.rsplit_once(':').is_some_and(|(name, port)| {
            !name.is_empty()
                && !name.contains([' ', '\t', ',', '/'])
                && port.parse::<u16>().is_ok_and(|port| port > 0)
        });
        let fault = match host {
            "" => continue,
            _ if !is_address => "expected `host:port`",
            _ if hosts.iter().any(|earlier| earlier == host) => "this address is listed twice",
            _ => {
                hosts.push(host.to_owned());
                continue;
            }
        };
        return Err(Error::syntax(fault).at(Location::in_line(number, line, 0)));
    }
    Ok(hosts)
}
