//! Writing a proof for `why`: as a tree of text, as JSON, or as a diagram for Graphviz.

use std::collections::VecDeque;
use std::io::{self, Write};

use serde::Serialize;
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::program::FactKind;
use sparflow_compiler::proof::{Justification, Proof, ProofStep};

use super::json::write_pretty;
use super::plans::escape_dot;

/// A branch that is deeper than this is continued below, as a tree of its own.
const MAX_TREE_DEPTH: usize = 24;

#[derive(Clone, Copy)]
pub(crate) enum ProofFormat {
    Text,
    Json,
    Dot,
}

pub(crate) fn write_proof(
    proof: &Proof,
    format: ProofFormat,
    out: &mut dyn Write,
) -> io::Result<()> {
    match format {
        ProofFormat::Text => write_tree(proof, out),
        ProofFormat::Json => {
            let steps = proof.steps.iter().map(|step| step_to_json(proof, step)).collect();
            write_pretty(&ProofJson { steps }, out)
        }
        ProofFormat::Dot => write_dot(proof, out),
    }
}

fn statement(proof: &Proof, step: &ProofStep) -> String {
    Abbreviator(&proof.prefixes).statement(&step.statement, &step.terms, &proof.dictionary)
}

fn reason(step: &ProofStep) -> String {
    match &step.reason {
        Justification::Stated => "stated".to_owned(),
        Justification::Rule { origin, negates: false } => format!("by {origin}"),
        Justification::Rule { origin, negates: true } => {
            format!("by {origin}, since what it negates is absent")
        }
        Justification::EarlierRound(origin) => {
            format!("by {origin}, in a round whose premises have gone")
        }
    }
}

/// Writes each step above its premises. If a step is used twice, its premises are shown only once.
fn write_tree(proof: &Proof, out: &mut dyn Write) -> io::Result<()> {
    let mut is_shown = vec![false; proof.steps.len()];
    let mut trees = VecDeque::from([0]);
    while let Some(root) = trees.pop_front() {
        // Each entry has a step, its depth, the tree lines that start its own line, and those that
        // start the lines of its premises.
        let mut stack = vec![(root, 0, String::new(), String::new())];
        while let Some((at, depth, prefix, premise_prefix)) = stack.pop() {
            let step = &proof.steps[at];
            let is_repeated = std::mem::replace(&mut is_shown[at], true) && depth > 0;
            let note = match step.premises.len() {
                1.. if is_repeated => "shown elsewhere".to_owned(),
                1.. if depth == MAX_TREE_DEPTH => {
                    trees.push_back(at);
                    "shown below".to_owned()
                }
                count => {
                    for (number, &premise) in step.premises.iter().enumerate().rev() {
                        let (branch, stem) = if number + 1 == count {
                            ("└─ ", "   ")
                        } else {
                            ("├─ ", "│  ")
                        };
                        stack.push((
                            premise,
                            depth + 1,
                            premise_prefix.clone() + branch,
                            premise_prefix.clone() + stem,
                        ));
                    }
                    reason(step)
                }
            };
            writeln!(out, "{prefix}{}  [{note}]", statement(proof, step))?;
        }
        if !trees.is_empty() {
            writeln!(out)?;
        }
    }
    Ok(())
}

#[derive(Serialize)]
struct ProofJson<'a> {
    steps: Vec<ProofStepJson<'a>>,
}

/// The fields are in alphabetical order, which is the order of the keys in the output. The keys of
/// the conclusion fall on both sides of the others, so the variants repeat what they share.
#[derive(Serialize)]
#[serde(untagged)]
enum ProofStepJson<'a> {
    Triple {
        /// `None` is the default graph.
        graph: Option<String>,
        premises: &'a [usize],
        reason: &'static str,
        rule: Option<RuleOriginJson<'a>>,
        triple: Vec<String>,
    },
    Fact {
        arguments: Vec<String>,
        predicate: &'a str,
        premises: &'a [usize],
        reason: &'static str,
        rule: Option<RuleOriginJson<'a>>,
    },
}

#[derive(Serialize)]
struct RuleOriginJson<'a> {
    file: &'a str,
    line: u64,
    name: Option<&'a str>,
    negates: bool,
}

fn step_to_json<'a>(proof: &Proof, step: &'a ProofStep) -> ProofStepJson<'a> {
    let (reason, origin) = match &step.reason {
        Justification::Stated => ("stated", None),
        Justification::Rule { origin, .. } => ("rule", Some(origin)),
        Justification::EarlierRound(origin) => ("earlierRound", Some(origin)),
    };
    let rule = origin.map(|origin| RuleOriginJson {
        file: &origin.file,
        line: origin.line,
        name: origin.label.as_deref(),
        negates: matches!(step.reason, Justification::Rule { negates: true, .. }),
    });
    let terms = step.terms.iter().map(ToString::to_string).collect();
    let premises = &step.premises;
    match &step.statement {
        FactKind::Triple(graph) => {
            let graph = proof.dictionary.term(*graph).map(|graph| graph.to_string());
            ProofStepJson::Triple { graph, premises, reason, rule, triple: terms }
        }
        FactKind::Fact(predicate) => {
            ProofStepJson::Fact { arguments: terms, predicate, premises, reason, rule }
        }
    }
}

fn write_dot(proof: &Proof, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "digraph proof {{\n  rankdir=BT;\n  node [shape=box];")?;
    for (at, step) in proof.steps.iter().enumerate() {
        let style = if let Justification::Stated = step.reason { ", style=filled" } else { "" };
        let [statement, reason] =
            [statement(proof, step), reason(step)].map(|text| escape_dot(&text));
        writeln!(out, "  n{at} [label=\"{statement}\\n{reason}\"{style}];")?;
        step.premises.iter().try_for_each(|premise| writeln!(out, "  n{premise} -> n{at};"))?;
    }
    writeln!(out, "}}")
}
