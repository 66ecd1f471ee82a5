//! Noticing that a file is not in the format that its name says.

use oxrdfio::{RdfFormat, RdfParser};
use sparflow_compiler::error::{Error, Result};

/// Refuses a text whose first words belong to another format.
pub(super) fn check_start(start: &[u8], format: RdfFormat) -> Result<()> {
    let text = String::from_utf8_lossy(&start[..start.len().min(4096)]).to_ascii_lowercase();
    let mut lines =
        text.lines().map(str::trim).skip_while(|line| line.is_empty() || line.starts_with('#'));
    let first = lines.next().unwrap_or_default();
    let starts_with = |prefixes: &[&str]| prefixes.iter().any(|prefix| first.starts_with(prefix));
    let is_json = || {
        matches!(
            text.split_whitespace().collect::<String>().trim_start_matches('[').get(..2),
            Some("{\"")
        )
    };
    let (found, is_compatible) = if starts_with(&["<!doctype html", "<html>", "<html "]) {
        return Err(Error::syntax(format!("it is an HTML page, not {}", format.name())));
    } else if starts_with(&["<ontology "])
        || first.starts_with("<?xml") && text.contains("<ontology ") && !text.contains("<rdf:rdf")
    {
        return Err(Error::unsupported(
            "it is OWL/XML, which is not supported; save it as RDF/XML or Turtle",
        ));
    } else if starts_with(&["<?xml", "<rdf:rdf ", "<!doctype ", "<!--"]) || first == "<rdf:rdf" {
        ("rdf", format == RdfFormat::RdfXml)
    } else if starts_with(&["@prefix", "@base", "@version", "prefix ", "base "]) {
        ("ttl", matches!(format, RdfFormat::Turtle | RdfFormat::TriG | RdfFormat::N3))
    } else if is_json() {
        ("jsonld", matches!(format, RdfFormat::JsonLd { .. }))
    } else {
        return Ok(());
    };
    if is_compatible { Ok(()) } else { Err(Error::syntax(mismatch(found, format))) }
}

/// Advice for a text that fails to parse as `format`, if its first statements parse as another
/// format and not as this one.
pub(super) fn other_format(start: &[u8], format: RdfFormat) -> Option<String> {
    let parses_as = |format: RdfFormat| {
        let parser = RdfParser::from_format(format).with_base_iri("file:///").ok();
        parser.is_some_and(|parser| {
            parser.for_slice(start).take(1000).map(|quad| quad.is_ok()).reduce(|all, ok| all && ok)
                == Some(true)
        })
    };
    let others = [RdfFormat::NTriples, RdfFormat::NQuads, RdfFormat::Turtle, RdfFormat::TriG];
    let found =
        others.into_iter().find(|&other| parses_as(other)).filter(|_| !parses_as(format))?;
    Some(mismatch(found.file_extension(), format))
}

fn mismatch(extension: &str, format: RdfFormat) -> String {
    let found = RdfFormat::from_extension(extension).map_or(extension, |found| found.name());
    format!(
        "it looks like {found}, not {}; name it .{extension}, or use --data-format {extension}",
        format.name()
    )
}
