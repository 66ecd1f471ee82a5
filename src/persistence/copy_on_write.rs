//! A file as redb sees it, whose changes stay in memory.
//!
//! Opening a database writes to it, and so does recovering it from a crash. Opened through this
//! first, a store that turns out to be damaged or too new has not been touched.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};

#[derive(Debug)]
pub(super) struct CopyOnWriteBackend(Mutex<State>);

#[derive(Debug)]
struct State {
    file: File,
    length: u64,
    /// Beyond this the file was cut off, or never reached, so it reads as zeros.
    original_length: u64,
    /// In order. There are few, since nothing is stored through this.
    writes: Vec<(u64, Vec<u8>)>,
}

impl CopyOnWriteBackend {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        Ok(Self(Mutex::new(State { file, length, original_length: length, writes: Vec::new() })))
    }
}

impl StorageBackend for CopyOnWriteBackend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.lock().length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let mut state = self.0.lock();
        let end = offset.checked_add(out.len() as u64).filter(|&end| end <= state.length);
        let end = end.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?;
        let (original, zeros) =
            out.split_at_mut(state.original_length.min(end).saturating_sub(offset) as usize);
        state.file.seek(SeekFrom::Start(offset))?;
        state.file.read_exact(original)?;
        zeros.fill(0);
        for (start, bytes) in &state.writes {
            let (from, to) = (offset.max(*start), end.min(start + bytes.len() as u64));
            if from < to {
                out[(from - offset) as usize..(to - offset) as usize]
                    .copy_from_slice(&bytes[(from - start) as usize..(to - start) as usize]);
            }
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let mut state = self.0.lock();
        (state.length, state.original_length) = (length, state.original_length.min(length));
        state
            .writes
            .iter_mut()
            .for_each(|(start, bytes)| bytes.truncate(length.saturating_sub(*start) as usize));
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.lock().writes.push((offset, data.to_vec()));
        Ok(())
    }
}
