//! Which monotone recursions are sure to end.

use hashbrown::HashSet;

use crate::program::{
    Argument, Atom, Definition, Literal, Program, RelationId, Rounds, Rule, Strata, Var,
};

/// Lifts the round limit of a graph whose body is monotone, unless it can invent ever new values.
pub(super) fn lift_limit(program: &mut Program, graph: RelationId, next: RelationId) {
    program.output = graph;
    let strata = Strata::across_rounds(program);
    let members = strata.around(graph);
    if members.iter().any(|&member| member != graph && !program[member].has_rules()) {
        return;
    }
    // The columns that can hold a value which was computed from what an earlier round derived.
    let mut invented: HashSet<(RelationId, usize)> = HashSet::new();
    loop {
        let before = invented.len();
        for &member in members {
            for rule in program[member].rules() {
                let variables = invented_variables(
                    rule,
                    |atom| atom.relation().filter(|&read| strata.together(read, graph)),
                    &invented,
                );
                let is_invented = |argument: &Argument| {
                    argument.variable().is_some_and(|variable| variables.contains(&variable))
                };
                invented.extend(
                    rule.head
                        .iter()
                        .enumerate()
                        .filter(|head| is_invented(head.1))
                        .map(|head| (member, head.0)),
                );
            }
        }
        if invented.len() == before {
            break;
        }
    }
    if invented.iter().all(|column| column.0 != next)
        && let Definition::Iterate { rounds, .. } = &mut program[graph].definition
    {
        *rounds = Rounds::UntilStable;
    }
}

fn invented_variables(
    rule: &Rule,
    in_cycle: impl Fn(&Atom) -> Option<RelationId>,
    invented: &HashSet<(RelationId, usize)>,
) -> HashSet<Var> {
    // A variable is `fixed` if it ranges over values that no round changes, and `known` if it at
    // least takes none that is new.
    let (mut fixed, mut known) = (HashSet::new(), HashSet::new());
    for atom in rule.matches() {
        let columns = atom
            .arguments
            .iter()
            .enumerate()
            .filter_map(|(column, argument)| Some((column, argument.variable()?)));
        match in_cycle(atom) {
            Some(read) => known.extend(
                columns
                    .filter(|column| !invented.contains(&(read, column.0)))
                    .map(|column| column.1),
            ),
            None => fixed.extend(atom.variables()),
        }
    }
    known.extend(&fixed);
    // An assignment comes after those that it reads, as the query had them.
    for literal in &rule.body {
        let Literal::Assign(Argument::Variable(target), formula, _) = literal else { continue };
        if literal.is_ready(|variable| fixed.contains(&variable)) {
            fixed.insert(*target);
            known.insert(*target);
        } else if !formula.invents()
            && (formula.is_test() || literal.is_ready(|variable| known.contains(&variable)))
        {
            known.insert(*target);
        }
    }
    rule.occurrences().into_keys().filter(|variable| !known.contains(variable)).collect()
}
