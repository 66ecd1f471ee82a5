//! Reading Turtle and its kin in lenient mode, where a statement is kept whole or not at all.
//!
//! A parser gives a triple as soon as it has read the object, and finds only afterwards that the
//! object went on: `:a :kind :In/Out .` gives `:a :kind :In`, and then an error. So the text is
//! [cut into statements](super::statements), and the quads of each are held back until it has ended
//! well.

use std::sync::Arc;

use oxrdf::Quad;
use oxrdfio::RdfFormat;
use oxttl::N3Parser;
use sparflow_compiler::error::Result;

use super::first_context;
use super::notation3::N3Reader;
use super::parser::{self, Context};
use super::statements::{StatementEnd, StatementScanner};
use crate::formats::input::blocks::{BlockReader, LineBlock};
use crate::formats::input::documents::QuadSink;

pub(super) fn read(
    mut blocks: BlockReader<'_>,
    mut block: LineBlock,
    format: RdfFormat,
    sink: &mut QuadSink<'_, '_>,
) -> Result<()> {
    let parser = match format {
        RdfFormat::N3 => StatementParser::Notation3(Box::new(N3Reader::new(
            N3Parser::new().lenient(),
            sink.base(),
        )?)),
        _ => StatementParser::Turtle(Arc::new(Context {
            is_lenient: true,
            ..first_context(format, sink.base())?
        })),
    };
    let mut reader = StatementReader { parser, is_in_unreadable_graph: false };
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
    parser: StatementParser,
    /// Whether the name of the open graph could not be read. Its statements are skipped, since they belong in no other.
    is_in_unreadable_graph: bool,
}

enum StatementParser {
    Turtle(Arc<Context>),
    Notation3(Box<N3Reader>),
}

impl StatementReader {
    /// Reads one statement. `end` is `None` for the text after the last one.
    fn read(
        &mut self,
        statement: &mut Vec<u8>,
        end: Option<StatementEnd>,
        sink: &mut QuadSink<'_, '_>,
    ) -> Result<()> {
        let is_skipped = self.is_in_unreadable_graph || end.is_some_and(|end| end.is_broken);
        // oxttl takes a final `.` as a token only once it has seen what follows.
        statement.push(b'\n');
        let quads = match &mut self.parser {
            _ if is_skipped => None,
            StatementParser::Turtle(context) => read_turtle(statement, context),
            StatementParser::Notation3(reader) => {
                reader.read_leniently(statement, end.is_none())?
            }
        };
        match (end.map(|end| end.mark), &mut self.parser) {
            (Some(b'{'), _) => self.is_in_unreadable_graph = quads.is_none(),
            (Some(b'}'), StatementParser::Turtle(context)) => {
                self.is_in_unreadable_graph = false;
                Arc::make_mut(context).graph = None;
            }
            _ => {}
        }
        sink.repairs.skipped +=
            u64::from(quads.is_none() && !matches!(statement.trim_ascii(), b"" | b"}"));
        quads.into_iter().flatten().try_for_each(|quad| sink.add(quad))
    }
}

/// The quads of a text, or `None` if it has an error. The directives on the lines before that still hold.
fn read_turtle(text: &[u8], context: &mut Arc<Context>) -> Option<Vec<Quad>> {
    let mut quads = Vec::new();
    let (end, fault) = parser::read(&String::from_utf8_lossy(text), context, &mut quads);
    *context = end.context;
    Some(quads).filter(|_| fault.is_none() && str::from_utf8(text).is_ok())
}
