//! N3's rules, which are lowered straight to rule bodies, without fragments.
//!
//! A forward rule becomes one rule for each triple of its conclusion. So does a backward rule that
//! can be evaluated with nothing known, and the rewrites then see to it that only what is demanded
//! is derived. The other backward rules are *procedures*, which compute with the arguments that
//! they are called with.
//!
//! - [`procedures`] gives each caller its own copy of the procedures, by magic sets.
//! - [`adornment`] orders premises, so that each has the values that it needs.
//! - [`premises`] lowers triples and built-ins, and [`subqueries`] negation and collection.
//! - [`lists`] converts between list values and chains of `rdf:first` and `rdf:rest`.

mod adornment;
mod lists;
mod premises;
mod procedures;
mod subqueries;

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use oxrdf::Literal as RdfLiteral;
use sparflow_dataflows::plan::Operand;

use self::adornment::{Adornment, AdornmentAnalysis};
use self::procedures::AdornedRelations;
pub(super) use self::procedures::ProcedureCall;
pub use self::procedures::find_procedures;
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
pub(super) struct N3Lowering<'a> {
    program: &'a mut Program,
    dictionary: &'a Dictionary,
    procedures: &'a Procedures,
    adornments: AdornmentAnalysis<'a>,
    /// The relations of each adornment that has been called.
    called: HashMap<Adornment, AdornedRelations>,
    /// The adornments that have been called, but whose answers have no rules yet.
    waiting: Vec<Adornment>,
    /// The relation from each stated list's first cell to its value, once something needs it.
    stated_lists: Option<RelationId>,
}

/// A rule's body so far.
#[derive(Clone)]
struct N3Body<'r> {
    literals: Vec<Literal>,
    /// The argument that holds each variable that is bound so far.
    values: BTreeMap<Name, Argument>,
    /// The arguments that may hold a computed list, whose cells are in no graph.
    computed: HashSet<Argument>,
    /// The arguments that hold the position of an item in a list that the premises iterate over.
    positions: Vec<Argument>,
    variable_names: &'r [Option<String>],
    origin: &'r RuleOrigin,
}

impl<'r> N3Body<'r> {
    fn new(variable_names: &'r [Option<String>], origin: &'r RuleOrigin) -> Self {
        Self {
            literals: Vec::new(),
            values: BTreeMap::new(),
            computed: HashSet::new(),
            positions: Vec::new(),
            variable_names,
            origin,
        }
    }

    fn bound(&self) -> Names {
        self.values.keys().copied().collect()
    }

    fn values_of(&self, names: &Names) -> Vec<Argument> {
        names.iter().map(|name| self.values[name]).collect()
    }

    fn label(&self, name: Name) -> &'r str {
        self.variable_names.get(name.0).and_then(Option::as_deref).unwrap_or("_")
    }

    fn rule(&self, head: impl IntoIterator<Item = Argument>) -> Rule {
        Rule { head: head.into_iter().collect(), body: self.literals.clone() }
    }
}

impl<'a> N3Lowering<'a> {
    pub fn new(
        program: &'a mut Program,
        procedures: &'a Procedures,
        dictionary: &'a Dictionary,
    ) -> Self {
        Self {
            program,
            dictionary,
            procedures,
            adornments: AdornmentAnalysis::new(procedures),
            called: HashMap::new(),
            waiting: Vec::new(),
            stated_lists: None,
        }
    }

    /// Lowers an implication to rules for the target graph. A constraint or a procedure gives none.
    /// `digest` identifies the implication in the labels of its blank nodes.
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
        let mut body = N3Body::new(&rule.variable_names, origin);
        self.premises(&mut body, &rule.premises)?;
        self.define_called()?;
        let Some(conclusions) = &rule.conclusions else {
            self.constraint(body, &rule.premises, origin, prefixes);
            return Ok(Vec::new());
        };
        self.bind_new_nodes(&mut body, conclusions, digest)?;
        if conclusions.len() > 2 && body.literals.len() > 1 {
            self.branch_and_merge(&mut body, vec![Vec::new()]);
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
        rules.extend(self.list_cell_rules(lists, &cite));
        Ok(rules.into_iter().map(|rule| (target.relation, rule)).collect())
    }

    fn cite(&mut self, origin: &Arc<RuleOrigin>, conclusion: FactKind) -> Literal {
        self.program.cite(Citation { origin: Arc::clone(origin), conclusion })
    }

    /// Binds each blank node of the conclusions to a Skolem function of the conclusions' variables.
    fn bind_new_nodes(
        &mut self,
        body: &mut N3Body<'_>,
        conclusions: &[[N3Term; 3]],
        digest: &str,
    ) -> Result<()> {
        let (mut frontier, mut fresh) = (Names::new(), Names::new());
        for item in conclusions.iter().flatten() {
            item.mentions(&mut frontier);
            item.for_each_leaf(&mut |leaf| {
                if let N3Term::Fresh(name) = leaf {
                    fresh.insert(*name);
                }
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

    /// Adds the constraint for a rule that concludes `false`. Its error shows the matched triples.
    fn constraint(
        &mut self,
        mut body: N3Body<'_>,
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

    /// Replaces the body with one atom of a new relation, which has a rule for the body with each
    /// of the alternatives. Only the variables of the body, and those that all alternatives have,
    /// are kept. With one empty alternative, this just puts the body into a relation.
    fn branch_and_merge(&mut self, body: &mut N3Body<'_>, alternatives: Vec<Vec<Literal>>) {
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

/// The literals that assign a formula's value to `target`, and fail if that is an error.
fn assign_bound(
    target: Argument,
    formula: Formula,
    arguments: impl Into<Vec<Argument>>,
) -> [Literal; 2] {
    [
        Literal::Assign(target, Arc::new(formula), arguments.into()),
        Literal::OfKind(target, Kinds::BOUND),
    ]
}

/// The formula that applies a function to its first `arguments` arguments.
fn call_on_arguments(function: Function, arguments: usize) -> Formula {
    Formula::Call(function, (0..arguments).map(Formula::Argument).collect())
}
