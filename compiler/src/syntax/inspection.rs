//! Questions that the parser and lowering ask of a syntax tree: which variables an expression or a
//! pattern mentions, and what else its value depends on.

use super::ast::{Element, Expression, Group, Names, TermPattern};
use crate::expression::Function;

impl Expression {
    pub fn operands(&self) -> &[Self] {
        match self {
            Self::Call(_, operands) | Self::Invoke(.., operands) | Self::Scoped(.., operands) => {
                operands
            }
            _ => &[],
        }
    }

    /// Visits the expression and all its subexpressions, parents first. It does not enter graph
    /// patterns or the bodies of declared functions.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.operands().iter().for_each(|operand| operand.walk(visit));
    }

    /// Whether the expression matches a pattern against the data, itself or in a function that it
    /// calls.
    pub fn reads_data(&self) -> bool {
        self.any(|part| match part {
            Self::Invoke(_, callee, _) => callee.reads_data,
            _ => matches!(part, Self::Exists(..) | Self::Collect(..)),
        })
    }

    /// Whether the expression calls a random function such as `RAND`, itself or in an inlined
    /// function, and so has another value each time.
    pub fn is_random(&self) -> bool {
        self.any(|part| match part {
            Self::Invoke(_, callee, _) => callee.inlinable_body().is_some() && callee.is_random,
            _ => matches!(part, Self::Call(function, _) if function.is_random()),
        })
    }

    /// Whether the value can differ between two solutions with the same bindings, because the
    /// expression is random or calls `BNODE`.
    pub fn needs_solution(&self) -> bool {
        self.is_random() || self.makes_blank_node()
    }

    /// Whether the expression calls `BNODE`, itself or in an inlined function.
    pub fn makes_blank_node(&self) -> bool {
        self.any(|part| match part {
            Self::Invoke(_, callee, _) => {
                callee.inlinable_body().is_some() && callee.header.calls_bnode
            }
            _ => matches!(part, Self::Call(Function::BNode, _)),
        })
    }

    /// How many calls of `NOW` are, perhaps with a duration added or subtracted, one side of an inequality whose
    /// other side has none. Only logical operators, `IF` and `COALESCE` may stand around such an inequality.
    pub fn clock_comparisons(&self) -> usize {
        use Function::*;
        let is_now = |part: &Self| matches!(part, Self::Call(Now, _));
        let is_clock = |side: &Self| match (side, side.operands()) {
            (Self::Call(Add | Subtract, _), [now, span]) if is_now(now) => !span.any(is_now),
            (Self::Call(Add, _), [span, now]) if is_now(now) => !span.any(is_now),
            _ => is_now(side),
        };
        match (self, self.operands()) {
            (Self::Call(function, _), [left, right]) if function.is_inequality() => usize::from(
                is_clock(left) && !right.any(is_now) || is_clock(right) && !left.any(is_now),
            ),
            (Self::Call(And | Or | Not | If | Coalesce | Truth, _), parts) => {
                parts.iter().map(Self::clock_comparisons).sum()
            }
            _ => 0,
        }
    }

    /// Whether `test` holds for anything that [`Expression::walk`] visits.
    pub fn any(&self, test: impl Fn(&Self) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |part| found |= test(part));
        found
    }

    /// Adds to `names` every variable through which an outer solution could affect the expression.
    pub fn mentions(&self, names: &mut Names) {
        self.walk(&mut |part| match part {
            Self::Variable(name) => names.extend([*name]),
            Self::Exists(_, group) => group.mentions(names),
            Self::Collect(.., mentioned) => names.extend(mentioned),
            _ => {}
        });
    }
}

impl Group {
    /// See [`Expression::mentions`].
    pub fn mentions(&self, names: &mut Names) {
        self.elements.iter().for_each(|element| element.mentions(names));
        self.filters.iter().for_each(|filter| filter.mentions(names));
    }
}

impl Element {
    /// See [`Expression::mentions`].
    pub fn mentions(&self, names: &mut Names) {
        match self {
            Self::Triple(triple) => names.extend(triple.iter().flat_map(TermPattern::variables)),
            Self::Path(start, _, end) => {
                names.extend([start, end].into_iter().flat_map(TermPattern::variables))
            }
            Self::Union(branches) => branches.iter().for_each(|branch| branch.mentions(names)),
            Self::Optional(group) | Self::Minus(group) | Self::Lateral(group) => {
                group.mentions(names)
            }
            Self::Graph(graph, group) => {
                names.extend(graph.variable());
                group.mentions(names);
            }
            Self::Bind(expression, name) => {
                names.insert(*name);
                expression.mentions(names);
            }
            Self::Values(values) => names.extend(&values.names),
            Self::Select(select) => names.extend(&select.projection),
            Self::Service(service) => {
                names.extend(service.names.iter().copied().chain(service.endpoint.variable()))
            }
        }
    }
}
