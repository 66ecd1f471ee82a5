//! Running on several processes. The one that is given `--cluster` leads as process 0, and the
//! others run `sparflow worker`.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;
use std::{io, thread};

use bytesize::ByteSize;
use clap::Args;
use sparflow_compiler::error::{Error, ErrorKind, Location, Result};
use sparflow_dataflows::{Cluster, Membership};

use super::{exit_with_usage_error, print_to_stderr};
use crate::formats::input::read_text;
use crate::resources::{Budget, memory};

/// The cluster that this process leads, if any. It is kept so that [`leave`] can shut it down.
static LED_CLUSTER: OnceLock<Cluster> = OnceLock::new();

#[derive(Args)]
pub(super) struct WorkerOptions {
    /// The file that lists the processes, one `host:port` a line. All of them must be given the
    /// same list
    #[arg(long, value_name = "FILE")]
    cluster: PathBuf,
    /// The position of this process in the list, counted from 0. Process 0 is the one that runs a
    /// command with --cluster
    #[arg(long, value_name = "I", value_parser = clap::value_parser!(u16).range(1..))]
    process: u16,
    /// The memory allowed, such as 500MB or 8GiB [default: 60% of the machine's]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<ByteSize>,
}

pub(super) fn run(options: &WorkerOptions) -> Result<()> {
    let cluster = join(&options.cluster, options.process.into(), 1)?;
    let budget = Budget { timeout: None, memory_limit: options.memory_limit.map(|size| size.0) };
    let memory_excess = || budget.check_process(None).err().map(|error| error.to_string());
    cluster
        .run_workers(memory::release_unused, memory_excess)
        .map_err(|reason| Error::new(ErrorKind::Io, reason))
}

/// Joins as process 0, and ends the program if the cluster fails.
pub(super) fn lead(path: &Path, threads: usize) -> Result<Cluster> {
    let cluster = join(path, 0, threads)?;
    let watched = LED_CLUSTER.get_or_init(|| cluster.clone());
    thread::Builder::new().name("cluster".to_owned()).spawn(|| {
        if let Err(reason) = watched.wait() {
            // The pause lets a pending query fail with its own error. The lock keeps the exit from
            // cutting off an answer that is being written.
            thread::sleep(Duration::from_millis(500));
            let _output = io::stdout().lock();
            print_to_stderr(reason);
            std::process::exit(1);
        }
    })?;
    Ok(cluster)
}

/// If this process leads a cluster, lets the other processes exit.
pub(super) fn leave() {
    if let Some(cluster) = LED_CLUSTER.get() {
        cluster.leave();
    }
}

fn join(path: &Path, process: usize, threads: usize) -> Result<Cluster> {
    let hosts = parse_hosts(&read_text(path)?).map_err(|error| error.in_file(path.display()))?;
    if process >= hosts.len() {
        exit_with_usage_error(format!(
            "{} lists no process {process}; the first is process 0",
            path.display()
        ));
    }
    let membership =
        Membership { hosts, process, threads, version: env!("CARGO_PKG_VERSION").to_owned() };
    Ok(Cluster::join(membership, &|late| print_to_stderr(format!("waiting for {late}")))?)
}

/// Parses a list with one `host:port` a line. Empty lines and comments after `#` are ignored.
fn parse_hosts(text: &str) -> Result<Vec<String>> {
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
        let message = match host {
            "" => continue,
            _ if !is_address => "expected `host:port`",
            _ if hosts.iter().any(|earlier| earlier == host) => "this address is listed twice",
            _ => {
                hosts.push(host.to_owned());
                continue;
            }
        };
        return Err(Error::syntax(message).at(Location::in_line(number, line, 0)));
    }
    Ok(hosts)
}
