//! Finding out where in a page each hole of a template stands.
//!
//! A template must end outside all tags, so templates can be put into each other's holes.

/// What a value becomes a part of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hole {
    Text,
    Attribute,
    /// The start of an attribute that holds a URL.
    Url,
    PartOfUrl,
}

/// Their content is no HTML, and ends only at their own end tag.
const RAW_TEXT: [&str; 9] =
    ["script", "style", "title", "textarea", "xmp", "iframe", "noembed", "noframes", "noscript"];

/// Their attributes can load code, or change what other attributes mean.
const UNSAFE_TAGS: [&str; 10] =
    ["script", "style", "base", "meta", "link", "object", "embed", "iframe", "animate", "set"];

const URL_ATTRIBUTES: [&str; 9] =
    ["href", "src", "srcset", "action", "formaction", "xlink:href", "poster", "cite", "ping"];

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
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
    state: State,
    tag: String,
    attribute: String,
    is_value_empty: bool,
    /// Whether a hole has just begun a URL, whose scheme what follows could complete.
    is_scheme_open: bool,
}

impl HtmlScanner {
    /// Reads the text up to a hole or the end.
    pub fn read(&mut self, text: &str) -> Result<(), &'static str> {
        if std::mem::take(&mut self.is_scheme_open)
            && !text.starts_with(|next| "/?#".contains(next) || self.state == State::Quoted(next))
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

    fn step(&mut self, character: char, before: &str, after: &str) -> State {
        use State::*;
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

    pub fn hole(&mut self) -> Result<Hole, &'static str> {
        let (tag, attribute) = (&*self.tag, &*self.attribute);
        let runs = attribute.starts_with("on") || matches!(attribute, "style" | "srcdoc");
        match self.state {
            State::Text => Ok(Hole::Text),
            State::RawText if matches!(tag, "title" | "textarea") => Ok(Hole::Attribute),
            State::Quoted(_) if !runs && !UNSAFE_TAGS.contains(&tag) => {
                if !URL_ATTRIBUTES.contains(&attribute) {
                    return Ok(Hole::Attribute);
                }
                self.is_scheme_open = std::mem::take(&mut self.is_value_empty);
                Ok(if self.is_scheme_open { Hole::Url } else { Hole::PartOfUrl })
            }
            State::Quoted(_) | State::RawText => {
                Err("a hole stands in a script, a style or the like, where no escaping is safe")
            }
            _ => Err(
                "a hole stands in a tag or a comment; it can stand in text, or in a quoted attribute",
            ),
        }
    }

    pub fn finish(&self) -> Result<(), &'static str> {
        (self.state == State::Text)
            .then_some(())
            .ok_or("a tag, a comment or a script is never closed")
    }
}
