//! Group graph patterns (section 18.2.2.6 of SPARQL 1.1 Query).
//!
//! A group's elements are lowered from left to right, each onto the solutions so far. Its filters
//! apply to the whole group. But one whose outcome is already settled is applied before an
//! `OPTIONAL` or a `MINUS`, so that these have fewer solutions to work on.

use super::fragment::Fragment;
use super::paths::{PathLink, anchors};
use super::triple_terms::TripleTermPattern;
use super::{Lowering, PatternScope};
use crate::syntax::ast::{Element, Expression, Group, Names};

impl Lowering<'_> {
    pub(super) fn group(&mut self, group: &Group, scope: PatternScope<'_>) -> Fragment {
        let mut filters = group.filters.iter().collect();
        let fragment = self.elements(group, &mut filters, scope);
        self.filters(fragment, filters, PatternScope { observed: None, ..scope })
    }

    /// Lowers a group's elements, and takes out of `filters` those that it could apply early.
    pub(super) fn elements(
        &mut self,
        group: &Group,
        filters: &mut Vec<&Expression>,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let (mut links, mut triple_terms): (Vec<Vec<PathLink<'_>>>, _) = (Vec::new(), Vec::new());
        for element in &group.elements {
            // The triple terms of some adjacent patterns are taken apart after the last of those.
            let is_pattern = matches!(element, Element::Triple(_) | Element::Path(..));
            let mut terms =
                triple_terms.last_mut().filter(|_| is_pattern).map_or(Vec::new(), std::mem::take);
            links.push(self.links_of(element, &mut terms));
            triple_terms.push(terms);
        }
        let in_triple_terms =
            Names::from_iter(triple_terms.iter().flatten().flat_map(TripleTermPattern::names));
        let anchors = anchors(links.iter().flatten());
        let is_whole = self.needs_whole_patterns(scope.graph);
        if is_whole {
            // The first of some adjacent patterns takes the links of them all.
            for at in (1..links.len()).rev() {
                if !links[at - 1].is_empty() {
                    let later = std::mem::take(&mut links[at]);
                    links[at - 1].extend(later);
                }
            }
        }
        let observed = scope.observed;
        let scope = PatternScope { observed: None, ..scope };
        let mut fragment = self.initial_solutions(scope);
        // Adjacent `BIND`s share one solution, so that `BNODE("a")` is the same node in all of
        // them.
        let mut solution = None;
        for ((element, links), terms) in group.elements.iter().zip(&links).zip(&triple_terms) {
            if matches!(element, Element::Optional(_) | Element::Minus(_)) {
                let ready: Vec<_> =
                    filters.extract_if(.., |filter| is_settled(filter, &fragment, group)).collect();
                fragment = self.filters(fragment, ready, scope);
            }
            if !matches!(element, Element::Bind(..)) {
                solution = None;
            }
            fragment = self.join_parameters(fragment, |names| element.mentions(names));
            let observed = observed.and_then(|outside| observed_around(element, group, outside));
            let inner_scope = PatternScope { observed: observed.as_ref(), ..scope };
            let other = match element {
                Element::Optional(right) => {
                    fragment = self.optional(fragment, right, inner_scope);
                    continue;
                }
                Element::Minus(right) => {
                    fragment = self.minus(fragment, right, scope);
                    continue;
                }
                Element::Lateral(right) => {
                    fragment = self.lateral(fragment, right, scope);
                    continue;
                }
                Element::Bind(expression, name) => {
                    let solution = solution.get_or_insert_with(|| self.solution_names(&fragment));
                    fragment = self.assign(fragment, expression, *name, solution, scope);
                    continue;
                }
                Element::Triple(_) | Element::Path(..) if is_whole => {
                    fragment =
                        self.basic_pattern(fragment, links, &in_triple_terms, &anchors, scope);
                    fragment = self.match_triple_terms(fragment, terms);
                    continue;
                }
                Element::Triple(_) | Element::Path(..) => self.conjunction(links, &anchors, scope),
                Element::Union(branches) => Fragment(
                    branches.iter().flat_map(|branch| self.group(branch, inner_scope).0).collect(),
                ),
                Element::Graph(name, inner) => self.graph(name, inner, inner_scope),
                Element::Values(values) => self.values(values),
                Element::Select(select) => self.subselect(select, scope),
                Element::Service(service) => {
                    fragment = self.service(fragment, None, service);
                    continue;
                }
            };
            fragment = self.join(fragment, other);
            if !terms.is_empty() {
                fragment = self.match_triple_terms(fragment, terms);
            }
        }
        fragment
    }
}

/// The [observed](PatternScope::observed) variables for the group inside an element: those observed
/// outside `group`, and those that the rest of `group` mentions. It is `None` for an element that
/// needs its exact solutions.
fn observed_around(element: &Element, group: &Group, outside: &Names) -> Option<Names> {
    let mut observed = match element {
        Element::Optional(_) | Element::Union(_) => outside.clone(),
        Element::Graph(name, _) => outside.iter().copied().chain(name.variable()).collect(),
        _ => return None,
    };
    let others = group.elements.iter().filter(|other| !std::ptr::eq(*other, element));
    others.for_each(|other| other.mentions(&mut observed));
    group.filters.iter().for_each(|filter| filter.mentions(&mut observed));
    Some(observed)
}

/// Whether a filter can be applied to `fragment` already, because the rest of the group cannot
/// change its outcome for any solution.
fn is_settled(filter: &Expression, fragment: &Fragment, group: &Group) -> bool {
    let mut names = Names::new();
    filter.mentions(&mut names);
    names.iter().all(|name| fragment.always_binds(*name) || !group.in_scope.contains(name))
        && !filter.needs_solution()
}
