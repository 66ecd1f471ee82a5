//! Applying RDF Patch, and the messages of a source, to a transaction.

use std::io::Read;

use sparflow_compiler::error::Result;

use super::Transaction;
use crate::connectors::{BatchOutcome, MessageBatch, MessageContent, SourceOffset};
use crate::formats::input::{PatchReader, PatchRow, Source};

impl Transaction<'_> {
    /// Applies the additions and deletions of an RDF Patch, in order. All the transactions that the
    /// patch commits become part of this one. If the engine has a [`Clock`](crate::Clock), the headers
    /// `time` and `expires` are obeyed.
    ///
    /// # Errors
    ///
    /// Fails if the patch cannot be read or parsed. None of it is then applied, and the transaction
    /// can still be used.
    pub fn patch(&mut self, patch: impl Read + Send + 'static) -> Result<()> {
        let mut patch =
            PatchReader::open(Source::stream("patch", patch), self.engine.clock().is_some())?;
        patch.all_transactions()?.iter().for_each(|rows| self.apply_patch_rows(rows));
        Ok(())
    }

    /// Applies the rows of one transaction of an RDF Patch, in order.
    pub(crate) fn apply_patch_rows(&mut self, rows: &[PatchRow]) {
        let mut expiry = None;
        for row in rows {
            match row {
                PatchRow::Add(quad) => self.set(quad.as_ref(), true, expiry),
                PatchRow::Delete(quad) => self.remove(quad),
                PatchRow::Time(time) => self.timekeeping.move_to(*time),
                PatchRow::Expires(time) => expiry = Some(*time),
            }
        }
    }

    /// Seals an epoch for each message of a batch, or for each transaction of one that is a patch. A message is
    /// applied whole or not at all. The offset after the last that was dealt with is stored with those epochs.
    pub(crate) fn apply_messages(&mut self, batch: MessageBatch) -> BatchOutcome {
        let MessageBatch { start, messages, lifetime, is_lenient } = batch;
        let mut outcome = BatchOutcome::starting_at(start.next);
        for (offset, content) in messages {
            let before = self.sealed().len();
            self.allowance = self.engine.allowance();
            let applied = lifetime
                .map_or(Ok(()), |span| self.expire_after(span))
                .and_then(|()| self.apply_message(content?));
            self.roll_back(if applied.is_ok() { usize::MAX } else { before });
            if outcome.record(offset, applied, is_lenient).is_break() {
                break;
            }
        }
        self.source_offsets.push(SourceOffset { next: outcome.next, ..start });
        outcome
    }

    fn apply_message(&mut self, content: MessageContent) -> Result<()> {
        match content {
            MessageContent::Data(source) => self.load(source).and_then(|()| self.seal()).map(drop),
            MessageContent::Patch(transactions) => transactions.iter().try_for_each(|rows| {
                self.apply_patch_rows(rows);
                self.seal().map(drop)
            }),
        }
    }
}
