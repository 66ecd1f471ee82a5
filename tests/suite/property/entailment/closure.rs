//! Reads the rules of `tables`, and applies them naively until nothing new follows.

use std::collections::{BTreeMap, BTreeSet};

use super::tables::RegimeTable;

/// Three short names, or in a pattern also variables. A name of digits is an integer literal.
pub type NameTriple = [&'static str; 3];
pub type NameGraph = BTreeSet<NameTriple>;
pub type NameBindings = BTreeMap<&'static str, &'static str>;

pub struct TableRule {
    pub name: &'static str,
    pub premises: Vec<NameTriple>,
    /// A constraint has none.
    pub conclusions: Vec<NameTriple>,
}

pub fn triples(text: &'static str) -> Vec<NameTriple> {
    text.split(" . ")
        .map(|triple| Vec::from_iter(triple.split_whitespace()).try_into().unwrap())
        .collect()
}

/// Whether a premise tests its terms, rather than matching a triple.
pub fn is_test(premise: &NameTriple) -> bool {
    matches!(premise[1], "is" | "unequal")
}

fn is_literal(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_digit())
}

impl RegimeTable {
    pub fn parse_rules(&self) -> Vec<TableRule> {
        let parse = |line: &'static str| {
            let (name, rule) = line.trim().split_once(": ").unwrap();
            let (premises, conclusions) = rule.split_once(" => ").unwrap();
            let conclusions =
                if conclusions == "false" { Vec::new() } else { triples(conclusions) };
            TableRule { name, premises: triples(premises), conclusions }
        };
        self.rules.trim().lines().map(parse).collect()
    }

    pub fn parse_axiomatic_triples(&self) -> NameGraph {
        let parse = |line: &'static str| {
            let [subjects, predicate, object] =
                Vec::from_iter(line.split(" | ")).try_into().unwrap();
            subjects.split_whitespace().map(move |subject| [subject, predicate, object])
        };
        self.axiomatic_triples.trim().lines().flat_map(parse).collect()
    }
}

/// Joins the patterns in the order given.
pub fn solutions(patterns: &[NameTriple], graph: &NameGraph) -> Vec<NameBindings> {
    patterns.iter().fold(vec![NameBindings::new()], |solutions, pattern| {
        solutions.into_iter().flat_map(|solution| extensions(solution, pattern, graph)).collect()
    })
}

fn extensions(
    solution: NameBindings,
    pattern: &NameTriple,
    graph: &NameGraph,
) -> Vec<NameBindings> {
    let known = pattern
        .map(|node| if node.starts_with('?') { solution.get(node).copied() } else { Some(node) });
    if is_test(pattern) {
        let [left, test, right] = known.map(Option::unwrap);
        let holds = match test {
            "is" => !is_literal(left),
            _ => is_literal(left) && is_literal(right) && left != right,
        };
        return Vec::from_iter(holds.then_some(solution));
    }
    // The graph is sorted by subject, so a known subject narrows the search.
    let candidates = graph
        .range([known[0].unwrap_or(""), "", ""]..)
        .take_while(|triple| known[0].is_none_or(|subject| subject == triple[0]))
        .filter(|triple| known[1].is_none_or(|predicate| predicate == triple[1]))
        .filter(|triple| known[2].is_none_or(|object| object == triple[2]));
    let extend = |triple: &NameTriple| {
        let mut solution = solution.clone();
        let mut variables = pattern.iter().zip(triple).filter(|pair| pair.0.starts_with('?'));
        variables
            .all(|(&node, &term)| *solution.entry(node).or_insert(term) == term)
            .then_some(solution)
    };
    candidates.filter_map(extend).collect()
}

pub struct RuleClosure {
    /// What a query can see: the triples that follow and are RDF. Absent if a constraint is violated.
    pub visible: Option<NameGraph>,
    /// The names of the rules that added a triple, and of the constraint that was violated.
    pub fired: BTreeSet<&'static str>,
}

pub fn closure(rules: &[&TableRule], mut graph: NameGraph) -> RuleClosure {
    let mut fired = BTreeSet::new();
    loop {
        let before = graph.len();
        for rule in rules {
            for solution in solutions(&rule.premises, &graph) {
                if rule.conclusions.is_empty() {
                    fired.insert(rule.name);
                    return RuleClosure { visible: None, fired };
                }
                for triple in &rule.conclusions {
                    if graph.insert(triple.map(|node| solution.get(node).copied().unwrap_or(node)))
                    {
                        fired.insert(rule.name);
                    }
                }
            }
        }
        if graph.len() == before {
            graph.retain(|triple| !is_literal(triple[0]) && !is_literal(triple[1]));
            return RuleClosure { visible: Some(graph), fired };
        }
    }
}
