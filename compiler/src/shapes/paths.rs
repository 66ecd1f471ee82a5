//! Property paths: reading them from a shapes graph, and writing them as SPARQL, as triples and as an automaton.

use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Term};

use super::graph::{ShapesGraph, local_name, sh};
use crate::error::Result;
use crate::limits;
use crate::syntax::ast::PropertyPath;

/// The value of a node's `sh:path`, if it has one.
pub(super) fn read_path(graph: &ShapesGraph, node: &Term) -> Result<Option<PropertyPath>> {
    let Some(path) = graph.value(node, "path")? else { return Ok(None) };
    let mut room = limits::SHAPE_PARTS;
    read(graph, path, &mut room).map(Some).ok_or_else(|| match room {
        0 => graph.fault(
            node,
            "path",
            format!("refers to itself, or is over the limit of {} parts", limits::SHAPE_PARTS),
        ),
        _ => graph.misfit(node, "path", "an IRI or a well-formed path", path),
    })
}

fn read(graph: &ShapesGraph, node: &Term, room: &mut usize) -> Option<PropertyPath> {
    *room = room.checked_sub(1)?;
    let mut parts = |list| {
        let items = graph.list(list).filter(|items| items.len() > 1)?;
        items.into_iter().map(|item| read(graph, item, room)).collect::<Option<Vec<_>>>()
    };
    if let Term::NamedNode(predicate) = node {
        return (*predicate != rdf::NIL).then(|| PropertyPath::Link(predicate.clone()));
    } else if !graph.objects(node, rdf::FIRST).is_empty() {
        return parts(node).map(PropertyPath::Sequence);
    }
    let operators = graph
        .properties(node)
        .iter()
        .filter_map(|(property, inner)| Some((local_name(property)?.strip_suffix("Path")?, inner)));
    let [(operator, inner)] = Vec::from_iter(operators)[..] else { return None };
    let (zero, many) = match operator {
        "alternative" => return parts(inner).map(PropertyPath::Alternative),
        "inverse" => return Some(PropertyPath::Inverse(read(graph, inner, room)?.into())),
        "zeroOrMore" => (true, true),
        "oneOrMore" => (false, true),
        "zeroOrOne" => (true, false),
        _ => return None,
    };
    Some(PropertyPath::Repeat { step: read(graph, inner, room)?.into(), zero, many })
}

/// `write` gives the text of an IRI.
pub(super) fn to_sparql(path: &PropertyPath, write: &dyn Fn(&Term) -> String) -> String {
    let operand = |inner: &PropertyPath| match inner {
        PropertyPath::Link(_) => to_sparql(inner, write),
        _ => format!("({})", to_sparql(inner, write)),
    };
    let joined =
        |parts: &[PropertyPath], operator| Vec::from_iter(parts.iter().map(operand)).join(operator);
    match path {
        PropertyPath::Link(predicate) => write(&predicate.clone().into()),
        PropertyPath::Inverse(inner) => format!("^{}", operand(inner)),
        PropertyPath::Sequence(parts) => joined(parts, "/"),
        PropertyPath::Alternative(parts) => joined(parts, "|"),
        PropertyPath::Repeat { step, zero, many } => {
            operand(step)
                + if !many {
                    "?"
                } else if *zero {
                    "*"
                } else {
                    "+"
                }
        }
        PropertyPath::Other(_) => unreachable!("SHACL has no negated paths"),
    }
}

/// The triples that state a path. Their subjects are numbered: 0 is what has the path, and the others are blank nodes.
#[derive(Default)]
pub(super) struct PathTriples {
    pub to_terms: Vec<(usize, Term, Term)>,
    pub to_nodes: Vec<(usize, Term, usize)>,
}

impl PathTriples {
    pub fn add(&mut self, subject: usize, predicate: Term, path: &PropertyPath) {
        match path {
            PropertyPath::Link(link) => {
                self.to_terms.push((subject, predicate, link.clone().into()))
            }
            PropertyPath::Sequence(parts) => self.add_list(subject, predicate, parts),
            PropertyPath::Alternative(parts) => {
                let node = self.add_node(subject, predicate);
                self.add_list(node, sh("alternativePath"), parts);
            }
            PropertyPath::Inverse(inner) => {
                let node = self.add_node(subject, predicate);
                self.add(node, sh("inversePath"), inner);
            }
            PropertyPath::Repeat { step, zero, many } => {
                let node = self.add_node(subject, predicate);
                self.add(
                    node,
                    sh(if !many {
                        "zeroOrOnePath"
                    } else if *zero {
                        "zeroOrMorePath"
                    } else {
                        "oneOrMorePath"
                    }),
                    step,
                );
            }
            PropertyPath::Other(_) => unreachable!("SHACL has no negated paths"),
        }
    }

    fn add_node(&mut self, subject: usize, predicate: Term) -> usize {
        self.to_nodes.push((subject, predicate, self.to_nodes.len() + 1));
        self.to_nodes.len()
    }

    fn add_list(&mut self, mut subject: usize, mut predicate: Term, parts: &[PropertyPath]) {
        for part in parts {
            subject = self.add_node(subject, std::mem::replace(&mut predicate, rdf::REST.into()));
            self.add(subject, rdf::FIRST.into(), part);
        }
        self.to_terms.push((subject, predicate, rdf::NIL.into()));
    }
}

/// One automaton for all the paths that are more than a single step, by Thompson's construction.
#[derive(Default)]
pub(super) struct Automaton<'p> {
    states: usize,
    /// From a state, along a predicate, to a state. The first list goes from subjects to objects, and the second back.
    pub steps: [Vec<(usize, &'p NamedNode, usize)>; 2],
    /// The moves that stay at the same node.
    pub skips: Vec<[usize; 2]>,
}

impl<'p> Automaton<'p> {
    pub fn new_state(&mut self) -> usize {
        self.states += 1;
        self.states
    }

    /// Adds moves that lead along a path. None enters `from` or leaves `to`, so other paths can share those.
    pub fn add(&mut self, from: usize, path: &'p PropertyPath, to: usize, is_inverse: bool) {
        match path {
            PropertyPath::Link(predicate) => {
                self.steps[usize::from(is_inverse)].push((from, predicate, to))
            }
            PropertyPath::Inverse(inner) => self.add(from, inner, to, !is_inverse),
            PropertyPath::Alternative(parts) => {
                parts.iter().for_each(|part| self.add(from, part, to, is_inverse))
            }
            PropertyPath::Sequence(parts) => {
                let mut state = from;
                for at in 1..=parts.len() {
                    let next = if at == parts.len() { to } else { self.new_state() };
                    self.add(
                        state,
                        &parts[if is_inverse { parts.len() - at } else { at - 1 }],
                        next,
                        is_inverse,
                    );
                    state = next;
                }
            }
            PropertyPath::Repeat { step, zero, many } => {
                let (before, after) = (self.new_state(), self.new_state());
                self.add(before, step, after, is_inverse);
                self.skips.extend([[from, before], [after, to]]);
                self.skips.extend(
                    zero.then_some([from, to]).into_iter().chain(many.then_some([after, before])),
                );
            }
            PropertyPath::Other(_) => unreachable!("SHACL has no negated paths"),
        }
    }
}
