//! Translation from SPARQL to N3 or Datalog rules that other reasoners run.
//!
//! A query is lowered as it would be for running, which settles the scoping of `OPTIONAL`, `MINUS`
//! and `EXISTS`. Then [`forms`] shapes the program's output for the form of the query, [`unfold`]
//! breaks its expressions into single tests and computations, and [`notation3`] or [`datalog`]
//! writes the rules. What the target language cannot express is refused by name.
//!
//! Both languages have set semantics, so a translation gives each row once. Neither has unbound
//! values, so the IRI [`UNBOUND`] stands for one.

mod datalog;
mod forms;
mod notation3;
mod unfold;
mod writing;

use oxrdf::NamedNodeRef;

use self::forms::{ConstructTemplate, OutputForm};
use self::unfold::{Subgoal, Unfolder};
use self::writing::PrefixList;
use crate::error::{Error, Result};
use crate::limits;
use crate::lower::{LoweringContext, lower_solutions};
use crate::program::{Argument, Definition, Program, RelationId, Rule, Strata};
use crate::rewrite::simplify;
use crate::syntax::ast::{self, Dataset, Header, QueryForm, Select, TriplePattern};
use crate::syntax::functions::Library;
use crate::syntax::rules::RuleForm;
use crate::syntax::{SourceText, parse_construct_rules, parse_query};
use crate::terms::{DEFAULT_GRAPH, Dictionary};

/// The namespace of all the names that a translation makes up.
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
    output_form: OutputForm,
    /// The relations with their clauses. Each comes after those that it reads from outside its own
    /// recursion, so the output is the last.
    relations: Vec<(RelationId, Vec<UnfoldedClause>)>,
    strata: Strata,
}

/// A rule whose body has no nested expressions.
struct UnfoldedClause {
    head: Vec<Argument>,
    /// Each subgoal needs only the variables that those before it bind.
    body: Vec<Subgoal>,
}

/// What is to be translated: a query, or one rule of a file.
struct SourceQuery<'a> {
    header: &'a Header,
    definitions: &'a [ast::GraphDefinition],
    pattern: (&'a Dataset, &'a Select),
    template: Option<&'a [TriplePattern]>,
}

/// Translates a query into the text of a rule file. For N3, the input may have several `CONSTRUCT`
/// queries, as a rule file does.
pub fn translate(text: SourceText<'_>, target: TargetLanguage) -> Result<String> {
    let (dictionary, library) = (Dictionary::default(), Library::new());
    let translated = limits::with_deep_stack(text.text.len(), || {
        let (translations, prefixes) = parse_and_translate(text, target, &library, &dictionary)?;
        match target {
            TargetLanguage::N3 => notation3::write(&translations, prefixes, &dictionary),
            TargetLanguage::Datalog => datalog::write(&translations[0], prefixes, &dictionary),
        }
    });
    translated.map_err(|error| error.in_file(text.name))
}

/// The translations of a query or of each rule of a file, and the prefixes that the text declares.
fn parse_and_translate(
    text: SourceText<'_>,
    target: TargetLanguage,
    library: &Library,
    dictionary: &Dictionary,
) -> Result<(Vec<Translation>, PrefixList)> {
    match (parse_query(text, library), parse_construct_rules(text, library)) {
        (Ok(request), _) => {
            request.header.check_maintainable("a translation")?;
            let query = &request.body.query;
            let template = match &query.form {
                QueryForm::Select | QueryForm::Ask => None,
                QueryForm::Construct(template) => Some(&template[..]),
                QueryForm::Describe(_) => return Err(untranslatable("DESCRIBE")),
            };
            let source = SourceQuery {
                header: &request.header,
                definitions: &request.body.definitions,
                pattern: (&query.dataset, &query.select),
                template,
            };
            let has_columns = matches!(query.form, QueryForm::Select);
            let translations = source.translations(has_columns, target, dictionary)?;
            Ok((translations, request.header.prefixes))
        }
        (Err(_), Ok(file)) if target == TargetLanguage::N3 && !file.rules.is_empty() => {
            if let Some(error) = file.unknown_call {
                return Err(error);
            }
            let mut translations = Vec::new();
            for rule in &file.rules {
                let RuleForm::Construct(query) = &rule.form else { continue };
                let source = SourceQuery {
                    header: &rule.header,
                    definitions: &[],
                    pattern: (&query.dataset, &query.select),
                    template: Some(&query.template[..]),
                };
                let translated = source.translations(false, target, dictionary);
                translations.extend(translated.map_err(|error| rule.origin.locate(error))?);
            }
            Ok((translations, file.prefixes))
        }
        (Err(error), _) => Err(error),
    }
}

impl SourceQuery<'_> {
    /// Lowers and unfolds the query. Only a `CONSTRUCT` to N3 can need other than one translation.
    /// `has_columns` is true for a `SELECT`.
    fn translations(
        &self,
        has_columns: bool,
        target: TargetLanguage,
        dictionary: &Dictionary,
    ) -> Result<Vec<Translation>> {
        let (rules, bindings) = (&Program::default(), &Default::default());
        let context = LoweringContext {
            dictionary,
            rules,
            services: None,
            bindings,
            has_dynamic_parameters: true,
        };
        let (mut program, kinds) =
            lower_solutions(self.header, self.definitions, self.pattern, context)?;
        program.forget_citations();
        // The graphs of `WITH RECURSIVE` are taken to have no stated triples.
        let recursive_graphs: Vec<_> = self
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
                        .any(|graph| recursive_graphs.contains(&graph))
                });
            }
        }
        let names = &self.pattern.1.projection;
        let programs = match self.template {
            Some(triples) => {
                ConstructTemplate { triples, columns: names.iter().copied().zip(kinds).collect() }
                    .programs(program, target, dictionary)?
            }
            None => {
                let variables = names
                    .iter()
                    .filter(|_| has_columns)
                    .filter_map(|name| self.header.variable_names[name.0].clone());
                let variables = Vec::from_iter(variables);
                let mut rows = program.copy_rule(program.output);
                rows.head.truncate(variables.len());
                program.output = program.define("answer", variables.len(), true, [rows]);
                vec![(program, OutputForm::Solution(variables))]
            }
        };
        programs
            .into_iter()
            .map(|(program, output_form)| Translation::new(program, output_form, dictionary))
            .collect()
    }
}

impl Translation {
    fn new(mut program: Program, output_form: OutputForm, dictionary: &Dictionary) -> Result<Self> {
        simplify(&mut program);

        let strata = Strata::of(&program);
        let mut relations = Vec::new();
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
                    return Err(untranslatable(format!("the aggregate {aggregator}")));
                }
                Definition::Input => return Err(untranslatable("PARAMETERS")),
                Definition::TopK { .. } | Definition::Copies(_) => {
                    return Err(untranslatable("LIMIT or OFFSET"));
                }
                Definition::Iterate { .. } => {
                    return Err(untranslatable(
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
                return Err(untranslatable("a named graph"));
            }
            let mut clauses = Vec::new();
            for rule in &rules {
                clauses.extend(Unfolder { program: &mut program, dictionary }.clauses(rule)?);
            }
            relations.push((relation, clauses));
        }
        Ok(Self { program, output_form, relations, strata })
    }

    /// A name for a relation in the output: the last word of its own name, and a number that makes
    /// it unique.
    fn relation_name(&self, relation: RelationId) -> String {
        let title = self.program[relation]
            .name
            .rsplit(|next: char| !next.is_ascii_alphabetic())
            .find(|word| !word.is_empty());
        let number = self.relations.iter().take_while(|(other, _)| *other != relation).count();
        format!("{}{}", title.unwrap_or("part").to_ascii_lowercase(), number + 1)
    }
}

fn untranslatable(what: impl std::fmt::Display) -> Error {
    Error::unsupported(format!("{what} cannot be translated"))
}
