//! Plans as text and as diagrams.

use std::io::{self, Write};

use bytesize::ByteSize;
use serde_json::{Value, json};
use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::plan::{CompiledPlan, NodeDescription, TermFormatter, describe};
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::OperatorMetrics;
use sparflow_dataflows::plan::{LoopId, NodeId, Plan};

use super::table::Columns;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PlanFormat {
    Text,

    Dot,
    Mermaid,
    Json,
}

/// A step of a walk through a plan that visits each loop's nodes together.
enum Item {
    Enter(LoopId),
    Node(usize),
    Exit,
}

pub(crate) fn write_plan(
    prefixes: &[(String, String)],
    compiled: &CompiledPlan,
    readings: Option<&[OperatorMetrics]>,
    dictionary: &Dictionary,
    format: PlanFormat,
    out: &mut dyn Write,
) -> io::Result<()> {
    let nodes = describe(
        compiled,
        &TermFormatter { dictionary, write: &|term| Abbreviator(prefixes).term(term) },
    );
    let mut items = Vec::new();
    walk(&nodes, &[], &mut items);
    let mut numbers = vec![0; nodes.len()];
    let in_order =
        items.iter().filter_map(|item| if let Item::Node(at) = item { Some(*at) } else { None });
    in_order.zip(1..).for_each(|(at, number)| numbers[at] = number);
    let picture = Picture { plan: &compiled.plan, nodes, items, numbers, readings };
    match format {
        PlanFormat::Text => picture.write_text(out),
        PlanFormat::Json => writeln!(out, "{:#}", picture.as_json()),
        PlanFormat::Dot => picture.write_dot(out),
        PlanFormat::Mermaid => picture.write_mermaid(out),
    }
}

/// A loop goes where its last node is, since all that it reads comes before that.
fn walk(nodes: &[NodeDescription], scope: &[LoopId], items: &mut Vec<Item>) {
    for (at, node) in nodes.iter().enumerate().filter(|node| node.1.loops.starts_with(scope)) {
        match node.loops.get(..=scope.len()) {
            None => items.push(Item::Node(at)),
            Some(inner) if nodes[at + 1..].iter().all(|later| !later.loops.starts_with(inner)) => {
                items.push(Item::Enter(inner[scope.len()]));
                walk(nodes, inner, items);
                items.push(Item::Exit);
            }
            Some(_) => {}
        }
    }
}

struct Picture<'a> {
    plan: &'a Plan,
    nodes: Vec<NodeDescription>,
    items: Vec<Item>,
    /// What each node is called.
    numbers: Vec<usize>,
    readings: Option<&'a [OperatorMetrics]>,
}

impl Picture<'_> {
    fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        let titles = ["", "operator", "reads", "gives", "rows", "time", "memory"];
        let header = titles[..if self.readings.is_some() { 7 } else { 4 }]
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>();
        let (mut rows, mut depth) = (Vec::new(), 0);
        for item in &self.items {
            let indent = "  ".repeat(depth);
            match *item {
                Item::Enter(id) => {
                    rows.push(vec![String::new(), format!("{indent}{}:", self.loop_title(id))]);
                    depth += 1;
                }
                Item::Exit => depth -= 1,
                Item::Node(at) => {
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
                        self.gives(at),
                    ];
                    rows.push(cells.into_iter().chain(self.figures(at)).collect());
                }
            }
        }
        let mut columns = Columns::new(&header);
        rows.iter().for_each(|row| columns.fit(row));
        std::iter::once(&header)
            .chain(&rows)
            .try_for_each(|row| writeln!(out, "{}", columns.line(row)))
    }

    fn write_dot(&self, out: &mut dyn Write) -> io::Result<()> {
        let quote = dot_text;
        writeln!(out, "digraph plan {{\nnode [shape=box];")?;
        for item in &self.items {
            match *item {
                Item::Enter(id) => writeln!(
                    out,
                    "subgraph cluster_{} {{ label=\"{}\";",
                    id.0,
                    self.loop_title(id)
                )?,
                Item::Node(at) => writeln!(
                    out,
                    "n{} [label=\"{}\"];",
                    self.numbers[at],
                    self.label(at, quote, "\\n")
                )?,
                Item::Exit => writeln!(out, "}}")?,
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
        for item in &self.items {
            match *item {
                Item::Enter(id) => {
                    writeln!(out, "subgraph loop{} [\"{}\"]", id.0, self.loop_title(id))?
                }
                Item::Node(at) => {
                    writeln!(out, "n{}[\"{}\"]", self.numbers[at], self.label(at, quote, "<br>"))?
                }
                Item::Exit => writeln!(out, "end")?,
            }
        }
        self.edges().try_for_each(|(from, to, is_feedback)| {
            writeln!(out, "n{from} {} n{to}", if is_feedback { "-.->" } else { "-->" })
        })
    }

    fn as_json(&self) -> Value {
        let positions = |nodes: &[NodeId]| Value::from_iter(nodes.iter().map(|node| node.0));
        let operators = self.nodes.iter().enumerate().map(|(at, node)| {
            let reading = self.readings.map(|readings| readings[at]);
            json!({
                "action": node.action,
                "gives": self.gives(at),
                "inputs": positions(&node.inputs),
                "feedback": positions(&node.feedback),
                "loops": node.loops.len(),
                "rows": reading.map(|reading| reading.rows),
                "seconds": reading.map(|reading| reading.busy.as_secs_f64()),
                "memoryBytes": reading.map(|reading| reading.peak_bytes),
            })
        });
        json!({ "operators": Value::from_iter(operators) })
    }

    fn loop_title(&self, id: LoopId) -> String {
        self.plan.loops[id.0]
            .last_round
            .map_or("loop".to_owned(), |rounds| format!("loop, at most {rounds} rounds"))
    }

    fn gives(&self, at: usize) -> String {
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

    /// Rows, time and peak memory.
    fn figures(&self, at: usize) -> Vec<String> {
        let Some(OperatorMetrics { rows, busy, peak_bytes, .. }) =
            self.readings.map(|readings| readings[at])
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
        let lines = [self.nodes[at].action.clone(), self.gives(at), self.figures(at).join(", ")];
        lines
            .iter()
            .filter(|line| !line.is_empty())
            .map(|line| quote(line))
            .collect::<Vec<_>>()
            .join(line_break)
    }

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

/// A text as it can stand between the quotes of a label.
pub(super) fn dot_text(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
