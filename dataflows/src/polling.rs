//! How a worker waits for its next message, before it parks.
//!
//! Waking takes longer than a round of a small update, so a worker first polls. Between polls it yields, since
//! the peer or the client that it waits for may need its core. But on a busy host a yield gives the core to
//! another program for milliseconds, and a loop would pay that in each round. So after a run of slow yields the
//! worker parks at once for a while. Polling without yielding is slower still on such a host.

use std::time::{Duration, Instant};

/// On a virtual machine, waking often takes longer than a client takes to send its next request.
const POLL_TIME: Duration = Duration::from_micros(500);
/// A yield that takes this long has cost a whole turn of the system's scheduler.
const SLOW_YIELD: Duration = Duration::from_millis(1);
/// This many slow yields, with little time between them, show that the host is busy. One alone is common.
const SLOW_RUN: u32 = 4;
/// How long the worker then goes without polling.
const BACKOFF: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(crate) struct Poller {
    /// When the last slow yield ended, and the length of its run.
    last_slow: Option<(Instant, u32)>,
}

impl Poller {
    /// Waits for a moment. Returns false instead if it is time to park.
    pub fn pause(&mut self, idle_for: Duration) -> bool {
        let start = Instant::now();
        let (since, run) = self.last_slow.map_or((BACKOFF, 0), |(end, run)| (start - end, run));
        if idle_for >= POLL_TIME || run >= SLOW_RUN && since < BACKOFF {
            return false;
        }
        std::thread::yield_now();
        let (end, earlier) = (Instant::now(), if since < 2 * SLOW_YIELD { run } else { 0 });
        if end - start > SLOW_YIELD {
            self.last_slow = Some((end, earlier + 1));
        }
        true
    }
}
