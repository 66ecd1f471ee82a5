//! Writing N3.
//!
//! A query is one forward rule. Each part that it needs as a whole, such as a union, gets backward
//! rules. A recursion gets forward ones, since backward chaining would not end on a cycle in the data.

use hashbrown::HashMap;

use super::forms::Conclusion;
use super::steps::Step;
use super::{Clause, NAMESPACE, Speller, Translation, document, refusal, with_prefixes};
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

/// What the runtime calls each function, with how many operands it takes.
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

struct Writer<'a> {
    translation: &'a Translation,
    speller: Speller<'a>,
    /// What the names of its relations start with.
    scope: String,
    /// For each relation, how many negations of recursions lie below it, one inside another.
    levels: &'a HashMap<RelationId, usize>,
}

pub(super) fn write(
    translations: &[Translation],
    prefixes: Vec<(String, String)>,
    dictionary: &Dictionary,
) -> Result<String> {
    let (prefixes, mut paragraphs) = (with_prefixes(&PREFIXES, prefixes), Vec::new());
    for (number, translation) in (1..).zip(translations) {
        let (levels, scope) = (
            levels(translation),
            if translations.len() > 1 { format!("sp:query{number}-") } else { "sp:".to_owned() },
        );
        let writer = || Writer {
            translation,
            speller: Speller::new(&translation.program, dictionary, &prefixes),
            scope: scope.clone(),
            levels: &levels,
        };
        for (relation, clauses) in translation.relations.iter().rev() {
            if *relation == translation.program.output {
                paragraphs.push(writer().main_rule(clauses)?);
                if is_written_out(clauses) {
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
    let mut library: Vec<_> = include_str!("runtime.n3").split("\n\n").skip(1).collect();
    while let Some(at) =
        library.iter().position(|rules| paragraphs.iter().any(|known: &String| calls(known, rules)))
    {
        paragraphs.push(format!("{}\n", library.remove(at).trim_end()));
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

/// Whether the output's rules can be the one rule of the query as they are.
fn is_written_out(clauses: &[Clause]) -> bool {
    clauses.len() == 1
}

/// A reasoner must have finished the forward rules below a negation before it tries that.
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

impl Writer<'_> {
    fn main_rule(mut self, clauses: &[Clause]) -> Result<String> {
        let output = self.translation.program.output;
        let (head, body) = if is_written_out(clauses) {
            (self.speller.arguments(&clauses[0].head), self.body(&clauses[0].body)?)
        } else {
            let head = self
                .speller
                .arguments(&vec![Argument::Any; self.translation.program[output].arity]);
            (head.clone(), vec![self.row(output, &head)])
        };
        let head = match &self.translation.conclusion {
            Conclusion::Triple => head.join(" "),
            Conclusion::Solution(names) => names
                .iter()
                .zip(head)
                .fold("[] sp:solution true".to_owned(), |row, (name, value)| {
                    format!("{row} ; var:{name} {value}")
                }),
            Conclusion::Template(names, triples) => {
                let mut cell = |node: &TermPattern| match node {
                    TermPattern::Term(term) => self
                        .speller
                        .argument(Argument::Constant(self.speller.dictionary.intern(term))),
                    TermPattern::Variable(name) => {
                        head[names.iter().take_while(|other| *other != name).count()].clone()
                    }
                    TermPattern::Fresh(name) => format!("_:b{}", name.0),
                };
                Vec::from_iter(
                    triples.iter().map(|triple| triple.each_ref().map(&mut cell).join(" ")),
                )
                .join(" . ")
            }
        };
        Ok(format!("{} => {{ {head} }} .\n", block(&body)))
    }

    fn rule(mut self, relation: RelationId, clause: &Clause) -> Result<String> {
        let head = self.speller.arguments(&clause.head);
        let (head, body) = (self.row(relation, &head), block(&self.body(&clause.body)?));
        Ok(if self.translation.strata.is_recursive(relation) {
            format!("{body} => {{ {head} }} .\n")
        } else {
            format!("{{ {head} }} <= {body} .\n")
        })
    }

    fn row(&self, relation: RelationId, cells: &[String]) -> String {
        let name = format!("{}{}", self.scope, self.translation.name(relation));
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

    fn body(&mut self, steps: &[Step]) -> Result<Vec<String>> {
        steps.iter().map(|step| self.step(step)).collect()
    }

    fn atom(&mut self, atom: &Atom) -> String {
        if let Some(relation) = atom.relation() {
            let cells = self.speller.arguments(&atom.arguments);
            return self.row(relation, &cells);
        }
        let triple = self.speller.arguments(&atom.arguments[1..]);
        if atom.arguments[2].constant().is_some() {
            return triple.join(" ");
        }
        // The triples that these rules derive for themselves are no data.
        let text = self.speller.argument(Argument::Any);
        format!(
            "{} . {} log:uri {text} . {text} string:notMatches \"^{NAMESPACE}\"",
            triple.join(" "),
            triple[1]
        )
    }

    fn step(&mut self, step: &Step) -> Result<String> {
        let mut infix = |left, verb: &str, right| {
            format!("{} {verb} {}", self.speller.argument(left), self.speller.argument(right))
        };
        Ok(match step {
            Step::Same(left, right) => infix(*left, "log:equalTo", *right),
            Step::Different(left, right) => infix(*left, "log:notEqualTo", *right),
            Step::Match(atom) => self.atom(atom),
            Step::Absent(atom) => {
                let level = atom.relation().map_or(0, |read| self.levels[&read]);
                let scope = if level == 0 {
                    self.speller.argument(Argument::Any)
                } else {
                    (level + 1).to_string()
                };
                format!("{scope} log:notIncludes {{ {} }}", self.atom(atom))
            }
            Step::Not(steps) => format!(
                "{} log:notIncludes {{ {} }}",
                self.speller.argument(Argument::Any),
                self.body(steps)?.join(" . ")
            ),
            Step::Test(function, operands) => {
                match (function, &self.speller.arguments(operands)[..]) {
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
            Step::Compute(result, function, operands) => {
                let (result, operands) =
                    (self.speller.argument(*result), self.speller.arguments(operands));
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
                let start = self.speller.argument(Argument::Any);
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
    match RUNTIME_NAMES.iter().find(|known| known.0 == function) {
        Some((_, name, arity)) if *arity == operands => Ok(format!("sp:{name}")),
        Some(_) => Err(refusal(format!("{function} with {operands} arguments"))),
        None => Err(refusal(format!("the function {function}"))),
    }
}

fn block(statements: &[String]) -> String {
    match statements {
        [] => "{ }".to_owned(),
        [only] => format!("{{ {only} }}"),
        _ => format!("{{\n  {}\n}}", statements.join(" .\n  ")),
    }
}
