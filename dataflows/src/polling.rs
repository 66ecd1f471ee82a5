//! How a worker waits for its next message, before it parks.
//!
//! Waking takes longer than a round of a small update, so a worker first polls. Between polls it yields, since
//! the peer or the client that it waits for may need its core. But on a busy host a yield gives the core to
//! another program for milliseconds, and a loop would pay that in each round. So after a slow yield the worker
//! parks at once for a while. Polling without yielding was measured too, and is slower there.

use std::time::{Duration, Instant};

/// On a virtual machine, waking often takes longer than a client takes to send its next request.
const POLL_TIME: Duration = Duration::from_micros(500);
/// A yield that takes this long has cost a whole turn of the system's scheduler.
const SLOW_YIELD: Duration = Duration::from_millis(1);
/// For how many times as long as a slow yield the worker then does not poll.
const BACKOFF: u32 = 30;
const LONGEST_BACKOFF: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(crate) struct Poller {
    resumes_at: Option<Instant>,
}

impl Poller {
    /// Waits for a moment. Returns false instead if it is time to park.
    pub fn pause(&mut self, idle_for: Duration) -> bool {
        let start = Instant::now();
        if idle_for >= POLL_TIME || self.resumes_at.is_some_and(|end| start < end) {
            return false;
        }
        std::thread::yield_now();
        let away = start.elapsed();
        if away > SLOW_YIELD {
            self.resumes_at = Some(start + away + (BACKOFF * away).min(LONGEST_BACKOFF));
        }
        true
    }
}
