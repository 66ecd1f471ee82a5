//! Property paths (section 18.4).
//!
//! A repeated step becomes a transitive relation. Which way to extend it, and from where, is left
//! to the rewrites, as for any other recursion.

use hashbrown::HashMap;
use oxrdf::NamedNode;

use super::dataset::{ActiveGraph, Slot};
use super::fragment::{Binding, Branch, Fragment};
use super::table::Duplicates;
use super::{Lowering, Scope};
use crate::program::{Argument, Atom, Literal, Rule};
use crate::syntax::ast::{Element, Name, PropertyPath};
use crate::terms::Kinds;

/// A part of a path that is neither a sequence nor an inverse.
#[derive(Clone, Copy)]
pub(super) enum Link<'p> {
    Triple([Slot; 3]),
    Other(Slot, &'p [NamedNode], Slot),
    Alternative(Slot, &'p [PropertyPath], Slot),
    Repeat(Slot, Repeat<'p>, Slot),
}

#[derive(Clone, Copy)]
pub(super) struct Repeat<'p> {
    step: &'p PropertyPath,
    zero: bool,
    many: bool,
}

/// For some names, a triple pattern of the same join that has it as its subject or object.
///
/// The empty path from such a name need match only what that pattern does, and not every node.
pub(super) type Anchors = HashMap<Name, [Slot; 3]>;

pub(super) fn anchors<'a>(links: impl Iterator<Item = &'a Link<'a>>) -> Anchors {
    let mut anchors = Anchors::new();
    for link in links {
        let Link::Triple(slots) = link else { continue };
        for slot in [slots[0], slots[2]] {
            if let Slot::Name(name) = slot {
                anchors.entry(name).or_insert(*slots);
            }
        }
    }
    anchors
}

impl Lowering<'_> {
    /// Empty for an element that is no triple or path.
    pub(super) fn links_of<'p>(&mut self, element: &'p Element) -> Vec<Link<'p>> {
        let mut links = Vec::new();
        match element {
            Element::Triple(triple) => {
                links.push(Link::Triple(triple.each_ref().map(|node| self.slot(node))))
            }
            Element::Path(start, path, end) => {
                self.expand(self.slot(start), path, self.slot(end), &mut links)
            }
            _ => {}
        }
        links
    }

    fn expand<'p>(
        &mut self,
        mut start: Slot,
        path: &'p PropertyPath,
        end: Slot,
        links: &mut Vec<Link<'p>>,
    ) {
        match path {
            PropertyPath::Link(predicate) => links.push(Link::Triple([
                start,
                Slot::Constant(self.dictionary.intern(predicate)),
                end,
            ])),
            PropertyPath::Inverse(path) => self.expand(end, path, start, links),
            PropertyPath::Sequence(steps) => {
                for (number, step) in (1..).zip(steps) {
                    let next =
                        if number == steps.len() { end } else { Slot::Name(self.hidden_name()) };
                    self.expand(std::mem::replace(&mut start, next), step, next, links);
                }
            }
            PropertyPath::Other(excluded) => links.push(Link::Other(start, excluded, end)),
            PropertyPath::Alternative(paths) => links.push(Link::Alternative(start, paths, end)),
            PropertyPath::Repeat { step, zero, many } => {
                links.push(Link::Repeat(start, Repeat { step, zero: *zero, many: *many }, end))
            }
        }
    }

    pub(super) fn conjunction(
        &mut self,
        links: &[Link<'_>],
        anchors: &Anchors,
        scope: Scope<'_>,
    ) -> Fragment {
        links.iter().fold(Fragment::unit(), |joined, link| {
            let fragment = match *link {
                Link::Triple(slots) => self.triple(slots, scope.graph),
                Link::Other(start, excluded, end) => self.other(start, excluded, end, scope.graph),
                Link::Alternative(start, paths, end) => Fragment(
                    paths
                        .iter()
                        .flat_map(|path| self.path(start, path, end, anchors, scope).0)
                        .collect(),
                ),
                Link::Repeat(start, repeat, end) => self.repeat(start, repeat, end, anchors, scope),
            };
            self.join(joined, fragment)
        })
    }

    fn path(
        &mut self,
        start: Slot,
        path: &PropertyPath,
        end: Slot,
        outer_anchors: &Anchors,
        scope: Scope<'_>,
    ) -> Fragment {
        let (mut links, first_inner) = (Vec::new(), self.names);
        self.expand(start, path, end, &mut links);
        let mut anchors = anchors(links.iter());
        anchors.extend(
            [start, end].into_iter().filter_map(|slot| outer_anchors.get_key_value(&slot.name()?)),
        );
        self.conjunction(&links, &anchors, scope).keeping(|name| name.0 < first_inner)
    }

    fn other(
        &mut self,
        start: Slot,
        excluded: &[NamedNode],
        end: Slot,
        graph: ActiveGraph,
    ) -> Fragment {
        let predicate = self.hidden_name();
        let links = self.triple([start, Slot::Name(predicate), end], graph).each(|branch| {
            let argument = branch.get(predicate).argument;
            let ids = excluded.iter().map(|iri| Argument::Constant(self.dictionary.intern(iri)));
            branch.body.extend(ids.map(|id| Literal::Different(argument, id)));
        });
        self.shared("negated path", links.keeping(|name| name != predicate), Duplicates::Dropped)
    }

    fn repeat(
        &mut self,
        start: Slot,
        repeat: Repeat<'_>,
        end: Slot,
        anchors: &Anchors,
        scope: Scope<'_>,
    ) -> Fragment {
        let mut zero = repeat.zero;
        let mut fragment = if repeat.many {
            let step = without_repeats(repeat.step, &mut zero);
            self.closure(start, &step, end, scope.graph)
        } else {
            self.path(start, repeat.step, end, anchors, scope)
        };
        if !zero {
            return fragment;
        }
        let ends = [start, end].into_iter().filter_map(Slot::name);
        let given = Vec::from_iter(ends.filter(|name| self.parameters.contains_key(name)));
        let values = self.supplied(Fragment::unit(), |names| names.extend(&given));
        // A parameter stands for a constant, which matches even if it is no node.
        if !given.iter().any(|&name| values.always_binds(name)) {
            fragment = fragment.union(self.empty_path(start, end, anchors, scope.graph));
        }
        for &name in &given {
            let bound = values.clone().each(|branch| branch.require(name, Kinds::BOUND));
            fragment = fragment.union(self.staying(bound, name, [start, end]));
        }
        if given.iter().any(|&name| !values.always_binds(name)) {
            fragment = self.join(values, fragment);
        }
        // A variable with an outer value is a constant, which matches even if it is no node.
        let is_end = |name: &Name| [start, end].contains(&Slot::Name(*name));
        let values = scope.outer.iter().flat_map(|outer| &outer.values);
        let substituted: Vec<_> = values.filter_map(|value| value.name.filter(is_end)).collect();
        if !substituted.is_empty() {
            let outer = self.start(scope);
            fragment = self.join(outer.clone(), fragment);
            for name in substituted {
                let outer = outer.clone().each(|branch| branch.require(name, Kinds::BOUND));
                let same = self.staying(outer, name, [start, end]);
                fragment = fragment.union(same);
            }
        }
        let fragment = self.within_graph(fragment, scope.graph);
        self.shared("path", fragment, Duplicates::Dropped)
    }

    /// One or more steps.
    fn closure(
        &mut self,
        start: Slot,
        step: &PropertyPath,
        end: Slot,
        graph: ActiveGraph,
    ) -> Fragment {
        let [from, to] = [(); 2].map(|()| self.hidden_name());
        let reads = self.recursion.reads;
        let steps = self.path(
            Slot::Name(from),
            step,
            Slot::Name(to),
            &Anchors::new(),
            Scope { graph, ..Scope::default() },
        );
        self.recursion.reads += usize::from(self.recursion.reads > reads);
        let names: Vec<_> = [from, to].into_iter().chain(graph.carrier()).collect();
        let table = self.table_of("closure", steps, &names, Duplicates::Dropped);
        let [first, middle, last, within] =
            ["from", "via", "to", "graph"].map(|label| self.program.variable(label));
        let row = |from, to| {
            [from, to].into_iter().chain(graph.carrier().map(|_| within)).collect::<Vec<_>>()
        };
        let body = [row(first, middle), row(middle, last)]
            .map(|row| Literal::Match(Atom::of(table.relation, row)));
        let rules = [
            self.program[table.relation].rules(),
            &[Rule { head: row(first, last), body: body.into() }],
        ]
        .concat();
        self.program.set_rules(table.relation, rules);

        let mut branch = Branch::default();
        let mut arguments = vec![
            self.fill(&mut branch, start, table.columns[0].1),
            self.fill(&mut branch, end, table.columns[1].1),
        ];
        if let ActiveGraph::Named { carrier, fixed } = graph {
            let argument = self.fill(
                &mut branch,
                fixed.map_or(Slot::Name(carrier), Slot::Constant),
                Kinds::RESOURCE,
            );
            branch.unify(carrier, Binding { argument, kinds: Kinds::RESOURCE });
            arguments.push(argument);
        }
        branch.body.push(Literal::Match(Atom::of(table.relation, arguments)));
        Fragment::from(branch).each(|_| {})
    }

    /// No step at all. It may have duplicates.
    fn empty_path(
        &mut self,
        start: Slot,
        end: Slot,
        anchors: &Anchors,
        graph: ActiveGraph,
    ) -> Fragment {
        let node = self.hidden_name();
        let nodes = match (start, end) {
            (Slot::Constant(id), _) | (_, Slot::Constant(id)) => self.rows(&[node], vec![vec![id]]),
            (Slot::Name(first), Slot::Name(second)) => {
                let [predicate, other] = [(); 2].map(|()| Slot::Name(self.hidden_name()));
                let patterns =
                    match [first, second].into_iter().find_map(|name| anchors.get_key_value(&name))
                    {
                        Some((&anchored, slots)) => vec![slots.map(|slot| match slot {
                            Slot::Name(name) => {
                                Slot::Name(if name == anchored { node } else { self.hidden_name() })
                            }
                            constant => constant,
                        })],
                        None => vec![
                            [Slot::Name(node), predicate, other],
                            [other, predicate, Slot::Name(node)],
                        ],
                    };
                Fragment(
                    patterns.into_iter().flat_map(|slots| self.triple(slots, graph).0).collect(),
                )
            }
        };
        self.staying(nodes, node, [start, end]).keeping(|name| name < node)
    }

    /// Puts both ends at the value of `node`.
    fn staying(&mut self, fragment: Fragment, node: Name, ends: [Slot; 2]) -> Fragment {
        fragment.each(|branch| {
            let value = branch.get(node);
            for slot in ends {
                match slot {
                    Slot::Name(name) => self.bind_compatibly(branch, name, value),
                    Slot::Constant(id) => {
                        branch.body.push(Literal::Same(value.argument, Argument::Constant(id)))
                    }
                }
            }
        })
    }
}

/// Under `+` or `*`, `(p? | q+)` says no more than `(p | q)`, and that the path may be empty.
fn without_repeats(path: &PropertyPath, may_be_empty: &mut bool) -> PropertyPath {
    match path {
        PropertyPath::Repeat { step, zero, .. } => {
            *may_be_empty |= zero;
            without_repeats(step, may_be_empty)
        }
        PropertyPath::Inverse(path) => {
            PropertyPath::Inverse(Box::new(without_repeats(path, may_be_empty)))
        }
        PropertyPath::Alternative(paths) => PropertyPath::Alternative(
            paths.iter().map(|path| without_repeats(path, may_be_empty)).collect(),
        ),
        _ => path.clone(),
    }
}
