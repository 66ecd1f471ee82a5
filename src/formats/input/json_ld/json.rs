//! A tree of JSON that keeps the place of each value, and its numbers as they were written.

use std::borrow::Cow;

use json_event_parser::{JsonEvent, LowLevelJsonParser};
use sparflow_compiler::error::Error;
use sparflow_compiler::limits::NESTING;

use super::{JsonLdError, JsonLdResult};

pub(super) struct Json<'t> {
    offset: usize,
    pub value: JsonValue<'t>,
}

pub(super) type JsonMember<'t> = (Cow<'t, str>, Json<'t>);

pub(super) enum JsonValue<'t> {
    Null,
    Boolean(bool),
    Number(Cow<'t, str>),
    String(Cow<'t, str>),
    Array(Vec<Json<'t>>),
    Object(Vec<JsonMember<'t>>),
}

impl<'t> Json<'t> {
    pub fn parse(text: &'t str) -> JsonLdResult<Self> {
        let (mut parser, mut position) = (LowLevelJsonParser::new(), 0);
        // Each open array or object, with the key that it has in the object around it.
        let mut open: Vec<JsonMember<'t>> = Vec::new();
        let (mut key, mut root) = (Cow::Borrowed(""), Self { offset: 0, value: JsonValue::Null });
        loop {
            let rest = &text.as_bytes()[position..];
            let offset =
                position + rest.iter().take_while(|byte| b" \t\r\n,:".contains(byte)).count();
            let step = parser.parse_next(rest, true);
            position += step.consumed_bytes;
            let event = step.event.unwrap_or(Ok(JsonEvent::Eof)).map_err(|cause| {
                let offset = usize::try_from(cause.location().start.offset).ok();
                JsonLdError(Error::syntax(cause.message()), offset)
            })?;
            let mut json = Self { offset, value: JsonValue::Null };
            match event {
                JsonEvent::Eof => return Ok(root),
                JsonEvent::Null => {}
                JsonEvent::Boolean(value) => json.value = JsonValue::Boolean(value),
                JsonEvent::Number(text) => json.value = JsonValue::Number(text),
                JsonEvent::String(text) => json.value = JsonValue::String(text),
                JsonEvent::ObjectKey(name) => {
                    key = name;
                    continue;
                }
                JsonEvent::StartArray | JsonEvent::StartObject if open.len() == NESTING => {
                    let message =
                        format!("the JSON is over the limit of {NESTING} levels of nesting");
                    return Err(json.fails(Error::limit(message)));
                }
                JsonEvent::StartArray | JsonEvent::StartObject => {
                    json.value = match event {
                        JsonEvent::StartArray => JsonValue::Array(Vec::new()),
                        _ => JsonValue::Object(Vec::new()),
                    };
                    open.push((std::mem::take(&mut key), json));
                    continue;
                }
                JsonEvent::EndArray | JsonEvent::EndObject => {
                    (key, json) = open.pop().unwrap_or((Cow::Borrowed(""), json))
                }
            }
            match open.last_mut().map(|outer| &mut outer.1.value) {
                Some(JsonValue::Array(items)) => items.push(json),
                Some(JsonValue::Object(members)) => members.push((std::mem::take(&mut key), json)),
                _ => root = json,
            }
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(self.value, JsonValue::Null)
    }

    pub fn text(&self) -> Option<&str> {
        if let JsonValue::String(text) = &self.value { Some(text) } else { None }
    }

    pub fn members(&self) -> Option<&[JsonMember<'t>]> {
        if let JsonValue::Object(members) = &self.value { Some(members) } else { None }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.members()?.iter().rfind(|member| member.0 == key).map(|member| &member.1)
    }

    /// The items of an array. Any other value counts as an array of itself.
    pub fn items(&self) -> &[Self] {
        if let JsonValue::Array(items) = &self.value { items } else { std::slice::from_ref(self) }
    }

    /// The text of a value that must be a string, since it is that of `keyword`.
    pub fn required_text(&self, keyword: &str) -> JsonLdResult<&str> {
        self.text().ok_or_else(|| self.invalid(format!("{keyword} must be a string")))
    }

    pub fn text_or_null(&self, keyword: &str) -> JsonLdResult<Option<&str>> {
        if self.is_null() { Ok(None) } else { self.required_text(keyword).map(Some) }
    }

    /// The boolean that an object has under `keyword`, if it has that key.
    pub fn flag(&self, keyword: &str) -> JsonLdResult<Option<bool>> {
        let flag = |json: &Self| match json.value {
            JsonValue::Boolean(flag) => Ok(flag),
            _ => Err(json.invalid(format!("{keyword} must be true or false"))),
        };
        self.get(keyword).map(flag).transpose()
    }

    pub fn invalid(&self, message: impl std::fmt::Display) -> JsonLdError {
        self.fails(Error::syntax(message))
    }

    pub fn fails(&self, error: Error) -> JsonLdError {
        JsonLdError(error, Some(self.offset))
    }

    /// The value in the JSON Canonicalization Scheme of RFC 8785.
    pub fn canonical(&self) -> String {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        match &self.value {
            JsonValue::Null => "null".to_owned(),
            JsonValue::Boolean(value) => value.to_string(),
            JsonValue::Number(text) => match text.parse::<f64>() {
                Ok(number) if number.is_finite() => ryu_js::Buffer::new().format(number).to_owned(),
                _ => text.to_string(),
            },
            JsonValue::String(text) => quoted(text),
            JsonValue::Array(items) => {
                format!("[{}]", Vec::from_iter(items.iter().map(Self::canonical)).join(","))
            }
            JsonValue::Object(members) => {
                let mut members = Vec::from_iter(members);
                members.sort_by(|left, right| left.0.encode_utf16().cmp(right.0.encode_utf16()));
                let written = members
                    .iter()
                    .map(|(key, json)| format!("{}:{}", quoted(key), json.canonical()));
                format!("{{{}}}", Vec::from_iter(written).join(","))
            }
        }
    }
}

/// Values are equal wherever they stand, and whatever the order of their keys.
impl PartialEq for Json<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self.canonical() == other.canonical()
    }
}
