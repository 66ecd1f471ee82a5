//! Groups, with `OPTIONAL` and `MINUS` (sections 18.2.2.6 and 18.5).

use std::sync::Arc;

use super::fragment::Fragment;
use super::paths::{Link, anchors};
use super::recursion::Polarity;
use super::table::Duplicates;
use super::{Lowering, Scope};
use crate::expression::{Formula, Function};
use crate::program::Literal;
use crate::syntax::ast::{Element, Expression, Group, Name, Names};

impl Lowering<'_> {
    pub(super) fn group(&mut self, group: &Group, scope: Scope<'_>) -> Fragment {
        let mut filters = group.filters.iter().collect();
        let fragment = self.elements(group, &mut filters, scope);
        self.filters(fragment, filters, Scope { observed: None, ..scope })
    }

    /// Lowers a group's elements, and takes out of `filters` those that it could apply early.
    fn elements(
        &mut self,
        group: &Group,
        filters: &mut Vec<&Expression>,
        scope: Scope<'_>,
    ) -> Fragment {
        let mut links: Vec<Vec<Link<'_>>> =
            group.elements.iter().map(|element| self.links_of(element)).collect();
        let anchors = anchors(links.iter().flatten());
        let is_whole = self.needs_whole_patterns(scope.graph);
        for at in (1..links.len()).rev().filter(|_| is_whole) {
            if !links[at - 1].is_empty() {
                let later = std::mem::take(&mut links[at]);
                links[at - 1].extend(later);
            }
        }
        let (observed, scope) = (scope.observed, Scope { observed: None, ..scope });
        let mut fragment = self.start(scope);
        // What a run of `BIND`s takes as its solution, for `BNODE`.
        let mut solution = None;
        for (element, links) in group.elements.iter().zip(&links) {
            if matches!(element, Element::Optional(_) | Element::Minus(_)) {
                let ready: Vec<_> =
                    filters.extract_if(.., |filter| is_settled(filter, &fragment, group)).collect();
                fragment = self.filters(fragment, ready, scope);
            }
            if !matches!(element, Element::Bind(..)) {
                solution = None;
            }
            fragment = self.supplied(fragment, |names| element.mentions(names));
            let observed = observed.and_then(|outside| observed_around(element, group, outside));
            let inner_scope = Scope { observed: observed.as_ref(), ..scope };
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
                    let solution = solution.get_or_insert_with(|| self.solution(&fragment));
                    fragment = self.assign(fragment, expression, *name, solution, scope);
                    continue;
                }
                Element::Triple(_) | Element::Path(..) if is_whole => {
                    fragment = self.basic_pattern(fragment, links, &anchors, scope);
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
                    fragment = self.service(fragment, service);
                    continue;
                }
            };
            fragment = self.join(fragment, other);
        }
        fragment
    }

    /// The left solutions that have a match, each with its matches, and then those that have none.
    fn optional(&mut self, left: Fragment, right: &Group, scope: Scope<'_>) -> Fragment {
        let left = self.within_graph(left, scope.graph);
        let left = self.shared("before OPTIONAL", left, Duplicates::Kept);
        // Whether a solution has a match depends only on these, as they were before the join.
        let mut relevant = Names::from_iter(scope.context());
        right.mentions(&mut relevant);
        let is_stable = |name: Name| left.always_binds(name) || self.context_names.contains(&name);
        let (stable, loose): (Vec<_>, Vec<_>) = left
            .names()
            .into_iter()
            .filter(|name| relevant.contains(name))
            .partition(|&name| is_stable(name));
        let copies: Vec<_> = loose.into_iter().map(|name| (name, self.hidden_name())).collect();
        let left = left.aliased(&copies);
        let is_copy = |name: Name| copies.iter().any(|copy| copy.1 == name);
        let is_key = |name: Name| stable.contains(&name) || is_copy(name);

        let mut inside = scope.observed.cloned();
        if let Some(names) = &mut inside {
            right.filters.iter().for_each(|filter| filter.mentions(names));
        }
        let inner_scope = Scope { observed: inside.as_ref(), ..scope };
        let matches = self.with_polarity(Polarity::Mixed, |this| {
            this.elements(right, &mut Vec::new(), inner_scope)
        });
        let extend = |this: &mut Self, left: Fragment| {
            let joined = this.join(left, matches.clone());
            let scope = Scope { observed: None, ..scope };
            let matched = this
                .with_polarity(Polarity::Mixed, |this| this.filters(joined, &right.filters, scope));
            let names: Names = matched.names().into_iter().chain(stable.iter().copied()).collect();
            this.table_of("OPTIONAL", matched, &Vec::from_iter(names), Duplicates::Kept)
        };
        let matched = extend(self, left.clone());

        // Where nothing looks at what the right side adds, a rule need not know that it has no
        // match, and so negates nothing.
        let is_unobserved = |observed: &Names| {
            right.in_scope.iter().all(|name| stable.contains(name) || !observed.contains(name))
        };
        let unmatched = if scope.observed.is_some_and(is_unobserved) {
            left
        } else {
            let blocked = if self.rule_digest.is_some() {
                let candidates = self
                    .guard(left.clone().keeping(|name| relevant.contains(&name) || is_copy(name)));
                extend(self, candidates)
            } else {
                matched.clone()
            };
            left.each(|branch| branch.body.push(Literal::NotExists(blocked.probe(branch, is_key))))
        };
        Fragment::from(self.read(&matched)).union(unmatched).keeping(|name| !is_copy(name))
    }

    fn minus(&mut self, left: Fragment, right: &Group, scope: Scope<'_>) -> Fragment {
        let right = self.with_polarity(Polarity::Negative, |this| this.group(right, scope));
        // A variable that an enclosing `EXISTS` has given a value is no variable any more.
        let outer = |name: Name| scope.outer?.values.iter().find(|value| value.name == Some(name));
        let right_names = right.names();
        let mut shared = left.names();
        shared.retain(|&name| right_names.contains(&name) && self.spelling(name).is_some());
        shared.retain(|&name| outer(name).is_none_or(|value| !value.kinds.is_always_bound()));
        if shared.is_empty() {
            return left;
        }
        let (left, right) =
            (self.within_graph(left, scope.graph), self.within_graph(right, scope.graph));
        let keys = [&shared[..], &scope.context()].concat();
        let right = right.keeping(|name| keys.contains(&name));
        let is_simple = |&name: &Name| {
            left.always_binds(name) && right.always_binds(name) && outer(name).is_none()
        };
        if shared.iter().all(is_simple) {
            let removed = self.table_of("MINUS", right, &keys, Duplicates::Kept);
            return left.each(|branch| {
                branch.body.push(Literal::NotExists(removed.probe(branch, |_| true)))
            });
        }
        // Otherwise a solution goes if it is compatible with one on the right, and both bind some
        // variable. The join merges the values, so each side keeps copies of its own.
        let left = self.shared("before MINUS", left, Duplicates::Kept);
        let [own, other] = [(); 2]
            .map(|()| shared.iter().map(|&name| (name, self.hidden_name())).collect::<Vec<_>>());
        let left = left.aliased(&own);
        let candidates = left
            .clone()
            .keeping(|name| keys.contains(&name) || own.iter().any(|copy| copy.1 == name));
        let candidates =
            if self.rule_digest.is_some() { self.guard(candidates) } else { candidates };
        let (mut tested, mut overlaps) = (Vec::new(), Vec::new());
        for (&(name, own), &(_, other)) in own.iter().zip(&other) {
            let mut bound = |name: Name| {
                tested.push(name);
                Formula::call(Function::Bound, [Formula::Argument(tested.len() - 1)])
            };
            let mut parts = vec![bound(own), bound(other)];
            parts.extend(
                outer(name).map(|value| Formula::call(Function::Not, [bound(value.carrier)])),
            );
            overlaps.push(Formula::Call(Function::And, parts));
        }
        let overlap = Arc::new(Formula::Call(Function::Or, overlaps));
        let mut joined = self.join(candidates, right.aliased(&other));
        joined.0.retain(|branch| {
            own.iter().zip(&other).any(|(own, other)| {
                [own.1, other.1]
                    .iter()
                    .all(|&copy| branch.get(copy).kinds != crate::terms::Kinds::UNBOUND)
            })
        });
        let joined = joined.each(|branch| {
            branch.body.push(Literal::Test(Arc::clone(&overlap), branch.arguments(&tested)))
        });
        let keys: Vec<_> = own.iter().map(|copy| copy.1).chain(scope.context()).collect();
        let removed = self.table_of("MINUS", joined, &keys, Duplicates::Kept);
        let kept = left
            .each(|branch| branch.body.push(Literal::NotExists(removed.probe(branch, |_| true))));
        kept.keeping(|name| own.iter().all(|copy| copy.1 != name))
    }
}

/// The variables that are looked at outside an element, if it has a group of its own.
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

/// Whether the rest of the group can no longer change what a filter makes of a solution.
fn is_settled(filter: &Expression, fragment: &Fragment, group: &Group) -> bool {
    let mut names = Names::new();
    filter.mentions(&mut names);
    names.iter().all(|name| fragment.always_binds(*name) || !group.in_scope.contains(name))
        && !filter.needs_solution()
}
