//! The directives of Datalog: `@prefix`, `@base`, `@output`, `@parameter`, `@import` and `@export`.

use std::sync::Arc;

use hashbrown::HashMap;
use oxrdf::Term;
use oxrdf::vocab::xsd;

use super::ClauseDraft;
use crate::error::Result;
use crate::expression::{Formula, evaluate_constant};
use crate::syntax::RuleOrigin;
use crate::syntax::ast::{Expression, Name};
use crate::syntax::lexer::{Lexer, Token};
use crate::syntax::parser::Parser;
use crate::syntax::rules::RuleFile;
use crate::syntax::tables::{ColumnFormat, Export, Import, TableFile, TableFormat};

/// Each format's name, the extension of its files, and its delimiter if it is no RDF.
const FORMATS: [(&str, &str, Option<u8>); 9] = [
    ("csv", "csv", Some(b',')),
    ("tsv", "tsv", Some(b'\t')),
    ("dsv", "dsv", Some(b',')),
    ("ntriples", "nt", None),
    ("nquads", "nq", None),
    ("turtle", "ttl", None),
    ("trig", "trig", None),
    ("rdfxml", "rdf", None),
    ("rdf", "nt", None),
];

/// What is in the braces of an `@import` or an `@export`.
struct Attributes<'a> {
    columns: Option<Vec<ColumnFormat>>,
    /// The others that have not been taken yet, each with its byte offset.
    values: Vec<(&'a str, usize, Term)>,
}

impl<'a> Parser<'a> {
    /// A directive, without its full stop. `given` has the values that override those of `@parameter`.
    pub(super) fn directive(
        &mut self,
        directive: &str,
        origin: Arc<RuleOrigin>,
        given: &[(String, String)],
        file: &mut RuleFile,
    ) -> Result<()> {
        let start = self.token_start;
        self.advance()?;
        match directive {
            "prefix" => return self.declare_prefix(),
            "base" => return self.declare_base(),
            "parameter" => {
                return self.parameter(given).map(|name| file.parameters.push(name.to_owned()));
            }
            "output" => file.outputs.extend(self.separated(",", Self::predicate)?),
            "import" => {
                let (table, mut attributes, _) = self.table_file(origin)?;
                let has_header = self.flag(&mut attributes, "ignore_headers")?.unwrap_or(false);
                let base = self.text(&mut attributes, "base")?;
                self.check_all_taken(&attributes)?;
                file.imports.push(Import { file: table, arity: None, has_header, base });
                return Ok(());
            }
            "export" => {
                let (table, mut attributes, is_gzipped) = self.table_file(origin)?;
                self.text(&mut attributes, "base")?;
                self.check_all_taken(&attributes)?;
                file.outputs.push(Arc::clone(&table.predicate));
                file.exports.push(Export { file: table, is_gzipped });
            }
            _ => return Err(self.unsupported(start, format!("@{directive} is"))),
        }
        file.bases.extend(self.base.as_ref().map(ToString::to_string));
        Ok(())
    }

    /// `'$' name ( '=' term )?`. Returns the name.
    fn parameter(&mut self, given: &[(String, String)]) -> Result<&'a str> {
        let start = self.token_start;
        let (Token::Variable(name), true) =
            (&self.token, self.lexer.text[start..].starts_with('$'))
        else {
            return Err(self.expected("a parameter, such as $name"));
        };
        let name = *name;
        self.advance()?;
        let mut value = if self.eat("=")? { Some(self.constant_value()?) } else { None };
        if let Some((_, text)) =
            given.iter().rfind(|(other, _)| other.trim_start_matches('$') == name)
        {
            value = Some(self.given_value(text).map_err(|cause| {
                self.error(start, format!("the value given for ${name} is no term: {cause}"))
            })?);
        }
        let value = value.ok_or_else(|| {
            self.error(start, format!("${name} has no value; --rule-param gives it one"))
        })?;
        self.constants.insert(name, value);
        Ok(name)
    }

    /// Reads a term from another text, with this one's base and prefixes.
    fn given_value(&self, text: &str) -> Result<Term> {
        let mut parser = Parser::new(
            Lexer { text, position: 0, dialect: self.lexer.dialect },
            "",
            self.base.clone(),
        );
        parser.prefixes.extend(self.prefixes.iter().map(|(name, iri)| (*name, iri.clone())));
        parser.has_nemo_numbers = self.has_nemo_numbers;
        parser.advance()?;
        let value = parser.constant_value()?;
        parser.expect_end().map(|()| value)
    }

    fn unevaluated(&mut self) -> Result<(usize, Expression)> {
        Ok((
            self.token_start,
            self.nemo_expression(&mut ClauseDraft { is_in_body: true, ..ClauseDraft::default() })?,
        ))
    }

    fn constant_value(&mut self) -> Result<Term> {
        self.unevaluated().and_then(|term| self.evaluate(term, &HashMap::new()))
    }

    fn evaluate(
        &self,
        (start, expression): (usize, Expression),
        bindings: &HashMap<Name, Term>,
    ) -> Result<Term> {
        fn formula(expression: &Expression, bindings: &HashMap<Name, Term>) -> Option<Formula> {
            Some(match expression {
                Expression::Constant(term) => Formula::Constant(term.clone()),
                Expression::Variable(name) => Formula::Constant(bindings.get(name)?.clone()),
                Expression::Call(function, parts) => Formula::Call(
                    *function,
                    parts.iter().map(|part| formula(part, bindings)).collect::<Option<_>>()?,
                ),
                _ => return None,
            })
        }
        formula(&expression, bindings)
            .as_ref()
            .and_then(evaluate_constant)
            .ok_or_else(|| self.error(start, "this term has no value"))
    }

    /// `predicate ':-' format Attributes`. Also returns the attributes that are left, and whether the file is gzipped.
    fn table_file(&mut self, origin: Arc<RuleOrigin>) -> Result<(TableFile, Attributes<'a>, bool)> {
        let predicate = self.predicate()?;
        self.expect(":-")?;
        let (start, written) = (self.token_start, self.token.clone());
        let Some((name, extension, delimiter)) =
            FORMATS.into_iter().find(|format| self.at(format.0))
        else {
            return Err(if let Token::Word(word) = written {
                self.unsupported(start, format!("the format {word} is"))
            } else {
                self.expected("a format")
            });
        };
        self.advance()?;
        let mut attributes = self.table_attributes()?;
        let format = match delimiter {
            Some(usual) => {
                let one_byte = |term: &Term| match text_of(term)?.as_bytes() {
                    &[byte] if !b"\"\r\n".contains(&byte) => Some(byte),
                    _ => None,
                };
                let delimiter =
                    self.take(&mut attributes, "delimiter", "one ASCII character", one_byte)?;
                let delimiter = delimiter
                    .or((name != "dsv").then_some(usual))
                    .ok_or_else(|| self.error(start, "dsv needs a delimiter"))?;
                TableFormat::Separated {
                    delimiter,
                    has_quotes: self.flag(&mut attributes, "quoting")?.unwrap_or(true),
                }
            }
            None => TableFormat::Rdf((name != "rdf").then_some(extension)),
        };
        let compression =
            |term: &Term| ["none", "gzip"].iter().position(|known| text_of(term) == Some(known));
        let compression =
            self.take(&mut attributes, "compression", "\"none\" or \"gzip\"", compression)?;
        let resource = self.text(&mut attributes, "resource")?.unwrap_or_else(|| {
            let stem = predicate
                .trim_matches(['<', '>'])
                .replace(|character: char| !character.is_alphanumeric() && character != '-', "_");
            format!("{stem}.{extension}{}", if compression == Some(1) { ".gz" } else { "" })
        });
        let is_gzipped = compression.map_or(resource.ends_with(".gz"), |choice| choice == 1);
        let limit = self
            .take(&mut attributes, "limit", "a whole number", |term| text_of(term)?.parse().ok())?;
        Ok((
            TableFile {
                predicate,
                origin,
                format,
                resource,
                columns: attributes.columns.take(),
                limit,
            },
            attributes,
            is_gzipped,
        ))
    }

    /// `'{' ( name '=' value ','? )* '}' ( ',' Var '=' term )*`
    fn table_attributes(&mut self) -> Result<Attributes<'a>> {
        let (mut columns, mut written, mut bindings) = (None, Vec::new(), HashMap::new());
        self.expect("{")?;
        while !self.eat("}")? {
            let (start, Token::Word(name)) = (self.token_start, self.token.clone()) else {
                return Err(self.expected("an attribute or `}`"));
            };
            if name.starts_with("http_") || name == "iri_fragment" {
                return Err(self.unsupported(start, format!("the attribute {name} is")));
            }
            self.advance()?;
            self.expect("=")?;
            match name {
                "format" => columns = Some(self.column_formats()?),
                _ => written.push((name, start, self.unevaluated()?)),
            }
            if !self.at("}") {
                self.expect(",")?;
            }
        }
        while self.eat(",")? {
            let name = self.variable()?;
            self.expect("=")?;
            let value = self.unevaluated().and_then(|term| self.evaluate(term, &bindings))?;
            bindings.insert(name, value);
        }
        let values = written
            .into_iter()
            .map(|(name, start, term)| Ok((name, start, self.evaluate(term, &bindings)?)));
        Ok(Attributes { columns, values: values.collect::<Result<_>>()? })
    }

    /// `column | '(' ( column ','? )+ ')'`
    fn column_formats(&mut self) -> Result<Vec<ColumnFormat>> {
        use ColumnFormat::*;
        let (start, has_brackets, mut columns) = (self.token_start, self.eat("(")?, Vec::new());
        loop {
            let known = [
                ("any", Any),
                ("string", String),
                ("int", Integer),
                ("double", Double),
                ("skip", Skip),
            ];
            let column = known.into_iter().find(|(name, _)| self.at(name));
            columns
                .push(column.ok_or_else(|| self.expected("any, string, int, double or skip"))?.1);
            self.advance()?;
            if !has_brackets || !self.eat(",")? || self.at(")") {
                break;
            }
        }
        if columns.iter().all(|&column| column == Skip) {
            return Err(self.error(start, "a format must keep at least one column"));
        }
        if has_brackets { self.expect(")").map(|()| columns) } else { Ok(columns) }
    }

    /// Takes an attribute out, if it is there. An error says that it must be `what`.
    fn take<T>(
        &self,
        attributes: &mut Attributes<'_>,
        name: &str,
        what: &str,
        read: impl Fn(&Term) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(at) = attributes.values.iter().position(|attribute| attribute.0 == name) else {
            return Ok(None);
        };
        let (_, start, value) = attributes.values.remove(at);
        read(&value).map(Some).ok_or_else(|| self.error(start, format!("{name} must be {what}")))
    }

    fn text(&self, attributes: &mut Attributes<'_>, name: &str) -> Result<Option<String>> {
        self.take(attributes, name, "a string or an IRI", |term| text_of(term).map(str::to_owned))
    }

    fn flag(&self, attributes: &mut Attributes<'_>, name: &str) -> Result<Option<bool>> {
        let is_boolean = |term: &Term| matches!(term, Term::Literal(literal) if literal.datatype() == xsd::BOOLEAN);
        self.take(attributes, name, "true or false", |term| {
            text_of(term).filter(|_| is_boolean(term))?.parse().ok()
        })
    }

    fn check_all_taken(&self, attributes: &Attributes<'_>) -> Result<()> {
        attributes.values.first().map_or(Ok(()), |(name, start, _)| {
            Err(self
                .error(*start, format!("the attribute {name} has no meaning here, or is repeated")))
        })
    }
}

fn text_of(term: &Term) -> Option<&str> {
    match term {
        Term::NamedNode(iri) => Some(iri.as_str()),
        Term::Literal(literal) => Some(literal.value()),
        _ => None,
    }
}
