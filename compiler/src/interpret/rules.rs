//! Evaluating one rule, as a nested loop whose order is chosen as it goes.
//!
//! Each condition is tested as soon as its variables are bound. Of the atoms that are left, the next is the one
//! with the fewest matches for the values at hand. For a stored atom the indexes give that number exactly, so no
//! statistics are needed, and a hub is treated differently from its neighbours.

use std::cell::RefCell;
use std::sync::Arc;

use hashbrown::HashMap;
use smallvec::SmallVec;
use sparflow_dataflows::plan::FunctionId;
use sparflow_dataflows::{FunctionProvider, RowFilter, ScalarFunction};

use super::{Consumer, Flow, Halt, Interpreter, Pattern, Row};
use crate::expression::{Computation, Computations, Formula};
use crate::interrupt::checkpoints;
use crate::program::{Argument, Atom, Literal, Rule, Var};
use crate::terms::Id;

/// The steps for one evaluation of a formula.
const FORMULA_STEPS: usize = 8;
/// The stack that must be free for one more level of calls and a formula, and what is added if it is not.
const STACK_RESERVE: usize = 1 << 20;
const STACK_SEGMENT: usize = 8 << 20;

/// The values of a rule's variables, in the order in which they were bound.
#[derive(Default)]
pub(super) struct Bindings(SmallVec<[(Var, Id); 12]>);

/// The formulas that have been evaluated so far, by their addresses.
#[derive(Default)]
pub(super) struct CompiledFormulas {
    filters: RefCell<HashMap<*const Formula, RowFilter>>,
    scalars: RefCell<HashMap<*const Formula, ScalarFunction>>,
}

/// Some of the literals of a rule's body, with a bit for each position.
#[derive(Clone, Copy)]
pub(super) struct LiteralSet(u64);

impl LiteralSet {
    pub fn body_of(rule: &Rule) -> Self {
        Self((1 << rule.body.len()) - 1)
    }

    pub fn without(self, position: usize) -> Self {
        Self(self.0 & !(1 << position))
    }

    fn of(self, rule: &Rule) -> impl Iterator<Item = (usize, &Literal)> + Clone {
        rule.body.iter().enumerate().filter(move |(at, _)| self.0 >> at & 1 == 1)
    }
}

impl Bindings {
    /// The bindings under which a rule's head matches a pattern, if there are any.
    pub fn for_head(rule: &Rule, pattern: &[Option<Id>]) -> Option<Self> {
        let mut bindings = Self::default();
        let mut columns = rule.head.iter().zip(pattern);
        columns
            .all(|(&argument, wanted)| wanted.is_none_or(|id| bindings.bind(argument, id)))
            .then_some(bindings)
    }

    pub fn get(&self, argument: Argument) -> Option<Id> {
        match argument {
            Argument::Variable(variable) => {
                self.0.iter().find(|bound| bound.0 == variable).map(|bound| bound.1)
            }
            _ => argument.constant(),
        }
    }

    pub fn pattern(&self, atom: &Atom) -> Pattern {
        atom.arguments.iter().map(|&argument| self.get(argument)).collect()
    }

    /// Gives an atom's arguments the cells of a row. Returns whether they agree with what was bound before.
    pub fn bind_row(&mut self, atom: &Atom, row: &[Id]) -> bool {
        atom.arguments.iter().zip(row).all(|(&argument, &cell)| self.bind(argument, cell))
    }

    fn bind(&mut self, argument: Argument, id: Id) -> bool {
        let known = self.get(argument);
        self.0
            .extend(argument.variable().filter(|_| known.is_none()).map(|variable| (variable, id)));
        known.is_none_or(|known| known == id)
    }

    fn values(&self, arguments: &[Argument]) -> Row {
        let value =
            |&argument| self.get(argument).expect("a rule binds each variable before it uses it");
        arguments.iter().map(value).collect()
    }
}

impl Interpreter<'_> {
    /// Derives the rows of a rule that match a pattern.
    pub(super) fn derive(
        &self,
        rule: &Rule,
        pattern: &[Option<Id>],
        consumer: Consumer<'_>,
    ) -> Flow {
        match Bindings::for_head(rule, pattern) {
            Some(mut bindings) => {
                self.join(rule, LiteralSet::body_of(rule), &mut bindings, consumer)
            }
            None => self.spend(1),
        }
    }

    /// Derives a row for each way in which the `pending` literals can hold. It may add to the bindings.
    pub(super) fn join(
        &self,
        rule: &Rule,
        mut pending: LiteralSet,
        bindings: &mut Bindings,
        consumer: Consumer<'_>,
    ) -> Flow {
        self.with_stack(|| {
            while let Some((at, condition)) = cheapest_ready_condition(rule, pending, bindings) {
                pending = pending.without(at);
                if !self.holds(condition, bindings)? {
                    return Ok(());
                }
            }
            let Some((at, atom)) = self.smallest_atom(rule, pending, bindings)? else {
                return consumer(&bindings.values(&rule.head));
            };
            let bound_before = bindings.0.len();
            self.call(atom.predicate, &bindings.pattern(atom), &mut |row| {
                bindings.0.truncate(bound_before);
                match bindings.bind_row(atom, row) {
                    true => self.join(rule, pending.without(at), bindings, consumer),
                    false => Ok(()),
                }
            })
        })
    }

    /// Runs a part of the interpreter that recurses as deep as the program's relations nest.
    pub(super) fn with_stack<T>(&self, work: impl FnOnce() -> Flow<T>) -> Flow<T> {
        self.spend(1)?;
        stacker::maybe_grow(STACK_RESERVE, STACK_SEGMENT, work)
    }

    fn smallest_atom<'r>(
        &self,
        rule: &'r Rule,
        pending: LiteralSet,
        bindings: &Bindings,
    ) -> Flow<Option<(usize, &'r Atom)>> {
        let mut atoms = pending.of(rule).filter_map(|(at, literal)| Some((at, literal.matched()?)));
        if atoms.clone().nth(1).is_none() {
            return Ok(atoms.next());
        }
        let (mut smallest, mut fewest) = (None, usize::MAX);
        for (at, atom) in atoms {
            let size = self.size(atom.predicate, &bindings.pattern(atom))?;
            if smallest.is_none() || size < fewest {
                (smallest, fewest) = (Some((at, atom)), size);
            }
            if fewest <= 1 {
                break;
            }
        }
        Ok(smallest)
    }

    fn holds(&self, condition: &Literal, bindings: &mut Bindings) -> Flow<bool> {
        let CompiledFormulas { filters, scalars } = &self.formulas;
        let functions = |formula: &Formula| self.functions(Computation::Formula(formula.clone()));
        Ok(match condition {
            Literal::Same(left, right) => bindings.get(*left) == bindings.get(*right),
            Literal::Different(left, right) => bindings.get(*left) != bindings.get(*right),
            Literal::OfKind(argument, kinds) => {
                bindings.get(*argument).is_some_and(|id| kinds.has(id))
            }
            Literal::Exists(atom) => self.exists(atom.predicate, &bindings.pattern(atom))?,
            Literal::NotExists(atom) => !self.exists(atom.predicate, &bindings.pattern(atom))?,
            Literal::Test(formula, arguments) => {
                self.spend_on_formula()?;
                let (mut filters, new) =
                    (filters.borrow_mut(), || functions(formula).filter(FunctionId(0)));
                filters.entry(Arc::as_ptr(formula)).or_insert_with(new)(&bindings.values(arguments))
            }
            Literal::Assign(target, formula, arguments) => {
                self.spend_on_formula()?;
                let (mut scalars, new) =
                    (scalars.borrow_mut(), || functions(formula).scalar(FunctionId(0)));
                let value = scalars.entry(Arc::as_ptr(formula)).or_insert_with(new)(
                    &bindings.values(arguments),
                );
                bindings.bind(*target, value)
            }
            Literal::Match(_) | Literal::Cite(_) => true,
        })
    }

    /// The functions of a plan that has just this one.
    pub(super) fn functions(&self, only: Computation) -> Computations {
        Computations { list: vec![only], environment: self.environment.clone() }
    }

    /// A formula can take far longer than its steps say, and can build a large value. So the limits of the
    /// query are checked often.
    fn spend_on_formula(&self) -> Flow {
        checkpoints(64);
        if self.environment.failure().is_some() {
            return Err(Halt::TooLarge);
        }
        self.spend(FORMULA_STEPS)
    }
}

/// A pending literal that is no join and whose variables are bound. An assignment comes last, so that no
/// value is computed for a row that is then dropped.
fn cheapest_ready_condition<'r>(
    rule: &'r Rule,
    pending: LiteralSet,
    bindings: &Bindings,
) -> Option<(usize, &'r Literal)> {
    let is_bound = |variable| bindings.get(Argument::Variable(variable)).is_some();
    let ready = pending
        .of(rule)
        .filter(|(_, literal)| literal.matched().is_none() && literal.is_ready(is_bound));
    ready.min_by_key(|(_, literal)| match literal {
        Literal::Test(..) => 1,
        Literal::Exists(_) | Literal::NotExists(_) => 2,
        Literal::Assign(..) => 3,
        _ => 0,
    })
}
