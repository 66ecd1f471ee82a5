//! Files of `CONSTRUCT` rules, and what all rule files share.

use std::sync::Arc;

use super::Parser;
use crate::error::Result;
use crate::syntax::RuleOrigin;
use crate::syntax::ast::Header;
use crate::syntax::lexer::Token;
use crate::syntax::rules::{ParsedRule, RuleFile, RuleForm};

impl Parser<'_> {
    /// `Declarations ( Prologue '@filter'? ConstructQuery ( '.' | ';' )? )*`, or one `ConstructQuery`.
    pub(super) fn construct_rules(&mut self, takes_several: bool) -> Result<RuleFile> {
        let mut file = RuleFile::default();
        self.declarations(false)?;
        while if takes_several { self.token != Token::End } else { file.rules.is_empty() } {
            let origin = self.origin();
            let is_marked = takes_several && self.token == Token::Language("filter");
            if is_marked {
                self.advance()?;
            }
            self.expect("CONSTRUCT")?;
            let form = RuleForm::Construct(Box::new(self.construct()?));
            file.unknown_call = file.unknown_call.or(self.header.unknown_call.take());
            file.rules.push(ParsedRule { header: self.end_rule()?, origin, is_marked, form });
            if takes_several && !self.eat(".")? {
                self.eat(";")?;
            }
            self.prologue()?;
        }
        file.unknown_call = file.unknown_call.or(self.header.unknown_call.take());
        Ok(file)
    }

    /// Gives the header of the rule that has just been read, and starts that of the next.
    pub(super) fn end_rule(&mut self) -> Result<Header> {
        self.variables.clear();
        self.blank_nodes.clear();
        self.locals.clear();
        (self.parts, self.expanded) = (0, 0);
        let next = Header { text_bytes: self.lexer.text.len(), ..Header::default() };
        let header = std::mem::replace(&mut self.header, next);
        header.check_maintainable("a rule")?;
        header.refusal.clone().map_or(Ok(header), Err)
    }

    /// The place of the token that is looked at.
    pub(super) fn origin(&mut self) -> Arc<RuleOrigin> {
        let (file, text, from, line) = match &self.last_origin {
            Some(last) => (last.file.clone(), last.text.clone(), last.offset, last.line),
            None => (self.name.into(), self.lexer.text.into(), 0, 1),
        };
        let passed = &self.lexer.text[from..self.start];
        let breaks = passed.matches(['\n', '\r']).count() - passed.matches("\r\n").count();
        let (line, label) = (line + breaks as u64, self.label());
        let origin = RuleOrigin { file, line, label, text, offset: self.start };
        Arc::clone(self.last_origin.insert(Arc::new(origin)))
    }

    /// The `name` of a comment `name: …` that starts the lines of comments just above the token.
    fn label(&self) -> Option<String> {
        let gap = &self.lexer.text[self.previous_end..self.start];
        let above: Vec<_> = gap.split('\n').skip(usize::from(self.previous_end > 0)).collect();
        let comment = self.lexer.dialect.comment();
        let first = above
            .iter()
            .rev()
            .skip(1)
            .map_while(|line| line.trim().strip_prefix(comment))
            .last()?;
        let name = first.split_whitespace().next()?.strip_suffix(':')?;
        let is_plain = |character: char| character.is_alphanumeric() || "-_./".contains(character);
        name.chars().all(is_plain).then(|| name.to_owned())
    }
}
