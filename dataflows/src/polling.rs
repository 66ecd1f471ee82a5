//! How a worker waits for its next message, before it parks.
//!
//! Waking takes longer than a round of a small update, so a worker first polls. Between polls it yields, since
//! the peer or the client that it waits for may need its core. But on a busy host a yield gives the core to
//! another program for milliseconds, and a loop would pay that in each round. So after a run of slow yields the
//! worker parks at once for a while. Polling without yielding is slower still on such a host.

use std::time::{Duration, Instant};

/// On a virtual machine, waking often takes longer than a client takes to send its next request.
const POLL_TIME: Duration = Duration::from_micros(500);
/// How long a worker polls for a commit that has been announced. Workers that are woken together often get the same
/// core, and then take turns in every round.
const ANNOUNCED_POLL_TIME: Duration = Duration::from_millis(3);
/// A yield that takes this long has cost a whole turn of the system's scheduler.
const SLOW_YIELD: Duration = Duration::from_millis(1);
/// This many slow yields, with little time between them, show that the host is busy. One alone is common.
const SLOW_RUN: u32 = 4;
/// The bounds on how long the worker then goes without polling. That time doubles while the host stays busy,
/// so that a burst of other work slows few of the updates after it.
const BACKOFF: [Duration; 2] = [Duration::from_millis(10), Duration::from_millis(320)];
/// The host has stayed busy if a run of slow yields ends this soon after a backoff.
const STILL_BUSY: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(crate) struct Poller {
    /// When the last slow yield ended, and the length of its run.
    last_slow: Option<(Instant, u32)>,
    /// When the latest backoff ends, and its length.
    backoff: Option<(Instant, Duration)>,
    pub expects_commit: bool,
}

impl Poller {
    /// Waits for a moment. Returns false instead if it is time to park.
    pub fn pause(&mut self, idle_for: Duration) -> bool {
        let start = Instant::now();
        let patience = if self.expects_commit { ANNOUNCED_POLL_TIME } else { POLL_TIME };
        if idle_for >= patience || self.backoff.is_some_and(|(end, _)| start < end) {
            return false;
        }
        std::thread::yield_now();
        let now = Instant::now();
        if now - start > SLOW_YIELD {
            let earlier = self.last_slow.filter(|&(end, _)| start - end < 2 * SLOW_YIELD);
            let run = earlier.map_or(1, |(_, run)| run + 1);
            self.last_slow = Some((now, run));
            if run >= SLOW_RUN {
                let recent = self.backoff.filter(|&(end, _)| now - end < STILL_BUSY);
                let length = recent.map_or(BACKOFF[0], |(_, length)| BACKOFF[1].min(2 * length));
                self.backoff = Some((now + length, length));
            }
        }
        true
    }
}
