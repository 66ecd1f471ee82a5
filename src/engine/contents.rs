//! The rows of a standing query.

use std::sync::Arc;

use sparflow_dataflows::Updates;

/// The rows, as layers of updates that add up to them. A reader takes handles on the layers, and
/// so holds no lock while it works.
#[derive(Clone, Default)]
pub(crate) struct Contents {
    layers: Vec<Arc<Updates>>,
    pub rows: i128,
}

impl Contents {
    /// Keeps each layer at least twice the size of the next, so a row is merged a logarithmic
    /// number of times.
    pub fn add(&mut self, mut consolidated: Updates) {
        self.rows += consolidated.iter().map(|row| i128::from(row.1)).sum::<i128>();
        while let Some(layer) = self.layers.pop_if(|layer| layer.len() < 2 * consolidated.len()) {
            consolidated.append(&layer);
            consolidated.consolidate();
        }
        consolidated.shrink_to_fit();
        self.layers.extend((!consolidated.is_empty()).then(|| Arc::new(consolidated)));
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
