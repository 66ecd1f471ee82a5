//! The control connection between two processes.

use std::io::{self, BufReader, BufWriter, ErrorKind, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::command::{DataflowId, Question, Reply};
use crate::plan::Plan;
use crate::store::Edits;
use crate::updates::Updates;

const HEARTBEAT: Duration = Duration::from_millis(500);
/// A process that sends nothing for this long is taken to be cut off.
const SILENCE: Duration = Duration::from_secs(6);

#[derive(Serialize, Deserialize)]
pub(super) enum Message {
    Heartbeat,
    /// The last message, with the reason if the cluster has failed.
    End(Option<String>),
    Order(Order),
    Reply(u64, Reply),
    /// It is answered with `Noted`.
    Overflow(DataflowId),
    Noted,
}

/// A command as process 0 sends it.
#[derive(Serialize, Deserialize)]
pub(super) enum Order {
    Start(u64, Edits),
    Commit(Edits),
    Install(DataflowId, Arc<Plan>, Edits),
    /// Only the first worker needs the rows.
    Feed(DataflowId, Updates),
    Drop(DataflowId),
    Ask(u64, Question),
}

/// Its failure is left to the reading side to notice.
pub(super) fn write(stream: TcpStream, messages: &Receiver<Message>) -> Option<()> {
    let mut stream = BufWriter::with_capacity(1 << 16, stream);
    loop {
        let message = match messages.recv_timeout(HEARTBEAT) {
            Err(RecvTimeoutError::Timeout) => Message::Heartbeat,
            message => message.ok()?,
        };
        bincode::serialize_into(&mut stream, &message).ok()?;
        stream.flush().ok()?;
    }
}

/// Shows each message until the last, and gives what that says. The error says how the link broke.
pub(super) fn read(
    stream: TcpStream,
    mut take: impl FnMut(Message),
) -> Result<Option<String>, String> {
    stream.set_read_timeout(Some(SILENCE)).map_err(|cause| breakage(&cause))?;
    let mut stream = BufReader::with_capacity(1 << 16, stream);
    loop {
        match bincode::deserialize_from(&mut stream).map_err(|cause| *cause) {
            Ok(Message::End(reason)) => return Ok(reason),
            Ok(message) => take(message),
            Err(bincode::ErrorKind::Io(cause)) => return Err(breakage(&cause)),
            Err(cause) => return Err(format!("sent what cannot be read ({cause})")),
        }
    }
}

pub(super) fn breakage(cause: &io::Error) -> String {
    match cause.kind() {
        ErrorKind::WouldBlock | ErrorKind::TimedOut => {
            format!("has been silent for {} seconds", SILENCE.as_secs())
        }
        ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => "has gone".to_owned(),
        _ => format!("cannot be reached ({cause})"),
    }
}
