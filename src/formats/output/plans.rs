//! Writing a plan for `explain`: as a table, as JSON, or as a diagram for Graphviz or Mermaid.

use std::io::{self, Write};

use bytesize::ByteSize;
use serde::Serialize;
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::plan::{CompiledPlan, NodeDescription, TermFormatter, describe};
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::OperatorMetrics;
use sparflow_dataflows::plan::{LoopId, NodeId, Plan};

use super::json::write_pretty;
use super::table::ColumnWidths;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PlanFormat {
    Text,
    Dot,
    Mermaid,
    Json,
}

/// An entry in the outline of a plan, which lists the nodes so that those of each loop are
/// together.
enum OutlineEntry {
    EnterLoop(LoopId),
    Node(usize),
    ExitLoop,
}

/// Writes a plan. `metrics` has an entry for each node, if the plan has been run.
pub(crate) fn write_plan(
    prefixes: &[(String, String)],
    compiled: &CompiledPlan,
    metrics: Option<&[OperatorMetrics]>,
    dictionary: &Dictionary,
    format: PlanFormat,
    out: &mut dyn Write,
) -> io::Result<()> {
    let nodes = describe(
        compiled,
        &TermFormatter { dictionary, write: &|term| Abbreviator(prefixes).term(term) },
    );
    let mut outline = Vec::new();
    build_outline(&nodes, &[], &mut outline);
    let mut numbers = vec![0; nodes.len()];
    let in_order = outline.iter().filter_map(|entry| match entry {
        OutlineEntry::Node(at) => Some(*at),
        _ => None,
    });
    for (at, number) in in_order.zip(1..) {
        numbers[at] = number;
    }
    let writer = PlanWriter { plan: &compiled.plan, nodes, outline, numbers, metrics };
    match format {
        PlanFormat::Text => writer.write_text(out),
        PlanFormat::Json => write_pretty(&writer.to_json(), out),
        PlanFormat::Dot => writer.write_dot(out),
        PlanFormat::Mermaid => writer.write_mermaid(out),
    }
}

/// Appends the nodes that are inside the nested loops `scope`. An inner loop is placed whole at the
/// position of its last node, since everything that it reads comes before that.
fn build_outline(nodes: &[NodeDescription], scope: &[LoopId], outline: &mut Vec<OutlineEntry>) {
    for (at, node) in nodes.iter().enumerate().filter(|(_, node)| node.loops.starts_with(scope)) {
        match node.loops.get(..=scope.len()) {
            None => outline.push(OutlineEntry::Node(at)),
            Some(inner) if nodes[at + 1..].iter().all(|later| !later.loops.starts_with(inner)) => {
                outline.push(OutlineEntry::EnterLoop(inner[scope.len()]));
                build_outline(nodes, inner, outline);
                outline.push(OutlineEntry::ExitLoop);
            }
            Some(_) => {}
        }
    }
}

#[derive(Serialize)]
struct PlanJson<'a> {
    operators: Vec<OperatorJson<'a>>,
}

/// The fields are in alphabetical order, which is the order of the keys in the output.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct OperatorJson<'a> {
    action: &'a str,
    /// Positions in [`PlanJson::operators`], as are `inputs`.
    feedback: Vec<usize>,
    gives: String,
    inputs: Vec<usize>,
    /// How many loops the operator is inside.
    loops: usize,
    memory_bytes: Option<usize>,
    rows: Option<u64>,
    seconds: Option<f64>,
}

struct PlanWriter<'a> {
    plan: &'a Plan,
    nodes: Vec<NodeDescription>,
    outline: Vec<OutlineEntry>,
    /// The number that is shown for each node. Nodes are numbered from 1, in the order of the
    /// outline.
    numbers: Vec<usize>,
    metrics: Option<&'a [OperatorMetrics]>,
}

impl PlanWriter<'_> {
    fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let titles = ["", "operator", "reads", "gives", "rows", "time", "memory"];
        let header = titles[..if self.metrics.is_some() { 7 } else { 4 }]
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>();
        let (mut rows, mut depth) = (Vec::new(), 0);
        for entry in &self.outline {
            let indent = "  ".repeat(depth);
            match *entry {
                OutlineEntry::EnterLoop(id) => {
                    rows.push(vec![String::new(), format!("{indent}{}:", self.loop_title(id))]);
                    depth += 1;
                }
                OutlineEntry::ExitLoop => depth -= 1,
                OutlineEntry::Node(at) => {
                    let node = &self.nodes[at];
                    let fed_back =
                        node.feedback.iter().map(|input| format!("↺{}", self.numbers[input.0]));
                    let reads: Vec<_> = node
                        .inputs
                        .iter()
                        .map(|input| self.numbers[input.0].to_string())
                        .chain(fed_back)
                        .collect();
                    let cells = [
                        self.numbers[at].to_string(),
                        indent + &node.action,
                        reads.join(" "),
                        self.describe_output(at),
                    ];
                    rows.push(cells.into_iter().chain(self.metric_cells(at)).collect());
                }
            }
        }
        let mut columns = ColumnWidths::new(&header);
        rows.iter().for_each(|row| columns.fit(row));
        std::iter::once(&header)
            .chain(&rows)
            .try_for_each(|row| writeln!(out, "{}", columns.line(row)))
    }

    fn write_dot(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "digraph plan {{\nnode [shape=box];")?;
        for entry in &self.outline {
            match *entry {
                OutlineEntry::EnterLoop(id) => writeln!(
                    out,
                    "subgraph cluster_{} {{ label=\"{}\";",
                    id.0,
                    self.loop_title(id)
                )?,
                OutlineEntry::Node(at) => writeln!(
                    out,
                    "n{} [label=\"{}\"];",
                    self.numbers[at],
                    self.label(at, escape_dot, "\\n")
                )?,
                OutlineEntry::ExitLoop => writeln!(out, "}}")?,
            }
        }
        for (from, to, is_feedback) in self.edges() {
            writeln!(
                out,
                "n{from} -> n{to}{};",
                if is_feedback { " [style=dashed, constraint=false]" } else { "" }
            )?;
        }
        writeln!(out, "}}")
    }

    fn write_mermaid(&self, out: &mut dyn Write) -> io::Result<()> {
        let escape = |character: char| {
            if character.is_alphanumeric() || " ?:,.=/_-".contains(character) {
                character.into()
            } else {
                format!("#{};", u32::from(character))
            }
        };
        let quote = |text: &str| text.chars().map(escape).collect();
        writeln!(out, "flowchart TD")?;
        for entry in &self.outline {
            match *entry {
                OutlineEntry::EnterLoop(id) => {
                    writeln!(out, "subgraph loop{} [\"{}\"]", id.0, self.loop_title(id))?
                }
                OutlineEntry::Node(at) => {
                    writeln!(out, "n{}[\"{}\"]", self.numbers[at], self.label(at, quote, "<br>"))?
                }
                OutlineEntry::ExitLoop => writeln!(out, "end")?,
            }
        }
        self.edges().try_for_each(|(from, to, is_feedback)| {
            writeln!(out, "n{from} {} n{to}", if is_feedback { "-.->" } else { "-->" })
        })
    }

    fn to_json(&self) -> PlanJson<'_> {
        let positions = |nodes: &[NodeId]| nodes.iter().map(|node| node.0).collect();
        let operators = self.nodes.iter().enumerate().map(|(at, node)| {
            let metrics = self.metrics.map(|metrics| metrics[at]);
            OperatorJson {
                action: &node.action,
                feedback: positions(&node.feedback),
                gives: self.describe_output(at),
                inputs: positions(&node.inputs),
                loops: node.loops.len(),
                memory_bytes: metrics.map(|metrics| metrics.peak_bytes),
                rows: metrics.map(|metrics| metrics.rows),
                seconds: metrics.map(|metrics| metrics.busy.as_secs_f64()),
            }
        });
        PlanJson { operators: operators.collect() }
    }

    fn loop_title(&self, id: LoopId) -> String {
        self.plan.loops[id.0]
            .last_round
            .map_or("loop".to_owned(), |rounds| format!("loop, at most {rounds} rounds"))
    }

    /// A node's columns, and then the name of the relation that it yields, if it yields one.
    fn describe_output(&self, at: usize) -> String {
        let node = &self.nodes[at];
        let relation = if NodeId(at) == self.plan.output {
            Some("the answer")
        } else {
            node.relation.as_deref()
        };
        node.columns
            .iter()
            .cloned()
            .chain(relation.map(|name| format!("= {name}")))
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// A node's rows, time and peak memory, or nothing if the plan has not been run.
    fn metric_cells(&self, at: usize) -> Vec<String> {
        let Some(OperatorMetrics { rows, busy, peak_bytes, .. }) =
            self.metrics.map(|metrics| metrics[at])
        else {
            return Vec::new();
        };
        vec![
            rows.to_string(),
            format!("{:.2} ms", busy.as_secs_f64() * 1e3),
            ByteSize(peak_bytes as u64).to_string(),
        ]
    }

    fn label(&self, at: usize, quote: impl Fn(&str) -> String, line_break: &str) -> String {
        let lines = [
            self.nodes[at].action.clone(),
            self.describe_output(at),
            self.metric_cells(at).join(", "),
        ];
        lines
            .iter()
            .filter(|line| !line.is_empty())
            .map(|line| quote(line))
            .collect::<Vec<_>>()
            .join(line_break)
    }

    /// Each edge, as the numbers of its source and its target, and whether it is the feedback of a
    /// loop.
    fn edges(&self) -> impl Iterator<Item = (usize, usize, bool)> {
        self.nodes.iter().zip(&self.numbers).flat_map(move |(node, &to)| {
            let inputs = node
                .inputs
                .iter()
                .map(|input| (input, false))
                .chain(node.feedback.iter().map(|input| (input, true)));
            inputs.map(move |(input, is_feedback)| (self.numbers[input.0], to, is_feedback))
        })
    }
}

/// Escapes a text for use between the quotes of a Graphviz label.
pub(super) fn escape_dot(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
