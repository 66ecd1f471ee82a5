//! The writer of a translation as Datalog, in the syntax that Nemo and sparflow share.

use std::collections::BTreeSet;

use oxrdf::Term;
use oxrdf::vocab::xsd;

use super::forms::OutputForm;
use super::unfold::Subgoal;
use super::writing::{PrefixList, TermWriter, document, with_prefixes};
use super::{NAMESPACE, Translation, UNBOUND, UnfoldedClause, untranslatable};
use crate::error::Result;
use crate::expression::{Datatype, Function};
use crate::program::{Argument, Atom, RelationId};
use crate::terms::{Dictionary, Id};

/// The helper predicates that conditions use, with their rules. Each is written only if a line
/// before it mentions it, so each comes before those that it reads.
const RUNTIME: [(&str, &str); 4] = [
    ("always", "always(true) ."),
    ("resource", "resource(?x) :- term(?x), isIri(?x) .\nresource(?x) :- term(?x), isNull(?x) ."),
    ("number", "number(?x) :- term(?x), ?x <= 0 .\nnumber(?x) :- term(?x), ?x > 0 ."),
    ("term", "term(?s), term(?p), term(?o) :- triple(?s, ?p, ?o) ."),
];

/// Writes one clause.
struct DatalogWriter<'a> {
    translation: &'a Translation,
    terms: TermWriter<'a>,
    /// The constants of all the rules so far. A variable may hold one that is not in the data, so
    /// the helper `term` must list them.
    constants: &'a mut BTreeSet<String>,
}

pub(super) fn write(
    translation: &Translation,
    prefixes: PrefixList,
    dictionary: &Dictionary,
) -> Result<String> {
    let mut prefixes =
        with_prefixes(&[("sp", NAMESPACE), ("xsd", "http://www.w3.org/2001/XMLSchema#")], prefixes);
    // Nemo does not accept the empty prefix, so that one is given a name.
    let spare_name =
        ["ex", "my"].into_iter().find(|name| prefixes.iter().all(|prefix| prefix.0 != *name));
    prefixes.retain_mut(|(name, _)| {
        name.extend(spare_name.filter(|_| name.is_empty()));
        !name.is_empty() && name.chars().all(|next| next.is_ascii_alphanumeric())
    });
    let (mut lines, mut constants) = (Vec::new(), BTreeSet::new());
    for (relation, clauses) in &translation.relations {
        // A relation without clauses must still be defined, so it gets a rule that never applies.
        let unsatisfiable = [UnfoldedClause {
            head: vec![
                Argument::Constant(crate::terms::UNBOUND);
                translation.program[*relation].arity
            ],
            body: Vec::new(),
        }];
        for clause in if clauses.is_empty() { &unsatisfiable[..] } else { clauses } {
            let terms = TermWriter::new(&translation.program, dictionary, &prefixes);
            let writer = DatalogWriter { translation, terms, constants: &mut constants };
            lines.extend(writer.rules(*relation, clause, clauses.is_empty())?);
        }
    }
    for (name, rules) in RUNTIME {
        if lines.iter().any(|line: &String| line.contains(&format!("{name}("))) {
            lines.push(rules.to_owned());
            if name == "term" {
                lines.extend(constants.iter().map(|constant| format!("term({constant}) .")));
            }
        }
    }
    let columns = match &translation.output_form {
        OutputForm::Solution(variables) => variables.join(", "),
        _ => "subject, predicate, object".to_owned(),
    };
    Ok(document(
        &prefixes,
        &format!("% answer({columns})\n@output answer .\n\n{}\n", lines.join("\n")),
    ))
}

impl DatalogWriter<'_> {
    /// The rules for one clause. There may be several, since one comparison can have several
    /// alternatives in Datalog.
    fn rules(
        mut self,
        relation: RelationId,
        clause: &UnfoldedClause,
        is_empty_relation: bool,
    ) -> Result<Vec<String>> {
        let head = self.atom(&Atom::of(relation, clause.head.iter().copied()));
        let has_atom = clause.body.iter().any(|subgoal| matches!(subgoal, Subgoal::Match(_)));
        let start = match (is_empty_relation, has_atom || clause.body.is_empty()) {
            (true, _) => vec!["always(false)".to_owned()],
            (_, false) => vec!["always(true)".to_owned()],
            _ => Vec::new(),
        };
        let mut bodies = vec![start];
        for subgoal in &clause.body {
            let alternatives = self.subgoal(subgoal)?;
            bodies = bodies
                .iter()
                .flat_map(|body| {
                    alternatives
                        .iter()
                        .map(move |alternative| [body, &[alternative.clone()][..]].concat())
                })
                .collect();
            if bodies.len() > 4096 {
                return Err(untranslatable("a rule with so many comparisons"));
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
            Argument::Variable(_) => return self.terms.argument(argument),
            Argument::Constant(id) => self.constant(id),
        };
        self.constants.insert(text.clone());
        text
    }

    fn constant(&mut self, id: Id) -> String {
        let short = self.terms.argument(Argument::Constant(id));
        match self.terms.term(id) {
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
            Some(relation) => (self.translation.relation_name(relation), &atom.arguments[..]),
        };
        let arguments: Vec<_> = arguments.iter().map(|&argument| self.argument(argument)).collect();
        // Nemo has no atom without an argument.
        format!(
            "{name}({})",
            if arguments.is_empty() { "true".to_owned() } else { arguments.join(", ") }
        )
    }

    /// The text of each alternative under which a subgoal holds.
    fn subgoal(&mut self, subgoal: &Subgoal) -> Result<Vec<String>> {
        Ok(match subgoal {
            Subgoal::Match(atom) => vec![self.atom(atom)],
            Subgoal::NotExists(atom) => vec![format!("~{}", self.atom(atom))],
            Subgoal::Same(left, right) => {
                vec![format!("{} = {}", self.argument(*left), self.argument(*right))]
            }
            Subgoal::Different(left, right) => {
                vec![format!("{} != {}", self.argument(*left), self.argument(*right))]
            }
            Subgoal::Test(function, operands) => self.test(*function, operands)?,
            Subgoal::Compute(_, function, _) => {
                return Err(untranslatable(format!("a computation with {function}")));
            }
            Subgoal::Not(subgoals) => {
                // If a part cannot be translated either, its error is the more helpful one.
                subgoals.iter().try_for_each(|subgoal| self.subgoal(subgoal).map(drop))?;
                return Err(untranslatable("the value of a condition"));
            }
        })
    }

    fn test(&mut self, function: Function, operands: &[Argument]) -> Result<Vec<String>> {
        let is_number = |id| match self.terms.term(id) {
            Term::Literal(literal) => {
                Datatype::of(literal.datatype()).is_some_and(Datatype::is_numeric)
            }
            _ => false,
        };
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
                let not_numbers = [left, right]
                    .into_iter()
                    .filter(|side| side.starts_with('?'))
                    .map(|side| format!("{left} != {right}, ~number({side})"));
                not_numbers
                    .chain([format!("{left} < {right}"), format!("{left} > {right}")])
                    .collect()
            }
            (_, [left, right]) => {
                let symbol = function
                    .infix()
                    .ok_or_else(|| untranslatable(format!("a test with {function}")))?;
                vec![format!("{left} {symbol} {right}")]
            }
            _ => return Err(untranslatable(format!("a test with {function}"))),
        })
    }
}
