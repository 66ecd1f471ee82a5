//! Turning `FILTER(f(?a) = g(?b))` into a join.
//!
//! As a test, such a filter sees every pair of the rows that bind `?a` and those that bind `?b`. Here each of
//! those two parts of the body gets a [key](JoinKey) that equal values share, and the parts are joined on it. The
//! test stays, and sees only the pairs that agree in the key.
//!
//! ```text
//! out(a, b)  :-  email(a, x), email(b, y), LCASE(x) = LCASE(y).
//!
//! left(a, x, k)     :-  email(a, x), k = key(LCASE(x)).
//! right(b, y, k)    :-  email(b, y), k = key(LCASE(y)).
//! pair(a, x, b, y)  :-  left(a, x, k), right(b, y, k).
//! out(a, b)         :-  pair(a, x, b, y), LCASE(x) = LCASE(y).
//! ```

use std::sync::Arc;

use hashbrown::HashSet;
use indexmap::IndexSet;
use sparflow_dataflows::plan::Mode;

use crate::estimates::Estimates;
use crate::expression::{Formula, Function, JoinKey};
use crate::program::{Argument, Atom, Literal, Program, Rule, Strata, Var};
use crate::terms::Kinds;

/// The join must be expected to have this many times fewer rows than the rule has without it.
const LEAST_GAIN: f64 = 4.0;

/// One side of an equality.
struct Operand {
    formula: Formula,
    arguments: Vec<Argument>,
}

/// The positions of some literals in a rule's body.
type BodyPart = Vec<usize>;

/// Makes a join of each equality where that pays.
pub fn join_on_values(program: &mut Program, estimates: &mut Estimates, mode: Mode) {
    for relation in Strata::of(program).relations() {
        let has_equality =
            |rule: &Rule| rule.body.iter().any(|literal| operands(literal).is_some());
        if !program[relation].rules().iter().any(has_equality) {
            continue;
        }
        let mut rules = program[relation].rules().to_vec();
        for rule in &mut rules {
            for sides in Vec::from_iter(rule.body.iter().filter_map(operands)) {
                if let Some((parts, rows)) = parts_to_join(rule, &sides, estimates, mode) {
                    join(program, estimates, rule, sides, &parts, rows);
                }
            }
        }
        program.set_rules(relation, rules);
    }
}

/// The sides of a test for equality, if each has a variable.
fn operands(literal: &Literal) -> Option<[Operand; 2]> {
    let Literal::Test(formula, arguments) = literal else { return None };
    let Formula::Call(Function::Equal | Function::SameTerm, parts) = &**formula else {
        return None;
    };
    let sides = [&parts[0], &parts[1]].map(|part| {
        let mut read = IndexSet::new();
        let formula = part.renumbered(&mut read);
        Operand { formula, arguments: read.into_iter().map(|number| arguments[number]).collect() }
    });
    sides.iter().all(|side| side.variables().next().is_some()).then_some(sides)
}

impl Operand {
    fn variables(&self) -> impl Iterator<Item = Var> {
        self.arguments.iter().filter_map(|argument| argument.variable())
    }
}

/// The part of the body that binds each side, and the estimated rows of their join.
fn parts_to_join(
    rule: &Rule,
    sides: &[Operand; 2],
    estimates: &Estimates,
    mode: Mode,
) -> Option<([BodyPart; 2], f64)> {
    let rows = |part: &BodyPart| {
        estimates.rule_rows(&Rule { head: Vec::new(), body: literals(rule, part) })
    };
    let parts = sides.each_ref().map(|side| component(rule, side));
    if parts[0].iter().all(|at| !parts[1].contains(at)) {
        let [left, right] = parts.each_ref().map(rows);
        let has_atom = |part: &BodyPart| part.iter().any(|&at| rule.body[at].matched().is_some());
        // A side that has one row now may have many later.
        let pays = mode == Mode::Standing || left * right > LEAST_GAIN * (left + right);
        return (pays && parts.iter().all(has_atom)).then(|| (parts, left.max(right)));
    }
    // Other atoms link the two sides. They may do so by a value that many rows share.
    let [left, right] = sides.each_ref().map(|side| {
        let mut atoms =
            rule.body.iter().enumerate().filter_map(|(at, literal)| Some((at, literal.matched()?)));
        atoms.find(|(_, atom)| side.variables().all(|variable| atom.has(variable)))
    });
    let ((left_at, left), (right_at, right)) =
        left.zip(right).filter(|(left, right)| left.0 != right.0)?;
    let is_key =
        |variable| left.has(variable) || sides[1].variables().any(|other| other == variable);
    let [left_rows, right_rows] = [left, right].map(|atom| estimates.matches(atom, |_| false));
    let joined = left_rows * estimates.matches(right, is_key);
    let pays = estimates.partial_rows(rule).fold(0.0, f64::max)
        > LEAST_GAIN * (joined + left_rows + right_rows);
    pays.then(|| ([vec![left_at], vec![right_at]], joined))
}

/// The atoms and assignments that are connected to a side's variables.
fn component(rule: &Rule, side: &Operand) -> BodyPart {
    let (mut part, mut reached) = (BodyPart::new(), HashSet::<Var>::from_iter(side.variables()));
    while let Some(at) = (0..rule.body.len()).find(|&at| {
        matches!(rule.body[at], Literal::Match(_) | Literal::Assign(..))
            && rule.body[at].variables().any(|variable| reached.contains(&variable))
            && !part.contains(&at)
    }) {
        reached.extend(rule.body[at].variables());
        part.push(at);
    }
    part
}

fn literals(rule: &Rule, part: &BodyPart) -> Vec<Literal> {
    part.iter().map(|&at| rule.body[at].clone()).collect()
}

/// Replaces two parts of a rule's body by an atom of their join, which has about `rows` rows.
fn join(
    program: &mut Program,
    estimates: &mut Estimates,
    rule: &mut Rule,
    sides: [Operand; 2],
    parts: &[BodyPart; 2],
    rows: f64,
) {
    let mut bodies = parts.each_ref().map(|part| literals(rule, part));
    let others = (0..rule.body.len()).filter(|at| parts.iter().all(|part| !part.contains(at)));
    rule.body = literals(rule, &others.collect());
    let variables = bodies
        .each_ref()
        .map(|body| IndexSet::<Var>::from_iter(body.iter().flat_map(Literal::variables)));
    for (body, variables) in bodies.iter_mut().zip(&variables) {
        body.extend(rule.body.extract_if(.., |literal| {
            !matches!(literal, Literal::Match(_) | Literal::Assign(..))
                && literal.is_ready(|variable| variables.contains(&variable))
                && operands(literal).is_none()
        }));
    }
    let needed = rule.occurrences();
    let is_needed = |variable: &&Var| {
        needed.contains_key(*variable) || variables.iter().all(|own| own.contains(*variable))
    };
    let has_numbers = sides.iter().all(|side| side.formula.may_be_number());
    let mut define = |program: &mut Program, name: &str, rules: Vec<Rule>| {
        let head = rules[0].head.clone();
        let relation = program.define(name, head.len(), false, rules);
        estimates.update(program, relation);
        Atom::of(relation, head)
    };
    let (key, mut pair, mut columns) = (program.variable("key"), Vec::new(), IndexSet::new());
    for (((side, body), variables), is_left) in
        sides.into_iter().zip(bodies).zip(&variables).zip([true, false])
    {
        let head = Vec::from_iter(
            variables.iter().filter(is_needed).map(|&variable| Argument::Variable(variable)),
        );
        columns.extend(head.iter().copied());
        let rows = define(program, "one side of =", vec![Rule { head: head.clone(), body }]);
        let keys =
            [JoinKey::Value].into_iter().chain(has_numbers.then_some(JoinKey::Rounded { is_left }));
        let rules = keys.map(|kind| {
            let formula = Arc::new(Formula::call(Function::JoinKey(kind), [side.formula.clone()]));
            let body = vec![
                Literal::Match(rows.clone()),
                Literal::Assign(key, formula, side.arguments.clone()),
                Literal::OfKind(key, Kinds::BOUND),
            ];
            Rule { head: [&head[..], &[key]].concat(), body }
        });
        pair.push(Literal::Match(define(program, "keys of =", rules.collect())));
    }
    let pair = define(
        program,
        "joined by =",
        vec![Rule { head: columns.into_iter().collect(), body: pair }],
    );
    pair.relation().into_iter().for_each(|relation| estimates.assume_rows(relation, rows));
    rule.body.push(Literal::Match(pair));
}
