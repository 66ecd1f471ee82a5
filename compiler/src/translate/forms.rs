//! The output of a translated query: solutions, or the triples of a `CONSTRUCT` template.
//!
//! SPARQL leaves out a triple of a template that would not be valid RDF, such as one with an
//! unbound variable or with a literal as its subject, and keeps the others. An N3 rule concludes
//! all its triples or none. So where a column may hold the wrong kind of term, the rules check it.

use indexmap::IndexSet;

use super::{TargetLanguage, untranslatable};
use crate::error::{Error, Result};
use crate::program::{Argument, Literal, Program, Rule};
use crate::syntax::ast::{Name, TermPattern, TriplePattern};
use crate::terms::{Dictionary, Kinds};

/// What the rows of a program's output stand for.
#[derive(Clone)]
pub(super) enum OutputForm {
    /// The values of these variables, for a `SELECT`. An `ASK` has none.
    Solution(Vec<String>),
    /// A subject, a predicate and an object.
    Triple,
    /// The values of these names, with which one rule fills in all these triples.
    Template(Vec<Name>, Vec<TriplePattern>),
}

/// A `CONSTRUCT` template, over the solutions that a program outputs.
pub(super) struct ConstructTemplate<'a> {
    pub triples: &'a [TriplePattern],
    /// The name of each column of the solutions, with the kinds of term that it can hold.
    pub columns: Vec<(Name, Kinds)>,
}

/// The most checks that a template with blank nodes may need. Each doubles the number of its rules.
const MAX_CHECKS: usize = 6;

/// A column, and the kinds of term that it must hold for some triple of a template to be valid.
type ColumnCheck = (usize, Kinds);

impl ConstructTemplate<'_> {
    /// Gives the program the output that the template needs. The result has one program for each
    /// rule that is to conclude the template's triples.
    pub fn programs(
        &self,
        mut program: Program,
        target: TargetLanguage,
        dictionary: &Dictionary,
    ) -> Result<Vec<(Program, OutputForm)>> {
        let solutions = program.copy_rule(program.output);
        let column = |name: Name| self.columns.iter().position(|(other, _)| *other == name);
        // The triples that can be valid RDF, each with the checks that a solution must pass for it.
        let mut triples = Vec::new();
        'triples: for triple in self.triples {
            let mut needs = Vec::new();
            for (node, allowed) in triple.iter().zip(Kinds::TRIPLE) {
                match node {
                    TermPattern::Term(term) => {
                        if !allowed.has(dictionary.intern(term)) {
                            continue 'triples;
                        }
                    }
                    TermPattern::Fresh(_) => {}
                    TermPattern::Triple(_) => {
                        return Err(Error::unsupported("a triple term cannot be translated"));
                    }
                    TermPattern::Variable(name) => {
                        let Some(at) = column(*name) else { continue 'triples };
                        let (_, possible) = self.columns[at];
                        if !possible.is_within(allowed) {
                            needs.push((at, allowed));
                        }
                    }
                }
            }
            triples.push((triple, needs));
        }
        let checks: IndexSet<ColumnCheck> =
            triples.iter().flat_map(|(_, needs)| needs.iter().copied()).collect();
        let has_blanks =
            self.triples.iter().flatten().any(|node| matches!(node, TermPattern::Fresh(_)));
        let rule = |head, tests: Vec<ColumnCheck>| {
            let tests =
                tests.into_iter().map(|(at, kinds)| Literal::OfKind(solutions.head[at], kinds));
            Rule { head, body: solutions.body.iter().cloned().chain(tests).collect() }
        };
        if has_blanks && (target == TargetLanguage::Datalog || checks.len() > MAX_CHECKS) {
            return Err(untranslatable("the blank nodes of this template"));
        }
        // Each triple becomes a row of its own in Datalog, and in N3 if the triples need different
        // checks and have no blank node to share.
        if target == TargetLanguage::Datalog
            || !has_blanks
                && triples
                    .iter()
                    .any(|(_, needs)| checks.iter().any(|check| !needs.contains(check)))
        {
            let cell = |node: &TermPattern| match node {
                TermPattern::Term(term) => Some(Argument::Constant(dictionary.intern(term))),
                _ => column(node.variable()?).map(|at| solutions.head[at]),
            };
            let rules = triples
                .into_iter()
                .map(|(triple, tests)| rule(triple.iter().filter_map(cell).collect(), tests));
            program.output = program.define("answer", 3, true, rules);
            return Ok(vec![(program, OutputForm::Triple)]);
        }
        // Triples that share blank nodes must come from one rule. So there is a rule for each set
        // of checks that may fail, given as the bits of `failed`, with the triples that remain.
        let cases = if has_blanks { 1 << checks.len() } else { 1 };
        let case = |failed: usize| {
            let holds = |check: &ColumnCheck| {
                checks.get_index_of(check).is_some_and(|at| failed >> at & 1 == 0)
            };
            let kept: Vec<_> = triples
                .iter()
                .filter(|(_, needs)| needs.iter().all(holds))
                .map(|&(triple, _)| triple.clone())
                .collect();
            let names: IndexSet<_> =
                kept.iter().flatten().filter_map(TermPattern::variable).collect();
            let tests = checks.iter().map(|check @ &(at, allowed)| {
                (at, if holds(check) { allowed } else { Kinds::ANY.without(allowed) })
            });
            let head =
                names.iter().filter_map(|&name| Some(solutions.head[column(name)?])).collect();
            let mut program = program.clone();
            program.output =
                program.define("answer", names.len(), true, [rule(head, tests.collect())]);
            (!kept.is_empty())
                .then(|| (program, OutputForm::Template(names.into_iter().collect(), kept)))
        };
        Ok((0..cases).filter_map(case).collect())
    }
}
