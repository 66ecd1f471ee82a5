//! Which values are markup that the query's author wrote.
//!
//! This is read off the expression and never off the value, so no data can pass for markup.

use oxrdf::Term;

use super::Parser;
use crate::expression::{Function, Markup};
use crate::syntax::ast::{Expression, Select};

impl Parser<'_> {
    /// Where the value, or each item of it, can stand unescaped.
    pub(super) fn markup(&self, expression: &Expression) -> Markup {
        use Expression::{Call, Collect, Constant, Invoke, Scoped, Variable};
        use Function::{
            Coalesce, Concat, Filter, If, Join, Let, List, ListItem, Map, Reverse, Sort,
        };
        let all = |parts: &[Expression]| {
            parts.iter().fold(Markup::ANY, |all, part| all.and(self.markup(part)))
        };
        match (expression, expression.operands()) {
            (Constant(Term::Literal(text)), _) => Markup::of_plain(text.value()),
            (Variable(name), _) => self.locals.get(name).copied().unwrap_or(Markup::NONE),
            (Invoke(_, callee, _), _) => callee.markup,
            (Collect(_, select, _), _) => self.selected_markup(select),
            (Call(Function::Trusted(markup), _), _) => *markup,
            (Call(Join, _), [list, Constant(_)]) => self.markup(list),
            (Call(Coalesce | Concat | Join | List | Reverse, _), parts) => all(parts),
            (Call(If, _) | Scoped(Let | Map, ..), [_, parts @ ..]) => all(parts),
            (Call(ListItem, _) | Scoped(Filter | Sort, ..), [list, _]) => self.markup(list),
            _ => Markup::NONE,
        }
    }

    /// The same for the one column of a subquery.
    pub(super) fn selected_markup(&self, select: &Select) -> Markup {
        select.extensions.first().map_or(Markup::NONE, |(expression, _)| self.markup(expression))
    }
}
