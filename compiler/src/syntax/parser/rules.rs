//! The grammar of files of `CONSTRUCT` rules, and what the parsers of all rule languages share:
//! ending a rule, and recording where it is written.

use std::sync::Arc;

use super::Parser;
use crate::error::{Result, count_line_breaks};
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
            file.rules.push(ParsedRule {
                header: self.end_rule()?,
                origin,
                has_filter_directive: is_marked,
                form,
            });
            if takes_several && !self.eat(".")? {
                self.eat(";")?;
            }
            self.prologue()?;
        }
        file.unknown_call = file.unknown_call.or(self.header.unknown_call.take());
        Ok(file)
    }

    /// Returns the header of the rule that has just been read, and resets the variables and limits
    /// for the next rule. Fails if the rule cannot be run or maintained.
    pub(super) fn end_rule(&mut self) -> Result<Header> {
        self.variables.clear();
        self.blank_nodes.clear();
        self.locals.clear();
        (self.parts, self.called_bytes) = (0, 0);
        let next = Header { text_bytes: self.lexer.text.len(), ..Header::default() };
        let header = std::mem::replace(&mut self.header, next);
        // Whether there is a clock is known only when the catalog is compiled.
        header.check_maintainable_with("a rule", true)?;
        match header.refusal {
            Some(refusal) => Err(refusal),
            None => Ok(header),
        }
    }

    /// The origin of the rule or declaration that starts at the current token.
    pub(super) fn origin(&mut self) -> Arc<RuleOrigin> {
        let (file, text, from, line) = match &self.last_origin {
            Some(last) => (last.file.clone(), last.text.clone(), last.offset, last.line),
            None => (self.source_name.into(), self.lexer.text.into(), 0, 1),
        };
        let line = line + count_line_breaks(&self.lexer.text[from..self.token_start]);
        let label = self.label();
        let origin = RuleOrigin { file, line, label, text, offset: self.token_start };
        Arc::clone(self.last_origin.insert(Arc::new(origin)))
    }

    /// The label of the rule at the current token. That is `name`, if the block of comment lines
    /// just above the token starts with `name:`.
    fn label(&self) -> Option<String> {
        let gap = &self.lexer.text[self.previous_end..self.token_start];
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
