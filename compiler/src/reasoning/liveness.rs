//! Finding the rules that can fire on the data, by abstract interpretation.
//!
//! # Idea
//!
//! Every operator of a loop costs time in every round, even if it never has a row. An ontology uses few
//! kinds of axiom, so most of a regime's rules can be left out. To find them, the program is run on the
//! [shapes](super::summary) of the quads in place of the quads. Negations and filters are taken to hold.
//!
//! # Invariant
//!
//! The shape of every row that the program derives is derived in that run. So a rule that does not fire
//! there cannot fire on any data that the summary covers.
//!
//! # Example
//!
//! ```text
//! the data                               its shapes
//! :kindOf subPropertyOf subClassOf       (resource, subPropertyOf, subClassOf)
//! :Dog :kindOf :Animal                   (resource, resource, resource)
//! ```
//!
//! The rule for subproperties derives (resource, subClassOf, resource), so the one for subclasses is live,
//! though no stated triple has that predicate. The one for inverses is not.

use hashbrown::{HashMap, HashSet};

use super::summary::{AbstractTerm, DataSummary};
use crate::expression::Aggregator;
use crate::program::{
    Argument, Atom, Definition, Literal, Predicate, Program, RelationId, Rule, TripleKey, Var,
};
use crate::terms::{DEFAULT_GRAPH, Kinds};

/// How many rows may be tried. Data that makes the vocabulary's own terms equal can have a million
/// shapes.
const MOST_STEPS: usize = 2_000_000;

type AbstractRow = Vec<AbstractTerm>;

/// Rows, grouped by their predicate, or by whatever else is their last cell but one.
#[derive(Default)]
struct AbstractRelation(HashMap<AbstractTerm, HashSet<AbstractRow>>);

impl AbstractRelation {
    fn insert(&mut self, row: AbstractRow) -> bool {
        let group = row.iter().rev().nth(1).copied().unwrap_or(AbstractTerm::Anything);
        self.0.entry(group).or_default().insert(row)
    }

    fn rows(&self, group: AbstractTerm) -> impl Iterator<Item = &AbstractRow> {
        self.0
            .iter()
            .filter(move |(own, _)| own.intersection(group).is_some())
            .flat_map(|(_, rows)| rows)
    }
}

struct AbstractInterpreter<'a> {
    summary: &'a DataSummary,
    relations: HashMap<Predicate, AbstractRelation>,
    steps: usize,
}

/// For each relation, the shapes of the rows that each of its rules may derive.
pub(super) struct RuleShapes(Vec<Vec<Vec<AbstractRow>>>);

impl RuleShapes {
    /// Analyses a program whose graphs are not split yet. Returns `None` if that would take too long.
    pub fn of(program: &Program, summary: &DataSummary) -> Option<Self> {
        let mut interpreter = AbstractInterpreter { summary, relations: HashMap::new(), steps: 0 };
        interpreter
            .add(Predicate::Quads, summary.shapes.iter().map(|shape| shape.to_vec()).collect());
        // A named graph has no rule for its stated triples yet.
        for (_, graph) in program.graphs.iter().filter(|graph| *graph.0 != DEFAULT_GRAPH) {
            let stated = summary.shapes.iter().map(|shape| shape[1..].to_vec());
            interpreter.add(Predicate::Relation(graph.parts[&TripleKey::Any]), stated.collect());
        }
        loop {
            let (mut shapes, mut has_grown) = (Vec::new(), false);
            for (at, relation) in program.relations.iter().enumerate() {
                let of_rules: Vec<_> = relation
                    .rules()
                    .iter()
                    .map(|rule| interpreter.derive(rule))
                    .collect::<Option<_>>()?;
                let mut rows = interpreter.rows_without_rules(&relation.definition, relation.arity);
                rows.extend(of_rules.iter().flatten().cloned());
                has_grown |= interpreter.add(Predicate::Relation(RelationId(at)), rows);
                shapes.push(of_rules);
            }
            if !has_grown {
                return Some(Self(shapes));
            }
        }
    }

    /// The citations of the rules that may fire.
    pub fn live_citations<'a>(&'a self, program: &'a Program) -> impl Iterator<Item = usize> {
        let rules = program.relations.iter().flat_map(|relation| relation.rules());
        let live = rules.zip(self.0.iter().flatten()).filter(|(_, rows)| !rows.is_empty());
        live.filter_map(|(rule, _)| rule.citation())
    }

    /// Whether the rule at a position of a relation of triples may derive one that has this key.
    pub fn may_derive(&self, relation: RelationId, rule: usize, key: TripleKey) -> bool {
        self.0[relation.0][rule].iter().any(|row| {
            let mut cells = row.iter().zip(key.constants());
            cells.all(|(cell, id)| {
                id.is_none_or(|id| cell.intersection(AbstractTerm::Vocabulary(id)).is_some())
            })
        })
    }
}

impl AbstractInterpreter<'_> {
    /// Returns whether any of the rows is new.
    fn add(&mut self, predicate: Predicate, rows: Vec<AbstractRow>) -> bool {
        let relation = self.relations.entry(predicate).or_default();
        rows.into_iter().fold(false, |is_new, row| relation.insert(row) | is_new)
    }

    fn rows(
        &self,
        predicate: Predicate,
        group: AbstractTerm,
    ) -> impl Iterator<Item = &AbstractRow> {
        self.relations.get(&predicate).into_iter().flat_map(move |relation| relation.rows(group))
    }

    fn rows_without_rules(&self, definition: &Definition, arity: usize) -> Vec<AbstractRow> {
        let extended = |input: RelationId, kept: usize, computed: AbstractTerm| {
            let rows = self.rows(Predicate::Relation(input), AbstractTerm::Anything);
            rows.map(|row| [&row[..kept], &vec![computed; arity - kept]].concat()).collect()
        };
        match *definition {
            Definition::Rules(_) => Vec::new(),
            Definition::Rows(ref rows) => rows
                .iter()
                .map(|row| row.iter().map(|&id| self.summary.abstraction(id)).collect())
                .collect(),
            Definition::Aggregate { input, keys, ref aggregator } => {
                let picks = aggregator.is_selective()
                    || matches!(aggregator, Aggregator::Fold(_) | Aggregator::List(_));
                extended(
                    input,
                    keys,
                    if picks { AbstractTerm::Anything } else { AbstractTerm::Other },
                )
            }
            Definition::TopK { input, .. } => extended(input, arity, AbstractTerm::Other),
            Definition::Copies(input) => extended(input, arity - 1, AbstractTerm::Literal),
            Definition::Input | Definition::Iterate { .. } => {
                vec![vec![AbstractTerm::Anything; arity]]
            }
        }
    }

    /// The rows of a rule's head, or `None` if the steps have run out.
    fn derive(&mut self, rule: &Rule) -> Option<Vec<AbstractRow>> {
        let mut uses = rule.occurrences();
        let positions: HashMap<Var, usize> = uses.keys().copied().zip(0..).collect();
        let value = |bindings: &AbstractRow, argument: Argument| match argument {
            Argument::Variable(variable) => bindings[positions[&variable]],
            Argument::Constant(id) => self.summary.abstraction(id),
            Argument::Any => AbstractTerm::Anything,
        };
        let bind = |mut bindings: AbstractRow, arguments: &[Argument], row: &[AbstractTerm]| {
            for (&argument, &cell) in arguments.iter().zip(row) {
                let narrowed = value(&bindings, argument).intersection(cell)?;
                if let Argument::Variable(variable) = argument {
                    bindings[positions[&variable]] = narrowed;
                }
            }
            Some(bindings)
        };
        let mut solutions: HashSet<AbstractRow> =
            HashSet::from([vec![AbstractTerm::Anything; positions.len()]]);
        let mut steps = self.steps;
        let (atoms, conditions): (Vec<_>, Vec<_>) =
            rule.body.iter().partition(|literal| literal.atom().is_some());
        for literal in atoms.into_iter().chain(conditions) {
            let mut next = Vec::new();
            for bindings in solutions {
                match literal {
                    Literal::Match(Atom { predicate, arguments })
                    | Literal::Exists(Atom { predicate, arguments }) => {
                        let group = arguments.iter().rev().nth(1).copied().unwrap_or(Argument::Any);
                        for row in self.rows(*predicate, value(&bindings, group)) {
                            steps = Some(steps + 1).filter(|&steps| steps < MOST_STEPS)?;
                            let fits = |(&argument, &cell)| {
                                value(&bindings, argument).intersection(cell).is_some()
                            };
                            if arguments.iter().zip(row).all(fits) {
                                next.extend(bind(bindings.clone(), arguments, row));
                            }
                        }
                    }
                    Literal::Assign(target, formula, arguments)
                        if !formula.may_be_iri(arguments.len()) =>
                    {
                        next.extend(bind(bindings, &[*target], &[AbstractTerm::Other]));
                    }
                    Literal::OfKind(argument, kinds)
                        if !value(&bindings, *argument).may_be(*kinds) => {}
                    Literal::OfKind(argument, kinds) if kinds.is_within(Kinds::LITERAL) => {
                        next.extend(bind(bindings, &[*argument], &[AbstractTerm::Literal]));
                    }
                    Literal::Different(left, right) if matches!(value(&bindings, *left), same @ AbstractTerm::Vocabulary(_) if same == value(&bindings, *right)) =>
                        {}
                    _ => next.push(bindings),
                }
            }
            // Forgetting the variables that are done with keeps a long rule's solutions few.
            for variable in literal.variables() {
                let left = uses.entry(variable).or_default();
                *left -= 1;
                if *left == 0 {
                    next.iter_mut().for_each(|bindings| {
                        bindings[positions[&variable]] = AbstractTerm::Anything
                    });
                }
            }
            solutions = next.into_iter().collect();
        }
        let head = |bindings| rule.head.iter().map(|&argument| value(bindings, argument)).collect();
        let rows = solutions.iter().map(head).collect();
        self.steps = steps;
        Some(rows)
    }
}
