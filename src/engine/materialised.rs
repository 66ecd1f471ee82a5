//! A multiset of rows that is cheap to change and to snapshot, such as the answer of a view.
//!
//! The rows are the sum of some immutable layers of updates, as in a log-structured merge tree.
//! Each layer is at least twice the size of the next, so there are logarithmically many, and an
//! update is merged a logarithmic number of times.
//!
//! ```text
//! layers of 16, 4 and 1 updates, add 1   ->   16, 4, 2
//! then add 2                             ->   16, 8      (fewer if updates cancel)
//! ```

use std::borrow::Cow;
use std::sync::Arc;

use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::Updates;

/// Rows, as layers of updates. A clone shares the layers, so a reader can take one under a lock,
/// and add the layers up after releasing it.
#[derive(Clone, Default)]
pub(crate) struct MaterialisedRows {
    layers: Vec<Arc<Updates>>,
    /// The number of rows, counting duplicates.
    pub row_count: i128,
}

impl MaterialisedRows {
    /// Applies changes, which must be consolidated and [rooted](Dictionary::root).
    pub fn add(&mut self, consolidated: &Arc<Updates>, dictionary: &Dictionary) {
        self.row_count += consolidated.iter().map(|(_, diff)| i128::from(diff)).sum::<i128>();
        let mut merged = Cow::Borrowed(&**consolidated);
        let mut kept = self.layers.len();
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
        if !layer.is_empty() {
            self.layers.push(layer);
        }
    }

    /// The sum of the layers, which is not rooted. `width` is used only if there is no layer.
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
