//! The lexer, which the parser asks for one token at a time. It knows the terminals of SPARQL 1.2,
//! and the few that Datalog and N3 add.

use std::borrow::Cow;

use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;

use crate::error::{Error, Location, Result};
use crate::terms::{is_name_character, is_name_start};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// An IRI in angle brackets, not yet resolved against the base.
    Iri(Cow<'a, str>),
    /// A prefix and a local name.
    Prefixed(&'a str, Cow<'a, str>),
    Blank(&'a str),
    Variable(&'a str),
    String(Cow<'a, str>),
    /// `@` and a word: a language tag, or a directive such as `@prefix`.
    Language(&'a str),
    /// A number's text, with its sign if it has one, and its datatype.
    Number(&'a str, NamedNodeRef<'static>),
    /// A keyword, the name of a built-in function, or a bare name in Datalog.
    Word(&'a str),
    Symbol(&'static str),
    End,
}

/// SPARQL's punctuation. The first match wins, so longer symbols come first.
const SYMBOLS: [&str; 26] = [
    "^^", "||", "&&", "!=", "<=", ">=", "{", "}", "(", ")", "[", "]", ".", ",", ";", "*", "/", "+",
    "-", "!", "=", "<", ">", "|", "^", "?",
];

/// The language of a text. All share SPARQL's terms, and they differ in comments and punctuation.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dialect {
    Sparql,
    Datalog,
    Notation3,
}

impl Dialect {
    /// The character that starts a line comment.
    pub fn comment(self) -> char {
        if self == Self::Datalog { '%' } else { '#' }
    }

    /// The symbols that the dialect adds to those of SPARQL 1.1.
    fn symbols(self) -> &'static [&'static str] {
        match self {
            Self::Sparql => &["<<(", "<<", ")>>", ">>", "{|", "|}", "~"],
            Self::Datalog => &[":-", "~", "#"],
            Self::Notation3 => &["=>"],
        }
    }
}

#[derive(Clone)]
pub(super) struct Lexer<'a> {
    pub dialect: Dialect,
    pub text: &'a str,
    /// The byte offset just after the last token that was read.
    pub position: usize,
}

impl<'a> Lexer<'a> {
    /// The next token, and where it starts.
    pub fn next(&mut self) -> Result<(Token<'a>, usize)> {
        self.skip_space();
        let start = self.position;
        let rest = self.rest();
        if let Some(symbol) = self.symbol(self.dialect.symbols()) {
            return Ok((symbol, start));
        }
        let mut characters = rest.chars();
        let token = match (characters.next(), characters.next()) {
            (None, _) => Token::End,
            (Some('<'), _) if iri_length(rest).is_some() && !self.is_at_comparison() => {
                self.position += iri_length(rest).unwrap_or_default();
                Token::Iri(self.unescape(start + 1..self.position - 1, false)?)
            }
            (Some('?' | '$'), Some(next)) if is_name_start(next) || next.is_ascii_digit() => {
                self.position += 1;
                let has_hyphens = self.dialect == Dialect::Notation3;
                Token::Variable(
                    self.take_while(|next| is_name_character(next) && (has_hyphens || next != '-')),
                )
            }
            (Some(quote @ ('"' | '\'')), _) => self.string(quote)?,
            (Some('@'), Some(next)) if next.is_ascii_alphabetic() => {
                self.position += 1;
                Token::Language(self.take_while(|next| next.is_ascii_alphanumeric() || next == '-'))
            }
            (Some('_'), Some(':')) => {
                self.position += 2;
                if !self
                    .rest()
                    .starts_with(|next: char| is_name_start(next) || next.is_ascii_digit())
                {
                    return Err(self.error(start, "a blank node needs a label"));
                }
                Token::Blank(self.dotted_name())
            }
            (Some('_'), _) if self.dialect == Dialect::Datalog => {
                Token::Word(self.take_while(is_name_character))
            }
            (Some(first), _) if first == ':' || is_name_start(first) && first != '_' => {
                self.word_or_prefixed_name()
            }
            (Some('0'), Some('x' | 'o' | 'b')) if self.dialect == Dialect::Datalog => {
                Token::Number(self.take_while(|next| next.is_ascii_alphanumeric()), xsd::INTEGER)
            }
            (Some(first), _) => match self.number().or_else(|| self.symbol(&SYMBOLS)) {
                Some(token) => token,
                None => return Err(self.error(start, format!("unexpected character {first:?}"))),
            },
        };
        Ok((token, start))
    }

    pub fn error(&self, offset: usize, message: impl std::fmt::Display) -> Error {
        Error::syntax(message).at(Location::at(self.text, offset))
    }

    /// Whether the `<` of Datalog's `?x<2,?x>0` comes next, which would pass for the start of an IRI.
    fn is_at_comparison(&self) -> bool {
        let before = || self.text[..self.position].trim_end_matches(is_name_character);
        let follows_operand =
            self.text[..self.position].ends_with(|last: char| last == ')' || last.is_ascii_digit());
        self.dialect == Dialect::Datalog
            && (before().ends_with(['?', '$']) || follows_operand && !before().ends_with(':'))
    }

    fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    fn take_while(&mut self, accept: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|next| !accept(next)).unwrap_or(rest.len())];
        self.position += taken.len();
        taken
    }

    fn skip_space(&mut self) {
        loop {
            self.take_while(|next| matches!(next, ' ' | '\t' | '\n' | '\r'));
            if self.dialect == Dialect::Datalog
                && let Some(end) = self.rest().strip_prefix("/*").and_then(|rest| rest.find("*/"))
            {
                self.position += end + 4;
                continue;
            }
            if !self.rest().starts_with(self.dialect.comment()) {
                return;
            }
            self.take_while(|next| !matches!(next, '\n' | '\r'));
        }
    }

    fn symbol(&mut self, symbols: &[&'static str]) -> Option<Token<'a>> {
        let symbol = symbols.iter().find(|symbol| self.rest().starts_with(**symbol))?;
        self.position += symbol.len();
        Some(Token::Symbol(symbol))
    }

    /// Reads a name that may contain dots. A final dot is left, since it ends the statement.
    fn dotted_name(&mut self) -> &'a str {
        let start = self.position;
        let name =
            self.take_while(|next| is_name_character(next) || next == '.').trim_end_matches('.');
        self.position = start + name.len();
        name
    }

    fn word_or_prefixed_name(&mut self) -> Token<'a> {
        let start = self.position;
        let prefix = self.dotted_name();
        // In Datalog, `false:-` is the word `false` followed by `:-`, not the prefix `false:`.
        let at_implication = self.dialect == Dialect::Datalog && self.rest().starts_with(":-");
        if self.rest().starts_with(':') && !at_implication {
            self.position += 1;
            return Token::Prefixed(prefix, self.local_name());
        }
        self.position = start;
        match self.take_while(|next| next.is_alphanumeric() || next == '_') {
            "" => Token::Word(self.dotted_name()),
            word => Token::Word(word),
        }
    }

    /// `PN_LOCAL`, without its backslashes.
    fn local_name(&mut self) -> Cow<'a, str> {
        let rest = self.rest();
        let mut at = 0;
        let mut end = 0;
        loop {
            let mut characters = rest[at..].chars();
            let length = match (characters.next(), characters.next(), characters.next()) {
                (Some('\\'), Some(next), _) if "_~.-!$&'()*+,;=/?#@%".contains(next) => 2,
                (Some('%'), Some(high), Some(low))
                    if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
                {
                    3
                }
                (Some('.'), ..) if at > 0 => {
                    at += 1;
                    continue;
                }
                (Some(next), ..) if next == ':' || next.is_ascii_digit() || is_name_start(next) => {
                    next.len_utf8()
                }
                (Some(next), ..) if at > 0 && is_name_character(next) => next.len_utf8(),
                _ => break,
            };
            at += length;
            end = at;
        }
        self.position += end;
        let name = &rest[..end];
        if name.contains('\\') { name.replace('\\', "").into() } else { name.into() }
    }

    fn number(&mut self) -> Option<Token<'a>> {
        let rest = self.rest();
        let bytes = self.rest().as_bytes();
        let digits =
            |from: usize| bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let sign = |at: usize| usize::from(matches!(bytes.get(at), Some(b'+' | b'-')));
        let whole = digits(sign(0));
        let whole_end = sign(0) + whole;
        let fraction = (bytes.get(whole_end) == Some(&b'.')).then(|| digits(whole_end + 1));
        let mantissa_end = whole_end + fraction.map_or(0, |digits| digits + 1);
        let exponent_start = mantissa_end + 1 + sign(mantissa_end + 1);
        let exponent = if matches!(bytes.get(mantissa_end), Some(b'e' | b'E')) {
            digits(exponent_start)
        } else {
            0
        };
        let (end, datatype) = match (whole, fraction.unwrap_or(0), exponent) {
            (0, 0, _) => return None,
            (_, _, 1..) => (exponent_start + exponent, xsd::DOUBLE),
            (_, 1.., 0) => (mantissa_end, xsd::DECIMAL),
            (_, 0, 0) => (whole_end, xsd::INTEGER),
        };
        let is_float = self.dialect == Dialect::Datalog && rest[end..].starts_with(['f', 'F']);
        self.position += end + usize::from(is_float);
        Some(Token::Number(
            &rest[..end],
            if is_float && datatype != xsd::INTEGER { xsd::FLOAT } else { datatype },
        ))
    }

    fn string(&mut self, quote: char) -> Result<Token<'a>> {
        let start = self.position;
        let rest = self.rest();
        let is_long = rest.chars().take(3).eq([quote; 3]);
        let delimiter = &rest[..if is_long { 3 } else { 1 }];
        let mut characters = rest.char_indices().skip(delimiter.len());
        while let Some((at, next)) = characters.next() {
            match next {
                '\\' => drop(characters.next()),
                '\n' | '\r' if !is_long => break,
                _ if next == quote && rest[at..].starts_with(delimiter) => {
                    self.position += at + delimiter.len();
                    return Ok(Token::String(
                        self.unescape(start + delimiter.len()..start + at, true)?,
                    ));
                }
                _ => {}
            }
        }
        Err(self.error(start, "this string is never closed"))
    }

    /// Decodes the escapes in a range of the text. An IRI may have only `\u` and `\U`, while a
    /// string may also have `\n` and the like.
    fn unescape(&self, range: std::ops::Range<usize>, is_string: bool) -> Result<Cow<'a, str>> {
        let mut rest = &self.text[range.clone()];
        if !rest.contains('\\') {
            return Ok(rest.into());
        }
        let mut result = String::with_capacity(rest.len());
        while let Some((plain, escape)) = rest.split_once('\\') {
            result.push_str(plain);
            let code_point = |digits: usize| {
                let hex = escape
                    .get(1..=digits)
                    .filter(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
                Some((char::from_u32(u32::from_str_radix(hex, 16).ok()?)?, digits + 1))
            };
            let meaning = match escape.chars().next() {
                Some('u') => code_point(4),
                Some('U') => code_point(8),
                Some(letter) if is_string => {
                    "tbnrf\"'\\".find(letter).map(|at| (char::from(b"\t\x08\n\r\x0C\"'\\"[at]), 1))
                }
                _ => None,
            };
            // Nemo's strings have no escapes, so its programs write a regular expression's `\d` just so.
            let meaning =
                meaning.or((is_string && self.dialect == Dialect::Datalog).then_some(('\\', 0)));
            let Some((character, length)) = meaning else {
                let message = "this is not a valid escape; write \\\\ for a backslash";
                return Err(self.error(range.end - escape.len() - 1, message));
            };
            result.push(character);
            rest = &escape[length..];
        }
        Ok((result + rest).into())
    }
}

/// The length of the `IRIREF` that the text starts with. If there is none, `<` is an operator.
fn iri_length(text: &str) -> Option<usize> {
    let end =
        text.bytes().skip(1).position(|byte| byte <= b' ' || b"<>\"{}|^`".contains(&byte))? + 1;
    (text.as_bytes()[end] == b'>').then_some(end + 1)
}
