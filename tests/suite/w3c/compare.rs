//! Expected results, and comparing with them up to the names of blank nodes.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};
use sparflow::oxrdf::vocab::xsd;
use sparflow::oxrdf::{Term, Variable};

use super::manifest::{Description, text_of};
use crate::support::Row;

pub type Solution = BTreeMap<String, Term>;

/// How two literals are compared.
#[derive(Clone, Copy, PartialEq)]
pub enum Strictness {
    AsWritten,
    /// Numbers of one datatype may be spelt differently.
    NumbersByValue,
}

pub fn solutions(variables: &[Variable], rows: impl IntoIterator<Item = Row>) -> Vec<Solution> {
    let solution = |row: Row| {
        variables
            .iter()
            .zip(row)
            .filter_map(|(name, term)| Some((name.as_str().to_owned(), term?)))
            .collect()
    };
    rows.into_iter().map(solution).collect()
}

/// A true `ASK` is one empty solution, and a triple is one with `subject`, `predicate` and `object`.
pub fn read_expected(path: &Path) -> Vec<Solution> {
    if let Some(format) =
        QueryResultsFormat::from_extension(path.extension().unwrap().to_str().unwrap())
    {
        return parse_results(&std::fs::read(path).unwrap(), format);
    }
    let graph = Description::read(path);
    if !graph.all(None, "type").iter().any(|class| text_of(class).ends_with("#ResultSet")) {
        let names = ["subject", "predicate", "object"].map(String::from);
        let mut triples: Vec<Solution> = Vec::new();
        for quad in graph.0 {
            let triple = names
                .clone()
                .into_iter()
                .zip([quad.subject.into(), quad.predicate.into(), quad.object])
                .collect();
            triples.extend((!triples.contains(&triple)).then_some(triple));
        }
        return triples;
    }
    let mut rows = graph.all(None, "solution");
    rows.sort_by_key(|row| {
        graph.one(row, "index").map(|index| text_of(&index).parse::<u32>().unwrap())
    });
    let binding = |binding: Term| {
        (text_of(&graph.one(&binding, "variable").unwrap()), graph.one(&binding, "value").unwrap())
    };
    let truths = graph
        .all(None, "boolean")
        .into_iter()
        .filter(|truth| text_of(truth) == "true")
        .map(|_| Solution::new());
    rows.iter()
        .map(|row| graph.all(Some(row), "binding").into_iter().map(binding).collect())
        .chain(truths)
        .collect()
}

pub fn parse_results(bytes: &[u8], format: QueryResultsFormat) -> Vec<Solution> {
    if format == QueryResultsFormat::Csv {
        let mut reader = csv::Reader::from_reader(bytes);
        let header = reader.headers().unwrap().clone();
        let term = |cell: &str| {
            cell.strip_prefix("_:").map_or_else(
                || sparflow::oxrdf::Literal::from(cell).into(),
                |_| cell.parse().unwrap(),
            )
        };
        return reader
            .records()
            .map(|row| header.iter().map(String::from).zip(row.unwrap().iter().map(term)).collect())
            .collect();
    }
    match QueryResultsParser::from_format(format).for_slice(bytes).unwrap() {
        SliceQueryResultsParserOutput::Boolean(truth) => {
            truth.then(Solution::new).into_iter().collect()
        }
        SliceQueryResultsParserOutput::Solutions(rows) => rows
            .map(|row| {
                row.unwrap()
                    .iter()
                    .map(|(name, term)| (name.as_str().to_owned(), term.clone()))
                    .collect()
            })
            .collect(),
    }
}

pub fn check(
    found: &[Solution],
    expected: &[Solution],
    is_ordered: bool,
    strictness: Strictness,
) -> Result<(), String> {
    let matcher = Matcher { expected, is_ordered, strictness };
    if found.len() == expected.len()
        && matcher.pair_off(found, &mut vec![false; expected.len()], &HashMap::new())
    {
        return Ok(());
    }
    let show = |rows: &[Solution], others: &[Solution]| -> String {
        let apart = rows.iter().filter(|row| !others.contains(row)).take(6);
        apart
            .map(|row| {
                row.iter().map(|(name, term)| format!(" ?{name}={term}")).collect::<String>() + "\n"
            })
            .collect()
    };
    Err(format!(
        "found {} rows, with\n{}expected {}, with\n{}",
        found.len(),
        show(found, expected),
        expected.len(),
        show(expected, found)
    ))
}

struct Matcher<'a> {
    expected: &'a [Solution],
    is_ordered: bool,
    strictness: Strictness,
}

impl Matcher<'_> {
    /// Searches for a one-to-one pairing of the rows and of their blank nodes.
    fn pair_off(
        &self,
        found: &[Solution],
        used: &mut [bool],
        renaming: &HashMap<Term, Term>,
    ) -> bool {
        let Some((row, rest)) = found.split_first() else { return true };
        let unused: Vec<_> = (0..used.len())
            .filter(|&at| !used[at])
            .take(if self.is_ordered { 1 } else { usize::MAX })
            .collect();
        for at in unused {
            let mut renaming = renaming.clone();
            let other = &self.expected[at];
            if row.keys().eq(other.keys())
                && row
                    .values()
                    .zip(other.values())
                    .all(|(own, other)| self.agree(own, other, &mut renaming))
            {
                used[at] = true;
                if self.pair_off(rest, used, &renaming) {
                    return true;
                }
                used[at] = false;
                // Without blank nodes, any other match would do no better.
                if !row.values().any(|term| term.to_string().contains("_:")) {
                    return false;
                }
            }
        }
        false
    }

    fn agree(&self, own: &Term, other: &Term, renaming: &mut HashMap<Term, Term>) -> bool {
        match (own, other) {
            (Term::BlankNode(_), Term::BlankNode(_)) => match renaming.get(own) {
                Some(known) => known == other,
                None => {
                    !renaming.values().any(|taken| taken == other)
                        && renaming.insert(own.clone(), other.clone()).is_none()
                }
            },
            (Term::Literal(left), Term::Literal(right))
                if left != right && self.strictness == Strictness::NumbersByValue =>
            {
                let is_number = matches!(left.datatype(), xsd::DECIMAL | xsd::FLOAT | xsd::DOUBLE)
                    && left.datatype() == right.datatype();
                is_number
                    && left
                        .value()
                        .parse::<f64>()
                        .is_ok_and(|value| right.value().parse() == Ok(value))
            }
            #[cfg(feature = "rdf-12")]
            (Term::Triple(own), Term::Triple(other)) => {
                own.predicate == other.predicate
                    && self.agree(
                        &own.subject.clone().into(),
                        &other.subject.clone().into(),
                        renaming,
                    )
                    && self.agree(&own.object, &other.object, renaming)
            }
            _ => own == other,
        }
    }
}
