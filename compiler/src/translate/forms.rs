//! What each form of query makes of its solutions.

use indexmap::IndexSet;

use super::{TargetLanguage, refusal};
use crate::error::Result;
use crate::program::{Argument, Literal, Program, Rule};
use crate::syntax::ast::{Name, TermPattern, TriplePattern};
use crate::terms::{Dictionary, Kinds};

/// What the rows of a program's output stand for.
#[derive(Clone)]
pub(super) enum Conclusion {
    /// The values of these variables.
    Solution(Vec<String>),
    /// A subject, a predicate and an object.
    Triple,
    /// The values of these names, with which to fill all of a template.
    Template(Vec<Name>, Vec<TriplePattern>),
}

/// A template over the solutions that a program gives.
pub(super) struct Template<'a> {
    pub triples: &'a [TriplePattern],
    /// With what each can hold.
    pub columns: Vec<(Name, Kinds)>,
}

/// Each doubt doubles the rules of a template with blank nodes.
const MOST_DOUBTS: usize = 6;

impl Template<'_> {
    /// A program for each rule that it takes.
    pub fn rules(
        &self,
        mut program: Program,
        target: TargetLanguage,
        dictionary: &Dictionary,
    ) -> Result<Vec<(Program, Conclusion)>> {
        let solutions = program.copying(program.output);
        let column = |name: Name| self.columns.iter().position(|column| column.0 == name);
        let mut triples = Vec::new();
        for triple in self.triples {
            // What must hold of the columns for it to be RDF, unless it never is.
            let doubts = triple.iter().zip(Kinds::TRIPLE).map(|(node, wanted)| match node {
                TermPattern::Term(term) => wanted.has(dictionary.intern(term)).then_some(None),
                TermPattern::Fresh(_) => Some(None),
                TermPattern::Variable(name) => column(*name)
                    .map(|at| (!self.columns[at].1.is_within(wanted)).then_some((at, wanted))),
            });
            triples.extend(
                doubts
                    .collect::<Option<Vec<_>>>()
                    .map(|doubts| (triple, Vec::from_iter(doubts.into_iter().flatten()))),
            );
        }
        let doubts: IndexSet<_> =
            triples.iter().flat_map(|triple| triple.1.iter().copied()).collect();
        let has_blanks =
            self.triples.iter().flatten().any(|node| matches!(node, TermPattern::Fresh(_)));
        let rule = |head, tests: Vec<(usize, Kinds)>| {
            let tests =
                tests.into_iter().map(|(at, kinds)| Literal::OfKind(solutions.head[at], kinds));
            Rule { head, body: solutions.body.iter().cloned().chain(tests).collect() }
        };
        if has_blanks && (target == TargetLanguage::Datalog || doubts.len() > MOST_DOUBTS) {
            return Err(refusal("the blank nodes of this template"));
        }
        // Unless all its triples stand or fall together, they are the rows.
        if target == TargetLanguage::Datalog
            || !has_blanks
                && triples.iter().any(|triple| doubts.iter().any(|doubt| !triple.1.contains(doubt)))
        {
            let cell = |node: &TermPattern| match node {
                TermPattern::Term(term) => Some(Argument::Constant(dictionary.intern(term))),
                _ => column(node.variable()?).map(|at| solutions.head[at]),
            };
            let rules = triples
                .into_iter()
                .map(|(triple, tests)| rule(triple.iter().filter_map(cell).collect(), tests));
            program.output = program.define("answer", 3, true, rules);
            return Ok(vec![(program, Conclusion::Triple)]);
        }
        let cases = if has_blanks { 1 << doubts.len() } else { 1 };
        let case = |failed: usize| {
            let holds = |doubt: &(usize, Kinds)| {
                doubts.get_index_of(doubt).is_some_and(|at| failed >> at & 1 == 0)
            };
            let kept: Vec<_> = triples
                .iter()
                .filter(|triple| triple.1.iter().all(holds))
                .map(|triple| triple.0.clone())
                .collect();
            let names: IndexSet<_> =
                kept.iter().flatten().filter_map(TermPattern::variable).collect();
            let tests = doubts.iter().map(|doubt| {
                (doubt.0, if holds(doubt) { doubt.1 } else { Kinds::ANY.without(doubt.1) })
            });
            let head =
                names.iter().filter_map(|&name| Some(solutions.head[column(name)?])).collect();
            let mut program = program.clone();
            program.output =
                program.define("answer", names.len(), true, [rule(head, tests.collect())]);
            (!kept.is_empty())
                .then(|| (program, Conclusion::Template(names.into_iter().collect(), kept)))
        };
        Ok((0..cases).filter_map(case).collect())
    }
}
