//! Evaluation results, gathered into the batches that they were submitted in.

use std::collections::BTreeMap;

use spanbus::SpanId;
use spanbus::internal::flat::{Chunk, FlatEvent};
use spanbus_genai::keys;

/// The results that were submitted together for one operation.
#[derive(Default)]
pub(crate) struct ResultBatch {
    pub(crate) events: Chunk,
    /// How many of them came after their span closed, and so are not counted with it.
    pub(crate) loose_events: u64,
}

#[derive(Default)]
pub(crate) struct Results {
    /// By the batch's number and its span.
    batches: BTreeMap<(Option<u64>, Option<SpanId>), ResultBatch>,
    count: usize,
}

impl Results {
    pub(crate) fn add(&mut self, result: FlatEvent<'_>, loose_events: u64) {
        let number = result.payload().get(&keys::BATCH_ID).and_then(|id| id.to_value().as_u64());
        let batch = self.batches.entry((number, result.span_id())).or_default();
        batch.events.push_flat(result);
        batch.loose_events += loose_events;
        self.count += 1;
    }

    pub(crate) fn len(&self) -> usize {
        self.count
    }

    pub(crate) fn take_batches(&mut self) -> impl Iterator<Item = ResultBatch> + use<> {
        std::mem::take(self).batches.into_values()
    }
}
