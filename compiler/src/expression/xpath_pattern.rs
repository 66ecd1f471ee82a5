//! Translating a regular expression from XPath's syntax (F&O 3.1, 5.6.1) to that of the `regex`
//! crate.
//!
//! Most of a pattern means the same in both, and is passed on. So are the crate's own extensions,
//! such as `\b`. What differs is the escapes for spaces, names and blocks, the dot, and classes:
//!
//! ```text
//! [^a-z-[0-9]]        [[^a-z]--[0-9]]      the subtraction comes after the negation
//! \p{IsBasicLatin}    [\x{0}-\x{7F}]
//! ```
//!
//! The flag `i` applies to characters and ranges, but not to escapes such as `\p{Lu}`. So under it
//! the ranges of a class are folded here, and the crate's own folding is turned off for that class.

use std::iter::Peekable;
use std::str::Chars;

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange, HirKind};

/// The characters that can start an XML name, and those that can only continue one.
const NAME_START: &str = r":A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\x{2FF}\x{370}-\x{37D}\x{37F}-\x{1FFF}\x{200C}\x{200D}\x{2070}-\x{218F}\x{2C00}-\x{2FEF}\x{3001}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFFD}\x{10000}-\x{EFFFF}";
const NAME_REST: &str = r"\-.0-9\xB7\x{300}-\x{36F}\x{203F}\x{2040}";

/// Why a pattern cannot be used.
pub(super) enum PatternError {
    /// It is no regular expression, which in SPARQL is an evaluation error.
    Invalid(String),
    /// It is one, and we cannot run it. That must fail the query.
    Unsupported(String),
}

pub(super) fn translate(pattern: &str, flags: &str) -> Result<String, PatternError> {
    let mut translator =
        PatternTranslator { rest: pattern.chars().peekable(), ignores_case: flags.contains('i') };
    let ignores_spaces = flags.contains('x');
    let is_ignored =
        |character: &char| ignores_spaces && matches!(character, ' ' | '\t' | '\n' | '\r');
    let mut out = String::new();
    while let Some(character) = translator.rest.next() {
        let class = match character {
            '[' => translator.class()?,
            '\\' => {
                while translator.rest.next_if(is_ignored).is_some() {}
                match translator.escape()? {
                    ClassItem::Set(set) => set,
                    ClassItem::Character(literal) => {
                        out.push_str(&code_point(literal));
                        continue;
                    }
                }
            }
            '.' if !flags.contains('s') => r"[^\n\r]".to_owned(),
            _ => {
                out.extend(Some(character).filter(|character| !is_ignored(character)));
                continue;
            }
        };
        out.push_str(&if translator.ignores_case { format!("(?-i:{class})") } else { class });
    }
    Ok(out)
}

struct PatternTranslator<'p> {
    rest: Peekable<Chars<'p>>,
    ignores_case: bool,
}

enum ClassItem {
    Character(char),
    /// An escape that is not one character, in the crate's syntax.
    Set(String),
}

impl PatternTranslator<'_> {
    fn next(&mut self) -> Result<char, PatternError> {
        self.rest
            .next()
            .ok_or_else(|| PatternError::Invalid("it ends inside a class or an escape".to_owned()))
    }

    /// Translates a class whose `[` has been read.
    fn class(&mut self) -> Result<String, PatternError> {
        let mut groups = vec![self.group()?];
        while self.next()? == '-' {
            self.next()?;
            groups.push(self.group()?);
        }
        for _ in 1..groups.len() {
            if self.next()? != ']' {
                return Err(PatternError::Invalid("a subtraction must end its class".to_owned()));
            }
        }
        let last = groups.pop().unwrap_or_default();
        Ok(groups.iter().map(|group| format!("[{group}--")).collect::<String>()
            + &last
            + &"]".repeat(groups.len()))
    }

    /// Translates the items of a class, up to its `]` or to the `-[` of a subtraction.
    fn group(&mut self) -> Result<String, PatternError> {
        let mut out = String::from(if self.rest.next_if_eq(&'^').is_some() { "[^" } else { "[" });
        let mut ranges = Vec::new();
        loop {
            match self.item()? {
                ClassItem::Set(set) => out.push_str(&set),
                ClassItem::Character(first) => {
                    ranges.push(ClassUnicodeRange::new(first, self.range_end(first)?))
                }
            }
            if matches!(self.next_two(), [Some(']'), _] | [Some('-'), Some('[')]) {
                break;
            }
        }
        let mut characters = ClassUnicode::new(ranges);
        if self.ignores_case {
            characters.case_fold_simple();
        }
        out.extend(
            characters
                .iter()
                .map(|range| format!("{}-{}", code_point(range.start()), code_point(range.end()))),
        );
        Ok(out + "]")
    }

    fn next_two(&self) -> [Option<char>; 2] {
        let mut ahead = self.rest.clone();
        [ahead.next(), ahead.next()]
    }

    /// The last character of the range that starts with `first`, which is `first` if none follows.
    fn range_end(&mut self, first: char) -> Result<char, PatternError> {
        if !matches!(self.next_two(), [Some('-'), Some(next)] if next != ']' && next != '[') {
            return Ok(first);
        }
        self.next()?;
        match self.item()? {
            ClassItem::Character(last) if last >= first => Ok(last),
            _ => Err(PatternError::Invalid(
                "a range must go from a character up to another".to_owned(),
            )),
        }
    }

    fn item(&mut self) -> Result<ClassItem, PatternError> {
        match self.next()? {
            '\\' => self.escape(),
            literal => Ok(ClassItem::Character(literal)),
        }
    }

    /// Translates an escape whose backslash has been read.
    fn escape(&mut self) -> Result<ClassItem, PatternError> {
        let letter = self.next()?;
        let negation = if letter.is_ascii_uppercase() { "^" } else { "" };
        let class = |ranges: &str| Ok(ClassItem::Set(format!("[{negation}{ranges}]")));
        let argument = match letter {
            'i' | 'I' => return class(NAME_START),
            'c' | 'C' => return class(&[NAME_START, NAME_REST].concat()),
            's' | 'S' => return class(r" \t\n\r"),
            '<' | '>' => return Ok(ClassItem::Character(letter)),
            '1'..='9' => {
                return Err(PatternError::Unsupported(
                    "backreferences are not supported".to_owned(),
                ));
            }
            'p' | 'P' | 'x' | 'u' | 'U' if self.rest.peek() == Some(&'{') => {
                String::from_iter(std::iter::from_fn(|| self.rest.next_if(|&next| next != '}')))
                    + self.next()?.encode_utf8(&mut [0; 4])
            }
            'p' | 'P' => self.next()?.to_string(),
            'x' => self.rest.by_ref().take(2).collect(),
            'u' => self.rest.by_ref().take(4).collect(),
            'U' => self.rest.by_ref().take(8).collect(),
            _ => String::new(),
        };
        if let Some(ranges) = argument.strip_prefix("{Is").and_then(block_ranges) {
            return class(&ranges);
        }
        let escape = format!("\\{letter}{argument}");
        let literal = match regex_syntax::parse(&escape).map(regex_syntax::hir::Hir::into_kind) {
            Ok(HirKind::Literal(bytes)) => String::from_utf8_lossy(&bytes.0).chars().next(),
            _ => None,
        };
        Ok(literal.map_or(ClassItem::Set(escape), ClassItem::Character))
    }
}

fn code_point(character: char) -> String {
    format!("\\x{{{:X}}}", u32::from(character))
}

/// The range of the Unicode block of this name, as an item of a class.
fn block_ranges(name: &str) -> Option<String> {
    let folded = |name: &str| {
        String::from_iter(name.chars().filter(char::is_ascii_alphanumeric)).to_ascii_lowercase()
    };
    let name = folded(name);
    // XML Schema 1.0 has the names of Unicode 3.1. No character is a surrogate.
    let name = match &*name {
        "greek" => "greekandcoptic",
        "combiningmarksforsymbols" => "combiningdiacriticalmarksforsymbols",
        "privateuse" => return Some(r"\p{Co}".to_owned()),
        "highsurrogates" | "highprivateusesurrogates" | "lowsurrogates" => {
            return Some(r"\P{Any}".to_owned());
        }
        name => name,
    };
    // Every block starts at a multiple of 16.
    let mut start = 0;
    while start <= u32::from(char::MAX) {
        start = match char::from_u32(start).and_then(unicode_blocks::find_unicode_block) {
            Some(block) if folded(block.name()) == name => {
                return Some(format!("\\x{{{:X}}}-\\x{{{:X}}}", block.start(), block.end()));
            }
            Some(block) => block.end() + 1,
            None => start + 16,
        };
    }
    None
}
