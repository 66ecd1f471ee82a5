//! Refusing aggregates through a cycle of rules.

use std::collections::VecDeque;

use hashbrown::HashMap;

use crate::error::Error;
use crate::program::{Definition, Program, RelationId, Strata};

/// A cycle that has no meaning.
pub(super) struct BadCycle {
    /// The citations of its rules. The first has the aggregate, and each feeds the next.
    pub rules: Vec<usize>,
    pub error: Error,
}

pub(super) fn find_bad_cycle(program: &Program, roots: &[RelationId]) -> Option<BadCycle> {
    let strata = Strata::below(program, roots);
    let culprit = strata
        .relations()
        .find(|&relation| strata.is_recursive(relation) && !program[relation].has_rules())?;

    // For each relation that the culprit reads, the reader and the rule on a shortest way to it.
    let (mut ways, mut waiting) = (HashMap::new(), VecDeque::from([culprit]));
    while let Some(reader) = waiting.pop_front() {
        for input in
            program[reader].inputs().into_iter().filter(|&input| strata.together(input, culprit))
        {
            ways.entry(input).or_insert_with(|| {
                waiting.push_back(input);
                let mut rules = program[reader].rules().iter();
                (reader, rules.find(|rule| rule.atoms().any(|atom| atom.relation() == Some(input))))
            });
        }
    }
    let steps = std::iter::successors(ways.get(&culprit), |(reader, _)| {
        ways.get(reader).filter(|_| *reader != culprit)
    });
    let (mut rules, mut names) = (Vec::new(), Vec::new());
    for &(reader, rule) in steps {
        let Some(citation) = rule.and_then(|rule| rule.citation()) else { continue };
        names.push(format!(
            "{} derives {}",
            program.citations[citation].origin, program[reader].name
        ));
        rules.push(citation);
    }
    let what = match &program[culprit].definition {
        Definition::Aggregate { .. } => format!("the aggregate {}", program[culprit].name),
        _ => "LIMIT or OFFSET".to_owned(),
    };
    let error = Error::unsupported(format!(
        "{what} is on a cycle of rules, and so has no meaning: {}, which it reads",
        names.join(", from which ")
    ));
    let error = rules
        .first()
        .into_iter()
        .fold(error, |error, &first| program.citations[first].origin.locate(error));
    Some(BadCycle { rules, error })
}
