//! Tracks which values are markup that the query's author wrote, so that a
//! [`template`](super::template) escapes data but not the output of another template.
//!
//! # Idea
//!
//! This is a static taint analysis. Each expression gets a [`Markup`]: the kinds of template
//! (`HTML`, `FORMAT`) into which its value can go unescaped.
//!
//! - The result of a template is markup of that template's kind.
//! - A literal constant is markup of each kind whose escaping would not change it.
//! - A function that only selects or concatenates its operands has the markup that they all share.
//!   The markup of a list is that of its items.
//! - A variable of `LET` or of a lambda has the markup of its value, and a call of a declared
//!   function has that of the function's body.
//! - Anything else is data, including the variables of patterns and the parameters of functions.
//!
//! # Invariant
//!
//! Markup is read off the expression and never off the value, so no data can pass for markup by
//! what it contains.
//!
//! # Example
//!
//! ```text
//! HTML("<b>{}</b>", ?name)                       ?name is data, and is escaped
//! HTML("<p>{}</p>", HTML("<b>{}</b>", ?name))    the inner result is markup, and is not escaped again
//! HTML("<p>{}</p>", UCASE(HTML("<b>x</b>")))     UCASE does not preserve markup, so all is escaped
//! ```

use oxrdf::Term;

use super::Parser;
use crate::expression::{Function, Markup};
use crate::syntax::ast::{Expression, Select};

impl Parser<'_> {
    /// The kinds of template into which the expression's value, or each item of it if it is a list,
    /// can go unescaped.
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
            (Collect(_, select, _), _) => self.subquery_markup(select),
            (Call(Function::Trusted(markup), _), _) => *markup,
            // A constant separator is the author's own text, whatever characters it has.
            (Call(Join, _), [list, Constant(_)]) => self.markup(list),
            (Call(Coalesce | Concat | Join | List | Reverse, _), parts) => all(parts),
            (Call(If, _) | Scoped(Let | Map, ..), [_, parts @ ..]) => all(parts),
            (Call(ListItem, _) | Scoped(Filter | Sort, ..), [list, _]) => self.markup(list),
            _ => Markup::NONE,
        }
    }

    /// The markup of a subquery's only column. A column that is a plain variable is data.
    pub(super) fn subquery_markup(&self, select: &Select) -> Markup {
        select.extensions.first().map_or(Markup::NONE, |(expression, _)| self.markup(expression))
    }
}
