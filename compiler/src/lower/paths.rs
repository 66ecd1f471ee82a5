//! Property paths (section 18.4 of SPARQL 1.1 Query).
//!
//! Sequences and inverses are flattened into a join of links. A repeated step becomes a transitive
//! closure. In which direction to extend it, and from which nodes, is left to the rewrites, as for
//! any other recursion.
//!
//! The path of length zero needs the most care. Between two variables it matches every node of the
//! graph. From a constant it matches that constant, even if the graph lacks it, and parameters and
//! the variables that `EXISTS` substitutes count as constants.

use hashbrown::HashMap;
use oxrdf::NamedNode;

use super::dataset::{ActiveGraph, PatternSlot};
use super::fragment::{Binding, Branch, Fragment};
use super::table::Duplicates;
use super::triple_terms::TripleTermPattern;
use super::{Lowering, PatternScope};
use crate::program::{Argument, Atom, Literal, Rule};
use crate::syntax::ast::{Element, Name, PropertyPath};
use crate::terms::Kinds;

/// A part of a path that is neither a sequence nor an inverse.
#[derive(Clone, Copy)]
pub(super) enum PathLink<'p> {
    Triple([PatternSlot; 3]),
    /// A negated property set: any predicate but these.
    Other(PatternSlot, &'p [NamedNode], PatternSlot),
    Alternative(PatternSlot, &'p [PropertyPath], PatternSlot),
    Repeat(PatternSlot, RepeatedStep<'p>, PatternSlot),
}

/// `step?`, `step+` or `step*`, by whether zero steps and whether many are allowed.
#[derive(Clone, Copy)]
pub(super) struct RepeatedStep<'p> {
    step: &'p PropertyPath,
    zero: bool,
    many: bool,
}

/// For some names, a triple pattern of the same join that has the name as its subject or object.
///
/// A zero-length path from such a name need only cover the nodes that this pattern matches, and not
/// every node of the graph.
pub(super) type Anchors = HashMap<Name, [PatternSlot; 3]>;

pub(super) fn anchors<'a>(links: impl Iterator<Item = &'a PathLink<'a>>) -> Anchors {
    let mut anchors = Anchors::new();
    for link in links {
        let PathLink::Triple(slots) = link else { continue };
        for slot in [slots[0], slots[2]] {
            if let PatternSlot::Name(name) = slot {
                anchors.entry(name).or_insert(*slots);
            }
        }
    }
    anchors
}

impl Lowering<'_> {
    /// The links of a triple pattern or a path. Any other element has none. Its triple terms go into `terms`.
    pub(super) fn links_of<'p>(
        &mut self,
        element: &'p Element,
        terms: &mut Vec<TripleTermPattern>,
    ) -> Vec<PathLink<'p>> {
        let mut links = Vec::new();
        let mut slot = |node| self.flatten(node, &Self::slot, terms);
        match element {
            Element::Triple(triple) => links.push(PathLink::Triple(triple.each_ref().map(slot))),
            Element::Path(start, path, end) => {
                let (start, end) = (slot(start), slot(end));
                self.expand(start, path, end, &mut links)
            }
            _ => {}
        }
        links
    }

    /// Flattens a path into links, with a hidden name for each node within a sequence.
    fn expand<'p>(
        &mut self,
        mut start: PatternSlot,
        path: &'p PropertyPath,
        end: PatternSlot,
        links: &mut Vec<PathLink<'p>>,
    ) {
        match path {
            PropertyPath::Link(predicate) => links.push(PathLink::Triple([
                start,
                PatternSlot::Constant(self.dictionary.intern(predicate)),
                end,
            ])),
            PropertyPath::Inverse(path) => self.expand(end, path, start, links),
            PropertyPath::Sequence(steps) => {
                for (number, step) in (1..).zip(steps) {
                    let next = if number == steps.len() {
                        end
                    } else {
                        PatternSlot::Name(self.hidden_name())
                    };
                    self.expand(std::mem::replace(&mut start, next), step, next, links);
                }
            }
            PropertyPath::Other(excluded) => links.push(PathLink::Other(start, excluded, end)),
            PropertyPath::Alternative(paths) => {
                links.push(PathLink::Alternative(start, paths, end))
            }
            PropertyPath::Repeat { step, zero, many } => links.push(PathLink::Repeat(
                start,
                RepeatedStep { step, zero: *zero, many: *many },
                end,
            )),
        }
    }

    /// The join of some links.
    pub(super) fn conjunction(
        &mut self,
        links: &[PathLink<'_>],
        anchors: &Anchors,
        scope: PatternScope<'_>,
    ) -> Fragment {
        links.iter().fold(Fragment::unit(), |joined, link| {
            let fragment = match *link {
                PathLink::Triple(slots) => self.triple(slots, scope.graph),
                PathLink::Other(start, excluded, end) => {
                    self.negated_property_set(start, excluded, end, scope.graph)
                }
                PathLink::Alternative(start, paths, end) => Fragment(
                    paths
                        .iter()
                        .flat_map(|path| self.path(start, path, end, anchors, scope).0)
                        .collect(),
                ),
                PathLink::Repeat(start, repeat, end) => {
                    self.repeat(start, repeat, end, anchors, scope)
                }
            };
            self.join(joined, fragment)
        })
    }

    fn path(
        &mut self,
        start: PatternSlot,
        path: &PropertyPath,
        end: PatternSlot,
        outer_anchors: &Anchors,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let first_inner = self.name_count;
        let mut links = Vec::new();
        self.expand(start, path, end, &mut links);
        let mut anchors = anchors(links.iter());
        anchors.extend(
            [start, end].into_iter().filter_map(|slot| outer_anchors.get_key_value(&slot.name()?)),
        );
        self.conjunction(&links, &anchors, scope).project(|name| name.0 < first_inner)
    }

    fn negated_property_set(
        &mut self,
        start: PatternSlot,
        excluded: &[NamedNode],
        end: PatternSlot,
        graph: ActiveGraph,
    ) -> Fragment {
        let predicate = self.hidden_name();
        let links =
            self.triple([start, PatternSlot::Name(predicate), end], graph).map_branches(|branch| {
                let argument = branch.get(predicate).argument;
                let ids =
                    excluded.iter().map(|iri| Argument::Constant(self.dictionary.intern(iri)));
                branch.body.extend(ids.map(|id| Literal::Different(argument, id)));
            });
        self.through_relation(
            "negated path",
            links.project(|name| name != predicate),
            Duplicates::Dropped,
        )
    }

    fn repeat(
        &mut self,
        start: PatternSlot,
        repeat: RepeatedStep<'_>,
        end: PatternSlot,
        anchors: &Anchors,
        scope: PatternScope<'_>,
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
        let ends = [start, end].into_iter().filter_map(PatternSlot::name);
        let given = Vec::from_iter(ends.filter(|name| self.parameters.contains_key(name)));
        let values = self.join_parameters(Fragment::unit(), |names| names.extend(&given));
        // A parameter stands for a constant, which matches even if it is no node.
        if !given.iter().any(|&name| values.always_binds(name)) {
            fragment = fragment.union(self.empty_path(start, end, anchors, scope.graph));
        }
        for &name in &given {
            let bound = values.clone().map_branches(|branch| branch.require(name, Kinds::BOUND));
            fragment = fragment.union(self.bind_both_ends(bound, name, [start, end]));
        }
        if given.iter().any(|&name| !values.always_binds(name)) {
            fragment = self.join(values, fragment);
        }
        // A variable with an outer value is a constant, which matches even if it is no node.
        let is_end = |name: &Name| [start, end].contains(&PatternSlot::Name(*name));
        let values = scope.outer.iter().flat_map(|outer| &outer.values);
        let substituted: Vec<_> = values.filter_map(|value| value.name.filter(is_end)).collect();
        if !substituted.is_empty() {
            let outer = self.initial_solutions(scope);
            fragment = self.join(outer.clone(), fragment);
            for name in substituted {
                let outer = outer.clone().map_branches(|branch| branch.require(name, Kinds::BOUND));
                let same = self.bind_both_ends(outer, name, [start, end]);
                fragment = fragment.union(same);
            }
        }
        let fragment = self.bind_active_graph(fragment, scope.graph);
        self.through_relation("path", fragment, Duplicates::Dropped)
    }

    /// `step+`, as a relation that holds the steps and has a rule of transitivity.
    fn closure(
        &mut self,
        start: PatternSlot,
        step: &PropertyPath,
        end: PatternSlot,
        graph: ActiveGraph,
    ) -> Fragment {
        let [from, to] = [(); 2].map(|()| self.hidden_name());
        let reads = self.recursion.reads;
        let steps = self.path(
            PatternSlot::Name(from),
            step,
            PatternSlot::Name(to),
            &Anchors::new(),
            PatternScope { graph, ..PatternScope::default() },
        );
        if self.recursion.reads > reads {
            // Repeating a step that reads the recursive graph joins that graph with itself.
            self.recursion.reads += 1;
        }
        let names: Vec<_> = [from, to].into_iter().chain(graph.carrier()).collect();
        let table = self.define_table("closure", steps, &names, Duplicates::Dropped);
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
            self.bind_slot(&mut branch, start, table.columns[0].1),
            self.bind_slot(&mut branch, end, table.columns[1].1),
        ];
        if let ActiveGraph::Named { carrier, fixed } = graph {
            let argument = self.bind_slot(
                &mut branch,
                fixed.map_or(PatternSlot::Name(carrier), PatternSlot::Constant),
                Kinds::RESOURCE,
            );
            branch.unify(carrier, Binding { argument, kinds: Kinds::RESOURCE });
            arguments.push(argument);
        }
        branch.body.push(Literal::Match(Atom::of(table.relation, arguments)));
        Fragment::from(branch).without_impossible()
    }

    /// The path of length zero. Its solutions may have duplicates.
    fn empty_path(
        &mut self,
        start: PatternSlot,
        end: PatternSlot,
        anchors: &Anchors,
        graph: ActiveGraph,
    ) -> Fragment {
        let node = self.hidden_name();
        let nodes = match (start, end) {
            (PatternSlot::Constant(id), _) | (_, PatternSlot::Constant(id)) => {
                self.rows(&[node], vec![vec![id]])
            }
            (PatternSlot::Name(first), PatternSlot::Name(second)) => {
                let [predicate, other] = [(); 2].map(|()| PatternSlot::Name(self.hidden_name()));
                let patterns =
                    match [first, second].into_iter().find_map(|name| anchors.get_key_value(&name))
                    {
                        Some((&anchored, slots)) => vec![slots.map(|slot| match slot {
                            PatternSlot::Name(name) => PatternSlot::Name(if name == anchored {
                                node
                            } else {
                                self.hidden_name()
                            }),
                            constant => constant,
                        })],
                        None => vec![
                            [PatternSlot::Name(node), predicate, other],
                            [other, predicate, PatternSlot::Name(node)],
                        ],
                    };
                Fragment(
                    patterns.into_iter().flat_map(|slots| self.triple(slots, graph).0).collect(),
                )
            }
        };
        self.bind_both_ends(nodes, node, [start, end]).project(|name| name < node)
    }

    /// Matches both ends of a zero-length path with the value of `node`.
    fn bind_both_ends(
        &mut self,
        fragment: Fragment,
        node: Name,
        ends: [PatternSlot; 2],
    ) -> Fragment {
        fragment.map_branches(|branch| {
            let value = branch.get(node);
            for slot in ends {
                match slot {
                    PatternSlot::Name(name) => self.bind_compatibly(branch, name, value),
                    PatternSlot::Constant(id) => {
                        branch.body.push(Literal::Same(value.argument, Argument::Constant(id)))
                    }
                }
            }
        })
    }
}

/// Strips the repetitions that an enclosing `+` or `*` makes redundant, and sets `may_be_empty` if
/// one of them allowed zero steps. For example, `(p? | q+)+` is `(p | q)*`.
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
