//! Filters that compare a variable with some constants: `IN`, and disjunctions of `=`.
//!
//! As joins with those constants, they can drive the indexes and reach into a recursion. That needs constants
//! that are equal only to themselves, as IRIs and strings are. The number `1` also equals `1.0`.

use std::collections::{BTreeMap, BTreeSet};

use oxrdf::TermRef;
use oxrdf::vocab::xsd;

use super::Lowering;
use super::fragment::Fragment;
use super::join::MOST_BRANCHES;
use crate::expression::Function;
use crate::program::{Argument, Literal};
use crate::syntax::ast::{Expression, Name};
use crate::terms::rdf12::is_triple_term;
use crate::terms::{Id, Kinds};

/// A condition that holds exactly if a name has one of some values.
type Membership = (Name, BTreeSet<Id>);

pub(super) fn equals_only_itself(term: TermRef<'_>) -> bool {
    match term {
        TermRef::Literal(literal) => {
            literal.language().is_some() || literal.datatype() == xsd::STRING
        }
        _ => term.is_named_node() && !is_triple_term(term),
    }
}

/// The operands of some nested calls of `||`, or of `&&`. Any other expression is its own one operand.
fn operands(expression: &Expression, connective: Function) -> Vec<&Expression> {
    match expression {
        Expression::Call(function, parts) if *function == connective => {
            parts.iter().flat_map(|part| operands(part, connective)).collect()
        }
        other => vec![other],
    }
}

impl Lowering<'_> {
    /// Applies as much of an `IN` or a disjunction as joins can. Returns the solutions that are left, and whether
    /// that was all of the condition.
    pub(super) fn join_constants(
        &mut self,
        fragment: Fragment,
        condition: &Expression,
    ) -> (Fragment, bool) {
        let cases = operands(condition, Function::Or);
        if let Some(exact) =
            cases.iter().map(|case| self.membership(case)).collect::<Option<Vec<_>>>()
        {
            let mut values: BTreeMap<Name, BTreeSet<Id>> = BTreeMap::new();
            exact.into_iter().for_each(|(name, ids)| values.entry(name).or_default().extend(ids));
            if values.len() == 1 || values.len() * fragment.0.len() <= MOST_BRANCHES {
                return (self.join_any(fragment, values), true);
            }
        }
        // A name that every case compares has one of the values that they compare it with.
        let implied = |case| {
            BTreeMap::from_iter(
                operands(case, Function::And).into_iter().filter_map(|part| self.membership(part)),
            )
        };
        let common = cases.into_iter().map(implied).reduce(|mut common, case| {
            common.retain(|name, ids| case.get(name).map(|more| ids.extend(more)).is_some());
            common
        });
        match common.and_then(|mut common| common.pop_first()) {
            Some(membership) => (self.join_any(fragment, [membership].into()), false),
            None => (fragment, false),
        }
    }

    /// The solutions in which some name has one of its values. Each is in the branch of the first such name.
    fn join_any(
        &mut self,
        mut rest: Fragment,
        mut values: BTreeMap<Name, BTreeSet<Id>>,
    ) -> Fragment {
        let mut found = Fragment::default();
        while let Some((name, ids)) = values.pop_first() {
            let list = self.rows(&[name], ids.iter().map(|&id| vec![id]).collect());
            let bound = rest.clone().map_branches(|branch| branch.require(name, Kinds::BOUND));
            found = found.union(self.join(bound, list));
            if !values.is_empty() {
                rest = rest.map_branches(|branch| {
                    let value = branch.get(name).argument;
                    branch.body.extend(
                        ids.iter().map(|&id| Literal::Different(value, Argument::Constant(id))),
                    );
                });
            }
        }
        found
    }

    fn membership(&self, condition: &Expression) -> Option<Membership> {
        use Expression::{Call, Constant, Variable};
        let Call(function @ (Function::In | Function::Equal | Function::SameTerm), parts) =
            condition
        else {
            return None;
        };
        let (name, members) = match &parts[..] {
            [Variable(name), members @ ..] => (*name, members),
            [member, Variable(name)] => (*name, std::slice::from_ref(member)),
            _ => return None,
        };
        let id = |member: &Expression| match member {
            Constant(term)
                if *function == Function::SameTerm || equals_only_itself(term.as_ref()) =>
            {
                Some(self.dictionary.intern(term))
            }
            _ => None,
        };
        Some((name, members.iter().map(id).collect::<Option<_>>()?))
    }
}
