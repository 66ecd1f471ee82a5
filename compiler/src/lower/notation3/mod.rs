//! N3's rules.
//!
//! A backward rule that can be evaluated with nothing known is a rule like any other, and the
//! rewrites see to it that only what is asked for is derived. The others are *procedures*: each
//! rule or query that calls one gets its own copy, which computes with the arguments of its calls.

mod calls;
mod lists;
mod modes;
mod premises;

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use oxrdf::Literal as RdfLiteral;
use sparflow_dataflows::plan::Operand;

pub(super) use self::calls::Call;
pub use self::calls::find_procedures;
use self::modes::{Mode, Modes};
use super::RuleTarget;
use crate::error::{Error, Result};
use crate::expression::{Formula, Function};
use crate::program::{
    Argument, Atom, Citation, Constraint, FactKind, Literal, Program, RelationId, Rule, Violation,
};
use crate::syntax::RuleOrigin;
use crate::syntax::ast::{Name, Names};
use crate::syntax::notation3::{Implication, N3Predicate, N3Term, Premise, Procedures};
use crate::terms::{DEFAULT_GRAPH, Dictionary, Kinds};

/// Lowers one rule, or the calls of one pattern.
pub(super) struct Lowerer<'a> {
    program: &'a mut Program,
    dictionary: &'a Dictionary,
    procedures: &'a Procedures,
    modes: Modes<'a>,
    /// For each mode that is called, the relations of its answers and of its arguments.
    called: HashMap<Mode, (RelationId, Option<RelationId>)>,
    /// The modes whose answers have no rules yet.
    waiting: Vec<Mode>,
    /// Each stated list with its value.
    stated_lists: Option<RelationId>,
}

/// A rule's body so far.
#[derive(Clone)]
struct Body<'r> {
    literals: Vec<Literal>,
    values: BTreeMap<Name, Argument>,
    /// Those that may be lists of which no triple tells.
    computed: HashSet<Argument>,
    variable_names: &'r [Option<String>],
    origin: &'r RuleOrigin,
}

impl<'r> Body<'r> {
    fn new(variable_names: &'r [Option<String>], origin: &'r RuleOrigin) -> Self {
        Self {
            literals: Vec::new(),
            values: BTreeMap::new(),
            computed: HashSet::new(),
            variable_names,
            origin,
        }
    }

    fn bound(&self) -> Names {
        self.values.keys().copied().collect()
    }

    fn label(&self, name: Name) -> &'r str {
        self.variable_names.get(name.0).and_then(Option::as_deref).unwrap_or("_")
    }

    fn rule(&self, head: impl IntoIterator<Item = Argument>) -> Rule {
        Rule { head: head.into_iter().collect(), body: self.literals.clone() }
    }
}

impl<'a> Lowerer<'a> {
    pub fn new(
        program: &'a mut Program,
        procedures: &'a Procedures,
        dictionary: &'a Dictionary,
    ) -> Self {
        let (called, waiting, stated_lists) = Default::default();
        Self {
            program,
            dictionary,
            procedures,
            modes: Modes::new(procedures),
            called,
            waiting,
            stated_lists,
        }
    }

    /// The rules of a graph. `digest` tells the rule from all others.
    pub fn implication(
        mut self,
        rule: &Arc<Implication>,
        origin: &Arc<RuleOrigin>,
        digest: &str,
        prefixes: &[(String, String)],
        target: RuleTarget,
    ) -> Result<Vec<(RelationId, Rule)>> {
        if self.is_procedure(rule) {
            return Ok(Vec::new());
        }
        let mut body = Body::new(&rule.variable_names, origin);
        self.premises(&mut body, &rule.premises)?;
        self.answer_calls()?;
        let Some(conclusions) = &rule.conclusions else {
            self.constraint(body, &rule.premises, origin, prefixes);
            return Ok(Vec::new());
        };
        self.bind_new_nodes(&mut body, conclusions, digest)?;
        if conclusions.len() > 2 && body.literals.len() > 1 {
            self.union(&mut body, vec![Vec::new()]);
        }
        let cite = self.cite(origin, FactKind::Triple(DEFAULT_GRAPH));
        let (mut rules, mut lists) = (Vec::new(), Vec::new());
        for triple in conclusions {
            let mut body = body.clone();
            let head = triple.each_ref().map(|item| self.value(&mut body, item));
            lists.extend(
                head.iter()
                    .filter(|end| body.computed.contains(*end))
                    .map(|&list| body.rule([list])),
            );
            body.literals.push(cite.clone());
            rules.push(body.rule(head));
        }
        rules.extend(self.cells(lists, &cite));
        Ok(rules.into_iter().map(|rule| (target.relation, rule)).collect())
    }

    fn cite(&mut self, origin: &Arc<RuleOrigin>, conclusion: FactKind) -> Literal {
        self.program.cite(Citation { origin: Arc::clone(origin), conclusion })
    }

    /// Each blank node of the conclusions is a function of their variables.
    fn bind_new_nodes(
        &mut self,
        body: &mut Body<'_>,
        conclusions: &[[N3Term; 3]],
        digest: &str,
    ) -> Result<()> {
        let (mut frontier, mut fresh) = (Names::new(), Names::new());
        for item in conclusions.iter().flatten() {
            item.mentions(&mut frontier);
            item.leaves(&mut |leaf| {
                fresh.extend(if let N3Term::Fresh(name) = leaf { Some(*name) } else { None })
            });
        }
        let value = |name: &Name| {
            let message = format!(
                "?{} is in the conclusion, but no premise gives it a value",
                body.label(*name)
            );
            body.values
                .get(name)
                .copied()
                .ok_or_else(|| body.origin.locate(Error::unsupported(message)))
        };
        let frontier: Vec<_> = frontier.iter().map(value).collect::<Result<_>>()?;
        for name in fresh {
            let place = Formula::Constant(RdfLiteral::from(format!("{digest} {}", name.0)).into());
            let parts = [place].into_iter().chain((0..frontier.len()).map(Formula::Argument));
            let node = self.program.variable("_");
            body.literals.push(Literal::Assign(
                node,
                Arc::new(Formula::Call(Function::Witness, parts.collect())),
                frontier.clone(),
            ));
            body.values.insert(name, node);
        }
        Ok(())
    }

    fn constraint(
        &mut self,
        mut body: Body<'_>,
        premises: &[Premise],
        origin: &Arc<RuleOrigin>,
        prefixes: &[(String, String)],
    ) {
        let (mut head, mut facts) = (Vec::new(), Vec::new());
        for claim in premises.iter().filter_map(Premise::claim) {
            let N3Predicate::Predicate(predicate) = &claim.verb else { continue };
            facts.push((
                FactKind::Triple(DEFAULT_GRAPH),
                (head.len()..head.len() + 3).map(Operand::Column).collect(),
            ));
            head.extend(
                [&claim.subject, predicate, &claim.object].map(|item| self.value(&mut body, item)),
            );
        }
        body.literals.push(self.cite(origin, FactKind::Fact("false".into())));
        let relation = self.program.define("constraint", head.len(), false, [body.rule(head)]);
        self.program.constraints.push(Constraint {
            relation,
            violation: Violation::inconsistent(origin, facts, prefixes),
        });
    }

    /// Goes on from the solutions that have any of some further literals. Those all bind the same.
    fn union(&mut self, body: &mut Body<'_>, alternatives: Vec<Vec<Literal>>) {
        let shared = alternatives[0].iter().flat_map(Literal::variables).filter(|&variable| {
            alternatives
                .iter()
                .all(|other| other.iter().flat_map(Literal::variables).any(|own| own == variable))
        });
        let variables: indexmap::IndexSet<_> =
            body.literals.iter().flat_map(Literal::variables).chain(shared).collect();
        let head: Vec<_> = variables.into_iter().map(Argument::Variable).collect();
        let rule = |more| Rule { head: head.clone(), body: [body.literals.clone(), more].concat() };
        let relation =
            self.program.define("premises", head.len(), true, alternatives.into_iter().map(rule));
        body.literals = vec![Literal::Match(Atom::of(relation, head))];
    }
}

/// That `target` is the value of a function, which has one.
fn computing(
    target: Argument,
    formula: Formula,
    arguments: impl Into<Vec<Argument>>,
) -> [Literal; 2] {
    [
        Literal::Assign(target, Arc::new(formula), arguments.into()),
        Literal::OfKind(target, Kinds::BOUND),
    ]
}

/// A function of the first so many arguments.
fn applying(function: Function, arguments: usize) -> Formula {
    Formula::Call(function, (0..arguments).map(Formula::Argument).collect())
}
