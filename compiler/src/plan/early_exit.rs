//! Ending a one-shot dataflow as soon as it has the rows that an `ASK` or an unordered `LIMIT` needs.

use std::ops::Range;

use hashbrown::HashSet;

use crate::program::{Definition, Literal, Predicate, Program, Role, Rule, Var};

/// The [slice](sparflow_dataflows::Plan::slice) of the output that is the answer, if there is one. A top-k
/// that the slice replaces is taken out of the program.
pub(super) fn take_slice(program: &mut Program) -> Option<Range<u64>> {
    let output = program.output;
    if program[output].arity == 0 && program[output].is_set {
        return Some(0..1);
    }
    let [Rule { head, body }] = program[output].rules() else { return None };
    let [Literal::Match(atom)] = &body[..] else { return None };
    let sliced = &program[atom.relation()?];
    let Definition::TopK { input, offset, limit: Some(limit), .. } = sliced.definition else {
        return None;
    };
    let reads_every_row = HashSet::<Var>::from_iter(atom.variables()).len() == sliced.arity;
    if sliced.role != Role::AnyRows || program[output].is_set || !reads_every_row {
        return None;
    }
    let mut rule = Rule { head: head.clone(), body: body.clone() };
    rule.atoms_mut().for_each(|atom| atom.predicate = Predicate::Relation(input));
    program.set_rules(output, [rule]);
    Some(offset..offset.saturating_add(limit))
}
