//! The control connection between two processes, which carries commands, replies and heartbeats.
//! Rows travel over the [transport](super::transport) connection.

use std::io::{self, BufReader, BufWriter, ErrorKind, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::command::{DataflowId, WorkerReply, WorkerRequest};
use crate::plan::Plan;
use crate::quads::Edits;
use crate::updates::Updates;

const HEARTBEAT: Duration = Duration::from_millis(500);
/// A process that sends nothing for this long is taken to be cut off.
const SILENCE: Duration = Duration::from_secs(6);

#[derive(Serialize, Deserialize)]
pub(super) enum ControlMessage {
    Heartbeat,
    /// The last message, with the reason if the cluster has failed.
    End(Option<String>),
    Execute(RemoteCommand),
    Response(u64, WorkerReply),
    /// Tells process 0 that a diff has overflowed in a dataflow. The answer is `OverflowAck`.
    Overflow(DataflowId),
    OverflowAck,
    /// Asks process 0 to stop the dataflow that has taken the sender over its memory limit.
    Evict(DataflowId, String),
    /// Tells process 0 why the sender has no room for more quads, or with `None` that it has again.
    Full(Option<String>),
}

/// A command as process 0 sends it.
#[derive(Serialize, Deserialize)]
pub(super) enum RemoteCommand {
    Start(u64, Edits),
    Commit(Edits),
    Install(DataflowId, Arc<Plan>, Edits),
    /// The list of rows is empty, since only the first worker of process 0 needs them.
    Feed(DataflowId, Updates),
    Wake(Arc<[DataflowId]>),
    Drop(DataflowId),
    Request(u64, WorkerRequest),
}

/// Writes each message, and a heartbeat whenever there has been none for a while. On an error it
/// just stops, and leaves the reading side to notice.
pub(super) fn write(stream: TcpStream, messages: &Receiver<ControlMessage>) -> Option<()> {
    let mut stream = BufWriter::with_capacity(1 << 16, stream);
    loop {
        let message = match messages.recv_timeout(HEARTBEAT) {
            Err(RecvTimeoutError::Timeout) => ControlMessage::Heartbeat,
            message => message.ok()?,
        };
        bincode::serialize_into(&mut stream, &message).ok()?;
        stream.flush().ok()?;
    }
}

/// Passes each message to `take` until `End` arrives, and returns the reason in that. The error
/// says how the connection broke.
pub(super) fn read(
    stream: TcpStream,
    mut take: impl FnMut(ControlMessage),
) -> Result<Option<String>, String> {
    stream.set_read_timeout(Some(SILENCE)).map_err(|cause| describe_failure(&cause))?;
    let mut stream = BufReader::with_capacity(1 << 16, stream);
    loop {
        match bincode::deserialize_from(&mut stream).map_err(|cause| *cause) {
            Ok(ControlMessage::End(reason)) => return Ok(reason),
            Ok(message) => take(message),
            Err(bincode::ErrorKind::Io(cause)) => return Err(describe_failure(&cause)),
            Err(cause) => return Err(format!("sent what cannot be read ({cause})")),
        }
    }
}

/// Words an I/O error so that it can follow the name of the peer.
pub(super) fn describe_failure(cause: &io::Error) -> String {
    match cause.kind() {
        ErrorKind::WouldBlock | ErrorKind::TimedOut => {
            format!("has been silent for {} seconds", SILENCE.as_secs())
        }
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => "has gone".to_owned(),
        _ => format!("cannot be reached ({cause})"),
    }
}
