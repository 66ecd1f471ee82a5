//! Reading RDF Patch, one transaction at a time, from a file or a live stream.

use std::io::Read;

use oxiri::Iri;
use sparflow_compiler::error::{Error, Location, Result};

use super::blocks::{BlockReader, LineBlock, line_at};
use super::lines::LineParser;
use super::patch_rows::{PatchLine, PatchRow, begins_transaction, parse_line};
use super::{Repairs, Source};

/// Gives the rows of each committed transaction as soon as it ends, and never a part of one.
pub(crate) struct PatchReader {
    name: String,
    blocks: BlockReader<'static>,
    block: LineBlock,
    position: usize,
    line: u64,
    parser: LineParser,
    /// What lenient mode kept and skipped. It skips whole transactions, and counts those.
    pub repairs: Repairs,
    /// Whether there has been a `TX`.
    has_transactions: bool,
    /// Whether the headers `time` and `expires` are read. If not, they are ignored like any other.
    has_clock: bool,
    /// Those headers, while they wait for their transaction.
    headers: Vec<PatchRow>,
    /// Whether one of them was malformed. Lenient mode then drops that transaction.
    has_bad_header: bool,
    has_ignored_expiry: bool,
}

/// A transaction that has begun.
struct OpenTransaction {
    start: Location,
    rows: Vec<PatchRow>,
    /// Whether one of its lines was malformed. Lenient mode then reads on to its end, and drops it.
    has_failed: bool,
}

impl PatchReader {
    pub fn open(mut source: Source, has_clock: bool) -> Result<Self> {
        let text: Box<dyn Read + Send> =
            source.open(&|_| Ok(())).map_err(|error| error.in_file(&source.name))?;
        let base = source.base.map(Iri::parse_unchecked);
        Ok(Self {
            name: source.name,
            blocks: BlockReader::new(text),
            block: LineBlock::default(),
            position: 0,
            line: 0,
            parser: LineParser { base, is_lenient: source.is_lenient, is_patch: true },
            repairs: Repairs::default(),
            has_transactions: false,
            has_clock,
            headers: Vec::new(),
            has_bad_header: false,
            has_ignored_expiry: false,
        })
    }

    /// The rows of the next committed transaction, or `None` at the end of the patch. A row outside
    /// `TX` is a transaction of its own. The headers of a transaction come first among its rows.
    pub fn next_transaction(&mut self) -> Result<Option<Vec<PatchRow>>> {
        self.read_transaction().map_err(|error| error.in_file(&self.name))
    }

    /// All the committed transactions of a patch that is given whole. One without any `TX` is a single transaction.
    pub fn all_transactions(&mut self) -> Result<Vec<Vec<PatchRow>>> {
        let all: Vec<_> =
            std::iter::from_fn(|| self.next_transaction().transpose()).collect::<Result<_>>()?;
        if self.has_transactions {
            return Ok(all);
        }
        Ok(vec![all.into_iter().flatten().chain(self.headers.drain(..)).collect()])
    }

    /// A warning, if a header `expires` has been ignored.
    pub fn expiry_warning(&self) -> Option<String> {
        self.has_ignored_expiry.then(|| {
            format!("{}: nothing expires without --clock, so `H expires` is ignored", self.name)
        })
    }

    /// Puts the waiting headers before the rows of their transaction. Returns `None` if one was malformed.
    fn with_headers(&mut self, mut rows: Vec<PatchRow>) -> Option<Vec<PatchRow>> {
        rows.splice(..0, self.headers.drain(..));
        (!std::mem::take(&mut self.has_bad_header)).then_some(rows)
    }

    fn read_transaction(&mut self) -> Result<Option<Vec<PatchRow>>> {
        let mut open: Option<OpenTransaction> = None;
        while self.has_line()? {
            let (range, next) = line_at(&self.block.bytes, self.position);
            (self.position, self.line) = (next, self.line + 1);
            let (bytes, number) = (&self.block.bytes[range], self.line);
            let here = || Location::in_line(number, &String::from_utf8_lossy(bytes), 0);
            let parsed = parse_line(bytes, number, &self.parser, &mut self.repairs);
            let error = match (parsed, &mut open) {
                (Ok(PatchLine::Ignored), _) => continue,
                (Ok(PatchLine::TimeHeader(header)), _) if !self.has_clock => {
                    self.has_ignored_expiry |= matches!(header, Ok(PatchRow::Expires(_)));
                    continue;
                }
                (Ok(PatchLine::TimeHeader(Ok(header))), _) => {
                    self.headers.push(header);
                    continue;
                }
                (Ok(PatchLine::TimeHeader(Err(error))), _) => {
                    self.has_bad_header = true;
                    error.with_advice("nothing of its transaction was applied")
                }
                (Ok(PatchLine::Row(row)), None) => match self.with_headers(vec![row]) {
                    Some(rows) => return Ok(Some(rows)),
                    None => continue,
                },
                (Ok(PatchLine::Row(row)), Some(open)) => {
                    open.rows.push(row);
                    continue;
                }
                (Ok(PatchLine::Begin), open) => {
                    self.has_transactions = true;
                    let unfinished = open.replace(OpenTransaction {
                        start: here(),
                        rows: Vec::new(),
                        has_failed: false,
                    });
                    let Some(OpenTransaction { start, has_failed: false, .. }) = unfinished else {
                        continue;
                    };
                    never_ended(start)
                }
                (Ok(PatchLine::Commit), Some(OpenTransaction { rows, has_failed: false, .. })) => {
                    if let Some(rows) = self.with_headers(std::mem::take(rows)) {
                        return Ok(Some(rows));
                    }
                    open = None;
                    continue;
                }
                (Ok(PatchLine::Commit | PatchLine::Abort), Some(_)) => {
                    (open, self.headers, self.has_bad_header) = (None, Vec::new(), false);
                    continue;
                }
                (Ok(PatchLine::Commit | PatchLine::Abort), None) => {
                    Error::syntax("there is no open transaction to end").at(here())
                }
                (Err(_), Some(OpenTransaction { has_failed: true, .. })) => continue,
                (Err(error), open) => {
                    // The rows after a malformed `TX` must not each pass for a transaction.
                    if open.is_some() || begins_transaction(bytes) {
                        *open = Some(OpenTransaction {
                            start: here(),
                            rows: Vec::new(),
                            has_failed: true,
                        });
                    }
                    error.with_advice("nothing of this transaction was applied")
                }
            };
            self.skip_or_fail(error)?;
        }
        if let Some(OpenTransaction { start, has_failed: false, .. }) = open {
            self.skip_or_fail(never_ended(start))?;
        }
        Ok(None)
    }

    /// Whether there is another line. It reads the next block if the current one is used up.
    fn has_line(&mut self) -> Result<bool> {
        if self.position < self.block.bytes.len() {
            return Ok(true);
        }
        self.position = 0;
        Ok(self.blocks.fill(&mut self.block)?)
    }

    fn skip_or_fail(&mut self, error: Error) -> Result<()> {
        self.repairs.skipped += 1;
        if self.parser.is_lenient { Ok(()) } else { Err(error) }
    }
}

fn never_ended(start: Location) -> Error {
    Error::syntax("this transaction never ends with `TC .` or `TA .`, so nothing of it was applied")
        .at(start)
}
