//! The intermediate representation: Datalog over relations of any arity.
//!
//! Every language is [lowered](crate::lower) to a [`Program`]. The [rewrites](crate::rewrite) turn
//! it into a cheaper one, and the [planner](crate::plan) turns that into operators.
//!
//! A relation is a bag of rows unless it is marked as a set. [`UNBOUND`](crate::terms::UNBOUND) is
//! a value like any other here, so lowering has to write out SPARQL's joins over unbound variables.
//!
//! A cycle of relations either passes through a [`Definition::Iterate`], or is a least fixpoint. A
//! least fixpoint has only rules and no negation, and at least one of its relations is a set. If it
//! can compute ever new values (see [`termination`]), it runs under the round limit.

mod chase;
mod diagnostics;
mod graph;
mod parameters;
mod rule;
mod strata;
mod termination;

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use hashbrown::HashSet;

pub use self::chase::largest_component;
pub use self::diagnostics::{Citation, Constraint, FactKind, Violation};
pub use self::graph::{DerivedGraph, TripleKey};
pub use self::rule::{Argument, Atom, Literal, Predicate, Rule, Var};
pub use self::strata::Strata;
pub use self::termination::Generations;
use crate::expression::{Aggregator, SortColumn};
use crate::interrupt::checkpoint;
use crate::syntax::notation3::Procedures;
use crate::terms::{DECLARED_GRAPHS, DEFAULT_GRAPH, Id, TermLease};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RelationId(pub usize);

/// Some relations, one of which is the output.
///
/// Relations are never removed. Those that neither the output nor a constraint depends on are
/// ignored.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub relations: Vec<Relation>,
    pub output: RelationId,
    pub constraints: Vec<Constraint>,
    /// Relations of distinct quads, which the dataflow is to keep for others to read. If there are any,
    /// they take the place of `output`.
    pub exports: Vec<RelationId>,
    /// The graphs that rules add to, by their names.
    pub graphs: BTreeMap<Id, DerivedGraph>,
    /// The id of `rdf:type`, if there are such graphs.
    pub rdf_type: Id,
    /// The predicates and classes in which an entailment regime's schema is written. Their triples
    /// are taken to be few.
    pub schema_keys: Arc<HashSet<TripleKey>>,
    /// Whether the regime's hierarchy of classes is so large that it may have very many levels.
    pub has_large_hierarchy: bool,
    /// Whether the default graph also has the triples of the named graphs.
    pub has_union_default_graph: bool,
    /// What each [`Literal::Cite`] refers to.
    pub citations: Vec<Citation>,
    /// The most labelled nulls that any one pattern joins on. See [`chase`].
    pub chase_depth: usize,
    /// N3's backward rules that need arguments. They become relations only when something calls
    /// them.
    pub procedures: Arc<Procedures>,
    /// These keep the terms of the program's constants from being garbage collected.
    pub leases: Vec<TermLease>,
    /// What to call each [`Var`] in a plan's description.
    labels: Vec<Arc<str>>,
}

#[derive(Clone, Debug)]
pub struct Relation {
    /// The name that plans and errors show. It need not be unique.
    pub name: String,
    pub arity: usize,
    pub is_set: bool,
    pub role: Role,
    pub definition: Definition,
}

/// What the rewrites and the planner may assume about a relation, beyond its definition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Plain,
    /// A set that only spares its readers work, such as a magic set. If it had more rows, the
    /// program's answer would be the same.
    Guard,
    /// A set of triples of all predicates.
    Triples,
    /// The relation's one rule is a cyclic join of stored atoms, and has all their variables in its
    /// head.
    CyclicJoin,
    /// The relation gathers a proof's reasons for rows that are demanded elsewhere, so it creates
    /// no demand itself.
    Evidence,
    /// A walk along a hierarchy, which may take so many rounds that it needs a small loop of its own.
    Walk,
    /// A relation that a regime derives from its schema alone. It is too small for demand to pay.
    Schema,
    /// A relation that serves many shapes at once. It is computed whole, since a copy for each reader would
    /// multiply the operators.
    Shared,
    /// A set whose readers need only the least last cell for each value of the other cells, in an
    /// arbitrary order that is always the same. Outside a cycle it has exactly those rows. On one it
    /// keeps each row that was the least in some round, so that it never loses a row.
    Least,
    /// A top-k without keys or an order, which may keep any rows in place of the least.
    AnyRows,
}

/// Where the rows of a relation come from.
#[derive(Clone, Debug)]
pub enum Definition {
    /// All that the rules derive.
    Rules(Vec<Rule>),
    Rows(Arc<[Vec<Id>]>),
    /// The values of a standing query's parameters that are in use.
    Input,
    /// Groups the input by its first `keys` columns. Each group gives one row: its key, and the
    /// aggregate of the next column.
    Aggregate {
        input: RelationId,
        keys: usize,
        aggregator: Aggregator,
    },
    /// Groups the input by its first `keys` columns, and keeps a slice of each sorted group. The
    /// columns of `order` are counted from after the keys.
    TopK {
        input: RelationId,
        keys: usize,
        order: Vec<SortColumn>,
        offset: u64,
        limit: Option<u64>,
    },
    /// Each copy of each row, with a number that tells it from the other copies.
    Copies(RelationId),
    /// A loop variable. It starts as `initial`, and is replaced by `next` in each round. Both are
    /// sets, and only `next` may depend on this relation.
    Iterate {
        initial: RelationId,
        next: RelationId,
        rounds: Rounds,
    },
}

/// How long a [`Definition::Iterate`] runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rounds {
    Exactly(u32),
    /// Until nothing changes, which is sure to happen.
    UntilStable,
    /// Until nothing changes, or the query fails at the round limit.
    Limited,
}

impl Relation {
    /// The relation's rules, or nothing if it is defined in another way.
    pub fn rules(&self) -> &[Rule] {
        if let Definition::Rules(rules) = &self.definition { rules } else { &[] }
    }

    pub fn has_rules(&self) -> bool {
        matches!(self.definition, Definition::Rules(_))
    }

    /// The relations that this one reads, repeated as often as they are read.
    pub fn inputs(&self) -> Vec<RelationId> {
        match &self.definition {
            Definition::Rules(rules) => {
                rules.iter().flat_map(Rule::atoms).filter_map(Atom::relation).collect()
            }
            Definition::Rows(_) | Definition::Input => Vec::new(),
            Definition::Aggregate { input, .. }
            | Definition::TopK { input, .. }
            | Definition::Copies(input) => vec![*input],
            Definition::Iterate { initial, next, .. } => vec![*initial, *next],
        }
    }
}

impl Program {
    pub fn add(
        &mut self,
        name: impl Into<String>,
        arity: usize,
        is_set: bool,
        definition: Definition,
    ) -> RelationId {
        self.relations.push(Relation {
            name: name.into(),
            arity,
            is_set,
            role: Role::Plain,
            definition,
        });
        RelationId(self.relations.len() - 1)
    }

    /// Adds a relation that has no rules yet.
    pub fn declare(&mut self, name: impl Into<String>, arity: usize, is_set: bool) -> RelationId {
        self.add(name, arity, is_set, Definition::Rules(Vec::new()))
    }

    /// Adds a relation that has no rules yet, and is otherwise like another.
    pub fn declare_like(&mut self, other: RelationId, name_prefix: &str) -> RelationId {
        let Relation { name, arity, is_set, role, .. } = &self[other];
        let (name, definition) = (format!("{name_prefix} {name}"), Definition::Rules(Vec::new()));
        self.relations.push(Relation {
            name,
            arity: *arity,
            is_set: *is_set,
            role: *role,
            definition,
        });
        RelationId(self.relations.len() - 1)
    }

    /// Replaces a relation's definition with these rules. They are simplified, and those that
    /// cannot fire are dropped.
    pub fn set_rules(&mut self, relation: RelationId, rules: impl IntoIterator<Item = Rule>) {
        let rules = rules.into_iter().filter_map(|rule| rule.simplified(self)).collect();
        self[relation].definition = Definition::Rules(rules);
    }

    /// Adds to the rules of a relation.
    pub fn add_rules(&mut self, relation: RelationId, rules: impl IntoIterator<Item = Rule>) {
        let rules: Vec<_> = rules.into_iter().filter_map(|rule| rule.simplified(self)).collect();
        if let Definition::Rules(known) = &mut self[relation].definition {
            known.extend(rules);
        }
    }

    /// Adds a relation with these rules.
    pub fn define(
        &mut self,
        name: impl Into<String>,
        arity: usize,
        is_set: bool,
        rules: impl IntoIterator<Item = Rule>,
    ) -> RelationId {
        let relation = self.declare(name, arity, is_set);
        self.set_rules(relation, rules);
        relation
    }

    /// A rule that copies the rows of a relation: `(x, y) :- relation(x, y)`.
    pub fn copy_rule(&mut self, relation: RelationId) -> Rule {
        let head: Vec<_> = (0..self[relation].arity).map(|_| self.variable("_")).collect();
        Rule { body: vec![Literal::Match(Atom::of(relation, head.clone()))], head }
    }

    /// New variables for a subject, a predicate and an object.
    pub fn triple_variables(&mut self) -> [Argument; 3] {
        ["s", "p", "o"].map(|label| self.variable(label))
    }

    /// A rule that derives the stated triples of a graph.
    pub fn stated_triples_rule(&mut self, graph: Id) -> Rule {
        let triple = self.triple_variables();
        Rule { head: triple.into(), body: self.matching_stated(graph, triple) }
    }

    /// Matches a stated triple of a graph. Under a union default graph, a triple matches once for each
    /// graph that has it.
    pub fn matching_stated(
        &mut self,
        graph: Id,
        [subject, predicate, object]: [Argument; 3],
    ) -> Vec<Literal> {
        if !(self.has_union_default_graph && graph == DEFAULT_GRAPH) {
            return vec![Literal::Match(Atom::stated(graph, [subject, predicate, object]))];
        }
        let graph = self.variable("graph");
        vec![
            Literal::Match(Atom::quad([graph, subject, predicate, object])),
            Literal::Different(graph, Argument::Constant(DECLARED_GRAPHS)),
        ]
    }

    /// Holds if a graph has no such stated triple.
    pub fn not_stated(&self, graph: Id, [subject, predicate, object]: [Argument; 3]) -> Literal {
        let is_union = self.has_union_default_graph && graph == DEFAULT_GRAPH;
        let graph = if is_union { Argument::Any } else { Argument::Constant(graph) };
        Literal::NotExists(Atom::quad([graph, subject, predicate, object]))
    }

    /// Records where a rule was written, and returns the literal that marks a rule as coming from
    /// there.
    pub fn cite(&mut self, citation: Citation) -> Literal {
        self.citations.push(citation);
        Literal::Cite(self.citations.len() - 1)
    }

    /// Lets each `LIMIT` without `ORDER BY` keep any rows, among the relations from number `first` on. One
    /// that a loop evaluates in each round is left alone, since it must choose the same rows every time.
    pub fn allow_any_rows(&mut self, first: usize) {
        let strata = Strata::across_rounds(self);
        for id in strata.relations().filter(|&id| id.0 >= first && !strata.is_recursive(id)) {
            if matches!(&self[id].definition, Definition::TopK { keys: 0, order, limit: Some(_), .. } if order.is_empty())
            {
                self[id].role = Role::AnyRows;
            }
        }
    }

    /// Takes out each [`Literal::Cite`], as the rewrites and the planner require.
    pub fn forget_citations(&mut self) {
        for relation in &mut self.relations {
            if let Definition::Rules(rules) = &mut relation.definition {
                for rule in rules {
                    rule.body.retain(|literal| !matches!(literal, Literal::Cite(_)));
                }
            }
        }
    }

    /// The relations whose rows leave the dataflow.
    pub fn roots(&self) -> Vec<RelationId> {
        let constraints = self.constraints.iter().map(|constraint| constraint.relation);
        [self.output].into_iter().chain(constraints).chain(self.exports.iter().copied()).collect()
    }

    /// A new variable. The label is only for display, and need not be unique.
    pub fn variable(&mut self, label: &str) -> Argument {
        checkpoint();
        self.labels.push(label.into());
        Argument::Variable(Var(self.labels.len() - 1))
    }

    /// A new variable for each argument, with its label.
    pub fn variables_like(&mut self, arguments: &[Argument]) -> Vec<Argument> {
        let label = |argument: &Argument| {
            argument.variable().map_or("_".into(), |known| Arc::clone(self.label(known)))
        };
        let labels: Vec<_> = arguments.iter().map(label).collect();
        labels.iter().map(|label| self.variable(label)).collect()
    }

    pub fn label(&self, variable: Var) -> &Arc<str> {
        &self.labels[variable.0]
    }

    /// A copy of the rule with new variables.
    pub fn with_fresh_variables(&mut self, rule: &Rule) -> Rule {
        let (mut rule, mut renaming) = (rule.clone(), hashbrown::HashMap::new());
        rule.substitute(|variable| {
            *renaming.entry(variable).or_insert_with(|| {
                self.labels.push(Arc::clone(&self.labels[variable.0]));
                Argument::Variable(Var(self.labels.len() - 1))
            })
        });
        rule
    }

    /// The body that can replace an atom with these `arguments`, as far as `rule` derives its rows.
    pub fn unfolded(&mut self, rule: &Rule, arguments: &[Argument]) -> Vec<Literal> {
        let Rule { head, mut body } = self.with_fresh_variables(rule);
        let pairs = arguments.iter().zip(head).filter(|(argument, _)| **argument != Argument::Any);
        body.extend(pairs.map(|(&argument, derived)| Literal::Same(argument, derived)));
        body
    }

    /// Whether the predicate is free of duplicate rows.
    pub fn is_set(&self, predicate: Predicate) -> bool {
        match predicate {
            Predicate::Quads => true,
            Predicate::Relation(relation) => self[relation].is_set,
        }
    }

    /// For each relation, whether the answer depends on how many times its rules derive a row.
    pub fn multiplicity_matters(&self) -> Vec<bool> {
        let mut counted = vec![false; self.relations.len()];
        let mut waiting = [&[self.output], &self.exports[..]].concat();
        for relation in Strata::of(self).relations() {
            match &self[relation].definition {
                Definition::Aggregate { aggregator, .. } if aggregator.is_selective() => {}
                Definition::Rules(_) => {}
                _ => waiting.extend(self[relation].inputs()),
            }
        }
        while let Some(relation) = waiting.pop() {
            if !self[relation].is_set && !std::mem::replace(&mut counted[relation.0], true) {
                waiting.extend(
                    self[relation]
                        .rules()
                        .iter()
                        .flat_map(Rule::matches)
                        .filter_map(Atom::relation),
                );
            }
        }
        counted
    }

    /// Whether the walks on a cycle gain from small loops of their own. That is so if its rounds may be very
    /// many, or if it has so many rules that each round is costly, however few rows it has.
    pub fn nests_walks(&self, members: &[RelationId]) -> bool {
        const FEW_RULES: usize = 12;
        let is_recursive = |rule: &&Rule| {
            rule.atoms().filter_map(Atom::relation).any(|read| members.contains(&read))
        };
        let rules = members.iter().flat_map(|&member| self[member].rules());
        self.has_large_hierarchy || rules.filter(is_recursive).count() > FEW_RULES
    }

    /// For each relation, how many times it is read from outside its own stratum. Being a root
    /// counts as one use.
    pub fn use_counts(&self, strata: &Strata) -> Vec<usize> {
        let mut uses = vec![0; self.relations.len()];
        for root in self.roots() {
            uses[root.0] = 1;
        }
        for reader in strata.relations() {
            for input in self[reader].inputs() {
                uses[input.0] += usize::from(!strata.in_same_stratum(reader, input));
            }
        }
        uses
    }
}

impl Index<RelationId> for Program {
    type Output = Relation;

    fn index(&self, relation: RelationId) -> &Relation {
        // Every pass over a program comes by here, so this one place makes them all interruptible.
        checkpoint();
        &self.relations[relation.0]
    }
}

impl IndexMut<RelationId> for Program {
    fn index_mut(&mut self, relation: RelationId) -> &mut Relation {
        &mut self.relations[relation.0]
    }
}
