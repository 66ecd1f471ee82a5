//! `REGEX` and `REPLACE`. Their patterns are [translated](super::xpath_pattern) for the `regex` crate.

use regex::{Captures, Regex, RegexBuilder};

use super::Environment;
use super::value::Value;
use super::xpath_pattern::{PatternError, translate};
use crate::interrupt::long_step;
use crate::limits;

/// Checks that a pattern compiles. The error is the reason why it does not.
pub fn check_pattern(pattern: &str, flags: &str) -> Result<(), String> {
    compile(pattern, flags)
        .map(drop)
        .map_err(|(PatternError::Invalid(reason) | PatternError::Unsupported(reason))| reason)
}

/// The regular expression that one call in a formula used last. A call's pattern seldom changes
/// from row to row.
#[derive(Default)]
pub(super) struct RegexCache(Option<CachedRegex>);

struct CachedRegex {
    pattern: String,
    flags: String,
    /// `None` if the pattern or the flags are invalid.
    regex: Option<Regex>,
}

impl RegexCache {
    /// A pattern that is valid and cannot be run fails the query.
    pub fn get(
        &mut self,
        pattern: &Value,
        flags: Option<&&Value>,
        environment: &Environment,
    ) -> Option<&Regex> {
        let pattern = pattern.simple_string()?;
        let flags = flags.map_or(Some(""), |flags| flags.simple_string())?;
        self.compiled(pattern, flags, environment, || compile(pattern, flags))
    }

    /// As [`Self::get`], for a pattern in the syntax of the `regex` crate itself.
    pub fn untranslated(&mut self, pattern: &str, environment: &Environment) -> Option<&Regex> {
        self.compiled(pattern, "", environment, || build(&mut RegexBuilder::new(pattern)))
    }

    fn compiled(
        &mut self,
        pattern: &str,
        flags: &str,
        environment: &Environment,
        compile: impl FnOnce() -> Result<Regex, PatternError>,
    ) -> Option<&Regex> {
        self.0.take_if(|cached| cached.pattern != pattern || cached.flags != flags);
        let cached = self.0.get_or_insert_with(|| CachedRegex {
            pattern: pattern.to_owned(),
            flags: flags.to_owned(),
            regex: match compile() {
                Err(PatternError::Unsupported(reason)) => {
                    environment.fail(format!("a regular expression cannot be used: {reason}"))
                }
                regex => regex.ok(),
            },
        });
        cached.regex.as_ref()
    }

    pub fn matches(&mut self, arguments: &[&Value], environment: &Environment) -> Option<Value> {
        let [Value::Text(text, _), pattern, flags @ ..] = arguments else { return None };
        Some(self.get(pattern, flags.first(), environment)?.is_match(text).into())
    }

    pub fn replace(&mut self, arguments: &[&Value], environment: &Environment) -> Option<Value> {
        let [Value::Text(text, tag), pattern, replacement, flags @ ..] = arguments else {
            return None;
        };
        // XPath makes it an error if the pattern matches the empty string.
        let regex =
            self.get(pattern, flags.first(), environment).filter(|regex| !regex.is_match(""))?;
        let is_verbatim = flags
            .first()
            .and_then(|flags| flags.simple_string())
            .is_some_and(|flags| flags.contains('q'));
        let parts = if is_verbatim {
            replacement.simple_string()?.chars().map(ReplacementPart::Character).collect()
        } else {
            parse_replacement(replacement.simple_string()?, regex.captures_len())?
        };
        // A result that is over the limit is refused, so no more than that is built.
        let mut written = 0;
        let replaced = regex.replace_all(text, |groups: &Captures<'_>| {
            let mut out = String::new();
            for part in &parts {
                if written + out.len() > limits::VALUE_BYTES {
                    break;
                }
                match *part {
                    ReplacementPart::Character(character) => out.push(character),
                    ReplacementPart::Group(number) => {
                        out.extend(groups.get(number).map(|group| group.as_str()))
                    }
                }
            }
            written += out.len();
            out
        });
        environment.check_size(replaced.len())?;
        Some(Value::Text(replaced.into_owned(), tag.clone()))
    }
}

enum ReplacementPart {
    Character(char),
    Group(usize),
}

/// Splits a replacement into characters and references such as `$1`. `groups` counts the pattern's
/// groups, with the whole match.
fn parse_replacement(replacement: &str, groups: usize) -> Option<Vec<ReplacementPart>> {
    let (mut parts, mut rest) = (Vec::new(), replacement.chars().peekable());
    let digit = |character: &char| character.to_digit(10).map(|digit| digit as usize);
    while let Some(character) = rest.next() {
        parts.push(match character {
            '\\' => {
                ReplacementPart::Character(rest.next().filter(|next| matches!(next, '\\' | '$'))?)
            }
            '$' => {
                let mut number = digit(&rest.next()?)?;
                // Further digits belong to the number only while there is such a group.
                while let Some(longer) = rest
                    .peek()
                    .and_then(digit)
                    .map(|last| 10 * number + last)
                    .filter(|&n| n < groups)
                {
                    number = longer;
                    rest.next();
                }
                ReplacementPart::Group(number)
            }
            _ => ReplacementPart::Character(character),
        });
    }
    Some(parts)
}

fn compile(pattern: &str, flags: &str) -> Result<Regex, PatternError> {
    long_step();
    if let Some(unknown) = flags.chars().find(|flag| !"smixq".contains(*flag)) {
        return Err(PatternError::Invalid(format!("there is no flag {unknown:?}")));
    }
    let pattern =
        if flags.contains('q') { regex::escape(pattern) } else { translate(pattern, flags)? };
    let mut builder = RegexBuilder::new(&pattern);
    builder
        .case_insensitive(flags.contains('i'))
        .multi_line(flags.contains('m'))
        .dot_matches_new_line(true);
    build(&mut builder)
}

fn build(builder: &mut RegexBuilder) -> Result<Regex, PatternError> {
    long_step();
    builder.size_limit(limits::REGEX_BYTES).build().map_err(|cause| {
        // The cause is the last line of a message that quotes the translated pattern.
        let reason = cause.to_string().lines().last().unwrap_or_default().replace("error: ", "");
        match cause {
            regex::Error::CompiledTooBig(limit) => PatternError::Unsupported(format!(
                "it is over the limit of {} MiB when compiled",
                limit >> 20
            )),
            _ if reason.contains("nested") => PatternError::Unsupported(reason),
            _ => PatternError::Invalid(reason),
        }
    })
}
