//! Finding an aggregate, a `LIMIT` or an `OFFSET` on a cycle of rules. Such a program has no
//! meaning, and is refused with an error that lists the rules of the cycle.

use std::collections::VecDeque;

use hashbrown::HashMap;

use crate::error::Error;
use crate::program::{Definition, Program, RelationId, Strata};

/// A cycle through an aggregate or a top-k.
pub(super) struct AggregateCycle {
    /// The citations of its rules. The first has the aggregate, and each feeds the next.
    pub rules: Vec<usize>,
    pub error: Error,
}

/// A shortest cycle through the first aggregate or top-k that lies on one, among the relations that
/// `roots` need.
pub(super) fn find_aggregate_cycle(
    program: &Program,
    roots: &[RelationId],
) -> Option<AggregateCycle> {
    let strata = Strata::from_roots(program, roots);
    let aggregate = strata
        .relations()
        .find(|&relation| strata.is_recursive(relation) && !program[relation].has_rules())?;

    // A breadth-first search. For each relation that it reaches, it keeps the reader and the rule
    // that led there.
    let mut reached_from = HashMap::new();
    let mut waiting = VecDeque::from([aggregate]);
    while let Some(reader) = waiting.pop_front() {
        for input in program[reader]
            .inputs()
            .into_iter()
            .filter(|&input| strata.in_same_stratum(input, aggregate))
        {
            reached_from.entry(input).or_insert_with(|| {
                waiting.push_back(input);
                let mut rules = program[reader].rules().iter();
                (reader, rules.find(|rule| rule.atoms().any(|atom| atom.relation() == Some(input))))
            });
        }
    }
    let steps = std::iter::successors(reached_from.get(&aggregate), |(reader, _)| {
        reached_from.get(reader).filter(|_| *reader != aggregate)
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
    let what = match &program[aggregate].definition {
        Definition::Aggregate { .. } => format!("the aggregate {}", program[aggregate].name),
        _ => "LIMIT or OFFSET".to_owned(),
    };
    let error = Error::unsupported(format!(
        "{what} is on a cycle of rules, and so has no meaning: {}, which it reads",
        names.join(", from which ")
    ));
    let error = match rules.first() {
        Some(&first) => program.citations[first].origin.locate(error),
        None => error,
    };
    Some(AggregateCycle { rules, error })
}
