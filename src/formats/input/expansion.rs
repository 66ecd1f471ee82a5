//! Refusing the small documents that would make a parser exhaust the stack or the memory.
//!
//! The parsers of JSON-LD and RDF/XML expand definitions by recursion, and have no limits of their
//! own. In the "billion laughs" document, for example, each XML entity refers ten times to the one
//! before. So each block of text is scanned here before the parser gets it.

use hashbrown::HashMap;
use oxrdfio::RdfFormat;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::limits::{CONTEXT_KEYS, ENTITY_BYTES, NESTING};

/// The scanner that a document's format needs, if any.
pub(super) enum ExpansionGuard {
    Json(JsonLdScanner),
    Xml(EntityScanner),
    Unguarded,
}

impl ExpansionGuard {
    pub fn new(format: RdfFormat) -> Self {
        match format {
            RdfFormat::JsonLd { .. } => Self::Json(JsonLdScanner::default()),
            RdfFormat::RdfXml => Self::Xml(EntityScanner::default()),
            _ => Self::Unguarded,
        }
    }

    /// Scans the next whole lines of the document, and fails if they take it over a limit.
    pub fn inspect(&mut self, lines: &[u8]) -> Result<()> {
        match self {
            Self::Json(scanner) => lines.iter().try_for_each(|&byte| scanner.scan(byte)),
            Self::Xml(scanner) => scanner.scan(&String::from_utf8_lossy(lines)),
            Self::Unguarded => Ok(()),
        }
    }
}

/// Limits the nesting of a JSON document, and the number of keys in each `@context`.
#[derive(Default)]
pub(super) struct JsonLdScanner {
    depth: usize,
    /// The start of the latest string, with its quotes and escapes.
    string: Vec<u8>,
    is_in_string: bool,
    is_escaped: bool,
    /// The depth of the outermost `@context` that is open, and the number of keys in it so far.
    open_context: Option<(usize, usize)>,
}

impl JsonLdScanner {
    /// Enough for `"@context"` with every character escaped.
    const LONGEST_KEY: usize = 50;

    fn scan(&mut self, byte: u8) -> Result<()> {
        if self.is_in_string {
            if self.string.len() < Self::LONGEST_KEY {
                self.string.push(byte);
            }
            self.is_in_string = byte != b'"' || self.is_escaped;
            self.is_escaped = byte == b'\\' && !self.is_escaped;
            return Ok(());
        }
        match (byte, self.open_context) {
            (b',' | b'}', Some((depth, _))) if depth == self.depth => self.open_context = None,
            (b':', Some((depth, keys))) => self.open_context = Some((depth, keys + 1)),
            (b':', None) if self.is_at_context() => self.open_context = Some((self.depth, 0)),
            _ => {}
        }
        match byte {
            b'"' => {
                self.string.clear();
                self.string.push(byte);
                self.is_in_string = true;
            }
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        if self.depth > NESTING {
            return Err(Error::limit(format!(
                "the JSON is over the limit of {NESTING} levels of nesting"
            )));
        }
        if self.open_context.is_some_and(|(_, keys)| keys > CONTEXT_KEYS) {
            return Err(Error::limit(format!(
                "a JSON-LD context is over the limit of {CONTEXT_KEYS} keys"
            )));
        }
        Ok(())
    }

    /// Whether the latest string is `@context`, however it is escaped.
    fn is_at_context(&self) -> bool {
        let unescaped = || serde_json::from_slice::<String>(&self.string);
        self.string == br#""@context""#
            || self.string.contains(&b'\\') && unescaped().is_ok_and(|key| key == "@context")
    }
}

/// Limits the size to which each XML entity expands.
#[derive(Default)]
pub(super) struct EntityScanner {
    /// An upper bound on the expanded size of each entity, in bytes.
    sizes: HashMap<String, usize>,
    /// The text after an `<!ENTITY` whose value goes on in the next block.
    unfinished: Option<String>,
}

impl EntityScanner {
    fn scan(&mut self, lines: &str) -> Result<()> {
        for (at, piece) in lines.split('<').enumerate() {
            let start = self.unfinished.take().filter(|_| at == 0).map(|start| start + piece);
            let Some(declaration) =
                start.or_else(|| piece.strip_prefix("!ENTITY").map(str::to_owned))
            else {
                continue;
            };
            let Some((name, value)) = name_and_value(&declaration) else {
                self.unfinished = Some(declaration);
                continue;
            };
            let references =
                value.split('&').skip(1).filter_map(|rest| self.sizes.get(rest.split_once(';')?.0));
            let size = references.fold(value.len(), |size, more| size.saturating_add(*more));
            if size > ENTITY_BYTES {
                return Err(Error::limit(format!(
                    "the XML entity `{name}` is over the limit of {ENTITY_BYTES} bytes"
                )));
            }
            // A text that only looks like a declaration must not make a real entity seem smaller.
            let known = self.sizes.entry_ref(name).or_default();
            *known = size.max(*known);
        }
        Ok(())
    }
}

/// Splits the text after `<!ENTITY`. Returns `None` unless it has a name and a whole quoted value.
fn name_and_value(declaration: &str) -> Option<(&str, &str)> {
    let named = declaration.trim_start().trim_start_matches('%').trim_start();
    let (name, rest) = named.split_once(|character: char| character.is_ascii_whitespace())?;
    Some((name, rest.trim_start().strip_prefix('"')?.split_once('"')?.0))
}
