//! Connecting every two processes, in whatever order they start.
//!
//! Each process listens on its own address, and dials those before it in the host list twice: once
//! for control and once for rows. Both ends of a connection first send one line of greeting. No
//! version may change the form of that line, since it is how different versions recognise each
//! other.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

/// How long the other end may take to connect, or to send its line.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(20);
const LONGEST_LINE: u64 = 1 << 16;

/// One process's place in a cluster.
#[derive(Clone)]
pub struct Membership {
    /// A `host:port` for each process.
    pub hosts: Vec<String>,
    /// This process's position in `hosts`.
    pub process: usize,
    /// How many workers each process has. The number that process 0 gives holds for all.
    pub threads: usize,
    /// The program's version, without spaces. It must be the same in all processes.
    pub version: String,
}

/// The connections for control and for rows.
pub(super) type PeerStreams = [TcpStream; 2];

struct PeerGreeting {
    process: usize,
    channel: usize,
    threads: usize,
}

impl Membership {
    pub(super) fn name(&self, process: usize) -> String {
        format!("process {process} at {}", self.hosts[process])
    }

    /// Makes the connections with each other process. `waiting` is called once with the name of
    /// each that is late.
    pub(super) fn connect(
        &mut self,
        waiting: &dyn Fn(&str),
    ) -> io::Result<Vec<Option<PeerStreams>>> {
        let own = &self.hosts[self.process];
        let cannot_listen = |cause| {
            io::Error::other(format!("{} cannot listen there: {cause}", self.name(self.process)))
        };
        let listener = TcpListener::bind(own).map_err(cannot_listen)?;
        listener.set_nonblocking(true)?;
        let mut streams = Vec::from_iter(self.hosts.iter().map(|_| [None, None]));
        let mut start = Some(Instant::now());
        loop {
            let others = (0..streams.len()).filter(|&process| process != self.process);
            let missing = Vec::from_iter(
                others.filter(|&process| streams[process].iter().any(Option::is_none)),
            );
            if missing.is_empty() {
                return Ok(streams
                    .into_iter()
                    .map(|[control, rows]| Some([control?, rows?]))
                    .collect());
            }
            if start.take_if(|start| start.elapsed() > CONNECT_TIMEOUT).is_some() {
                missing.iter().for_each(|&process| waiting(&self.name(process)));
            }
            let next = missing.iter().find(|&&process| process < self.process);
            let dialled = next.and_then(|&process| {
                Some((self.dial(process)?, Some(usize::from(streams[process][0].is_some()))))
            });
            let Some((stream, channel)) =
                dialled.or_else(|| Some((listener.accept().ok()?.0, None)))
            else {
                std::thread::sleep(RETRY);
                continue;
            };
            match self.greet(&stream, channel)? {
                Some(PeerGreeting { process, channel, threads }) => {
                    self.threads = if process == 0 { threads } else { self.threads };
                    streams[process][channel] = Some(stream);
                }
                None => std::thread::sleep(RETRY),
            }
        }
    }

    fn dial(&self, process: usize) -> Option<TcpStream> {
        let mut addresses = self.hosts[process].to_socket_addrs().ok()?;
        // Dialling a free port of one's own host can connect a socket to itself.
        let is_other = |stream: &TcpStream| stream.local_addr().ok() != stream.peer_addr().ok();
        addresses.find_map(|address| {
            TcpStream::connect_timeout(&address, CONNECT_TIMEOUT).ok().filter(is_other)
        })
    }

    /// Exchanges greetings. The end that dialled passes a `channel` (0 for control, 1 for rows),
    /// and speaks first. Returns `None` if the other end is not a sparflow process, and an error if
    /// it is one that does not fit this cluster.
    fn greet(
        &self,
        mut stream: &TcpStream,
        channel: Option<usize>,
    ) -> io::Result<Option<PeerGreeting>> {
        let (hosts, own) = (self.hosts.join(","), self.process);
        let line = |channel| {
            format!("sparflow {} {own} {channel} {} {hosts}\n", self.version, self.threads)
        };
        stream.set_nonblocking(false)?;
        stream.set_nodelay(true)?;
        // A process that is dialled may itself be dialling, so its answer is given more time.
        stream.set_read_timeout(Some(if channel.is_some() {
            30 * CONNECT_TIMEOUT
        } else {
            CONNECT_TIMEOUT
        }))?;
        channel.map(|channel| stream.write_all(line(channel).as_bytes()));
        let theirs = read_line(stream);
        let ["sparflow", version, process, their_channel, threads, their_hosts] =
            Vec::from_iter(theirs.split(' '))[..]
        else {
            return Ok(None);
        };
        let [Ok(process), Ok(their_channel @ 0..2), Ok(threads @ 1..)] =
            [process, their_channel, threads].map(str::parse::<usize>)
        else {
            return Ok(None);
        };
        if channel.is_none() && stream.write_all(line(their_channel).as_bytes()).is_err() {
            return Ok(None);
        }
        let problem = if version != self.version {
            format!("has version {version}, and this one has version {}", self.version)
        } else if their_hosts != hosts {
            format!("has the host list {their_hosts}, and this one has {hosts}")
        } else if process >= self.hosts.len()
            || process == own
            || (process < own) != channel.is_some()
        {
            "is not at the address that the host list gives it".to_owned()
        } else {
            stream.set_read_timeout(None)?;
            return Ok(Some(PeerGreeting { process, channel: their_channel, threads }));
        };
        Err(io::Error::other(format!("the cluster is refused: process {process} {problem}")))
    }
}

/// Reads one line, and nothing past its end. The result is empty if no whole line arrives.
fn read_line(stream: &TcpStream) -> String {
    let (mut stream, mut line, mut byte) = (stream.take(LONGEST_LINE), Vec::new(), [0]);
    while stream.read_exact(&mut byte).is_ok() {
        if byte == *b"\n" {
            return String::from_utf8_lossy(&line).into_owned();
        }
        line.extend(byte);
    }
    String::new()
}
