//! The options for the clock and the sources, which `watch` and `serve` share.

use std::sync::Arc;

use clap::Args;

use super::exit_with_usage_error;
use super::formats::one_of;
use crate::connectors::{KafkaAddress, KafkaSource, SourceSettings};
use crate::engine::Clock;

#[derive(Args)]
pub(super) struct ClockOption {
    /// Let standing queries and rules compare with NOW(), and insertions expire. The clock follows the system's
    /// (wall), or the `H time` headers of the patches (patch)
    #[arg(long = "clock", value_name = "CLOCK", value_parser = one_of([("wall", Clock::Wall), ("patch", Clock::Patch)]))]
    pub kind: Option<Clock>,
}

#[derive(Args)]
#[command(next_help_heading = "Streams")]
pub(super) struct StreamOptions {
    #[command(flatten)]
    pub clock: ClockOption,
    /// Apply the messages of `kafka://HOST:PORT/TOPIC`. Each is RDF Patch or data to add, as its Content-Type header
    /// says, and N-Quads without one; repeatable
    #[arg(long, value_name = "URL")]
    source: Vec<String>,
}

impl StreamOptions {
    /// The sources, which have not contacted their brokers yet. Exits if one is invalid.
    pub fn sources(&self, is_lenient: bool) -> Vec<Arc<KafkaSource>> {
        let (has_clock, mut addresses) = (self.clock.kind.is_some(), Vec::<KafkaAddress>::new());
        for text in &self.source {
            let address = KafkaAddress::parse(text).unwrap_or_else(|cause| {
                exit_with_usage_error(format!("a --source is invalid: {cause}"))
            });
            if addresses.iter().any(|other| other.to_string() == address.to_string()) {
                exit_with_usage_error(format!("the source {address} is given twice"));
            }
            if address.lifetime.is_some() && !has_clock {
                exit_with_usage_error(format!(
                    "the source {address} has expires-in, which needs --clock"
                ));
            }
            addresses.push(address);
        }
        KafkaSource::for_all(&addresses, SourceSettings { has_clock, is_lenient })
    }
}
