//! Which programs the interpreter can answer, and what it needs to know of their relations.
//!
//! This is decided for the whole program beforehand. A dataflow fails if any recursion does not converge, even
//! one that the interpreter would never have called.

use crate::expression::{Aggregator, Formula, Function};
use crate::program::{Definition, Generations, Literal, Program, RelationId, Role, Strata};

/// A set of literals or of columns is kept as the bits of a `u64`.
const MOST_BITS: usize = 64;
/// Formulas are evaluated by recursion, and only the workers have stacks for deeper ones.
const MOST_FORMULA_DEPTH: usize = 16;

pub(super) struct Analysis {
    pub strata: Strata,
    /// For each relation, how many times other strata read it.
    pub uses: Vec<usize>,
}

impl Analysis {
    /// Returns `None` if the program needs a dataflow.
    pub fn of(program: &Program) -> Option<Self> {
        let strata = Strata::of(program);
        let ends = |group: &Vec<RelationId>| {
            Generations::of(program, group).unbounded_relation().is_none()
        };
        let is_supported =
            strata.relations().all(|relation| is_supported(program, &strata, relation))
                && strata.groups.iter().filter(|group| strata.is_recursive(group[0])).all(ends);
        is_supported.then(|| Self { uses: program.use_counts(&strata), strata })
    }
}

fn is_supported(program: &Program, strata: &Strata, id: RelationId) -> bool {
    let relation = &program[id];
    let is_simple = |literal: &Literal| match literal {
        Literal::Test(formula, _) | Literal::Assign(_, formula, _) => {
            is_simple(formula, MOST_FORMULA_DEPTH)
        }
        _ => true,
    };
    // A regime's recursion over all triples is cheap only with the demand that the rewrites give it.
    let is_regime = relation.role == Role::Triples && strata.is_recursive(id);
    relation.arity <= MOST_BITS
        && relation.role != Role::Least
        && !is_regime
        && match &relation.definition {
            Definition::Rules(rules) => rules
                .iter()
                .all(|rule| rule.body.len() < MOST_BITS && rule.body.iter().all(is_simple)),
            Definition::Aggregate { aggregator, .. } => !matches!(aggregator, Aggregator::Fold(_)),
            Definition::Rows(_) | Definition::TopK { .. } | Definition::Copies(_) => true,
            Definition::Input | Definition::Iterate { .. } => false,
        }
}

/// Whether a formula is shallow, has no fold that could nest values deeply, and is no part of a chase.
fn is_simple(formula: &Formula, depth: usize) -> bool {
    match formula {
        Formula::Call(Function::Fold | Function::InventWithin, _) => false,
        Formula::Call(_, parts) => depth > 0 && parts.iter().all(|part| is_simple(part, depth - 1)),
        _ => true,
    }
}
