//! Describing a plan in words, node by node, for `explain`.

use std::collections::HashMap;

use oxrdf::Term;
use oxrdf::vocab::rdf;
use sparflow_dataflows::plan::{
    FunctionId, JoinKind, LoopId, MapStep, NodeId, Operand, Operator, Reduction,
};

use super::CompiledPlan;
use crate::expression::Computation;
use crate::terms::{
    DEFAULT_GRAPH, Dictionary, Id, Kinds, REPRESENTATIVES, STORED_VIOLATION, UNBOUND,
};

/// One node of a plan, in words.
pub struct NodeDescription {
    /// What the node does.
    pub action: String,
    /// What its columns hold.
    pub columns: Vec<String>,
    /// The relation that it yields, if any.
    pub relation: Option<String>,
    pub inputs: Vec<NodeId>,
    /// For a loop variable, the nodes whose rows it gains one round later.
    pub feedback: Vec<NodeId>,
    /// The loops that it is in, outermost first.
    pub loops: Vec<LoopId>,
}

/// How to write constants.
pub struct TermFormatter<'a> {
    pub dictionary: &'a Dictionary,
    pub write: &'a dyn Fn(&Term) -> String,
}

/// Describes each node of a plan.
pub fn describe(compiled: &CompiledPlan, formatter: &TermFormatter<'_>) -> Vec<NodeDescription> {
    let plan = &compiled.plan;
    let feedback: HashMap<_, _> =
        plan.loops.iter().flat_map(|scope| scope.feedback.iter().cloned()).collect();
    let mut descriptions: Vec<NodeDescription> = Vec::new();
    for (at, (node, labels)) in plan.nodes.iter().zip(&compiled.labels).enumerate() {
        let inputs = node.operator.inputs();
        let input_columns = inputs
            .iter()
            .take(2)
            .flat_map(|input| descriptions[input.0].columns.iter().cloned())
            .collect();
        let mut writer = NodeWriter { compiled, formatter, cells: input_columns };
        let action = writer
            .action(&node.operator, inputs.first().map_or(0, |input| plan.nodes[input.0].width));
        let name = |column: usize| match (labels.columns.get(column), &node.operator) {
            (Some(Some(label)), _) => format!("?{label}"),
            (
                _,
                Operator::Map { output, .. }
                | Operator::Join { output, .. }
                | Operator::Lookup { output, .. }
                | Operator::TableJoin { output, .. }
                | Operator::HalfJoin { output, .. }
                | Operator::Scan { output, .. },
            ) => writer.cell(output[column]),
            _ => writer.cell(Operand::Column(column)),
        };
        let mut loops: Vec<_> =
            std::iter::successors(node.scope, |scope| plan.loops[scope.0].parent).collect();
        loops.reverse();
        descriptions.push(NodeDescription {
            action,
            columns: (0..node.width).map(name).collect(),
            relation: labels.relation.as_ref().map(|name| {
                let word = |word: &str| {
                    word.parse()
                        .ok()
                        .filter(Term::is_named_node)
                        .map_or(word.to_owned(), |iri| (formatter.write)(&iri))
                };
                Vec::from_iter(name.split(' ').map(word)).join(" ")
            }),
            inputs,
            feedback: feedback.get(&NodeId(at)).cloned().unwrap_or_default(),
            loops,
        });
    }
    descriptions
}

/// Writes the description of one node.
struct NodeWriter<'a> {
    compiled: &'a CompiledPlan,
    formatter: &'a TermFormatter<'a>,
    /// What the columns of the node's inputs hold. Describing the action adds the columns that the
    /// node computes.
    cells: Vec<String>,
}

impl NodeWriter<'_> {
    /// What an operator does. `left_width` is the width of its first input.
    fn action(&mut self, operator: &Operator, left_width: usize) -> String {
        match operator {
            Operator::Constant(rows) => {
                format!("constant, {} row{}", rows.len(), if rows.len() == 1 { "" } else { "s" })
            }
            Operator::Scan { pattern, .. } => {
                let [graph, triple @ ..] =
                    pattern.map(|id| id.map_or("_".to_owned(), |id| self.constant(id)));
                format!("scan {}{}", triple.join(" "), self.in_graph(pattern[0], &graph))
            }
            Operator::Stored { order, prefix } => {
                let place = ["graph", "subject", "predicate", "object"]
                    [order.quad_positions()[prefix.len()]];
                let predicate =
                    prefix.get(1).map_or("all triples".to_owned(), |&id| self.constant(id));
                format!(
                    "shared index of {predicate} by {place}{}",
                    self.in_graph(Some(prefix[0]), &self.constant(prefix[0]))
                )
            }
            Operator::Map { steps, .. } if steps.is_empty() => "project".to_owned(),
            Operator::Map { steps, .. } => {
                steps.iter().map(|step| self.step(step)).collect::<Vec<_>>().join(", ")
            }
            Operator::TemporalFilter { function, arguments, .. } => {
                format!("filter {}, as the clock moves", self.formula(*function, arguments))
            }
            Operator::TableJoin { table, key, kind, output, .. } => {
                let columns = output.iter().filter_map(|cell| {
                    if let Operand::Column(at) = cell { Some(at + 1) } else { None }
                });
                self.cells.resize(columns.fold(left_width, usize::max), "_".to_owned());
                let verb = if *kind == JoinKind::Anti { "keep if not found:" } else { "look up" };
                format!("{verb} {} in a table of {}", self.list(key), table.len())
            }
            Operator::Input => "the parameters' values that are in use".to_owned(),
            Operator::Accumulate { function, .. } => {
                self.reduction(*function, left_width - 1, left_width) + ", in a tree"
            }
            Operator::Concat(_) => "union".to_owned(),
            Operator::Negate(_) => "negate".to_owned(),
            Operator::Arrange { partition, .. } => format!("index by {}", self.leading(*partition)),
            Operator::Replicate(_) => "index on every worker".to_owned(),
            Operator::Join { key, .. } => format!("join on {}", self.leading(*key)),
            Operator::Lookup { key, kind, .. } | Operator::HalfJoin { key, kind, .. } => {
                let verb = match kind {
                    JoinKind::Inner => "look up",
                    JoinKind::Count => {
                        self.cells[left_width] = "matches".to_owned();
                        "count the matches of"
                    }
                    JoinKind::Semi => "keep if found:",
                    JoinKind::Anti => "keep if not found:",
                };
                format!("{verb} {}", self.list(key))
            }
            Operator::Reduce { reduction: Reduction::Distinct, .. } => "distinct".to_owned(),
            Operator::Reduce { key, reduction: Reduction::Function(function), .. } => {
                self.reduction(*function, *key, left_width)
            }
            Operator::Reduce { key, reduction: Reduction::Least, .. } => {
                format!("least for each {}", self.leading(*key))
            }
            Operator::Shortlist { maps, column, wanted, .. } => {
                let mut actions = Vec::new();
                for (steps, output) in maps {
                    actions.extend(steps.iter().map(|step| self.step(step) + ", "));
                    self.cells = output.iter().map(|&cell| self.cell(cell)).collect();
                }
                format!(
                    "{}shortlist of {wanted} or more by {}",
                    actions.concat(),
                    self.cells[*column]
                )
            }
            Operator::Export(_) => "store".to_owned(),
            Operator::FirstSeen { .. } => "distinct, as first seen".to_owned(),
            Operator::Explode { .. } => "move values into counts".to_owned(),
            Operator::Variable(_) => "loop variable".to_owned(),
            Operator::LastChange(_) => "changes in the last round".to_owned(),
            Operator::Leave(_) => "leave the loop".to_owned(),
        }
    }

    fn step(&mut self, step: &MapStep) -> String {
        match step {
            MapStep::Same(left, right) => {
                format!("filter {} is {}", self.cell(*left), self.cell(*right))
            }
            MapStep::Different(left, right) => {
                format!("filter {} is not {}", self.cell(*left), self.cell(*right))
            }
            MapStep::InClasses(cell, classes) => {
                format!("filter {} is {}", self.cell(*cell), Kinds::from_classes(*classes))
            }
            MapStep::Filter(function, arguments) => {
                format!("filter {}", self.formula(*function, arguments))
            }
            MapStep::Append(function, arguments) => {
                self.cells.push("value".to_owned());
                format!("compute {}", self.formula(*function, arguments))
            }
            MapStep::IsLeast(position, _) => format!("filter count {} is the least", position + 1),
            MapStep::Bucket(bits, _) => {
                self.cells.push("bucket".to_owned());
                format!("hash into {} buckets", 1 << bits)
            }
        }
    }

    fn formula(&self, function: FunctionId, arguments: &[Operand]) -> String {
        match &self.compiled.computations[function.0] {
            Computation::Formula(formula) => {
                formula.show(&|number| self.cell(arguments[number]), self.formatter.write)
            }
            _ => String::new(),
        }
    }

    /// Describes a reduction, and for an aggregate renames the columns after the key to its result.
    fn reduction(&mut self, function: FunctionId, key: usize, width: usize) -> String {
        let each =
            if key == 0 { String::new() } else { format!(" for each {}", self.leading(key)) };
        let (action, result) = match &self.compiled.computations[function.0] {
            Computation::TopK { keys, offset, limit } => {
                let direction = |descending| if descending { " descending" } else { "" };
                let keys = keys.iter().map(|by| {
                    format!(" by {}{}", self.cells[key + by.column], direction(by.descending))
                });
                let offset = if *offset == 0 { String::new() } else { format!(" after {offset}") };
                return format!("first {limit}{offset}{}{each}", keys.collect::<String>());
            }
            Computation::Aggregate(aggregator) => {
                (aggregator.to_string(), aggregator.to_string().to_lowercase())
            }
            _ => ("number the copies".to_owned(), "copy".to_owned()),
        };
        self.cells.splice(key..width, [result]);
        action + &each
    }

    fn in_graph(&self, graph: Option<Id>, written: &str) -> String {
        match graph {
            Some(DEFAULT_GRAPH) => String::new(),
            Some(graph) if graph.is_exported_graph() => " in the stored conclusions".to_owned(),
            _ => format!(" in graph {written}"),
        }
    }

    /// The names of the first `count` columns.
    fn leading(&self, count: usize) -> String {
        self.list(&(0..count).map(Operand::Column).collect::<Vec<_>>())
    }

    fn list(&self, cells: &[Operand]) -> String {
        let cells: Vec<_> = cells.iter().map(|&cell| self.cell(cell)).collect();
        if cells.is_empty() { "nothing".to_owned() } else { cells.join(" ") }
    }

    fn cell(&self, cell: Operand) -> String {
        match cell {
            Operand::Column(column) => {
                self.cells.get(column).cloned().unwrap_or_else(|| "_".to_owned())
            }
            Operand::Constant(id) => self.constant(id),
        }
    }

    fn constant(&self, id: Id) -> String {
        match self.formatter.dictionary.term(id) {
            Some(Term::NamedNode(iri)) if iri == rdf::TYPE => "a".to_owned(),
            Some(term) => (self.formatter.write)(&term),
            None if id == UNBOUND => "UNDEF".to_owned(),
            None if id == REPRESENTATIVES => "(representative)".to_owned(),
            None if id == STORED_VIOLATION => "(violation)".to_owned(),
            None => "(declared)".to_owned(),
        }
    }
}
