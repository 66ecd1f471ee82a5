//! The program that gathers the ways in which a triple is derived.

use std::sync::Arc;

use hashbrown::HashMap;
use indexmap::IndexSet;

use crate::program::{
    Argument, Atom, Citation, Definition, Literal, Program, RelationId, Role, Rule,
};
use crate::rewrite::last_link;
use crate::syntax::RuleOrigin;
use crate::terms::{Id, UNBOUND, numbered};

/// The triple to prove, and where it may be.
pub struct ProofGoal {
    pub triple: [Id; 3],
    pub graphs: Vec<Id>,
    /// The graphs of `WITH RECURSIVE`, each with its relation and its definition.
    pub temporary: Vec<(Id, RelationId, Arc<RuleOrigin>)>,
}

/// A way for a relation to have a row.
pub(super) struct Way {
    pub conclusion: Atom,
    pub premises: Vec<Atom>,
    pub kind: Kind,
    /// The variables whose values follow the way's number in a row of the output.
    pub variables: IndexSet<Argument>,
}

pub(super) enum Kind {
    /// Without a citation, it is a part of a written rule.
    Rule { citation: Option<Citation>, negates: bool },
    /// Every derivation of the conclusion counts, so it needs them all.
    Counted { negates: bool },
    /// The last resort for a triple of this graph.
    EarlierRound(Id, Arc<RuleOrigin>),
}

/// How to read the output of the program.
pub struct ProofSearch {
    pub(super) goal: RelationId,
    pub(super) ways: Vec<Way>,
}

struct Walker<'a> {
    program: &'a mut Program,
    /// For each relation on the way, the rows whose reasons are wanted.
    wanted: HashMap<RelationId, RelationId>,
    counted: Vec<bool>,
    waiting: Vec<RelationId>,
    ways: Vec<(Way, RelationId)>,
}

impl ProofSearch {
    /// Gives the program a new output.
    pub fn new(program: &mut Program, goal: &ProofGoal) -> Self {
        let triple = goal.triple.map(Argument::Constant);
        let rules = goal.graphs.iter().map(|&graph| {
            let body = match goal.temporary.iter().find(|temporary| temporary.0 == graph) {
                Some(&(_, relation, _)) => vec![Literal::Match(Atom::of(relation, triple))],
                None => program.matching(graph, triple),
            };
            Rule { head: Vec::new(), body }
        });
        let rules: Vec<_> = rules.collect();
        let root = program.define("goal", 0, true, rules);

        program.output = root;
        let mut walker = Walker {
            counted: program.counted(),
            program,
            wanted: HashMap::new(),
            waiting: Vec::new(),
            ways: Vec::new(),
        };
        let (wanted, holds) = (walker.wanted(root), walker.program.copying(root));
        walker.program.set_rules(wanted, [holds]);
        while let Some(relation) = walker.waiting.pop() {
            walker.explain(relation);
            if let Some((graph, _, origin)) =
                goal.temporary.iter().find(|temporary| temporary.1 == relation)
            {
                let rule = walker.program.copying(relation);
                walker.add(
                    relation,
                    rule,
                    Vec::new(),
                    Kind::EarlierRound(*graph, Arc::clone(origin)),
                );
            }
        }

        let (ways, instances): (Vec<_>, Vec<_>) = walker.ways.into_iter().unzip();
        let width = 1 + ways.iter().map(|way| way.variables.len()).max().unwrap_or(0);
        let rules: Vec<_> = (0..)
            .zip(instances)
            .map(|(number, instances)| {
                let mut rule = program.copying(instances);
                rule.head.insert(0, Argument::Constant(numbered(number)));
                rule.head.resize(width, Argument::Constant(UNBOUND));
                rule
            })
            .collect();
        program.output = program.define("evidence", width, false, rules);
        let output = program.output;
        program[output].role = Role::Evidence;
        // Proofs are how one finds the cause of an inconsistency.
        program.constraints.clear();
        Self { goal: root, ways }
    }
}

impl Walker<'_> {
    fn wanted(&mut self, relation: RelationId) -> RelationId {
        *self.wanted.entry(relation).or_insert_with(|| {
            self.waiting.push(relation);
            let wanted = self.program.declare_like(relation, "wanted of");
            (self.program[wanted].is_set, self.program[wanted].role) = (true, Role::Evidence);
            wanted
        })
    }

    fn explain(&mut self, relation: RelationId) {
        let head = self.program.copying(relation).head;
        let part = || Kind::Rule { citation: None, negates: false };
        let from = |premise: Option<Atom>, kind: Kind, walker: &mut Self| {
            let body = premise.iter().cloned().map(Literal::Match).collect();
            walker.add(relation, Rule { head: head.clone(), body }, Vec::from_iter(premise), kind);
        };
        match self.program[relation].definition.clone() {
            Definition::Rules(rules) => self.explain_rules(relation, rules),
            Definition::Rows(_) | Definition::Input => from(None, part(), self),
            Definition::Aggregate { input, aggregator, .. } if aggregator.is_selective() => {
                from(Some(Atom::of(input, head.clone())), part(), self);
            }
            Definition::Aggregate { input, keys, .. } => {
                let mut row = self.program.copying(input).head;
                row[..keys].copy_from_slice(&head[..keys]);
                from(Some(Atom::of(input, row)), Kind::Counted { negates: false }, self);
            }
            Definition::TopK { input, .. } | Definition::Copies(input) => {
                let row = head[..self.program[input].arity].to_vec();
                from(Some(Atom::of(input, row)), part(), self);
            }
            Definition::Iterate { initial, next, .. } => {
                [initial, next]
                    .into_iter()
                    .for_each(|input| from(Some(Atom::of(input, head.clone())), part(), self));
            }
        }
    }

    fn explain_rules(&mut self, relation: RelationId, rules: Vec<Rule>) {
        for mut rule in rules.iter().cloned() {
            let citation = rule.citation().map(|citation| self.program.citations[citation].clone());
            let negates = rule.body.iter().any(|literal| matches!(literal, Literal::NotExists(_)));
            for literal in &mut rule.body {
                if let Literal::Exists(atom) = literal {
                    let open =
                        atom.arguments.iter_mut().filter(|argument| **argument == Argument::Any);
                    open.for_each(|argument| *argument = self.program.variable("_"));
                    *literal = Literal::Match(atom.clone());
                }
            }
            let is_guard = |atom: &&Atom| {
                atom.relation().is_some_and(|read| self.program[read].role == Role::Guard)
            };
            let premises = rule.matches().filter(|atom| !is_guard(atom)).cloned().collect();
            // A chain can be split at any node. One split is enough, and all would be cubic.
            if let Some(link) = last_link(&rule, relation) {
                let others = rules.iter().filter(|other| last_link(other, relation).is_none());
                let steps = self.program.define("steps", link.len(), true, others.cloned());
                self.program[steps].role = Role::Evidence;
                rule.body.push(Literal::Match(Atom::of(steps, link)));
            }
            let kind = if self.counted[relation.0] {
                Kind::Counted { negates }
            } else {
                Kind::Rule { citation, negates }
            };
            self.add(relation, rule, premises, kind);
        }
    }

    fn add(
        &mut self,
        relation: RelationId,
        Rule { head, mut body }: Rule,
        premises: Vec<Atom>,
        kind: Kind,
    ) {
        body.push(Literal::Match(Atom::of(self.wanted(relation), head.clone())));
        let arguments = head.iter().chain(premises.iter().flat_map(|premise| &premise.arguments));
        let variables: IndexSet<_> =
            arguments.copied().filter(|argument| argument.variable().is_some()).collect();
        let row = Vec::from_iter(variables.iter().copied());
        let instances =
            self.program.define("instances", row.len(), true, [Rule { head: row.clone(), body }]);
        self.program[instances].role = Role::Evidence;
        for premise in &premises {
            if let Some(wanted) = premise.relation().map(|read| self.wanted(read)) {
                let body = vec![Literal::Match(Atom::of(instances, row.clone()))];
                self.program.add_rules(wanted, [Rule { head: premise.arguments.clone(), body }]);
            }
        }
        self.ways.push((
            Way { conclusion: Atom::of(relation, head), premises, kind, variables },
            instances,
        ));
    }
}
