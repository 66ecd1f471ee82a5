//! Inlining: replacing an atom by the body that defines it, so that the planner sees one join.
//!
//! A relation is inlined only where that repeats no work: it has one reader, or its definition is
//! trivial. Inlining also loses a set's removal of duplicates, so a set is inlined only where that
//! cannot be noticed.

use crate::limits;
use crate::program::{Argument, Atom, Literal, Program, RelationId, Role, Rule, Strata};

struct Inliner<'a> {
    program: &'a mut Program,
    strata: Strata,
    /// How many times each relation is read, from its own cycle too.
    reads: Vec<usize>,
    /// For each relation, whether the answer depends on how many times it derives a row.
    counted: Vec<bool>,
}

pub(super) fn inline(program: &mut Program) {
    let strata = Strata::of(program);
    let mut reads = vec![0; program.relations.len()];
    for input in strata.relations().flat_map(|reader| program[reader].inputs()) {
        reads[input.0] += 1;
    }
    let mut inliner = Inliner { counted: program.multiplicity_matters(), program, strata, reads };
    for reader in inliner.strata.relations().collect::<Vec<_>>() {
        if inliner.program[reader].has_rules() {
            let rules = inliner.program[reader].rules().to_vec();
            let rules: Vec<_> =
                rules.into_iter().flat_map(|rule| inliner.expand(reader, rule)).collect();
            inliner.program.set_rules(reader, rules);
        }
    }
}

impl Inliner<'_> {
    /// The rules that replace one of `reader`'s, once its atoms are inlined. There are none if it
    /// joins with a relation that has no rule.
    fn expand(&mut self, reader: RelationId, rule: Rule) -> Vec<Rule> {
        let mut body = Vec::new();
        let mut atoms = rule.atoms().count();
        for mut literal in rule.body.iter().cloned() {
            if let Literal::Exists(atom) | Literal::NotExists(atom) = &mut literal
                && let Some(renamed) = self.as_renaming(reader, atom)
            {
                *atom = renamed;
            }
            // Where duplicates do not matter, a semi-join is a join like any other.
            if let Literal::Exists(atom) = &literal
                && !self.counted[reader.0]
            {
                let named = |argument| {
                    if argument == Argument::Any { self.program.variable("_") } else { argument }
                };
                literal = Literal::Match(Atom {
                    arguments: atom.arguments.iter().copied().map(named).collect(),
                    ..*atom
                });
            }
            let Some((atom, definition)) =
                literal.matched().and_then(|atom| Some((atom, self.definition(reader, atom)?)))
            else {
                body.push(literal);
                continue;
            };
            match &definition[..] {
                [only] if atoms + only.atoms().count() <= limits::JOIN => {
                    atoms += only.atoms().count();
                    body.extend(self.unfold(only, atom));
                }
                // With nothing to join, a union can take the place of the rule.
                several if rule.body.len() == 1 => {
                    return several
                        .iter()
                        .map(|inner| Rule {
                            head: rule.head.clone(),
                            body: self.unfold(inner, atom),
                        })
                        .collect();
                }
                [] => return Vec::new(),
                _ => body.push(literal),
            }
        }
        vec![Rule { head: rule.head, body }]
    }

    /// The literals that replace `atom`, given one rule of its relation.
    fn unfold(&mut self, rule: &Rule, atom: &Atom) -> Vec<Literal> {
        // What the rule reads gains a reader, unless this was its only reader.
        if atom.relation().is_some_and(|relation| self.reads[relation.0] > 1) {
            rule.atoms().filter_map(Atom::relation).for_each(|input| self.reads[input.0] += 1);
        }
        self.program.unfolded(rule, &atom.arguments)
    }

    /// The rules of the atom's relation, if they can stand in its place at no cost.
    fn definition(&self, reader: RelationId, atom: &Atom) -> Option<Vec<Rule>> {
        let target = atom
            .relation()
            .filter(|&target| target != reader && self.program[target].has_rules())?;
        if self.program[target].role == Role::Least {
            return None;
        }
        // Evidence creates no demand, so a rule that was moved into it would lose the demand for
        // what it reads.
        if self.program[reader].role == Role::Evidence
            && self.program[target].role != Role::Evidence
        {
            return None;
        }
        let rules = self.program[target].rules();
        let is_trivial = rules.len() <= 1
            && rules.iter().all(|rule| matches!(rule.body[..], [] | [Literal::Match(_)]));
        // What is outside a loop stays outside, and is computed once.
        let stays_put = self.strata.in_same_stratum(reader, target)
            || !self.strata.is_recursive(reader) && !self.strata.is_recursive(target);
        let reads_itself =
            rules.iter().flat_map(Rule::atoms).any(|atom| atom.relation() == Some(target));
        let is_free = is_trivial || self.reads[target.0] == 1 && stays_put;
        (is_free && !reads_itself && self.keeps_counts(reader, target)).then(|| rules.to_vec())
    }

    /// Whether the reader can do without the target's removal of duplicates.
    fn keeps_counts(&self, reader: RelationId, target: RelationId) -> bool {
        let program = &*self.program;
        let has_no_duplicates = match program[target].rules() {
            [only] => only.matches().all(|atom| {
                program.is_set(atom.predicate)
                    && atom
                        .variables()
                        .all(|variable| only.head.contains(&Argument::Variable(variable)))
            }),
            rules => rules.is_empty(),
        };
        // Every cycle must keep a set on it, or its rows would go round for ever.
        let is_only_set = self.strata.in_same_stratum(reader, target) && !program[reader].is_set;
        !program[target].is_set || !is_only_set && (has_no_duplicates || !self.counted[reader.0])
    }

    /// For a semi-join or an anti-join with a relation that only projects or renames one atom: the
    /// equivalent atom of the underlying relation.
    fn as_renaming(&mut self, reader: RelationId, atom: &Atom) -> Option<Atom> {
        let target =
            atom.relation().filter(|&target| !self.strata.in_same_stratum(reader, target))?;
        let [Rule { head, body }] = self.program[target].rules() else { return None };
        let [Literal::Match(inner)] = &body[..] else { return None };
        let occurs_once = |argument: &Argument, among: &[Argument]| {
            among.iter().filter(|other| *other == argument).count() == 1
        };
        let is_plain = head.iter().zip(&atom.arguments).all(|(column, argument)| {
            column == argument && column.constant().is_some()
                || column.variable().is_some() && occurs_once(column, head)
        });
        let mut arguments = Vec::new();
        for argument in &inner.arguments {
            let given = head
                .iter()
                .position(|column| column == argument)
                .map_or(Argument::Any, |column| atom.arguments[column]);
            arguments.push(match (argument, given) {
                (Argument::Constant(_), _) => *argument,
                (_, Argument::Any) if !occurs_once(argument, &inner.arguments) => return None,
                _ => given,
            });
        }
        if is_plain && let Some(input) = inner.relation() {
            self.reads[input.0] += 1;
        }
        is_plain.then_some(Atom { predicate: inner.predicate, arguments })
    }
}
