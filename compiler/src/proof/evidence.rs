//! The program that gathers the rule instances from which a triple may be proved.
//!
//! # Idea
//!
//! The program walks back from the goal, much as magic sets do. Each relation that it reaches gets
//! a *demand* relation, of the rows that need explaining. Each rule of that relation gets a
//! relation of *instances*: the bindings that satisfy its body and derive a demanded row. The
//! premises of those instances are demanded in turn. The output is the union of all the instances,
//! each tagged with the number of its [`DerivationRule`].
//!
//! # Invariant
//!
//! The bodies read the original relations, which are unchanged. So every demanded row holds, and so
//! does every premise of every instance.
//!
//! # Example
//!
//! ```text
//! the rule      path(x, z) :- path(x, y), edge(y, z)
//!
//! adds          instances(x, z, y) :- path(x, y), edge(y, z), demand_path(x, z)
//!               demand_path(x, y)  :- instances(x, z, y)
//!               demand_edge(y, z)  :- instances(x, z, y)
//!               evidence(number of the rule, x, z, y) :- instances(x, z, y)
//! ```
//!
//! A premise that matches stated quads needs no explaining, and has no demand relation.

use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexSet;

use crate::program::{
    Argument, Atom, Citation, Definition, FactKind, Literal, Program, RelationId, Role, Rule,
};
use crate::rewrite::last_transitive_atom;
use crate::syntax::RuleOrigin;
use crate::terms::{Id, Kinds, UNBOUND, position_to_id};

/// The triple to prove, and the graphs in which it may hold.
pub struct ProofGoal {
    pub triple: [Id; 3],
    pub graphs: Vec<Id>,
    /// The graphs of `WITH RECURSIVE`, each with its relation and its definition.
    pub temporary: Vec<(Id, RelationId, Arc<RuleOrigin>)>,
}

/// One way for a relation to derive a row: one of its rules, or a rule that stands for an aggregate
/// or another operator.
pub(super) struct DerivationRule {
    pub conclusion: Atom,
    pub premises: Vec<Atom>,
    pub kind: DerivationKind,
    /// The variables whose values follow this rule's number in a row of the evidence.
    pub variables: IndexSet<Argument>,
}

pub(super) enum DerivationKind {
    /// An ordinary rule. One without a citation is only a part of a rule that the user wrote, and
    /// is no step of a proof. `negates` tells whether its body has a negated atom.
    Rule { citation: Option<Citation>, negates: bool },
    /// A rule whose every instance matters, as in the input of a `COUNT`. The proof of its
    /// conclusion needs the premises of them all.
    Counted { negates: bool },
    /// The fallback for a triple of this `WITH RECURSIVE` graph, whose premises a later round may
    /// have removed.
    EarlierRound(Id, Arc<RuleOrigin>),
}

/// What is needed to read the evidence that the extended program outputs.
pub struct ProofSearch {
    pub(super) goal: RelationId,
    pub(super) derivations: Vec<DerivationRule>,
}

struct EvidenceBuilder<'a> {
    program: &'a mut Program,
    /// The demand relation of each relation that has been reached.
    demand: HashMap<RelationId, RelationId>,
    /// For each relation, whether the number of derivations of a row matters.
    counted: Vec<bool>,
    /// The relations that have been reached, and are still to be explained.
    pending: Vec<RelationId>,
    /// Each rule so far, with the relation of its instances.
    derivations: Vec<(DerivationRule, RelationId)>,
}

impl ProofSearch {
    /// Extends the program, and makes the evidence for `goal` its output.
    pub fn new(program: &mut Program, goal: &ProofGoal) -> Self {
        let triple = goal.triple.map(Argument::Constant);
        let rules = goal.graphs.iter().map(|&graph| {
            let body = match goal.temporary.iter().find(|(name, ..)| *name == graph) {
                Some(&(_, relation, _)) => vec![Literal::Match(Atom::of(relation, triple))],
                None => program.matching(graph, triple),
            };
            Rule { head: Vec::new(), body }
        });
        let rules: Vec<_> = rules.collect();
        Self::of_goal(program, rules, &goal.temporary)
    }

    /// As [`Self::new`], for the facts that together violate a constraint.
    pub fn of_facts(program: &mut Program, facts: &[(FactKind, Vec<Id>)]) -> Option<Self> {
        let mut body = Vec::new();
        for (kind, ids) in facts {
            let arguments = Vec::from_iter(ids.iter().copied().map(Argument::Constant));
            if let FactKind::Triple(graph) = kind {
                body.extend(program.matching_kinds(
                    *graph,
                    arguments.try_into().ok()?,
                    [Kinds::NAMED; 3],
                ));
                continue;
            }
            let concludes = |rule: &Rule| {
                rule.head.len() == ids.len()
                    && rule
                        .citation()
                        .is_some_and(|cited| program.citations[cited].conclusion == *kind)
            };
            let relation = program
                .relations
                .iter()
                .position(|relation| relation.rules().iter().any(concludes))?;
            body.push(Literal::Match(Atom::of(RelationId(relation), arguments)));
        }
        Some(Self::of_goal(program, vec![Rule { head: Vec::new(), body }], &[]))
    }

    fn of_goal(
        program: &mut Program,
        rules: Vec<Rule>,
        temporary: &[(Id, RelationId, Arc<RuleOrigin>)],
    ) -> Self {
        let root = program.define("goal", 0, true, rules);
        program.output = root;
        let mut builder = EvidenceBuilder {
            counted: program.multiplicity_matters(),
            program,
            demand: HashMap::new(),
            pending: Vec::new(),
            derivations: Vec::new(),
        };
        let demand = builder.demand(root);
        let goal_holds = builder.program.copy_rule(root);
        builder.program.set_rules(demand, [goal_holds]);
        while let Some(relation) = builder.pending.pop() {
            builder.explain(relation);
            if let Some((graph, _, origin)) =
                temporary.iter().find(|(_, defined, _)| *defined == relation)
            {
                let rule = builder.program.copy_rule(relation);
                builder.add(
                    relation,
                    rule,
                    Vec::new(),
                    DerivationKind::EarlierRound(*graph, Arc::clone(origin)),
                );
            }
        }

        let (derivations, instances): (Vec<_>, Vec<_>) = builder.derivations.into_iter().unzip();
        let width =
            1 + derivations.iter().map(|derivation| derivation.variables.len()).max().unwrap_or(0);
        let rules: Vec<_> = (0..)
            .zip(instances)
            .map(|(number, instances)| {
                let mut rule = program.copy_rule(instances);
                rule.head.insert(0, Argument::Constant(position_to_id(number)));
                rule.head.resize(width, Argument::Constant(UNBOUND));
                rule
            })
            .collect();
        program.output = program.define("evidence", width, false, rules);
        let output = program.output;
        program[output].role = Role::Evidence;
        // Constraints are not checked, since a proof is how one finds the cause of a violation.
        program.constraints.clear();
        Self { goal: root, derivations }
    }
}

impl EvidenceBuilder<'_> {
    /// The demand relation of a relation. The first call declares it, and queues the relation to be
    /// explained.
    fn demand(&mut self, relation: RelationId) -> RelationId {
        *self.demand.entry(relation).or_insert_with(|| {
            self.pending.push(relation);
            let demand = self.program.declare_like(relation, "wanted of");
            self.program[demand].is_set = true;
            self.program[demand].role = Role::Evidence;
            demand
        })
    }

    /// Adds the derivation rules of a relation, whatever its kind of definition.
    fn explain(&mut self, relation: RelationId) {
        let head = self.program.copy_rule(relation).head;
        let uncited = || DerivationKind::Rule { citation: None, negates: false };
        let from = |premise: Option<Atom>, kind: DerivationKind, builder: &mut Self| {
            let body = premise.iter().cloned().map(Literal::Match).collect();
            builder.add(relation, Rule { head: head.clone(), body }, Vec::from_iter(premise), kind);
        };
        match self.program[relation].definition.clone() {
            Definition::Rules(rules) => self.explain_rules(relation, rules),
            Definition::Rows(_) | Definition::Input => from(None, uncited(), self),
            Definition::Aggregate { input, aggregator, .. } if aggregator.is_selective() => {
                from(Some(Atom::of(input, head.clone())), uncited(), self);
            }
            Definition::Aggregate { input, keys, .. } => {
                let mut row = self.program.copy_rule(input).head;
                row[..keys].copy_from_slice(&head[..keys]);
                from(Some(Atom::of(input, row)), DerivationKind::Counted { negates: false }, self);
            }
            Definition::TopK { input, .. } | Definition::Copies(input) => {
                let row = head[..self.program[input].arity].to_vec();
                from(Some(Atom::of(input, row)), uncited(), self);
            }
            Definition::Iterate { initial, next, .. } => {
                for input in [initial, next] {
                    from(Some(Atom::of(input, head.clone())), uncited(), self);
                }
            }
        }
    }

    fn explain_rules(&mut self, relation: RelationId, rules: Vec<Rule>) {
        for mut rule in rules.iter().cloned() {
            let citation = rule.citation().map(|citation| self.program.citations[citation].clone());
            let negates = rule.body.iter().any(|literal| matches!(literal, Literal::NotExists(_)));
            for literal in &mut rule.body {
                if let Literal::Exists(atom) = literal {
                    // A proof shows the row that exists, so its wildcards need variables.
                    for argument in &mut atom.arguments {
                        if *argument == Argument::Any {
                            *argument = self.program.variable("_");
                        }
                    }
                    *literal = Literal::Match(atom.clone());
                }
            }
            let is_guard = |atom: &&Atom| {
                atom.relation().is_some_and(|read| self.program[read].role == Role::Guard)
            };
            let premises = rule.matches().filter(|atom| !is_guard(atom)).cloned().collect();
            // A transitive rule can split a chain at any node, which would give a cubic number of
            // instances. One split is enough, so the last link must come from the relation's other
            // rules.
            if let Some(link) = last_transitive_atom(&rule, relation) {
                let others =
                    rules.iter().filter(|other| last_transitive_atom(other, relation).is_none());
                let steps = self.program.define("steps", link.len(), true, others.cloned());
                self.program[steps].role = Role::Evidence;
                rule.body.push(Literal::Match(Atom::of(steps, link)));
            }
            let kind = if self.counted[relation.0] {
                DerivationKind::Counted { negates }
            } else {
                DerivationKind::Rule { citation, negates }
            };
            self.add(relation, rule, premises, kind);
        }
    }

    /// Adds the relation of a rule's instances, and the rules that demand its premises.
    fn add(
        &mut self,
        relation: RelationId,
        Rule { head, mut body }: Rule,
        premises: Vec<Atom>,
        kind: DerivationKind,
    ) {
        body.push(Literal::Match(Atom::of(self.demand(relation), head.clone())));
        let arguments = head.iter().chain(premises.iter().flat_map(|premise| &premise.arguments));
        let variables: IndexSet<_> =
            arguments.copied().filter(|argument| argument.variable().is_some()).collect();
        let row = Vec::from_iter(variables.iter().copied());
        let instances =
            self.program.define("instances", row.len(), true, [Rule { head: row.clone(), body }]);
        self.program[instances].role = Role::Evidence;
        for premise in &premises {
            if let Some(demand) = premise.relation().map(|read| self.demand(read)) {
                let body = vec![Literal::Match(Atom::of(instances, row.clone()))];
                self.program.add_rules(demand, [Rule { head: premise.arguments.clone(), body }]);
            }
        }
        self.derivations.push((
            DerivationRule { conclusion: Atom::of(relation, head), premises, kind, variables },
            instances,
        ));
    }
}
