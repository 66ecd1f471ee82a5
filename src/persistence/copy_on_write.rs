//! A redb storage backend that reads a file and keeps all writes in memory.
//!
//! redb writes to a database when it opens it, and when it recovers it from a crash. A store is
//! first read through this backend, so one that turns out to be damaged or too new has not been
//! touched.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};

#[derive(Debug)]
pub(super) struct CopyOnWriteBackend(Mutex<OverlaidFile>);

#[derive(Debug)]
struct OverlaidFile {
    file: File,
    length: u64,
    /// How much of the real file is still visible. Bytes beyond this were truncated or never
    /// existed, so they read as zeros unless they have been written since.
    original_length: u64,
    /// The offset and bytes of each write, oldest first. Every read scans them all, but there are
    /// few, since no data is stored through this backend.
    writes: Vec<(u64, Vec<u8>)>,
}

impl CopyOnWriteBackend {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        Ok(Self(Mutex::new(OverlaidFile {
            file,
            length,
            original_length: length,
            writes: Vec::new(),
        })))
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
        state.length = length;
        state.original_length = state.original_length.min(length);
        for (start, bytes) in &mut state.writes {
            bytes.truncate(length.saturating_sub(*start) as usize);
        }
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
