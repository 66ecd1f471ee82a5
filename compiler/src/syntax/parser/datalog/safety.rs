//! Checking that a clause is *safe*, and finding the order in which its computed variables get their values.

use super::ClauseDraft;
use super::terms::canonical;
use crate::error::{Error, Result};
use crate::expression::Function;
use crate::syntax::ast::{Expression, Name, Names, TermPattern};
use crate::syntax::parser::Parser;
use crate::syntax::rules::DatalogAtom;

fn variables(atom: &DatalogAtom) -> Names {
    atom.arguments.iter().filter_map(TermPattern::variable).collect()
}

fn mentioned(expression: &Expression) -> Names {
    let mut names = Names::new();
    expression.mentions(&mut names);
    names
}

impl Parser<'_> {
    /// Checks that each variable that needs a value is in a positive atom, or is linked by equations to such variables or
    /// to constants. Turns the equations that have a computed side into assignments.
    pub(super) fn check_safety(&mut self, draft: &mut ClauseDraft) -> Result<()> {
        let mut bound = self.solve_equations(draft);
        self.finish_aggregate(draft, &mut bound)?;
        let ClauseDraft { clause, must_be_bound, .. } = draft;
        let unsafe_at = |name: Name, offset: usize| -> Error {
            let identifier =
                self.identifier(name).map_or("_".to_owned(), |identifier| format!("?{identifier}"));
            self.error(
                offset,
                format!("{identifier} must also stand in a positive atom of the body"),
            )
        };
        if let Some(&(name, offset)) = must_be_bound.iter().find(|(name, _)| !bound.contains(name))
        {
            return Err(unsafe_at(name, offset));
        }
        // An unbound variable may be in one negated atom, where it means "for no value". Two
        // negated atoms cannot share one.
        let mut local = Names::new();
        for atom in &clause.negative {
            let mut own = variables(atom).into_iter().filter(|name| !bound.contains(name));
            if let Some(name) = own.find(|&name| !local.insert(name)) {
                return Err(unsafe_at(name, atom.offset));
            }
        }
        Ok(())
    }

    /// Returns the variables that the body binds.
    fn solve_equations(&mut self, ClauseDraft { clause, computed, .. }: &mut ClauseDraft) -> Names {
        let mut bound: Names = clause.positive.iter().flat_map(variables).collect();
        let mut plain = Vec::from_iter(&clause.equations);
        loop {
            let has_known_side = |sides: &&[TermPattern; 2]| {
                sides.iter().any(|side| side.variable().is_none_or(|name| bound.contains(&name)))
            };
            if let Some(at) = plain.iter().position(has_known_side) {
                bound.extend(plain.swap_remove(at).iter().filter_map(TermPattern::variable));
                continue;
            }
            let is_ready = |side: &Expression| {
                matches!(side, Expression::Variable(_)) || mentioned(side).is_subset(&bound)
            };
            let Some(at) = computed.iter().position(|sides| sides.iter().all(is_ready)) else {
                return bound;
            };
            let mut sides = computed.remove(at);
            sides.sort_by_key(|side| !matches!(side, Expression::Variable(_)));
            let is_number = matches!(sides[1], Expression::Call(Function::Nemo(function), _) if function.gives_number());
            match sides {
                [Expression::Variable(name), value] if bound.insert(name) || !is_number => {
                    clause.assignments.push((name, value))
                }
                // A stated number may be written otherwise than a computed one, so the two meet in their canonical form.
                sides => {
                    let name = self.hidden_name();
                    clause.assignments.extend(sides.map(|side| (name, canonical(side))));
                }
            }
        }
    }

    /// Gives the aggregate, if there is one, its keys and the assignments that need its result.
    fn finish_aggregate(&self, draft: &mut ClauseDraft, bound: &mut Names) -> Result<()> {
        let Some(aggregate) = &mut draft.clause.aggregate else { return Ok(()) };
        let atom = &draft.clause.head[aggregate.atom];
        if !draft.existentials.is_empty() {
            return Err(
                self.unsupported(atom.offset, "an aggregate beside an existential variable is")
            );
        }
        let mut needed = variables(atom);
        for sides in
            draft.computed.extract_if(.., |sides| mentioned(&sides[1]).contains(&aggregate.result))
        {
            let [Expression::Variable(name), value] = sides else { continue };
            needed.extend(mentioned(&value));
            aggregate.assignments.push((name, value));
        }
        aggregate.keys = needed.intersection(bound).copied().collect();
        bound.extend(
            aggregate.assignments.iter().map(|assignment| assignment.0).chain([aggregate.result]),
        );
        Ok(())
    }
}
