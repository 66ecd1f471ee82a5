//! The connections that timely sends rows over.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::thread;
use std::time::Duration;

use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::zero_copy::stream::Stream;
use timely::communication::{AllocatorBuilder, Hooks};

use super::{Cluster, control};

/// A connection to a peer. Timely panics when a read or a write fails, so on a failure this wrapper
/// ends the cluster instead, and the call never returns.
struct DataConnection {
    stream: TcpStream,
    cluster: Cluster,
    peer: usize,
}

/// The timely allocators of this process's workers. `streams` has a connection for each other
/// process.
pub(super) fn allocators(
    cluster: &Cluster,
    streams: Vec<Option<TcpStream>>,
) -> io::Result<Vec<AllocatorBuilder>> {
    let (own, mut hooks) = (&cluster.0.membership, Hooks::default());
    // Timely would keep every buffer that a burst has needed.
    hooks.refill.limit = Some(2);
    let connection = |(peer, stream): (usize, Option<_>)| {
        Some(DataConnection { stream: stream?, cluster: cluster.clone(), peer })
    };
    let connections = streams.into_iter().enumerate().map(connection).collect();
    let local = ProcessBuilder::new_typed_vector(own.threads, hooks.refill.clone(), None);
    let (builders, threads) =
        initialize_networking_from_sockets(local, connections, own.process, own.threads, hooks)?;
    // The network threads end with the process. Dropping their guard would wait for every peer.
    std::mem::forget(threads);
    Ok(builders.into_iter().map(AllocatorBuilder::Tcp).collect())
}

impl DataConnection {
    fn outcome(&mut self, mut attempt: impl FnMut(&mut TcpStream) -> io::Result<usize>) -> usize {
        let cause = loop {
            match attempt(&mut self.stream) {
                Ok(0) => break io::ErrorKind::UnexpectedEof.into(),
                Ok(bytes) => return bytes,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => break cause,
            }
        };
        // Give the control connection time to learn which process failed, or that none did.
        thread::sleep(Duration::from_secs(2));
        self.cluster.fail(self.peer, &control::describe_failure(&cause));
        loop {
            thread::park();
        }
    }
}

impl Read for DataConnection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.outcome(|stream| stream.read(buffer)))
    }
}

impl Write for DataConnection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(if bytes.is_empty() { 0 } else { self.outcome(|stream| stream.write(bytes)) })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for DataConnection {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self {
            stream: self.stream.try_clone()?,
            cluster: self.cluster.clone(),
            peer: self.peer,
        })
    }

    fn set_nonblocking(&self, is_nonblocking: bool) -> io::Result<()> {
        self.stream.set_nonblocking(is_nonblocking)
    }

    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        Ok(())
    }
}
