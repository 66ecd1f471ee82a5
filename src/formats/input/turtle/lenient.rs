//! Reading Turtle and its kin in lenient mode, where a statement is kept whole or not at all.
//!
//! A parser gives a triple as soon as it has read the object, and finds only afterwards that the
//! object went on: `:a :kind :In/Out .` gives `:a :kind :In`, and then an error. So the text is
//! [cut into statements](super::statements), and the quads of each are held back until it has ended
//! well. After an error a new parser takes over, since the old one may be in any state.

use oxrdf::Quad;
use oxrdfio::RdfFormat;
use sparflow_compiler::error::Result;

use super::TurtleFamily;
use super::statements::{StatementEnd, StatementScanner};
use crate::formats::input::blocks::{BlockReader, LineBlock};
use crate::formats::input::documents::QuadSink;

pub(super) fn read(
    mut blocks: BlockReader<'_>,
    mut block: LineBlock,
    format: RdfFormat,
    sink: &mut QuadSink<'_, '_>,
) -> Result<()> {
    let parser = TurtleFamily::new(format, sink.base(), true)?;
    let mut reader = StatementReader { parser, format, graph: OpenGraph::None };
    let mut scanner = StatementScanner::new(format == RdfFormat::TriG);
    let mut statement = Vec::new();
    while !block.bytes.is_empty() {
        let mut rest = &block.bytes[..];
        while let Some((length, end)) = scanner.next_end(rest) {
            statement.extend(&rest[..length]);
            reader.read(&mut statement, Some(end), sink)?;
            statement.clear();
            rest = &rest[length..];
        }
        statement.extend(rest);
        blocks.fill(&mut block)?;
    }
    reader.read(&mut statement, None, sink)
}

struct StatementReader {
    parser: TurtleFamily,
    format: RdfFormat,
    graph: OpenGraph,
}

/// The block of TriG that the reader is in.
enum OpenGraph {
    None,
    /// The text that opened it, with which a new parser is put into the same graph.
    Opened(Vec<u8>),
    /// Its name could not be read. Its statements are skipped, since they belong in no other graph.
    Unreadable,
}

impl StatementReader {
    /// Reads one statement. `end` is `None` for the text after the last one.
    fn read(
        &mut self,
        statement: &mut Vec<u8>,
        end: Option<StatementEnd>,
        sink: &mut QuadSink<'_, '_>,
    ) -> Result<()> {
        let is_skipped =
            matches!(self.graph, OpenGraph::Unreadable) || end.is_some_and(|end| end.is_broken);
        // The parser takes a final `.` as a token only once it has seen what follows.
        statement.push(b'\n');
        let quads = if is_skipped { None } else { self.parse(statement, end.is_none())? };
        match (end.map(|end| end.mark), &quads) {
            (Some(b'{'), Some(_)) => self.graph = OpenGraph::Opened(statement.clone()),
            (Some(b'{'), None) => self.graph = OpenGraph::Unreadable,
            (Some(b'}'), _) => self.graph = OpenGraph::None,
            _ => {}
        }
        if let Some(quads) = quads {
            return quads.into_iter().try_for_each(|quad| sink.add(quad));
        }
        sink.repairs.skipped += u64::from(!matches!(statement.trim_ascii(), b"" | b"}"));
        self.replace_parser()
    }

    /// The quads of a text, or `None` if it has an error.
    fn parse(&mut self, text: &[u8], is_last: bool) -> Result<Option<Vec<Quad>>> {
        self.parser.feed(text);
        if is_last {
            self.parser.feed(&[]);
        }
        let mut quads = Vec::new();
        while let Some(quad) = self.parser.next_quad()? {
            let Ok(quad) = quad else { return Ok(None) };
            quads.push(quad);
        }
        Ok(Some(quads))
    }

    fn replace_parser(&mut self) -> Result<()> {
        let mut start = self.parser.directives().into_bytes();
        if let OpenGraph::Opened(opening) = &self.graph {
            start.extend(opening);
        }
        start.push(b'\n');
        self.parser = TurtleFamily::new(self.format, None, true)?;
        self.parse(&start, false).map(drop)
    }
}
