//! Refusing the small documents that would make a parser exhaust the stack or the memory.
//!
//! The parsers of JSON-LD and RDF/XML expand definitions by recursion, and have no limits of their
//! own. So each stretch of text is looked over before they get it.

use hashbrown::HashMap;
use oxrdfio::RdfFormat;
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::limits::{CONTEXT_KEYS, ENTITY_BYTES, NESTING};

pub(super) enum Guard {
    Json(Contexts),
    Xml(Entities),
    Needless,
}

impl Guard {
    pub fn new(format: RdfFormat) -> Self {
        match format {
            RdfFormat::JsonLd { .. } => Self::Json(Contexts::default()),
            RdfFormat::RdfXml => Self::Xml(Entities::default()),
            _ => Self::Needless,
        }
    }

    /// Takes the next whole lines of the document.
    pub fn inspect(&mut self, lines: &[u8]) -> Result<()> {
        match self {
            Self::Json(contexts) => lines.iter().try_for_each(|&byte| contexts.take(byte)),
            Self::Xml(entities) => entities.take(&String::from_utf8_lossy(lines)),
            Self::Needless => Ok(()),
        }
    }
}

#[derive(Default)]
pub(super) struct Contexts {
    depth: usize,
    /// The start of the latest string, with its quotes and escapes.
    string: Vec<u8>,
    is_in_string: bool,
    is_escaped: bool,
    /// The depth of the outermost `@context` that is open, and the keys in it so far.
    open: Option<(usize, usize)>,
}

impl Contexts {
    /// Enough for `"@context"` with every character escaped.
    const LONGEST_KEY: usize = 50;

    fn take(&mut self, byte: u8) -> Result<()> {
        if self.is_in_string {
            self.string.extend((self.string.len() < Self::LONGEST_KEY).then_some(byte));
            self.is_in_string = byte != b'"' || self.is_escaped;
            self.is_escaped = byte == b'\\' && !self.is_escaped;
            return Ok(());
        }
        match (byte, self.open) {
            (b',' | b'}', Some((depth, _))) if depth == self.depth => self.open = None,
            (b':', Some((depth, keys))) => self.open = Some((depth, keys + 1)),
            (b':', None) if self.is_at_context() => self.open = Some((self.depth, 0)),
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
        if self.open.is_some_and(|(_, keys)| keys > CONTEXT_KEYS) {
            return Err(Error::limit(format!(
                "a JSON-LD context is over the limit of {CONTEXT_KEYS} keys"
            )));
        }
        Ok(())
    }

    fn is_at_context(&self) -> bool {
        let unescaped = || serde_json::from_slice::<String>(&self.string);
        self.string == br#""@context""#
            || self.string.contains(&b'\\') && unescaped().is_ok_and(|key| key == "@context")
    }
}

#[derive(Default)]
pub(super) struct Entities {
    /// The bytes that each stands for.
    sizes: HashMap<String, usize>,
    /// What follows an `<!ENTITY` whose value has not ended yet.
    unfinished: Option<String>,
}

impl Entities {
    fn take(&mut self, lines: &str) -> Result<()> {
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

fn name_and_value(declaration: &str) -> Option<(&str, &str)> {
    let named = declaration.trim_start().trim_start_matches('%').trim_start();
    let (name, rest) = named.split_once(|character: char| character.is_ascii_whitespace())?;
    Some((name, rest.trim_start().strip_prefix('"')?.split_once('"')?.0))
}
