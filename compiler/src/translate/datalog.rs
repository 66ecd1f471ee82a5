//! Writing Datalog, in the syntax that Nemo and sparflow share.

use std::collections::BTreeSet;

use oxrdf::Term;
use oxrdf::vocab::xsd;

use super::forms::Conclusion;
use super::steps::Step;
use super::{Clause, NAMESPACE, Speller, Translation, UNBOUND, document, refusal, with_prefixes};
use crate::error::Result;
use crate::expression::{Datatype, Function};
use crate::program::{Argument, Atom, RelationId};
use crate::terms::{Dictionary, Id};

/// The rules of the predicates that conditions use. Each comes before those that it reads.
const RUNTIME: [(&str, &str); 4] = [
    ("always", "always(true) ."),
    ("resource", "resource(?x) :- term(?x), isIri(?x) .\nresource(?x) :- term(?x), isNull(?x) ."),
    ("number", "number(?x) :- term(?x), ?x <= 0 .\nnumber(?x) :- term(?x), ?x > 0 ."),
    ("term", "term(?s), term(?p), term(?o) :- triple(?s, ?p, ?o) ."),
];

struct Writer<'a> {
    translation: &'a Translation,
    speller: Speller<'a>,
    /// Those that the rules have, since a variable may hold them too.
    constants: &'a mut BTreeSet<String>,
}

pub(super) fn write(
    translation: &Translation,
    prefixes: Vec<(String, String)>,
    dictionary: &Dictionary,
) -> Result<String> {
    let mut prefixes =
        with_prefixes(&[("sp", NAMESPACE), ("xsd", "http://www.w3.org/2001/XMLSchema#")], prefixes);
    // Nemo needs a prefix to have a name.
    let free =
        ["ex", "my"].into_iter().find(|name| prefixes.iter().all(|prefix| prefix.0 != *name));
    prefixes.retain_mut(|(name, _)| {
        name.extend(free.filter(|_| name.is_empty()));
        !name.is_empty() && name.chars().all(|next| next.is_ascii_alphanumeric())
    });
    let (mut lines, mut constants) = (Vec::new(), BTreeSet::new());
    for (relation, clauses) in &translation.relations {
        // A relation that nothing derives must still be known.
        let never = [Clause {
            head: vec![
                Argument::Constant(crate::terms::UNBOUND);
                translation.program[*relation].arity
            ],
            body: Vec::new(),
        }];
        for clause in if clauses.is_empty() { &never[..] } else { clauses } {
            let speller = Speller::new(&translation.program, dictionary, &prefixes);
            lines.extend(Writer { translation, speller, constants: &mut constants }.rules(
                *relation,
                clause,
                clauses.is_empty(),
            )?);
        }
    }
    for (name, rules) in RUNTIME {
        if lines.iter().any(|line: &String| line.contains(&format!("{name}("))) {
            lines.push(rules.to_owned());
            lines.extend(
                constants
                    .iter()
                    .filter(|_| name == "term")
                    .map(|constant| format!("term({constant}) .")),
            );
        }
    }
    let columns = match &translation.conclusion {
        Conclusion::Solution(variables) => variables.join(", "),
        _ => "subject, predicate, object".to_owned(),
    };
    Ok(document(
        &prefixes,
        &format!("% answer({columns})\n@output answer .\n\n{}\n", lines.join("\n")),
    ))
}

impl Writer<'_> {
    fn rules(
        mut self,
        relation: RelationId,
        clause: &Clause,
        is_never: bool,
    ) -> Result<Vec<String>> {
        let head = self.atom(&Atom::of(relation, clause.head.iter().copied()));
        let has_atom = clause.body.iter().any(|step| matches!(step, Step::Match(_)));
        let start = match (is_never, has_atom || clause.body.is_empty()) {
            (true, _) => vec!["always(false)".to_owned()],
            (_, false) => vec!["always(true)".to_owned()],
            _ => Vec::new(),
        };
        let mut bodies = vec![start];
        for step in &clause.body {
            let ways = self.step(step)?;
            bodies = bodies
                .iter()
                .flat_map(|body| ways.iter().map(move |way| [body, &[way.clone()][..]].concat()))
                .collect();
            if bodies.len() > 4096 {
                return Err(refusal("a rule with so many comparisons"));
            }
        }
        let rule = |body: Vec<String>| {
            if body.is_empty() {
                format!("{head} .")
            } else {
                format!("{head} :- {} .", body.join(", "))
            }
        };
        Ok(bodies.into_iter().map(rule).collect())
    }

    fn argument(&mut self, argument: Argument) -> String {
        let text = match argument {
            Argument::Any => return "_".to_owned(),
            Argument::Variable(_) => return self.speller.argument(argument),
            Argument::Constant(id) => self.constant(id),
        };
        self.constants.insert(text.clone());
        text
    }

    fn constant(&mut self, id: Id) -> String {
        let short = self.speller.argument(Argument::Constant(id));
        match self.speller.term(id) {
            // Nemo reads a bare decimal as a double, and takes few characters in a name.
            Term::Literal(literal) if literal.datatype() == xsd::DECIMAL => literal.to_string(),
            Term::NamedNode(iri)
                if !short.split(':').all(|part| {
                    part.starts_with(char::is_alphabetic) && part.chars().all(char::is_alphanumeric)
                }) =>
            {
                iri.to_string()
            }
            _ => short,
        }
    }

    fn atom(&mut self, atom: &Atom) -> String {
        let (name, arguments) = match atom.relation() {
            None => ("triple".to_owned(), &atom.arguments[1..]),
            Some(relation) if relation == self.translation.program.output => {
                ("answer".to_owned(), &atom.arguments[..])
            }
            Some(relation) => (self.translation.name(relation), &atom.arguments[..]),
        };
        let arguments: Vec<_> = arguments.iter().map(|&argument| self.argument(argument)).collect();
        // Nemo has no atom without an argument.
        format!(
            "{name}({})",
            if arguments.is_empty() { "true".to_owned() } else { arguments.join(", ") }
        )
    }

    /// The ways for it to hold.
    fn step(&mut self, step: &Step) -> Result<Vec<String>> {
        Ok(match step {
            Step::Match(atom) => vec![self.atom(atom)],
            Step::Absent(atom) => vec![format!("~{}", self.atom(atom))],
            Step::Same(left, right) => {
                vec![format!("{} = {}", self.argument(*left), self.argument(*right))]
            }
            Step::Different(left, right) => {
                vec![format!("{} != {}", self.argument(*left), self.argument(*right))]
            }
            Step::Test(function, operands) => self.test(*function, operands)?,
            Step::Compute(_, function, _) => {
                return Err(refusal(format!("a computation with {function}")));
            }
            Step::Not(steps) => {
                steps.iter().try_for_each(|step| self.step(step).map(drop))?;
                return Err(refusal("the value of a condition"));
            }
        })
    }

    fn test(&mut self, function: Function, operands: &[Argument]) -> Result<Vec<String>> {
        let is_number = |id| matches!(self.speller.term(id), Term::Literal(literal) if Datatype::of(literal.datatype()).is_some_and(Datatype::is_numeric));
        let may_be_numbers =
            operands.iter().all(|operand| operand.constant().is_none_or(is_number));
        let sides: Vec<_> = operands.iter().map(|&operand| self.argument(operand)).collect();
        Ok(match (function, &sides[..]) {
            (Function::IsIri, [value]) => vec![format!("isIri({value}), {value} != {UNBOUND}")],
            (Function::IsBlank, [value]) => vec![format!("isNull({value})")],
            (Function::IsLiteral, [value]) => vec![format!("~resource({value})")],
            (Function::IsNumeric, [value]) => vec![format!("number({value})")],
            (Function::Equal, [left, right]) if may_be_numbers => {
                vec![format!("{left} = {right}"), format!("{left} <= {right}, {left} >= {right}")]
            }
            (Function::NotEqual, [left, right]) if may_be_numbers => {
                let unlike = [left, right]
                    .into_iter()
                    .filter(|side| side.starts_with('?'))
                    .map(|side| format!("{left} != {right}, ~number({side})"));
                unlike.chain([format!("{left} < {right}"), format!("{left} > {right}")]).collect()
            }
            (_, [left, right]) => {
                let symbol =
                    function.infix().ok_or_else(|| refusal(format!("a test with {function}")))?;
                vec![format!("{left} {symbol} {right}")]
            }
            _ => return Err(refusal(format!("a test with {function}"))),
        })
    }
}
