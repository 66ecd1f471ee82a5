//! The rows of a standing query.

use std::borrow::Cow;
use std::sync::Arc;

use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::Updates;

/// The rows, as layers of updates that add up to them. A reader takes handles on the layers, and
/// so holds no lock while it works.
#[derive(Clone, Default)]
pub(crate) struct MaterialisedRows {
    layers: Vec<Arc<Updates>>,
    pub rows: i128,
}

impl MaterialisedRows {
    /// Keeps each layer at least twice the size of the next, so a row is merged a logarithmic
    /// number of times. What is added must be [held](Dictionary::root).
    pub fn add(&mut self, consolidated: &Arc<Updates>, dictionary: &Dictionary) {
        self.rows += consolidated.iter().map(|row| i128::from(row.1)).sum::<i128>();
        let (mut merged, mut kept) = (Cow::Borrowed(&**consolidated), self.layers.len());
        while kept > 0 && self.layers[kept - 1].len() < 2 * merged.len() {
            kept -= 1;
            merged.to_mut().append(&self.layers[kept]);
            merged.to_mut().consolidate();
        }
        let layer = match merged {
            Cow::Borrowed(_) => Arc::clone(consolidated),
            Cow::Owned(mut merged) => {
                merged.shrink_to_fit();
                dictionary.root(merged)
            }
        };
        self.layers.truncate(kept);
        self.layers.extend((!layer.is_empty()).then_some(layer));
    }

    pub fn total(&self, width: usize) -> Updates {
        let mut all = Updates::new(self.layers.first().map_or(width, |layer| layer.width()));
        self.layers.iter().for_each(|layer| all.append(layer));
        if self.layers.len() > 1 {
            all.consolidate();
        }
        all
    }

    pub fn bytes(&self) -> usize {
        self.layers.iter().map(|layer| layer.bytes()).sum()
    }
}
