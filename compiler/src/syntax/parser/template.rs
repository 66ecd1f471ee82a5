//! `FORMAT` and `HTML`. A template is a constant, so each hole gets its escaping here.

use oxrdf::Literal;

use super::Parser;
use crate::error::Result;
use crate::expression::{Escaping, Function, Hole, HtmlScanner, Layout, Markup};
use crate::syntax::ast::Expression;
use crate::syntax::lexer::Token;

impl Parser<'_> {
    /// `( 'FORMAT' | 'HTML' ) '(' String ( ',' Expression )* ')'`
    pub(super) fn template_call(&mut self) -> Result<Expression> {
        let mut scanner = self.at("HTML").then(HtmlScanner::default);
        let markup = if scanner.is_some() { Markup::HTML } else { Markup::TEXT };
        self.advance()?;
        self.expect("(")?;
        let (start, Token::String(template)) = (self.start, self.token.clone()) else {
            return Err(self.expected("a template, which is a string as it stands"));
        };
        self.advance()?;
        let mut arguments = Vec::new();
        while self.eat(",")? {
            arguments.push(self.expression()?);
        }
        self.expect(")")?;

        let locate = |cause: &str| self.error(start, format!("in this template, {cause}"));
        let (texts, layouts) = split(&template).map_err(locate)?;
        if layouts.len() != arguments.len() {
            let (holes, values) = (layouts.len(), arguments.len());
            return Err(locate(&format!(
                "the number of holes is {holes}, and that of values is {values}"
            )));
        }
        let (mut parts, mut holes) = (Vec::new(), layouts.into_iter().zip(arguments));
        for text in texts {
            scanner.iter_mut().try_for_each(|scanner| scanner.read(&text)).map_err(locate)?;
            parts.push(Expression::Constant(Literal::new_simple_literal(text).into()));
            if let Some((layout, value)) = holes.next() {
                let hole = scanner.as_mut().map(HtmlScanner::hole).transpose().map_err(locate)?;
                let is_trusted = self.markup(&value).and(markup) == markup;
                parts.push(filled(hole, layout, value, is_trusted));
            }
        }
        scanner.iter().try_for_each(HtmlScanner::finish).map_err(locate)?;
        Ok(Expression::Call(
            Function::Trusted(markup),
            vec![Expression::Call(Function::Concat, parts)],
        ))
    }
}

/// `hole` is absent in plain text.
fn filled(hole: Option<Hole>, layout: Layout, value: Expression, is_trusted: bool) -> Expression {
    let escapes: &[Function] = match hole {
        None | Some(Hole::Text) if is_trusted => &[],
        None => &[Function::Escape(Escaping::Line)],
        Some(Hole::Text | Hole::Attribute) => &[Function::Escape(Escaping::Html)],
        Some(Hole::Url) => &[Function::Escape(Escaping::Url), Function::Escape(Escaping::Html)],
        Some(Hole::PartOfUrl) => &[Function::EncodeForUri],
    };
    let show = Function::Show(Layout { width: 0, ..layout });
    let pad = (layout.width > 0).then_some(Function::Show(Layout { precision: None, ..layout }));
    let steps = [show].into_iter().chain(escapes.iter().copied()).chain(pad);
    steps.fold(value, |value, step| Expression::Call(step, vec![value]))
}

/// The texts around the holes, and the holes.
fn split(mut rest: &str) -> Result<(Vec<String>, Vec<Layout>), &'static str> {
    const FORM: &str = "a hole is `{}` or such as `{:>10.2}`, and `{{` and `}}` stand for braces";
    let (mut texts, mut text, mut layouts) = (Vec::new(), String::new(), Vec::new());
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
