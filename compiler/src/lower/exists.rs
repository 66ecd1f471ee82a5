//! Decorrelation of `EXISTS` and `LATERAL`.
//!
//! # Idea
//!
//! The specification substitutes each outer solution into the pattern, and evaluates that. Here the
//! pattern is evaluated once for all outer solutions. `EXISTS` is then a semi-join with the result,
//! `NOT EXISTS` an anti-join, and `LATERAL` a join.
//!
//! Often substitution only selects among the pattern's own solutions, because the pattern always
//! binds the shared variables itself. Such a pattern is lowered by itself. Otherwise the distinct
//! outer values of the shared variables become a relation, and every group inside the pattern
//! starts from that relation, instead of from the empty solution.
//!
//! # Invariant
//!
//! In the second case, each inner solution holds the outer values that it was computed for, in
//! carriers. The rows with given carriers are the pattern's solutions under that substitution. The
//! variables themselves would not do as the key: a subquery can hide one, and the pattern can bind
//! one that is unbound outside.
//!
//! # Example
//!
//! ```text
//! ?x :age ?a  FILTER NOT EXISTS { ?x :knows ?y }
//!
//! inner(x)   :-  knows(x, y).
//! out(x, a)  :-  age(x, a), not inner(x).
//!
//! ?x :age ?a  FILTER NOT EXISTS { ?y :age ?b  FILTER(?b > ?a) }
//!
//! outer(a)   :-  age(x, a).                     a set
//! inner(a)   :-  outer(a), age(y, b), b > a.
//! out(x, a)  :-  age(x, a), not inner(a).
//! ```

use oxrdf::Literal as RdfLiteral;

use super::fragment::{Binding, Branch, Fragment};
use super::recursion::Polarity;
use super::table::{Duplicates, SolutionTable};
use super::{Lowering, PatternScope};
use crate::program::{Atom, Literal, Role};
use crate::syntax::ast::{Element, Group, Name, Names, TermPattern};
use crate::terms::Kinds;

/// The distinct outer solutions for which a pattern is evaluated.
#[derive(Clone)]
pub(super) struct OuterSolutions {
    table: SolutionTable,
    pub values: Vec<OuterValue>,
}

/// One column of the outer solutions.
#[derive(Clone, Copy)]
pub(super) struct OuterValue {
    /// The variable that the value is substituted for, or `None` inside a subquery that hides it.
    pub name: Option<Name>,
    /// Holds the outer value whatever becomes of the variable.
    pub carrier: Name,
    pub kinds: Kinds,
}

impl OuterSolutions {
    /// The outer solutions as a subquery sees them: only its projected variables are substituted.
    pub fn through(&self, projection: &[Name]) -> Self {
        let visible = |value: &OuterValue| OuterValue {
            name: value.name.filter(|name| projection.contains(name)),
            ..*value
        };
        Self { table: self.table.clone(), values: self.values.iter().map(visible).collect() }
    }
}

/// The outer solutions, and the solutions of a pattern for all of them.
struct Decorrelated {
    outer: Fragment,
    inner: Fragment,
    /// The join keys, each as its name in `outer` and its name in `inner`.
    keys: Vec<(Name, Name)>,
}

/// The outer values for which a pattern has a solution. `keys` has the outer name of each column.
struct ExistsMatches {
    table: SolutionTable,
    keys: Vec<Name>,
}

impl ExistsMatches {
    /// The semi-join of a fragment with these matches, or the anti-join if `must_exist` is false.
    fn test(&self, fragment: Fragment, must_exist: bool) -> Fragment {
        fragment.map_branches(|branch| {
            let atom = Atom::of(self.table.relation, branch.arguments(&self.keys));
            branch.body.push(if must_exist {
                Literal::Exists(atom)
            } else {
                Literal::NotExists(atom)
            });
        })
    }
}

impl Lowering<'_> {
    /// The solutions that a group starts from: the outer ones, or else the one empty solution.
    pub(super) fn initial_solutions(&mut self, scope: PatternScope<'_>) -> Fragment {
        let Some(outer) = scope.outer else { return Fragment::unit() };
        let visible: Vec<_> =
            outer.values.iter().filter_map(|value| Some((value.carrier, value.name?))).collect();
        Fragment::from(self.scan(&outer.table)).with_aliases(&visible)
    }

    /// `FILTER EXISTS`, or `FILTER NOT EXISTS` if `must_exist` is false.
    pub(super) fn filter_exists(
        &mut self,
        fragment: Fragment,
        pattern: &Group,
        must_exist: bool,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let polarity = if must_exist { Polarity::Direct } else { Polarity::Negative };
        let (fragment, matches) =
            self.with_polarity(polarity, |this| this.exists_matches(fragment, pattern, scope));
        matches.test(fragment, must_exist)
    }

    /// `EXISTS` inside a larger expression. Binds `name` to whether the pattern has a solution, by
    /// the union of a semi-join and an anti-join.
    pub(super) fn mark_exists(
        &mut self,
        fragment: Fragment,
        pattern: &Group,
        name: Name,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let fragment = self.bind_active_graph(fragment, scope.graph);
        let fragment = self.through_relation("before EXISTS", fragment, Duplicates::Kept);
        let (fragment, matches) = self
            .with_polarity(Polarity::Mixed, |this| this.exists_matches(fragment, pattern, scope));
        let [present, absent] = [true, false].map(|truth| {
            let value = Binding::constant(self.dictionary.intern(&RdfLiteral::from(truth)));
            matches
                .test(fragment.clone(), truth)
                .map_branches(|branch: &mut Branch| branch.unify(name, value))
        });
        present.union(absent)
    }

    /// `LATERAL { pattern }`
    pub(super) fn lateral(
        &mut self,
        fragment: Fragment,
        pattern: &Group,
        scope: PatternScope<'_>,
    ) -> Fragment {
        let Decorrelated { outer, inner, mut keys } = self.decorrelate(fragment, pattern, scope);
        keys.retain(|(name, carrier)| name != carrier);
        self.join(outer.with_aliases(&keys), inner)
            .project(|name| keys.iter().all(|key| key.1 != name))
    }

    fn exists_matches(
        &mut self,
        fragment: Fragment,
        pattern: &Group,
        scope: PatternScope<'_>,
    ) -> (Fragment, ExistsMatches) {
        let Decorrelated { outer, inner, keys } = self.decorrelate(fragment, pattern, scope);
        let (keys, columns): (_, Vec<_>) = keys.into_iter().unzip();
        let table = self.define_table("EXISTS", inner, &columns, Duplicates::Kept);
        (outer, ExistsMatches { table, keys })
    }

    /// Lowers a pattern for all the solutions of `fragment` at once.
    fn decorrelate(
        &mut self,
        fragment: Fragment,
        pattern: &Group,
        scope: PatternScope<'_>,
    ) -> Decorrelated {
        let mut fragment = self.bind_active_graph(fragment, scope.graph);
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
            (self.group(pattern, PatternScope { outer: None, ..scope }), keys.clone())
        } else {
            fragment = self.through_relation("before EXISTS", fragment, Duplicates::Kept);
            let copies: Vec<_> = shared.iter().map(|&name| (name, self.context_name())).collect();
            let columns: Vec<_> =
                copies.iter().map(|copy| copy.1).chain(scope.graph.carrier()).collect();
            let value = |&(name, carrier): &(Name, Name)| OuterValue {
                name: Some(name),
                carrier,
                kinds: fragment.kinds(name),
            };
            let table = self.define_table(
                "outer solutions",
                fragment.clone().with_aliases(&copies),
                &columns,
                Duplicates::Dropped,
            );
            self.program[table.relation].role = Role::Guard;
            let outer = OuterSolutions { table, values: copies.iter().map(value).collect() };
            (self.group(pattern, PatternScope { outer: Some(&outer), ..scope }), columns)
        };
        let inner = self.bind_active_graph(solutions, scope.graph);
        Decorrelated { outer: fragment, inner, keys: keys.into_iter().zip(columns).collect() }
    }
}

/// Decides whether a group can be evaluated without the `outer` variables. It can if it always
/// binds each of them that it mentions, and uses none in a way that substitution would change. If
/// so, returns variables that the group is sure to bind.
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
