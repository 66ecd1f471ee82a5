//! `EXISTS` and `LATERAL`, as joins.
//!
//! The specification substitutes each outer solution into the pattern. Where that only selects
//! among the pattern's own solutions, it is evaluated by itself. Otherwise the outer solutions are
//! joined in at the start of each of its groups.

use oxrdf::Literal as RdfLiteral;

use super::fragment::{Binding, Branch, Fragment};
use super::recursion::Polarity;
use super::table::{Duplicates, Table};
use super::{Lowering, Scope};
use crate::program::{Literal, Role};
use crate::syntax::ast::{Element, Group, Name, Names, TermPattern};
use crate::terms::Kinds;

/// The distinct outer solutions for which a pattern is evaluated.
#[derive(Clone)]
pub(super) struct Outer {
    table: Table,
    pub values: Vec<OuterValue>,
}

#[derive(Clone, Copy)]
pub(super) struct OuterValue {
    /// The variable that it gives a value to, unless a subquery hides that.
    pub name: Option<Name>,
    /// Holds the outer value whatever becomes of the variable.
    pub carrier: Name,
    pub kinds: Kinds,
}

impl Outer {
    /// As a subquery sees it.
    pub fn through(&self, projection: &[Name]) -> Self {
        let visible = |value: &OuterValue| OuterValue {
            name: value.name.filter(|name| projection.contains(name)),
            ..*value
        };
        Self { table: self.table.clone(), values: self.values.iter().map(visible).collect() }
    }
}

/// Some solutions, and those of a pattern for each of them.
struct Correlated {
    outer: Fragment,
    inner: Fragment,
    /// Each name that the pattern depends on, and the name that has that value in `inner`.
    keys: Vec<(Name, Name)>,
}

/// The outer solutions for which a pattern has a solution, as rows of these names' values.
struct Witnesses {
    table: Table,
    keys: Vec<Name>,
}

impl Witnesses {
    fn test(&self, fragment: Fragment, wanted: bool) -> Fragment {
        fragment.each(|branch| {
            let atom = crate::program::Atom::of(self.table.relation, branch.arguments(&self.keys));
            branch.body.push(if wanted { Literal::Exists(atom) } else { Literal::NotExists(atom) });
        })
    }
}

impl Lowering<'_> {
    /// The solutions that a group starts from.
    pub(super) fn start(&mut self, scope: Scope<'_>) -> Fragment {
        let Some(outer) = scope.outer else { return Fragment::unit() };
        let visible: Vec<_> =
            outer.values.iter().filter_map(|value| Some((value.carrier, value.name?))).collect();
        Fragment::from(self.read(&outer.table)).aliased(&visible)
    }

    pub(super) fn filter_exists(
        &mut self,
        fragment: Fragment,
        pattern: &Group,
        wanted: bool,
        scope: Scope<'_>,
    ) -> Fragment {
        let polarity = if wanted { Polarity::Direct } else { Polarity::Negative };
        let (fragment, witnesses) =
            self.with_polarity(polarity, |this| this.witnesses(fragment, pattern, scope));
        witnesses.test(fragment, wanted)
    }

    /// Binds `name` to whether the pattern has a solution.
    pub(super) fn mark_exists(
        &mut self,
        fragment: Fragment,
        pattern: &Group,
        name: Name,
        scope: Scope<'_>,
    ) -> Fragment {
        let fragment = self.within_graph(fragment, scope.graph);
        let fragment = self.shared("before EXISTS", fragment, Duplicates::Kept);
        let (fragment, witnesses) =
            self.with_polarity(Polarity::Mixed, |this| this.witnesses(fragment, pattern, scope));
        let [present, absent] = [true, false].map(|truth| {
            let value = Binding::constant(self.dictionary.intern(&RdfLiteral::from(truth)));
            witnesses
                .test(fragment.clone(), truth)
                .each(|branch: &mut Branch| branch.unify(name, value))
        });
        present.union(absent)
    }

    /// `LATERAL { pattern }`
    pub(super) fn lateral(
        &mut self,
        fragment: Fragment,
        pattern: &Group,
        scope: Scope<'_>,
    ) -> Fragment {
        let Correlated { outer, inner, mut keys } = self.correlate(fragment, pattern, scope);
        keys.retain(|(name, carrier)| name != carrier);
        self.join(outer.aliased(&keys), inner).keeping(|name| keys.iter().all(|key| key.1 != name))
    }

    fn witnesses(
        &mut self,
        fragment: Fragment,
        pattern: &Group,
        scope: Scope<'_>,
    ) -> (Fragment, Witnesses) {
        let Correlated { outer, inner, keys } = self.correlate(fragment, pattern, scope);
        let (keys, columns): (_, Vec<_>) = keys.into_iter().unzip();
        (
            outer,
            Witnesses { table: self.table_of("EXISTS", inner, &columns, Duplicates::Kept), keys },
        )
    }

    fn correlate(&mut self, fragment: Fragment, pattern: &Group, scope: Scope<'_>) -> Correlated {
        let mut fragment = self.within_graph(fragment, scope.graph);
        let mut mentioned = Names::new();
        pattern.mentions(&mut mentioned);
        let shared: Names = fragment
            .names()
            .into_iter()
            .filter(|name| mentioned.contains(name) && !self.parameters.contains_key(name))
            .collect();
        let keys: Vec<_> = shared.iter().copied().chain(scope.graph.carrier()).collect();
        let is_independent = shared.iter().all(|&name| fragment.always_binds(name))
            && binds_all_it_shares(pattern, &shared).is_some();
        let (solutions, columns) = if is_independent {
            (self.group(pattern, Scope { outer: None, ..scope }), keys.clone())
        } else {
            fragment = self.shared("before EXISTS", fragment, Duplicates::Kept);
            let copies: Vec<_> = shared.iter().map(|&name| (name, self.context_name())).collect();
            let columns: Vec<_> =
                copies.iter().map(|copy| copy.1).chain(scope.graph.carrier()).collect();
            let value = |&(name, carrier): &(Name, Name)| OuterValue {
                name: Some(name),
                carrier,
                kinds: fragment.kinds(name),
            };
            let table = self.table_of(
                "outer solutions",
                fragment.clone().aliased(&copies),
                &columns,
                Duplicates::Dropped,
            );
            self.program[table.relation].role = Role::Guard;
            let outer = Outer { table, values: copies.iter().map(value).collect() };
            (self.group(pattern, Scope { outer: Some(&outer), ..scope }), columns)
        };
        let inner = self.within_graph(solutions, scope.graph);
        Correlated { outer: fragment, inner, keys: keys.into_iter().zip(columns).collect() }
    }
}

/// The variables that a group always binds, if they include each outer one that it mentions, and
/// it uses none of those in a way that substitution would change.
fn binds_all_it_shares(group: &Group, outer: &Names) -> Option<Names> {
    let mut bound = Names::new();
    for element in &group.elements {
        let mut mentioned = Names::new();
        element.mentions(&mut mentioned);
        match element {
            Element::Triple(_) => bound.extend(mentioned),
            Element::Path(_, path, _) if !path.has_empty_step() => bound.extend(mentioned),
            Element::Union(branches) => {
                let each: Vec<_> = branches
                    .iter()
                    .map(|branch| binds_all_it_shares(branch, outer))
                    .collect::<Option<_>>()?;
                bound.extend(
                    mentioned
                        .into_iter()
                        .filter(|name| each.iter().all(|names| names.contains(name))),
                );
            }
            Element::Graph(graph, inner) => bound.extend(
                binds_all_it_shares(inner, outer)?.into_iter().chain(TermPattern::variable(graph)),
            ),
            _ if mentioned.is_disjoint(outer) => {}
            _ => return None,
        }
    }
    let mut mentioned = Names::new();
    group.mentions(&mut mentioned);
    mentioned.intersection(outer).all(|name| bound.contains(name)).then_some(bound)
}
