//! Graph patterns, aggregates and solution modifiers.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use super::literals::{self, order_as_written, order_by_value};
use super::{Graph, MOST_STEPS, Row, Solution, World};
use crate::property::model::*;

/// What a pattern or an expression is evaluated in: the graphs, and the variables already fixed.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub(super) graph: &'a Graph,
    pub(super) named: &'a BTreeMap<Value, Graph>,
    /// What `EXISTS` has substituted. These variables are constants, and in no solution.
    pub(super) outer: &'a Solution,
    /// The parameters' values. They are constants like those of `outer`, but no subquery hides them.
    pub(super) parameters: &'a Solution,
    /// The default graph, which a function's body reads whatever the active graph is.
    pub(super) default: &'a Graph,
    pub(super) steps: &'a Cell<usize>,
    /// The graphs that a negated pattern reads, if they are not the ones above. They differ in the
    /// rounds of the alternating fixpoint.
    pub(super) negated: Option<Negated<'a>>,
}

/// The graphs under an odd number of negations, and those under one more.
#[derive(Clone, Copy)]
pub(super) struct Negated<'a> {
    pub(super) worlds: [&'a World; 2],
    /// The active graph, unless that is the default one.
    pub(super) active: Option<&'a Value>,
}

pub(super) fn merged(left: &Solution, right: &Solution) -> Option<Solution> {
    let agree = right.iter().all(|(name, value)| left.get(name).is_none_or(|own| own == value));
    agree.then(|| left.clone().into_iter().chain(right.clone()).collect())
}

impl<'a> Scope<'a> {
    pub(super) fn new(
        default: &'a Graph,
        named: &'a BTreeMap<Value, Graph>,
        parameters: &'a Solution,
        steps: &'a Cell<usize>,
    ) -> Self {
        Self {
            graph: default,
            named,
            outer: const { &Solution::new() },
            parameters,
            default,
            steps,
            negated: None,
        }
    }

    pub(super) fn under_negation(&self) -> Self {
        let Some(Negated { worlds: [world, other], active }) = self.negated else { return *self };
        let graph = active.map_or(&world.default, |name| &world.named[name]);
        Self {
            graph,
            named: &world.named,
            negated: Some(Negated { worlds: [other, world], active }),
            ..*self
        }
    }

    /// Counts some steps of work, and tells whether the case is still within its budget.
    pub(super) fn can_afford(&self, steps: usize) -> bool {
        self.steps.set(self.steps.get() + steps + 1);
        self.steps.get() <= MOST_STEPS
    }

    pub(super) fn get(&self, solution: &Solution, node: &Node) -> Option<Value> {
        match node {
            Node::Constant(value) => Some(value.clone()),
            Node::Variable(name) => {
                self.parameters.get(name).or(self.outer.get(name)).or(solution.get(name)).cloned()
            }
        }
    }

    pub(super) fn values(&self, solution: &Solution, names: &[Variable]) -> Row {
        names.iter().map(|name| self.get(solution, &Node::Variable(name.clone()))).collect()
    }

    /// Extends a solution so that the nodes have these values, if it can be.
    fn bind<'n>(
        &self,
        mut solution: Solution,
        pairs: impl IntoIterator<Item = (&'n Node, Value)>,
    ) -> Option<Solution> {
        for (node, value) in pairs {
            match (self.get(&solution, node), node) {
                (None, Node::Variable(name)) => drop(solution.insert(name.clone(), value)),
                (known, _) if known != Some(value) => return None,
                _ => {}
            }
        }
        Some(solution)
    }

    fn named_values(&self, solution: Solution, names: &[Variable], row: Row) -> Option<Solution> {
        let nodes: Vec<_> = names.iter().cloned().map(Node::Variable).collect();
        self.bind(solution, nodes.iter().zip(row).filter_map(|(node, value)| Some((node, value?))))
    }

    pub(super) fn construct(&self, template: &[[Node; 3]], pattern: &Group) -> Graph {
        let fill = |solution: &Solution, [subject, predicate, object]: &[Node; 3]| {
            let triple = [
                self.get(solution, subject)?,
                self.get(solution, predicate)?,
                self.get(solution, object)?,
            ];
            (triple[0].is_resource() && matches!(triple[1], Value::Iri(_))).then_some(triple)
        };
        self.group(pattern)
            .iter()
            .flat_map(|solution| template.iter().filter_map(move |triple| fill(solution, triple)))
            .collect()
    }

    pub(super) fn group(&self, group: &Group) -> Vec<Solution> {
        self.unfiltered(group).into_iter().filter(|solution| self.passes(group, solution)).collect()
    }

    fn passes(&self, group: &Group, solution: &Solution) -> bool {
        group.0.iter().all(|element| !matches!(element, Element::Filter(condition) if self.truth(condition, solution) != Some(true)))
    }

    fn unfiltered(&self, group: &Group) -> Vec<Solution> {
        group.0.iter().fold(vec![Solution::new()], |left, element| {
            let right = self.operand(element);
            let is_negated = self.negated.is_some() && matches!(element, Element::Optional(_));
            let blockers = is_negated.then(|| self.under_negation().operand(element));
            if !self.can_afford(left.len() * right.len().max(1)) {
                return Vec::new();
            }
            let extend = |solution: Solution| -> Vec<Solution> {
                let joined = right.iter().filter_map(|other| merged(&solution, other));
                match element {
                    Element::Filter(_) => vec![solution],
                    Element::Bind(expression, name) => {
                        let value = self.evaluate(expression, &solution);
                        self.named_values(solution, std::slice::from_ref(name), vec![value])
                            .into_iter()
                            .collect()
                    }
                    Element::Lateral(inner) => {
                        let outer = merged(self.outer, &solution).unwrap();
                        let right = Scope { outer: &outer, ..*self }.group(inner);
                        right.iter().filter_map(|other| merged(&solution, other)).collect()
                    }
                    Element::Minus(inner) => {
                        let shares_parameter =
                            self.parameters.keys().any(|name| mentions(inner, name));
                        let removes = |other: &Solution| {
                            (shares_parameter
                                || other.keys().any(|name| solution.contains_key(name)))
                                && merged(&solution, other).is_some()
                        };
                        if right.iter().any(removes) { Vec::new() } else { vec![solution] }
                    }
                    Element::Optional(inner) => {
                        let mut matches: Vec<_> =
                            joined.filter(|both| self.passes(inner, both)).collect();
                        let is_matched = match &blockers {
                            None => !matches.is_empty(),
                            Some(blockers) => blockers
                                .iter()
                                .filter_map(|other| merged(&solution, other))
                                .any(|both| self.under_negation().passes(inner, &both)),
                        };
                        matches.extend((!is_matched).then_some(solution.clone()));
                        matches
                    }
                    _ => joined.collect(),
                }
            };
            left.into_iter().flat_map(extend).collect()
        })
    }

    fn operand(&self, element: &Element) -> Vec<Solution> {
        let none = Solution::new;
        self.can_afford(self.graph.len() / 4);
        match element {
            Element::Triple(nodes) => self
                .graph
                .iter()
                .filter_map(|triple| self.bind(none(), nodes.iter().zip(triple.clone())))
                .collect(),
            Element::Path(start, path, end) => {
                let pairs = self.path(self.get(&none(), start), path, self.get(&none(), end));
                pairs
                    .into_iter()
                    .filter_map(|(from, to)| self.bind(none(), [(start, from), (end, to)]))
                    .collect()
            }
            Element::Union(branches) => {
                branches.iter().flat_map(|branch| self.group(branch)).collect()
            }
            Element::Optional(inner) => self.unfiltered(inner),
            Element::Minus(inner) => self.under_negation().group(inner),
            Element::Graph(node, inner) => {
                let graphs = self.named.iter().filter(|(name, _)| {
                    self.get(&none(), node).is_none_or(|fixed| fixed == **name)
                });
                let each = graphs.flat_map(|(name, graph)| {
                    Scope {
                        graph,
                        negated: self
                            .negated
                            .map(|negated| Negated { active: Some(name), ..negated }),
                        ..*self
                    }
                    .group(inner)
                    .into_iter()
                    .map(move |solution| (name, solution))
                });
                each.filter_map(|(name, solution)| self.bind(solution, [(node, name.clone())]))
                    .collect()
            }
            Element::Values(names, rows) => rows
                .iter()
                .filter_map(|row| self.named_values(none(), names, row.clone()))
                .collect(),
            Element::Select(select) => {
                let outer = self
                    .outer
                    .clone()
                    .into_iter()
                    .filter(|(name, _)| select.projection().contains(name))
                    .collect();
                Scope { outer: &outer, ..*self }.select(select)
            }
            Element::Filter(_) | Element::Bind(..) | Element::Lateral(_) => Vec::new(),
        }
    }

    pub(super) fn select(&self, select: &Select) -> Vec<Solution> {
        let mut solutions = self.group(&select.pattern);
        if !select.aggregates.is_empty() {
            let mut groups: BTreeMap<Row, Vec<Solution>> =
                select.variables.is_empty().then(Default::default).into_iter().collect();
            solutions.into_iter().for_each(|solution| {
                groups.entry(self.values(&solution, &select.variables)).or_default().push(solution)
            });
            let rows = groups.into_iter().map(|(key, members)| {
                key.into_iter()
                    .chain(select.aggregates.iter().map(|each| self.aggregate(each, &members)))
                    .collect()
            });
            solutions = rows
                .filter_map(|row| self.named_values(Solution::new(), &select.projection(), row))
                .collect();
            solutions.retain(|solution| {
                select.having.iter().all(|condition| self.truth(condition, solution) == Some(true))
            });
        }
        // The sorts are stable, so the last has the most weight. Rows that tie on the value of every
        // key go by how their terms are written.
        for name in select.projection().iter().rev().filter(|_| !select.order.is_empty()) {
            solutions.sort_by(|left, right| order_as_written(left.get(name), right.get(name)));
        }
        for (name, descending) in select.order.iter().rev() {
            solutions.sort_by(|left, right| {
                let order = order_by_value(left.get(name), right.get(name));
                if *descending { order.reverse() } else { order }
            });
        }
        solutions
            .iter_mut()
            .for_each(|solution| solution.retain(|name, _| select.projection().contains(name)));
        let mut seen = BTreeSet::new();
        solutions.retain(|solution| !select.distinct || seen.insert(solution.clone()));
        solutions.into_iter().skip(select.offset).take(select.limit.unwrap_or(usize::MAX)).collect()
    }

    fn aggregate(&self, aggregate: &Aggregate, members: &[Solution]) -> Option<Value> {
        let Some(name) = &aggregate.argument else {
            let count =
                if aggregate.distinct { BTreeSet::from_iter(members).len() } else { members.len() };
            return Some(Value::Integer(count as i64));
        };
        let mut values: Row =
            members.iter().map(|member| self.get(member, &Node::Variable(name.clone()))).collect();
        values.sort_by(|left, right| {
            let (left, right) = (left.as_ref(), right.as_ref());
            order_by_value(left, right).then_with(|| order_as_written(left, right))
        });
        if aggregate.distinct {
            values.dedup();
        }
        let sum = || self.or_give_up(literals::sum(&values));
        let text = |value: &Option<Value>| value.as_ref()?.lexical_form();
        match aggregate.function {
            "COUNT" => Some(Value::Integer(values.iter().flatten().count() as i64)),
            "SUM" => sum(),
            "AVG" if values.is_empty() => Some(Value::Integer(0)),
            "AVG" => self.or_give_up(literals::calculate(
                &sum()?,
                "/",
                &Value::Integer(values.len() as i64),
            )),
            ":fold" | ":merged" => values
                .iter()
                .map(|value| Some(text(value)? + ";"))
                .collect::<Option<_>>()
                .map(Value::Text),
            "MIN" => values.first()?.clone(),
            // Of several terms with the greatest value, this takes the first, as `ORDER BY DESC` would.
            "MAX" => {
                let greatest = values.last()?.as_ref();
                values
                    .iter()
                    .find(|value| order_by_value(value.as_ref(), greatest).is_eq())?
                    .clone()
            }
            "SAMPLE" => values.iter().flatten().next().cloned(),
            _ => Some(Value::Text(values.iter().map(text).collect::<Option<Vec<_>>>()?.join(" "))),
        }
    }
}

/// Whether a variable stands in a group, other than hidden in a subquery or by `LET`.
fn mentions(group: &Group, name: &Variable) -> bool {
    fn is_in(expression: &Expression, name: &Variable, deep: bool) -> bool {
        match expression {
            Expression::Node(node) => *node == Node::Variable(name.clone()),
            Expression::In(own, _) => own == name,
            Expression::Infix(_, left, right) => {
                is_in(left, name, deep) || is_in(right, name, deep)
            }
            Expression::Call(_, parts) | Expression::Invoke(_, parts) => {
                parts.iter().any(|part| is_in(part, name, deep))
            }
            Expression::Let(own, value, body) => {
                is_in(value, name, deep) || own != name && is_in(body, name, deep)
            }
            Expression::Exists(group) => has(group, name, deep),
            Expression::Listed(select, _) => is_selected(select, name, true),
        }
    }
    fn is_selected(select: &Select, name: &Variable, deep: bool) -> bool {
        let others = select
            .order
            .iter()
            .map(|key| &key.0)
            .chain(select.aggregates.iter().flat_map(|each| &each.argument));
        select.variables.contains(name)
            || deep && (Vec::from_iter(others).contains(&name) || has(&select.pattern, name, deep))
    }
    fn has(group: &Group, name: &Variable, deep: bool) -> bool {
        group.in_scope().contains(name)
            || group.0.iter().any(|element| match element {
                Element::Union(branches) => branches.iter().any(|branch| has(branch, name, deep)),
                Element::Optional(inner)
                | Element::Minus(inner)
                | Element::Lateral(inner)
                | Element::Graph(_, inner) => has(inner, name, deep),
                Element::Filter(expression) | Element::Bind(expression, _) => {
                    is_in(expression, name, deep)
                }
                Element::Select(select) => is_selected(select, name, deep),
                _ => false,
            })
    }
    has(group, name, false)
}
