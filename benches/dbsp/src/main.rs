//! Two of the benchmark's queries on the `dbsp` crate: `dbsp-peer QUERY DATA WORKERS`.
//!
//! Like `sparflow watch`, it reads RDF Patch transactions from standard input and prints the changes of
//! the answer as JSON lines, so that one script can time both. It reads only triples of three IRIs, and
//! trusts the patch to add only absent triples and to delete only present ones.

mod circuits;

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write, stdin, stdout};

use anyhow::{Result, bail};
use dbsp::utils::Tup2;
use dbsp::{IndexedZSetReader, Runtime, ZWeight};
use indexmap::IndexSet;

use circuits::Pair;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Numbers the IRIs in the order in which they are first seen.
#[derive(Default)]
struct Dictionary(IndexSet<String>);

impl Dictionary {
    fn number(&mut self, term: &str) -> u32 {
        let iri = term.trim_matches(['<', '>']);
        self.0.get_index_of(iri).unwrap_or_else(|| self.0.insert_full(iri.to_owned()).0) as u32
    }

    /// The subject and object of a line of N-Triples, if it has this predicate.
    fn edge(&mut self, triple: &str, predicate: &str) -> Option<Pair> {
        let mut terms = triple.split(' ');
        let (subject, found, object) = (terms.next()?, terms.next()?, terms.next()?);
        (found == predicate).then(|| Tup2(self.number(subject), self.number(object)))
    }
}

fn main() -> Result<()> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [query, data, workers] = arguments.as_slice() else {
        bail!("usage: dbsp-peer QUERY DATA WORKERS")
    };
    let mut dictionary = Dictionary::default();
    let (predicate, variables, first_actor) = match query.as_str() {
        "wordnet/ancestors" => ("<http://example.org/hypernym>", ["x", "y"].as_slice(), None),
        "movies/bacon" => {
            let first = dictionary.number("<http://example.org/actor/0>");
            ("<http://example.org/actor>", ["actor"].as_slice(), Some(first))
        }
        _ => bail!("{query} is neither wordnet/ancestors nor movies/bacon"),
    };
    let (mut circuit, (input, output)) =
        Runtime::init_circuit(workers.parse::<usize>()?, move |root| {
            let (edges, input) = root.add_input_zset::<Pair>();
            let answer = match first_actor {
                Some(first) => circuits::bacon(root, &edges, first)?,
                None => circuits::ancestors(root, &edges)?,
            };
            Ok((input, answer.output()))
        })?;

    let mut printed = BufWriter::new(stdout().lock());
    let mut epoch = 0;
    let mut commit = |changes: &mut Vec<Tup2<Pair, ZWeight>>, terms: &Dictionary| -> Result<()> {
        input.append(changes);
        circuit.transaction()?;
        for (Tup2(left, right), (), diff) in output.consolidate().iter() {
            write!(printed, r#"{{"epoch":{epoch},"diff":{diff},"binding":"#)?;
            for ((variable, term), before) in variables.iter().zip([left, right]).zip(['{', ',']) {
                let iri = &terms.0[term as usize];
                write!(printed, r#"{before}"{variable}":{{"type":"uri","value":"{iri}"}}"#)?;
            }
            writeln!(printed, "}}}}")?;
        }
        writeln!(printed, r#"{{"epoch":{epoch},"complete":true}}"#)?;
        epoch += 1;
        Ok(printed.flush()?)
    };

    let mut stated = Vec::new();
    for line in BufReader::new(File::open(data)?).lines() {
        stated.extend(dictionary.edge(&line?, predicate));
    }
    stated.sort_unstable();
    stated.dedup();
    let mut changes = Vec::from_iter(stated.into_iter().map(|edge| Tup2(edge, 1)));
    commit(&mut changes, &dictionary)?;
    for line in stdin().lines() {
        match line?.split_once(' ') {
            Some((code @ ("A" | "D"), triple)) => {
                let weight = if code == "A" { 1 } else { -1 };
                changes.extend(dictionary.edge(triple, predicate).map(|edge| Tup2(edge, weight)));
            }
            Some(("TC", _)) => commit(&mut changes, &dictionary)?,
            _ => {}
        }
    }
    Ok(())
}
