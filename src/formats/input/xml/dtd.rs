//! The declarations in a document's internal DTD subset: entities, and the defaults of attributes.
//!
//! They are read once, here, and each window is given only the entities that it uses. This is also
//! where expansion is limited. In the "billion laughs" document, each entity refers ten times to the
//! one before. External entities and DTDs are never read.

use hashbrown::{HashMap, HashSet};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::limits::{ENTITY_BYTES, ENTITY_GROWTH};

use super::scanner::XmlScanner;
use super::{cut_short, is_space, tag_name};

/// How much text entities may add to a document before [`ENTITY_GROWTH`] applies.
const FREE_EXPANSION: usize = 8 << 20;
const MAX_ENTITY_DEPTH: usize = 40;
const MAX_PARAMETER_REFERENCES: usize = 1000;

#[derive(Default)]
pub(super) struct Dtd {
    /// The replacement text of each general entity, as it was declared.
    declared: HashMap<String, String>,
    /// The same with all the entities in it replaced, for those that have been used.
    expanded: HashMap<String, String>,
    parameters: HashMap<String, String>,
    /// The declared attributes of each element, if they need more than the usual treatment.
    attributes: HashMap<String, Vec<DeclaredAttribute>>,
    text_bytes: usize,
    expansion_bytes: usize,
}

struct DeclaredAttribute {
    name: String,
    /// Whether its type is other than `CDATA`, so that the spaces of its value are collapsed.
    is_tokenised: bool,
    /// The default value, in its quotes.
    default: Option<String>,
}

impl Dtd {
    /// Reads and discards all that comes before the root element.
    pub fn read_prolog(scanner: &mut XmlScanner<'_>) -> Result<Self> {
        let mut dtd = Self::default();
        let (mut at, mut is_in_subset, mut references) = (0, false, 0);
        while let Some(start) = scanner.find_byte(at, |byte| !is_space(byte.into()))? {
            let is_markup = scanner.has_at(start, b"<!")? || scanner.has_at(start, b"<?")?;
            let end = match scanner.bytes[start] {
                _ if is_markup => scanner.markup_end(start)?,
                b']' if is_in_subset => scanner.find(start, b">")?.map(|last| last + 1),
                b'%' if is_in_subset => scanner.find(start, b";")?.map(|last| last + 1),
                _ if is_in_subset => Some(start),
                _ => break,
            };
            at = end.ok_or_else(|| cut_short().at(scanner.location(scanner.bytes.len())))?;
            let text = scanner.text(start..at)?;
            let outcome = match text.as_bytes() {
                [b'<', b'?', ..] | [b'<', b'!', b'-', b'-', ..] => Ok(()),
                _ if text.starts_with("<!DOCTYPE") && !is_in_subset => {
                    is_in_subset = text.ends_with('[');
                    Ok(())
                }
                [b']', ..] => {
                    is_in_subset = false;
                    Ok(())
                }
                [b'%', ..] if references == MAX_PARAMETER_REFERENCES => Err(Error::limit(format!(
                    "the DTD is over the limit of {MAX_PARAMETER_REFERENCES} uses of parameter entities"
                ))),
                [b'%', ..] => {
                    let declarations = dtd.parameters.get(&text[1..text.len() - 1]);
                    scanner
                        .bytes
                        .splice(start..at, declarations.into_iter().flat_map(|text| text.bytes()));
                    (at, references) = (start, references + 1);
                    Ok(())
                }
                _ if is_in_subset => dtd.declare(text),
                _ => Err(Error::syntax("expected the root element")),
            };
            outcome.map_err(|error| error.at(scanner.location(start)))?;
        }
        scanner.discard(at);
        Ok(dtd)
    }

    /// Takes in one declaration. Where a name is declared twice, the first counts.
    fn declare(&mut self, declaration: &str) -> Result<()> {
        let words = words(declaration.strip_suffix('>').unwrap_or_default());
        let (table, name, value) = match words[..] {
            ["<!ENTITY", "%", name, value] => (&mut self.parameters, name, value),
            ["<!ENTITY", name, value] => (&mut self.declared, name, value),
            ["<!ENTITY", "%", _, "SYSTEM" | "PUBLIC", ..]
            | ["<!ENTITY", _, "SYSTEM" | "PUBLIC", ..]
            | ["<!ELEMENT" | "<!NOTATION", ..] => return Ok(()),
            ["<!ATTLIST", element, ref definitions @ ..] => {
                return self.declare_attributes(element, definitions).ok_or_else(malformed);
            }
            _ => return Err(malformed()),
        };
        let value = unquoted(value).and_then(replace_character_references).ok_or_else(malformed)?;
        check_size(name, value.len())?;
        table.entry_ref(name).or_insert(value);
        Ok(())
    }

    fn declare_attributes(&mut self, element: &str, definitions: &[&str]) -> Option<()> {
        let mut words = definitions.iter().copied().filter(|word| *word != "#FIXED");
        while let Some(name) = words.next() {
            let kind = words
                .next()
                .and_then(|kind| if kind == "NOTATION" { words.next() } else { Some(kind) })?;
            let default =
                Some(words.next()?).filter(|word| !matches!(*word, "#REQUIRED" | "#IMPLIED"));
            default.map_or(Some(""), unquoted)?;
            if kind != "CDATA" || default.is_some() {
                self.attributes.entry_ref(element).or_default().push(DeclaredAttribute {
                    name: name.to_owned(),
                    is_tokenised: kind != "CDATA",
                    default: default.map(str::to_owned),
                });
            }
        }
        Some(())
    }

    /// A start tag with its declared defaults added, and its tokenised values trimmed. Returns
    /// `None` if the DTD says nothing of the element.
    pub fn with_declared_attributes(&self, tag: &[u8]) -> Option<String> {
        if self.attributes.is_empty() {
            return None;
        }
        let tag = str::from_utf8(tag).ok()?;
        let declared = self.attributes.get(tag_name(tag))?;
        let (mut written, mut rest) =
            (format!("<{}", tag_name(tag)), &tag[1 + tag_name(tag).len()..]);
        let mut given = HashSet::new();
        while let Some(start) = rest.find(['"', '\'']) {
            let quote = &rest[start..=start];
            let (value, after) = rest[start + 1..].split_once(quote)?;
            let name =
                rest[..start].trim_matches(|character| is_space(character) || character == '=');
            written.push_str(&rest[..=start]);
            match declared.iter().find(|attribute| attribute.name == name) {
                Some(attribute) if attribute.is_tokenised => {
                    written.push_str(&Vec::from_iter(value.split_ascii_whitespace()).join(" "))
                }
                _ => written.push_str(value),
            }
            written.push_str(quote);
            given.insert(name);
            rest = after;
        }
        for attribute in declared.iter().filter(|attribute| given.insert(&attribute.name)) {
            written.extend(
                attribute.default.iter().flat_map(|value| [" ", &attribute.name, "=", value]),
            );
        }
        Some(written + rest)
    }

    /// A `DOCTYPE` that declares the entities that some parts of the document use. It fails if they
    /// make the document too long.
    pub fn entities_of(&mut self, parts: [&str; 2]) -> Result<String> {
        let (mut doctype, mut used) = ("<!DOCTYPE window [".to_owned(), HashSet::new());
        self.text_bytes += parts[1].len();
        let references = parts.into_iter().flat_map(|part| part.split('&').skip(1));
        for (name, _) in references.filter_map(|rest| rest.split_once(';')) {
            let Some(value) = self.expand(name, 0)? else { continue };
            if used.insert(name) {
                doctype.push_str(&match value.contains('"') {
                    true => format!("<!ENTITY {name} '{}'>", value.replace('\'', "&apos;")),
                    false => format!("<!ENTITY {name} \"{value}\">"),
                });
            }
        }
        Ok(doctype + "]>")
    }

    /// The whole text that a use of an entity stands for, if the entity is declared.
    fn expand(&mut self, name: &str, depth: usize) -> Result<Option<&str>> {
        if !self.expanded.contains_key(name) {
            let Some(declared) = self.declared.get(name).cloned() else { return Ok(None) };
            if depth == MAX_ENTITY_DEPTH {
                return Err(Error::limit(format!(
                    "the XML entity `{name}` contains itself, or is over the limit of {MAX_ENTITY_DEPTH} levels"
                )));
            }
            let mut pieces = declared.split('&');
            let mut value = pieces.next().unwrap_or_default().to_owned();
            for piece in pieces {
                let (inner, rest) = piece.split_once(';').unwrap_or_default();
                match self.expand(inner, depth + 1)? {
                    Some(text) => value.extend([text, rest]),
                    None => value.extend(["&", piece]),
                }
                check_size(name, value.len())?;
            }
            self.expanded.insert(name.to_owned(), value);
        }
        let value = &self.expanded[name];
        self.expansion_bytes += value.len();
        if self.expansion_bytes > FREE_EXPANSION + ENTITY_GROWTH * self.text_bytes {
            return Err(Error::limit(format!(
                "the XML entities are over the limit of {ENTITY_GROWTH} times the length of the text"
            )));
        }
        Ok(Some(value))
    }
}

fn malformed() -> Error {
    Error::syntax("this is not a valid declaration of a DTD")
}

fn check_size(name: &str, bytes: usize) -> Result<()> {
    if bytes > ENTITY_BYTES {
        return Err(Error::limit(format!(
            "the XML entity `{name}` is over the limit of {ENTITY_BYTES} bytes"
        )));
    }
    Ok(())
}

/// Splits a declaration at its spaces. A quoted text or a group in parentheses is one word.
fn words(mut text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    while let Some(first) = text.chars().next() {
        let closing = |mark: char| text[1..].find(mark).map(|at| at + 2);
        let length = match first {
            '"' | '\'' => closing(first),
            '(' => closing(')'),
            _ => text.find(|next| is_space(next) || next == '"' || next == '\''),
        };
        let (word, rest) = text.split_at(length.unwrap_or(text.len()));
        words.push(word);
        text = rest.trim_start_matches(is_space);
    }
    words
}

fn unquoted(word: &str) -> Option<&str> {
    ['"', '\''].into_iter().find_map(|quote| word.strip_prefix(quote)?.strip_suffix(quote))
}

/// An entity's references to characters are replaced when it is declared (XML 1.0, 4.5).
fn replace_character_references(value: &str) -> Option<String> {
    let mut pieces = value.split("&#");
    let mut replaced = pieces.next()?.to_owned();
    for piece in pieces {
        let (number, rest) = piece.split_once(';')?;
        let code =
            number.strip_prefix('x').map_or(number.parse(), |hex| u32::from_str_radix(hex, 16));
        replaced.push(char::from_u32(code.ok()?)?);
        replaced.push_str(rest);
    }
    Some(replaced)
}
