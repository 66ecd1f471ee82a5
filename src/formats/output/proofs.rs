//! Proofs, as a tree of text, as JSON, or for Graphviz.

use std::collections::VecDeque;
use std::io::{self, Write};

use serde_json::{Value, json};
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::program::FactKind;
use sparflow_compiler::proof::{Justification, Proof, ProofStep};

use super::plans::dot_text;

/// A branch that is deeper than this goes on as a tree of its own.
const DEEPEST: usize = 24;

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
            let steps: Vec<_> = proof.steps.iter().map(|step| as_json(proof, step)).collect();
            writeln!(out, "{:#}", json!({ "steps": steps }))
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

/// A step that is needed twice is shown in full once.
fn write_tree(proof: &Proof, out: &mut dyn Write) -> io::Result<()> {
    let (mut is_shown, mut trees) = (vec![false; proof.steps.len()], VecDeque::from([0]));
    while let Some(root) = trees.pop_front() {
        // Each step with its depth, what stands before it, and what stands before its premises.
        let mut waiting = vec![(root, 0, String::new(), String::new())];
        while let Some((at, depth, before, below)) = waiting.pop() {
            let step = &proof.steps[at];
            let is_repeated = std::mem::replace(&mut is_shown[at], true) && depth > 0;
            let remark = match step.premises.len() {
                1.. if is_repeated => "shown elsewhere".to_owned(),
                1.. if depth == DEEPEST => {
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
                        waiting.push((
                            premise,
                            depth + 1,
                            below.clone() + branch,
                            below.clone() + stem,
                        ));
                    }
                    reason(step)
                }
            };
            writeln!(out, "{before}{}  [{remark}]", statement(proof, step))?;
        }
        if !trees.is_empty() {
            writeln!(out)?;
        }
    }
    Ok(())
}

fn as_json(proof: &Proof, step: &ProofStep) -> Value {
    let terms: Vec<_> = step.terms.iter().map(ToString::to_string).collect();
    let mut value = match &step.statement {
        FactKind::Triple(graph) => {
            json!({ "triple": terms, "graph": proof.dictionary.term(*graph).map(|graph| graph.to_string()) })
        }
        FactKind::Fact(predicate) => json!({ "predicate": &**predicate, "arguments": terms }),
    };
    let (reason, origin) = match &step.reason {
        Justification::Stated => ("stated", None),
        Justification::Rule { origin, .. } => ("rule", Some(origin)),
        Justification::EarlierRound(origin) => ("earlierRound", Some(origin)),
    };
    let negates = matches!(step.reason, Justification::Rule { negates: true, .. });
    value["reason"] = json!(reason);
    value["rule"] = json!(origin.map(|origin| {
        json!({ "file": &*origin.file, "line": origin.line, "name": origin.label, "negates": negates })
    }));
    value["premises"] = json!(step.premises);
    value
}

fn write_dot(proof: &Proof, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "digraph proof {{\n  rankdir=BT;\n  node [shape=box];")?;
    for (at, step) in proof.steps.iter().enumerate() {
        let style = if let Justification::Stated = step.reason { ", style=filled" } else { "" };
        let [statement, reason] =
            [statement(proof, step), reason(step)].map(|text| dot_text(&text));
        writeln!(out, "  n{at} [label=\"{statement}\\n{reason}\"{style}];")?;
        step.premises.iter().try_for_each(|premise| writeln!(out, "  n{premise} -> n{at};"))?;
    }
    writeln!(out, "}}")
}
