//! SPARQL Results JSON, read one solution at a time.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, BufReader, Read};

use oxrdf::Term;
use serde::Deserialize;
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use sparflow_compiler::error::{Error, Result};

use super::{RowHandler, no_solutions, term, triple_term};

#[derive(Deserialize)]
struct JsonTerm {
    #[serde(rename = "type")]
    kind: String,
    value: JsonValue,
    #[serde(rename = "xml:lang")]
    language: Option<String>,
    #[serde(rename = "its:dir")]
    direction: Option<String>,
    datatype: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a string, or the parts of a triple term")]
enum JsonValue {
    Text(String),
    Triple { subject: Box<JsonTerm>, predicate: Box<JsonTerm>, object: Box<JsonTerm> },
}

impl JsonTerm {
    fn into_term(self) -> Result<Term> {
        match self.value {
            JsonValue::Text(value) => {
                term(&self.kind, value, (self.language, self.direction), self.datatype)
            }
            JsonValue::Triple { subject, predicate, object } => {
                triple_term(&[subject.into_term()?, predicate.into_term()?, object.into_term()?])
            }
        }
    }
}

pub(super) fn read(
    text: &mut dyn Read,
    variables: &[&str],
    on_row: &mut RowHandler<'_>,
) -> Result<()> {
    let mut reader = BindingsReader { variables, on_row, failure: None, has_bindings: false };
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(text));
    let outcome =
        Descent { keys: &["results", "bindings"], reader: &mut reader }.deserialize(&mut json);
    match (outcome.and_then(|()| json.end()), reader.failure) {
        (_, Some(failure)) => Err(failure),
        (Err(cause), _) if cause.is_io() => Err(io::Error::from(cause).into()),
        (Err(cause), _) => Err(Error::syntax(cause)),
        _ if reader.has_bindings => Ok(()),
        _ => Err(no_solutions()),
    }
}

struct BindingsReader<'r, 'h> {
    variables: &'r [&'r str],
    on_row: &'r mut RowHandler<'h>,
    /// An error of ours, which serde could pass on only as text.
    failure: Option<Error>,
    has_bindings: bool,
}

impl BindingsReader<'_, '_> {
    fn add(&mut self, mut solution: BTreeMap<String, JsonTerm>) -> Result<()> {
        let row = self.variables.iter().map(|&name| solution.remove(name).map(JsonTerm::into_term));
        (self.on_row)(row.map(Option::transpose).collect::<Result<_>>()?)
    }
}

/// Goes down through the members named by `keys`, and reads the array of solutions there.
struct Descent<'d, 'r, 'h> {
    keys: &'static [&'static str],
    reader: &'d mut BindingsReader<'r, 'h>,
}

impl<'de> DeserializeSeed<'de> for Descent<'_, '_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        if self.keys.is_empty() { json.deserialize_seq(self) } else { json.deserialize_map(self) }
    }
}

impl<'de> Visitor<'de> for Descent<'_, '_, '_> {
    type Value = ();

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("SPARQL results")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        while let Some(key) = members.next_key::<String>()? {
            if key == self.keys[0] {
                members.next_value_seed(Descent {
                    keys: &self.keys[1..],
                    reader: &mut *self.reader,
                })?;
            } else {
                members.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut solutions: A) -> Result<(), A::Error> {
        self.reader.has_bindings = true;
        while let Some(solution) = solutions.next_element()? {
            if let Err(error) = self.reader.add(solution) {
                return Err(de::Error::custom(self.reader.failure.insert(error)));
            }
        }
        Ok(())
    }
}
