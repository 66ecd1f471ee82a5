//! From SPARQL to rules that other reasoners run.
//!
//! A query is lowered as for running it, so the scoping of `OPTIONAL`, `MINUS` and `EXISTS` is
//! settled, and its rules are then written out. Those languages have sets, so each row comes once.

mod datalog;
mod forms;
mod notation3;
mod steps;

use hashbrown::HashMap;
use oxrdf::{NamedNodeRef, Term};

use self::forms::{Conclusion, Template};
use self::steps::{Step, Unfolder};
use crate::abbreviate::Abbreviator;
use crate::error::{Error, Result};
use crate::limits;
use crate::lower::{LoweringContext, lower_solutions};
use crate::program::{Argument, Definition, Program, RelationId, Rule, Strata, Var};
use crate::rewrite::simplify;
use crate::syntax::ast::{self, Dataset, Form, Header, Select, TriplePattern};
use crate::syntax::functions::Library;
use crate::syntax::rules::RuleForm;
use crate::syntax::{SourceText, parse_construct_rules, parse_query};
use crate::terms::{DEFAULT_GRAPH, Dictionary, Id};

/// That of all the names which a translation makes up.
const NAMESPACE: &str = "urn:sparflow:";
const UNBOUND: NamedNodeRef<'_> = NamedNodeRef::new_unchecked("urn:sparflow:unbound");

#[derive(Clone, Copy, PartialEq)]
pub enum TargetLanguage {
    N3,
    Datalog,
}

/// One query, as rules that need only what both languages have.
struct Translation {
    program: Program,
    conclusion: Conclusion,
    /// Each after those that it reads from outside its cycle. The output is the last.
    relations: Vec<(RelationId, Vec<Clause>)>,
    strata: Strata,
}

struct Clause {
    head: Vec<Argument>,
    /// Each needs only values that those before it give.
    body: Vec<Step>,
}

/// A query, or one rule of a file.
struct Source<'a> {
    header: &'a Header,
    definitions: &'a [ast::GraphDefinition],
    pattern: (&'a Dataset, &'a Select),
    template: Option<&'a [TriplePattern]>,
}

/// For N3, a text may have several `CONSTRUCT` queries, as a rule file does.
pub fn translate(text: SourceText<'_>, target: TargetLanguage) -> Result<String> {
    let (dictionary, library) = (Dictionary::default(), Library::new());
    let translated = limits::with_deep_stack(text.text.len(), || {
        let (translations, prefixes) =
            match (parse_query(text, &library), parse_construct_rules(text, &library)) {
                (Ok(request), _) => {
                    let (header, definitions, query) =
                        (&request.header, &request.body.definitions, &request.body.query);
                    header.check_maintainable("a translation")?;
                    let template = match &query.form {
                        Form::Select | Form::Ask => None,
                        Form::Construct(template) => Some(&template[..]),
                        Form::Describe(_) => return Err(refusal("DESCRIBE")),
                    };
                    let source = Source {
                        header,
                        definitions,
                        pattern: (&query.dataset, &query.select),
                        template,
                    };
                    (
                        source.translations(
                            matches!(query.form, Form::Select),
                            target,
                            &dictionary,
                        )?,
                        request.header.prefixes,
                    )
                }
                (Err(_), Ok(file)) if target == TargetLanguage::N3 && !file.rules.is_empty() => {
                    file.unknown_call.map_or(Ok(()), Err)?;
                    let mut translations = Vec::new();
                    for rule in &file.rules {
                        let RuleForm::Construct(query) = &rule.form else { continue };
                        let (pattern, template) =
                            ((&query.dataset, &query.select), Some(&query.template[..]));
                        let source =
                            Source { header: &rule.header, definitions: &[], pattern, template };
                        translations.extend(
                            source
                                .translations(false, target, &dictionary)
                                .map_err(|error| rule.origin.locate(error))?,
                        );
                    }
                    (translations, file.prefixes)
                }
                (Err(error), _) => return Err(error),
            };
        match target {
            TargetLanguage::N3 => notation3::write(&translations, prefixes, &dictionary),
            TargetLanguage::Datalog => datalog::write(&translations[0], prefixes, &dictionary),
        }
    });
    translated.map_err(|error| error.in_file(text.name))
}

impl Source<'_> {
    fn translations(
        &self,
        has_columns: bool,
        target: TargetLanguage,
        dictionary: &Dictionary,
    ) -> Result<Vec<Translation>> {
        let (rules, bindings) = (&Program::default(), &Default::default());
        let setting = LoweringContext {
            dictionary,
            rules,
            services: None,
            bindings,
            has_dynamic_parameters: true,
        };
        let (mut program, kinds) =
            lower_solutions(self.header, self.definitions, self.pattern, setting)?;
        program.forget_citations();
        // The graphs of `WITH RECURSIVE` are taken to have no stated triples.
        let own: Vec<_> = self
            .definitions
            .iter()
            .map(|definition| dictionary.intern(&definition.graph))
            .collect();
        for relation in &mut program.relations {
            if let Definition::Rules(rules) = &mut relation.definition {
                rules.retain(|rule| {
                    !rule
                        .matches()
                        .filter_map(|atom| atom.pattern()?[0])
                        .any(|graph| own.contains(&graph))
                });
            }
        }
        let names = &self.pattern.1.projection;
        let rules = match self.template {
            Some(triples) => {
                Template { triples, columns: names.iter().copied().zip(kinds).collect() }
                    .rules(program, target, dictionary)?
            }
            None => {
                let variables = names
                    .iter()
                    .filter(|_| has_columns)
                    .filter_map(|name| self.header.variable_names[name.0].clone());
                let (variables, mut rows) =
                    (Vec::from_iter(variables), program.copying(program.output));
                rows.head.truncate(variables.len());
                program.output = program.define("answer", variables.len(), true, [rows]);
                vec![(program, Conclusion::Solution(variables))]
            }
        };
        rules
            .into_iter()
            .map(|(program, conclusion)| Translation::new(program, conclusion, dictionary))
            .collect()
    }
}

impl Translation {
    fn new(mut program: Program, conclusion: Conclusion, dictionary: &Dictionary) -> Result<Self> {
        simplify(&mut program);

        let (strata, mut relations) = (Strata::of(&program), Vec::new());
        for relation in strata.relations() {
            let rules = match program[relation].definition.clone() {
                Definition::Rules(rules) => rules,
                Definition::Rows(rows) => rows
                    .iter()
                    .map(|row| Rule {
                        head: row.iter().copied().map(Argument::Constant).collect(),
                        body: Vec::new(),
                    })
                    .collect(),
                Definition::Aggregate { aggregator, .. } => {
                    return Err(refusal(format!("the aggregate {aggregator}")));
                }
                Definition::Input => return Err(refusal("PARAMETERS")),
                Definition::TopK { .. } | Definition::Copies(_) => {
                    return Err(refusal("LIMIT or OFFSET"));
                }
                Definition::Iterate { .. } => {
                    return Err(refusal(
                        "a recursion that negates itself, computes values or has MAXRECURSION",
                    ));
                }
            };
            if rules
                .iter()
                .flat_map(Rule::atoms)
                .filter_map(|atom| atom.pattern())
                .any(|pattern| pattern[0] != Some(DEFAULT_GRAPH))
            {
                return Err(refusal("a named graph"));
            }
            let mut clauses = Vec::new();
            for rule in &rules {
                clauses.extend(Unfolder { program: &mut program, dictionary }.clauses(rule)?);
            }
            relations.push((relation, clauses));
        }
        Ok(Self { program, conclusion, relations, strata })
    }

    /// One that no other relation has, and that tells what it is for.
    fn name(&self, relation: RelationId) -> String {
        let title = self.program[relation]
            .name
            .rsplit(|next: char| !next.is_ascii_alphabetic())
            .find(|word| !word.is_empty());
        let number = self.relations.iter().take_while(|other| other.0 != relation).count();
        format!("{}{}", title.unwrap_or("part").to_ascii_lowercase(), number + 1)
    }
}

fn refusal(what: impl std::fmt::Display) -> Error {
    Error::unsupported(format!("{what} cannot be translated"))
}

/// Writes the terms and the variables of one rule.
struct Speller<'a> {
    program: &'a Program,
    dictionary: &'a Dictionary,
    prefixes: &'a [(String, String)],
    names: HashMap<Option<Var>, String>,
    /// How many variables have each label.
    uses: HashMap<String, usize>,
}

impl<'a> Speller<'a> {
    fn new(
        program: &'a Program,
        dictionary: &'a Dictionary,
        prefixes: &'a [(String, String)],
    ) -> Self {
        Self { program, dictionary, prefixes, names: HashMap::new(), uses: HashMap::new() }
    }

    fn term(&self, id: Id) -> Term {
        self.dictionary.term(id).unwrap_or(UNBOUND.into())
    }

    /// [`Argument::Any`] is a new variable each time.
    fn argument(&mut self, argument: Argument) -> String {
        if let Argument::Constant(id) = argument {
            return Abbreviator(self.prefixes).term(&self.term(id));
        }
        self.names.remove(&None);
        let name = self.names.entry(argument.variable()).or_insert_with(|| {
            // Not every engine takes other characters. An underscore is kept for the number.
            let label = argument.variable().map_or("", |variable| self.program.label(variable));
            let label: String = label
                .chars()
                .skip_while(|next| !next.is_ascii_alphabetic())
                .filter(char::is_ascii_alphanumeric)
                .collect();
            let label = if label.is_empty() { "v".to_owned() } else { label };
            let uses = self.uses.entry(label.clone()).and_modify(|uses| *uses += 1).or_insert(1);
            if *uses == 1 { format!("?{label}") } else { format!("?{label}_{uses}") }
        });
        name.clone()
    }

    fn arguments(&mut self, arguments: &[Argument]) -> Vec<String> {
        arguments.iter().map(|&argument| self.argument(argument)).collect()
    }
}

/// A translation's own prefixes, and those of the query that do not clash with them.
fn with_prefixes(own: &[(&str, &str)], mut others: Vec<(String, String)>) -> Vec<(String, String)> {
    others.retain(|other| own.iter().all(|own| own.0 != other.0));
    own.iter().map(|&(name, iri)| (name.to_owned(), iri.to_owned())).chain(others).collect()
}

/// The declarations of the prefixes that some rules use, and then the rules.
fn document(prefixes: &[(String, String)], rules: &str) -> String {
    let used = prefixes.iter().filter(|(name, _)| rules.contains(&format!("{name}:")));
    used.map(|(name, iri)| format!("@prefix {name}: <{iri}> .\n"))
        .chain(["\n".to_owned(), rules.to_owned()])
        .collect()
}
