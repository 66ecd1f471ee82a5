//! The writer of a translation as N3.
//!
//! A query becomes one forward rule (`=>`). Each other relation of its program, such as a union,
//! gets backward rules (`<=`). A recursive relation gets forward rules instead, since backward
//! chaining would not end on a cycle in the data.
//!
//! N3's built-ins accept more than SPARQL's operators do, so operators are written as calls of the
//! rules in `runtime.n3`, the *runtime*. Only the paragraphs of it that are called are appended.

use hashbrown::HashMap;

use super::forms::OutputForm;
use super::unfold::Subgoal;
use super::writing::{PrefixList, TermWriter, document, with_prefixes};
use super::{NAMESPACE, Translation, UnfoldedClause, untranslatable};
use crate::error::Result;
use crate::expression::Function;
use crate::program::{Argument, Atom, RelationId};
use crate::syntax::ast::TermPattern;
use crate::terms::Dictionary;

const PREFIXES: [(&str, &str); 8] = [
    ("list", "http://www.w3.org/2000/10/swap/list#"),
    ("log", "http://www.w3.org/2000/10/swap/log#"),
    ("math", "http://www.w3.org/2000/10/swap/math#"),
    ("string", "http://www.w3.org/2000/10/swap/string#"),
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
    ("sp", NAMESPACE),
    ("var", "urn:sparflow:variable:"),
];

/// The name of each function in the runtime, and its number of operands.
const RUNTIME_NAMES: [(Function, &str, usize); 23] = [
    (Function::Equal, "equalTo", 2),
    (Function::NotEqual, "notEqualTo", 2),
    (Function::Less, "lessThan", 2),
    (Function::LessOrEqual, "atMost", 2),
    (Function::Greater, "greaterThan", 2),
    (Function::GreaterOrEqual, "atLeast", 2),
    (Function::Contains, "contains", 2),
    (Function::StrStarts, "startsWith", 2),
    (Function::StrEnds, "endsWith", 2),
    (Function::Regex, "matches", 2),
    (Function::Add, "add", 2),
    (Function::Subtract, "subtract", 2),
    (Function::Multiply, "multiply", 2),
    (Function::Divide, "divide", 2),
    (Function::Concat, "concat", 2),
    (Function::Negate, "negate", 1),
    (Function::Abs, "abs", 1),
    (Function::Str, "str", 1),
    (Function::Lang, "lang", 1),
    (Function::Datatype, "datatype", 1),
    (Function::StrLen, "strlen", 1),
    (Function::UCase, "ucase", 1),
    (Function::LCase, "lcase", 1),
];

/// Writes one rule.
struct N3Writer<'a> {
    translation: &'a Translation,
    terms: TermWriter<'a>,
    /// What the names of this translation's relations start with.
    name_prefix: String,
    /// The result of [`levels`].
    levels: &'a HashMap<RelationId, usize>,
}

pub(super) fn write(
    translations: &[Translation],
    prefixes: PrefixList,
    dictionary: &Dictionary,
) -> Result<String> {
    let prefixes = with_prefixes(&PREFIXES, prefixes);
    let mut paragraphs = Vec::new();
    for (number, translation) in (1..).zip(translations) {
        let levels = levels(translation);
        let name_prefix =
            if translations.len() > 1 { format!("sp:query{number}-") } else { "sp:".to_owned() };
        let writer = || N3Writer {
            translation,
            terms: TermWriter::new(&translation.program, dictionary, &prefixes),
            name_prefix: name_prefix.clone(),
            levels: &levels,
        };
        for (relation, clauses) in translation.relations.iter().rev() {
            if *relation == translation.program.output {
                paragraphs.push(writer().main_rule(clauses)?);
                if is_inlined(clauses) {
                    continue;
                }
            }
            paragraphs.push(
                clauses
                    .iter()
                    .map(|clause| writer().rule(*relation, clause))
                    .collect::<Result<_>>()?,
            );
        }
    }
    let mut runtime: Vec<_> = include_str!("runtime.n3").split("\n\n").skip(1).collect();
    while let Some(at) =
        runtime.iter().position(|rules| paragraphs.iter().any(|known: &String| calls(known, rules)))
    {
        paragraphs.push(format!("{}\n", runtime.remove(at).trim_end()));
    }
    Ok(document(&prefixes, &paragraphs.join("\n")))
}

/// Whether some rules mention what a paragraph of the runtime concludes.
fn calls(rules: &str, paragraph: &str) -> bool {
    let conclusion = paragraph.split(" }").next().unwrap_or_default();
    let names: Vec<_> = conclusion.split(' ').filter(|word| word.starts_with("sp:")).collect();
    let name = names[..1 + usize::from(names[0] == "sp:is")].join(" ");
    [' ', '\n'].iter().any(|end| rules.contains(&format!("{name}{end}")))
}

/// Whether the output's clauses go straight into the query's forward rule, so that the output needs
/// no relation of its own.
fn is_inlined(clauses: &[UnfoldedClause]) -> bool {
    clauses.len() == 1
}

/// For each relation, the greatest number of recursions on a chain of dependencies that starts with
/// it.
///
/// A reasoner must finish the forward rules below a negation before it evaluates the negation. So
/// the negation of a relation whose level is above 0 gets a number as the scope of its
/// `log:notIncludes`, and higher numbers are evaluated later.
fn levels(translation: &Translation) -> HashMap<RelationId, usize> {
    let mut levels = HashMap::new();
    for group in &translation.strata.groups {
        let rules = || group.iter().flat_map(|&member| translation.program[member].rules());
        let level = |read: RelationId| levels.get(&read).copied().unwrap_or(0);
        let inherited = rules()
            .flat_map(|rule| rule.atoms())
            .filter_map(Atom::relation)
            .map(level)
            .max()
            .unwrap_or(0);
        let is_forward = translation.strata.is_recursive(group[0]);
        levels.extend(
            group
                .iter()
                .map(|&member| (member, inherited + usize::from(is_forward)))
                .collect::<Vec<_>>(),
        );
    }
    levels
}

impl N3Writer<'_> {
    /// The forward rule that concludes the query's answer.
    fn main_rule(mut self, clauses: &[UnfoldedClause]) -> Result<String> {
        let output = self.translation.program.output;
        let (head, body) = if is_inlined(clauses) {
            (self.terms.arguments(&clauses[0].head), self.body(&clauses[0].body)?)
        } else {
            let head =
                self.terms.arguments(&vec![Argument::Any; self.translation.program[output].arity]);
            (head.clone(), vec![self.row(output, &head)])
        };
        let head = match &self.translation.output_form {
            OutputForm::Triple => head.join(" "),
            OutputForm::Solution(names) => names
                .iter()
                .zip(head)
                .fold("[] sp:solution true".to_owned(), |row, (name, value)| {
                    format!("{row} ; var:{name} {value}")
                }),
            OutputForm::Template(names, triples) => {
                let mut cell = |node: &TermPattern| match node {
                    TermPattern::Term(term) => {
                        self.terms.argument(Argument::Constant(self.terms.dictionary.intern(term)))
                    }
                    TermPattern::Variable(name) => {
                        head[names.iter().take_while(|other| *other != name).count()].clone()
                    }
                    TermPattern::Fresh(name) => format!("_:b{}", name.0),
                    TermPattern::Triple(_) => {
                        unreachable!("a template with a triple term is refused")
                    }
                };
                Vec::from_iter(
                    triples.iter().map(|triple| triple.each_ref().map(&mut cell).join(" ")),
                )
                .join(" . ")
            }
        };
        Ok(format!("{} => {{ {head} }} .\n", block(&body)))
    }

    fn rule(mut self, relation: RelationId, clause: &UnfoldedClause) -> Result<String> {
        let head = self.terms.arguments(&clause.head);
        let head = self.row(relation, &head);
        let body = block(&self.body(&clause.body)?);
        Ok(if self.translation.strata.is_recursive(relation) {
            format!("{body} => {{ {head} }} .\n")
        } else {
            format!("{{ {head} }} <= {body} .\n")
        })
    }

    /// The N3 for one row of a relation. A backward rule takes the cells as a list. A forward rule
    /// derives plain triples, with a blank node for a row of more than two cells.
    fn row(&self, relation: RelationId, cells: &[String]) -> String {
        let name = format!("{}{}", self.name_prefix, self.translation.relation_name(relation));
        match cells {
            _ if !self.translation.strata.is_recursive(relation) => {
                format!("({}) {name} true", cells.join(" "))
            }
            [] => format!("{name} {name} true"),
            [only] => format!("{name} {name} {only}"),
            [first, second] => format!("{first} {name} {second}"),
            _ => format!(
                "[ {} ]",
                Vec::from_iter((1..).zip(cells).map(|(at, cell)| format!("{name}-{at} {cell}")))
                    .join(" ; ")
            ),
        }
    }

    fn body(&mut self, subgoals: &[Subgoal]) -> Result<Vec<String>> {
        subgoals.iter().map(|subgoal| self.subgoal(subgoal)).collect()
    }

    fn atom(&mut self, atom: &Atom) -> String {
        if let Some(relation) = atom.relation() {
            let cells = self.terms.arguments(&atom.arguments);
            return self.row(relation, &cells);
        }
        let triple = self.terms.arguments(&atom.arguments[1..]);
        if atom.arguments[2].constant().is_some() {
            return triple.join(" ");
        }
        // A variable predicate must not match the triples that the translated rules derive for
        // their own use.
        let text = self.terms.argument(Argument::Any);
        format!(
            "{} . {} log:uri {text} . {text} string:notMatches \"^{NAMESPACE}\"",
            triple.join(" "),
            triple[1]
        )
    }

    fn subgoal(&mut self, subgoal: &Subgoal) -> Result<String> {
        let mut infix = |left, verb: &str, right| {
            format!("{} {verb} {}", self.terms.argument(left), self.terms.argument(right))
        };
        Ok(match subgoal {
            Subgoal::Same(left, right) => infix(*left, "log:equalTo", *right),
            Subgoal::Different(left, right) => infix(*left, "log:notEqualTo", *right),
            Subgoal::Match(atom) => self.atom(atom),
            Subgoal::NotExists(atom) => {
                let level = atom.relation().map_or(0, |read| self.levels[&read]);
                let scope = if level == 0 {
                    self.terms.argument(Argument::Any)
                } else {
                    (level + 1).to_string()
                };
                format!("{scope} log:notIncludes {{ {} }}", self.atom(atom))
            }
            Subgoal::Not(subgoals) => format!(
                "{} log:notIncludes {{ {} }}",
                self.terms.argument(Argument::Any),
                self.body(subgoals)?.join(" . ")
            ),
            Subgoal::Test(function, operands) => {
                match (function, &self.terms.arguments(operands)[..]) {
                    (Function::IsIri, [value]) => format!("{value} sp:is sp:iri"),
                    (Function::IsBlank, [value]) => format!("{value} sp:is sp:blank"),
                    (Function::IsLiteral, [value]) => format!("{value} sp:is sp:literal"),
                    (Function::IsNumeric, [value]) => format!("{value} sp:is sp:number"),
                    (_, sides) => format!(
                        "{} {} {}",
                        sides[0],
                        runtime_name(*function, sides.len())?,
                        sides[sides.len() - 1]
                    ),
                }
            }
            Subgoal::Compute(result, function, operands) => {
                let result = self.terms.argument(*result);
                let operands = self.terms.arguments(operands);
                self.computation(&result, *function, &operands)?
            }
        })
    }

    fn computation(
        &mut self,
        result: &str,
        function: Function,
        operands: &[String],
    ) -> Result<String> {
        Ok(match operands {
            [first @ .., _, _, last] if function == Function::Concat => {
                let start = self.terms.argument(Argument::Any);
                let earlier = self.computation(&start, function, &operands[..first.len() + 2])?;
                format!("{earlier} . ({start} {last}) sp:concat {result}")
            }
            [only] => format!("{only} {} {result}", runtime_name(function, 1)?),
            _ => format!(
                "({}) {} {result}",
                operands.join(" "),
                runtime_name(function, operands.len())?
            ),
        })
    }
}

fn runtime_name(function: Function, operands: usize) -> Result<String> {
    match RUNTIME_NAMES.iter().find(|(known, ..)| *known == function) {
        Some((_, name, arity)) if *arity == operands => Ok(format!("sp:{name}")),
        Some(_) => Err(untranslatable(format!("{function} with {operands} arguments"))),
        None => Err(untranslatable(format!("the function {function}"))),
    }
}

fn block(statements: &[String]) -> String {
    match statements {
        [] => "{ }".to_owned(),
        [only] => format!("{{ {only} }}"),
        _ => format!("{{\n  {}\n}}", statements.join(" .\n  ")),
    }
}
