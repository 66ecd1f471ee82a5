//! The template functions `FORMAT` and `HTML`.
//!
//! A template is a constant, so the parser can see where each hole is (in text, in an attribute or
//! in a URL) and choose its escaping once. The call becomes a concatenation of ordinary function
//! calls, under a `Trusted` that tells [`markup`](super::markup) what the result is:
//!
//! ```text
//! HTML("<b>{}</b>", ?name)   becomes   Trusted(Concat("<b>", Escape(Show(?name)), "</b>"))
//! ```

use oxrdf::Literal;

use super::Parser;
use crate::error::Result;
use crate::expression::{Escaping, Function, HoleContext, HtmlScanner, Layout, Markup};
use crate::syntax::ast::Expression;
use crate::syntax::lexer::Token;

impl Parser<'_> {
    /// `( 'FORMAT' | 'HTML' ) '(' String ( ',' Expression )* ')'`
    pub(super) fn template_call(&mut self) -> Result<Expression> {
        let mut scanner = self.at("HTML").then(HtmlScanner::default);
        let markup = if scanner.is_some() { Markup::HTML } else { Markup::TEXT };
        self.advance()?;
        self.expect("(")?;
        let (start, Token::String(template)) = (self.token_start, self.token.clone()) else {
            return Err(self.expected("a template, which is a string as it stands"));
        };
        self.advance()?;
        let mut arguments = Vec::new();
        while self.eat(",")? {
            arguments.push(self.expression()?);
        }
        self.expect(")")?;

        let locate = |cause: &str| self.error(start, format!("in this template, {cause}"));
        let (texts, layouts) = split_template(&template).map_err(locate)?;
        if layouts.len() != arguments.len() {
            let holes = layouts.len();
            let values = arguments.len();
            return Err(locate(&format!(
                "the number of holes is {holes}, and that of values is {values}"
            )));
        }
        let mut parts = Vec::new();
        let mut holes = layouts.into_iter().zip(arguments);
        for text in texts {
            if let Some(scanner) = &mut scanner {
                scanner.read(&text).map_err(locate)?;
            }
            parts.push(Expression::Constant(Literal::new_simple_literal(text).into()));
            if let Some((layout, value)) = holes.next() {
                let hole = scanner.as_mut().map(HtmlScanner::hole).transpose().map_err(locate)?;
                let is_trusted = self.markup(&value).and(markup) == markup;
                parts.push(fill_hole(hole, layout, value, is_trusted));
            }
        }
        if let Some(scanner) = &scanner {
            scanner.finish().map_err(locate)?;
        }
        Ok(Expression::Call(
            Function::Trusted(markup),
            vec![Expression::Call(Function::Concat, parts)],
        ))
    }
}

/// The expression for one hole: `value` is formatted, escaped for the hole's context, and then
/// padded. `hole` is `None` in `FORMAT`. A trusted value is spared its escaping only in text, and
/// never in an attribute or a URL.
fn fill_hole(
    hole: Option<HoleContext>,
    layout: Layout,
    value: Expression,
    is_trusted: bool,
) -> Expression {
    let escapes: &[Function] = match hole {
        None | Some(HoleContext::Text) if is_trusted => &[],
        None => &[Function::Escape(Escaping::Line)],
        Some(HoleContext::Text | HoleContext::Attribute) => &[Function::Escape(Escaping::Html)],
        Some(HoleContext::Url) => {
            &[Function::Escape(Escaping::Url), Function::Escape(Escaping::Html)]
        }
        Some(HoleContext::PartOfUrl) => &[Function::EncodeForUri],
    };
    let show = Function::Show(Layout { width: 0, ..layout });
    let pad = (layout.width > 0).then_some(Function::Show(Layout { precision: None, ..layout }));
    let steps = [show].into_iter().chain(escapes.iter().copied()).chain(pad);
    steps.fold(value, |value, step| Expression::Call(step, vec![value]))
}

/// Splits a template into the texts around its holes and the layouts of the holes. There is one
/// more text than there are holes.
fn split_template(mut rest: &str) -> Result<(Vec<String>, Vec<Layout>), &'static str> {
    const FORM: &str = "a hole is `{}` or such as `{:>10.2}`, and `{{` and `}}` stand for braces";
    let mut texts = Vec::new();
    let mut text = String::new();
    let mut layouts = Vec::new();
    while let Some(at) = rest.find(['{', '}']) {
        text.push_str(&rest[..at]);
        rest = &rest[at..];
        if rest.starts_with("{{") || rest.starts_with("}}") {
            text.push_str(&rest[..1]);
            rest = &rest[2..];
        } else {
            let inside;
            (inside, rest) =
                rest.strip_prefix('{').and_then(|hole| hole.split_once('}')).ok_or(FORM)?;
            layouts.push(Layout::parse(inside).ok_or(FORM)?);
            texts.push(std::mem::take(&mut text));
        }
    }
    texts.push(text + rest);
    Ok((texts, layouts))
}
