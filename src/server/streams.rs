//! Starting and stopping a server's sources and sinks, in an order that loses a sink no change.

use std::sync::Arc;
use std::time::Duration;

use sparflow_compiler::error::Result;
use tokio::time::timeout;

use super::database::Database;
use super::sinks::Sink;
use crate::connectors::KafkaSource;
use crate::persistence::SinkLedger;

/// How long the sources wait for the views of the sinks to be built.
const START_PATIENCE: Duration = Duration::from_secs(30);
/// How long a server that is stopping waits for its sinks to catch up.
const STOP_PATIENCE: Duration = Duration::from_secs(3);

pub(crate) struct Streams {
    pub sources: Vec<Arc<KafkaSource>>,
    pub sinks: Vec<Arc<Sink>>,
}

impl Streams {
    /// Starts the sinks, and returns a task that starts the sources. What those apply before a sink has read its view
    /// would show only as a part of that first result, so the task waits for that.
    pub(super) fn start(
        &self,
        database: &Arc<Database>,
    ) -> Result<impl Future<Output = ()> + use<>> {
        let ledger = Arc::new(SinkLedger::new(database.store.as_deref()));
        self.sinks
            .iter()
            .try_for_each(|sink| sink.start(Arc::clone(database), Arc::clone(&ledger)))?;
        let (sources, sinks, database) =
            (self.sources.clone(), self.sinks.clone(), Arc::clone(database));
        Ok(async move {
            let all_begun = async {
                for sink in &sinks {
                    sink.begun().await;
                }
            };
            timeout(START_PATIENCE, all_begun).await.ok();
            if let Err(error) = sources.iter().try_for_each(|source| database.follow(source)) {
                tracing::error!("a source could not be started: {error}");
            }
        })
    }

    /// Gives the sinks a moment to send what is left. The store must have been closed, so that nothing is added.
    pub(super) async fn drain(&self, database: &Database) {
        let all_drained = async {
            for sink in &self.sinks {
                sink.drained(database).await;
            }
        };
        timeout(STOP_PATIENCE, all_drained).await.ok();
    }
}
