//! Projection pushdown: dropping the columns and assignments that nothing reads.

use hashbrown::HashMap;

use crate::program::{Argument, Atom, Literal, Program, RelationId, Role, Rule, Strata, Var};

pub(super) fn prune(program: &mut Program) {
    let strata = Strata::of(program);
    let live = live_columns(program, &strata);
    let keep = |arguments: &mut Vec<Argument>, relation: RelationId| {
        let mut is_live = live[relation.0].iter();
        arguments.retain(|_| is_live.next() == Some(&true));
    };
    for relation in
        strata.relations().filter(|&relation| program[relation].has_rules()).collect::<Vec<_>>()
    {
        let mut rules = program[relation].rules().to_vec();
        for rule in &mut rules {
            *rule = trimmed(rule, &live[relation.0]);
            for atom in rule.atoms_mut() {
                if let Some(read) = atom.relation() {
                    keep(&mut atom.arguments, read);
                }
            }
        }
        program[relation].arity = live[relation.0].iter().filter(|&&is_live| is_live).count();
        program.set_rules(relation, rules);
    }
}

/// For each relation, which of its columns are read. The analysis starts with none and adds to
/// them, so a column that only feeds itself round a cycle is dead.
fn live_columns(program: &Program, strata: &Strata) -> Vec<Vec<bool>> {
    let counted = program.multiplicity_matters();
    let mut live: Vec<_> = program
        .relations
        .iter()
        .map(|relation| vec![!relation.has_rules() || relation.role == Role::Least; relation.arity])
        .collect();
    let whole = strata
        .relations()
        .filter(|&reader| !program[reader].has_rules())
        .flat_map(|reader| program[reader].inputs());
    whole.chain(program.roots()).for_each(|relation| live[relation.0].fill(true));
    for group in strata.groups.iter().rev() {
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for &reader in group {
                for rule in program[reader].rules() {
                    let rule = trimmed(rule, &live[reader.0]);
                    let occurrences = rule.occurrences();
                    for literal in &rule.body {
                        let Some((atom, read)) =
                            literal.atom().and_then(|atom| Some((atom, atom.relation()?)))
                        else {
                            continue;
                        };
                        // Rows of a set that differ only in a dead column would merge, which a
                        // reader that counts them would notice.
                        let is_counted = counted[reader.0]
                            && program[read].is_set
                            && literal.matched().is_some();
                        for column in needed_columns(atom, &occurrences, is_counted) {
                            let was_live = std::mem::replace(&mut live[read.0][column], true);
                            has_grown |= !was_live && strata.in_same_stratum(reader, read);
                        }
                    }
                }
            }
        }
    }
    live
}

/// The columns in which an atom has a constant, or a variable that occurs elsewhere in the rule.
/// With `all`, every variable counts.
fn needed_columns(atom: &Atom, occurrences: &HashMap<Var, usize>, all: bool) -> Vec<usize> {
    let is_needed = |argument: Argument| match argument {
        Argument::Variable(variable) => all || occurrences[&variable] > 1,
        Argument::Constant(_) => true,
        Argument::Any => false,
    };
    (0..atom.arguments.len()).filter(|&column| is_needed(atom.arguments[column])).collect()
}

/// The rule with only the live columns of its head, and without the assignments that are then
/// unused.
fn trimmed(rule: &Rule, live: &[bool]) -> Rule {
    let head = rule
        .head
        .iter()
        .zip(live)
        .filter(|(_, is_live)| **is_live)
        .map(|(&argument, _)| argument)
        .collect();
    let mut rule = Rule { head, body: rule.body.clone() };
    let mut occurrences = rule.occurrences();
    // An assignment can be read only by those after it, so one pass backwards finds whole chains.
    rule.body.reverse();
    rule.body.retain(|literal| {
        let is_dead = match literal {
            Literal::Assign(Argument::Variable(target), ..) => occurrences[target] == 1,
            _ => false,
        };
        if is_dead {
            literal.variables().for_each(|variable| *occurrences.entry(variable).or_default() -= 1);
        }
        !is_dead
    });
    rule.body.reverse();
    rule
}
