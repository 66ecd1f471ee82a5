//! A scanner that finds the context of each hole in an `HTML` template, so that the parser can
//! choose the escaping that is safe there.
//!
//! The parser alternates [`HtmlScanner::read`], for the text between holes, with
//! [`HtmlScanner::hole`]. A hole where no escaping is safe is an error. A template must end outside
//! all tags, so one template's result can fill a hole in the text of another.

/// The part of a page that a hole's value goes into.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HoleContext {
    Text,
    /// A quoted attribute that is not a URL, or the text of a `title` or a `textarea`.
    Attribute,
    /// The start of an attribute that holds a URL.
    Url,
    /// A later part of such an attribute.
    PartOfUrl,
}

/// The elements whose content is not parsed as HTML, and ends only at their own end tag.
const RAW_TEXT: [&str; 9] =
    ["script", "style", "title", "textarea", "xmp", "iframe", "noembed", "noframes", "noscript"];

/// The elements whose attributes can load code, or change what other attributes mean.
const UNSAFE_TAGS: [&str; 10] =
    ["script", "style", "base", "meta", "link", "object", "embed", "iframe", "animate", "set"];

const URL_ATTRIBUTES: [&str; 9] =
    ["href", "src", "srcset", "action", "formaction", "xlink:href", "poster", "cite", "ping"];

#[derive(Clone, Copy, Default, PartialEq)]
enum HtmlState {
    #[default]
    Text,
    TagName,
    InTag,
    AttributeName,
    BeforeValue,
    Unquoted,
    Quoted(char),
    Comment,
    RawText,
}

#[derive(Default)]
pub struct HtmlScanner {
    state: HtmlState,
    tag: String,
    attribute: String,
    /// Whether the current quoted attribute has had only spaces and control characters so far.
    is_value_empty: bool,
    /// Whether the last hole began a URL, so that the text after it could complete a scheme such as
    /// `javascript:`.
    is_scheme_open: bool,
}

impl HtmlScanner {
    /// Reads the text up to a hole or the end.
    pub fn read(&mut self, text: &str) -> Result<(), &'static str> {
        if std::mem::take(&mut self.is_scheme_open)
            && !text
                .starts_with(|next| "/?#".contains(next) || self.state == HtmlState::Quoted(next))
        {
            return Err(
                "a hole that begins a URL must be followed by `/`, `?`, `#` or the closing quote",
            );
        }
        let text = text.to_ascii_lowercase();
        for (at, character) in text.char_indices() {
            self.state = self.step(character, &text[..at], &text[at + character.len_utf8()..]);
        }
        Ok(())
    }

    fn step(&mut self, character: char, before: &str, after: &str) -> HtmlState {
        use HtmlState::*;
        let is_space = character.is_ascii_whitespace();
        match (self.state, character) {
            (Text, '<') if after.starts_with("!--") => Comment,
            (Text, '<')
                if !after.starts_with(|next: char| {
                    next.is_ascii_whitespace() || next.is_ascii_digit()
                }) =>
            {
                self.tag.clear();
                TagName
            }
            (RawText, '<')
                if after.strip_prefix('/').is_some_and(|end| end.starts_with(&self.tag)) =>
            {
                self.tag.clear();
                TagName
            }
            (Comment, '>') if before.ends_with("--") => Text,
            (Text | RawText | Comment, _) => self.state,
            (Quoted(quote), _) if character == quote => InTag,
            (Quoted(_), _) => {
                self.is_value_empty &= character <= ' ';
                self.state
            }
            (_, '>') if RAW_TEXT.contains(&&*self.tag) => RawText,
            (_, '>') => Text,
            (BeforeValue, '"' | '\'') => {
                self.is_value_empty = true;
                Quoted(character)
            }
            (BeforeValue, _) if is_space => BeforeValue,
            (_, _) if is_space => InTag,
            (BeforeValue | Unquoted, _) => Unquoted,
            (TagName, _) if character != '/' || self.tag.is_empty() => {
                self.tag.push(character);
                TagName
            }
            (_, '/') => InTag,
            (_, '=') => BeforeValue,
            (state, _) => {
                if state == InTag {
                    self.attribute.clear();
                }
                self.attribute.push(character);
                AttributeName
            }
        }
    }

    /// The context of a hole at the current position, or the reason why none may stand there.
    pub fn hole(&mut self) -> Result<HoleContext, &'static str> {
        let (tag, attribute) = (&*self.tag, &*self.attribute);
        let holds_code = attribute.starts_with("on") || matches!(attribute, "style" | "srcdoc");
        match self.state {
            HtmlState::Text => Ok(HoleContext::Text),
            HtmlState::RawText if matches!(tag, "title" | "textarea") => Ok(HoleContext::Attribute),
            HtmlState::Quoted(_) if !holds_code && !UNSAFE_TAGS.contains(&tag) => {
                if !URL_ATTRIBUTES.contains(&attribute) {
                    return Ok(HoleContext::Attribute);
                }
                self.is_scheme_open = std::mem::take(&mut self.is_value_empty);
                Ok(if self.is_scheme_open { HoleContext::Url } else { HoleContext::PartOfUrl })
            }
            HtmlState::Quoted(_) | HtmlState::RawText => {
                Err("a hole stands in a script, a style or the like, where no escaping is safe")
            }
            _ => Err(
                "a hole stands in a tag or a comment; it can stand in text, or in a quoted attribute",
            ),
        }
    }

    /// Checks that the template has ended in plain text.
    pub fn finish(&self) -> Result<(), &'static str> {
        match self.state {
            HtmlState::Text => Ok(()),
            _ => Err("a tag, a comment or a script is never closed"),
        }
    }
}
