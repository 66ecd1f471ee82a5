//! Splitting a catalog's program in two, so that its conclusions are derived once for all queries.
//!
//! The *writer* derives some parts of the graphs, and exports them as quads. The *reader* is the same
//! program, in which those parts are defined as the exported quads. A query is added to the reader, so it
//! finds them in indexes, like stated triples. Whatever is not stored keeps its rules, and is derived on
//! demand from what is.
//!
//! ```text
//! the catalog   ancestor(x, y) :- parent(x, y).   ancestor(x, z) :- ancestor(x, y), parent(y, z).
//! the writer    those rules, and   export(G, x, :ancestor, y) :- ancestor(x, y).
//! the reader    ancestor(x, y) :- quads(G, x, :ancestor, y).
//! ```
//!
//! A regime has its facts stored, and not the closures of its hierarchies. The writer also checks the
//! constraints, and exports one violation while there is any.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::CompiledCatalog;
use crate::error::ErrorKind;
use crate::expression::{Formula, Function};
use crate::program::{
    Argument, Atom, Constraint, Definition, Literal, Program, RelationId, Role, Rule, Strata,
    TripleKey, Violation,
};
use crate::terms::{
    DEFAULT_GRAPH, EXPANDED_DEFAULT_GRAPH, Id, REPRESENTATIVES, STORED_VIOLATION, UNBOUND,
    position_to_id, stored_graph,
};

/// What is stored, or left to demand, as a whole.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum StorageUnit {
    /// The triples of a graph that have a key.
    Triples(Id, TripleKey),
    Constraints,
}

pub struct StoragePlan {
    pub writer: Program,
    /// The unit that each of the writer's exports belongs to.
    pub units: Vec<StorageUnit>,
    /// The name of each derived graph, and the exported graph in which its triples are.
    pub graphs: Vec<(Id, Id)>,
    pub reader: CompiledCatalog,
    /// The units that cannot be stored, since how far their chase must go depends on the query.
    pub chased: Vec<StorageUnit>,
}

/// The relations of a regime, which its rules name.
#[derive(Clone, Copy)]
pub(super) struct RegimeRelations {
    pub facts: RelationId,
    pub entailed: RelationId,
    /// Each term that is equal to another, with its representatives so far, if those are used.
    pub representatives: Option<RelationId>,
}

impl CompiledCatalog {
    /// The plan that stores all that can be, but for the `excluded` units.
    pub fn storage_plan(&self, excluded: &BTreeSet<StorageUnit>) -> StoragePlan {
        let mut writer = self.program.clone();
        writer.output = writer.declare("nothing", 0, false);
        writer.constraints.clear();
        let reader = Self { proves: false, ..self.clone() };
        let mut plan = StoragePlan {
            writer,
            units: Vec::new(),
            graphs: Vec::new(),
            reader,
            chased: Vec::new(),
        };
        let is_chased = chased_relations(&self.program);
        let named = self.program.graphs.keys().filter(|&&name| name != DEFAULT_GRAPH);
        let default = self.program.graphs.keys().filter(|&&name| name == DEFAULT_GRAPH);
        for (&name, position) in default.zip(0..).chain(named.zip(1..)) {
            plan.graphs.push((name, stored_graph(position)));
            let can_store = |plan: &mut StoragePlan, key: TripleKey, part: RelationId| {
                let unit = StorageUnit::Triples(name, key);
                plan.chased.extend(is_chased[part.0].then_some(unit));
                !is_chased[part.0] && !excluded.contains(&unit)
            };
            match self.regime.filter(|_| name == DEFAULT_GRAPH) {
                Some(regime) if can_store(&mut plan, TripleKey::Any, regime.facts) => {
                    plan.store_facts(regime)
                }
                Some(_) => {}
                None => plan.store_parts(name, stored_graph(position), can_store),
            }
        }
        // Constraints over triples that are not stored would have the writer derive those in full.
        if excluded.is_empty() && !plan.units.is_empty() {
            plan.export_constraints(&is_chased);
        }
        plan.reader.forget_unused_rules();
        plan
    }

    /// Every query copies the program, so the rules that only the writer needs are worth removing.
    fn forget_unused_rules(&mut self) {
        let graphs = self.program.graphs.values();
        let of_graphs =
            graphs.flat_map(|graph| graph.parts.values().chain(&graph.open).chain(&graph.others));
        let of_catalog = self
            .outputs
            .values()
            .chain(&self.marked)
            .chain(&self.outside)
            .chain(self.overestimates.values());
        let constraints = self.program.constraints.iter().map(|constraint| &constraint.relation);
        let roots = Vec::from_iter(of_graphs.chain(of_catalog).chain(constraints).copied());
        let strata = Strata::from_roots(&self.program, &roots);
        for (at, relation) in self.program.relations.iter_mut().enumerate() {
            if strata.stratum_of(RelationId(at)).is_none() {
                relation.definition = Definition::Rules(Vec::new());
            }
        }
    }
}

impl StoragePlan {
    /// Stores the widest parts of a graph that `can_store` accepts. Narrower ones are read from those.
    fn store_parts(
        &mut self,
        name: Id,
        stored: Id,
        can_store: impl Fn(&mut Self, TripleKey, RelationId) -> bool,
    ) {
        let graph = self.writer.graphs[&name].clone();
        // Storing all triples would copy the stated ones, which pays only if some head has no part.
        let has_part = |head: &TripleKey| {
            head.constants()[1]
                .is_some_and(|id| graph.parts.contains_key(&TripleKey::Predicate(id)))
        };
        let is_worthwhile = |key: TripleKey| match key {
            TripleKey::Any => !graph.heads.iter().all(has_part),
            _ => graph.above_heads.contains(&key),
        };
        let mut stored_keys = BTreeSet::new();
        // Wider keys sort first.
        for (&key, &part) in BTreeMap::from_iter(&graph.parts) {
            if key.widening().any(|wider| stored_keys.contains(&wider)) {
                read_stored(&mut self.reader.program, part, stored, key);
            } else if is_worthwhile(key) && can_store(self, key, part) {
                self.store(name, key, part, stored);
                stored_keys.insert(key);
            }
        }
    }

    fn store_facts(
        &mut self,
        RegimeRelations { facts, entailed, representatives }: RegimeRelations,
    ) {
        self.store(DEFAULT_GRAPH, TripleKey::Any, facts, stored_graph(0));
        if let Some(history) = representatives {
            self.export_representatives(facts, history);
            read_stored(&mut self.reader.program, entailed, EXPANDED_DEFAULT_GRAPH, TripleKey::Any);
        }
        self.reader
            .program
            .graphs
            .entry(DEFAULT_GRAPH)
            .and_modify(|graph| graph.others = Some(entailed));
    }

    fn store(&mut self, name: Id, key: TripleKey, part: RelationId, stored: Id) {
        let mut rule = self.writer.copy_rule(part).with_head_constants(&key.constants());
        rule.head.insert(0, Argument::Constant(stored));
        self.export(StorageUnit::Triples(name, key), vec![rule]);
        read_stored(&mut self.reader.program, part, stored, key);
    }

    fn export(&mut self, unit: StorageUnit, rules: Vec<Rule>) {
        let quads = self.writer.define("stored", 4, false, rules);
        self.writer.exports.push(quads);
        self.units.push(unit);
    }

    /// Exports the one final representative of every term.
    fn export_representatives(&mut self, facts: RelationId, history: RelationId) {
        let mut rules = vec![self.writer.copy_rule(history)];
        for end in [0, 2] {
            let rule = self.writer.copy_rule(facts);
            rules.push(Rule { head: vec![rule.head[end]; 2], ..rule });
        }
        let least = self.writer.define("representatives", 2, true, rules);
        self.writer[least].role = Role::Least;
        let (rule, link) = (self.writer.copy_rule(least), Argument::Constant(REPRESENTATIVES));
        self.export(
            StorageUnit::Triples(DEFAULT_GRAPH, TripleKey::Any),
            vec![Rule { head: vec![link, rule.head[0], link, rule.head[1]], ..rule }],
        );
    }

    /// Moves the constraints to the writer, and gives the reader one that reads their outcome.
    fn export_constraints(&mut self, is_chased: &[bool]) {
        let reader = &mut self.reader.program;
        let moved =
            Vec::from_iter(reader.constraints.extract_if(.., |it| !is_chased[it.relation.0]));
        let Some(width) = moved.iter().map(|it| 1 + reader[it.relation].arity).max() else {
            return;
        };
        let numbered = Vec::from_iter(moved.iter().enumerate().map(|(number, constraint)| {
            let mut rule = self.writer.copy_rule(constraint.relation);
            rule.head.insert(0, Argument::Constant(position_to_id(number)));
            rule.head.resize(width, Argument::Constant(UNBOUND));
            rule
        }));
        let input = self.writer.define("violations", width, false, numbered);
        let first =
            Definition::TopK { input, keys: 0, order: Vec::new(), offset: 0, limit: Some(1) };
        let first = self.writer.add("first violation", width, false, first);
        let (row, marker) = (self.writer.copy_rule(first), Argument::Constant(STORED_VIOLATION));
        let cells = row.head.iter().enumerate().map(|(position, &cell)| Rule {
            head: vec![marker, Argument::Constant(position_to_id(position)), marker, cell],
            body: row.body.clone(),
        });

        let [position, _, cell] = reader.triple_variables();
        let body = vec![Literal::Match(Atom::quad([marker, position, marker, cell]))];
        let relation =
            reader.define("violation", 2, false, [Rule { head: vec![position, cell], body }]);
        let stored = moved.into_iter().map(|constraint| constraint.violation).collect();
        let violation = Violation {
            stored,
            ..Violation::without_facts(ErrorKind::Inconsistent, String::new())
        };
        reader.constraints.push(Constraint { relation, violation: Arc::new(violation) });
        self.export(StorageUnit::Constraints, cells.collect());
    }
}

/// Defines a relation as the stored triples that have a key.
fn read_stored(program: &mut Program, relation: RelationId, graph: Id, key: TripleKey) {
    let rule = program.stated_triples_rule(graph).with_head_constants(&key.constants());
    program.set_rules(relation, [rule]);
    program[relation].role = Role::Plain;
}

/// For each relation, whether it depends on a bounded chase.
fn chased_relations(program: &Program) -> Vec<bool> {
    let invents = |literal: &Literal| matches!(literal, Literal::Assign(_, formula, _) if matches!(**formula, Formula::Call(Function::InventWithin, _)));
    let mut is_chased = vec![false; program.relations.len()];
    let all = Vec::from_iter((0..program.relations.len()).map(RelationId));
    for group in &Strata::from_roots(program, &all).groups {
        let is_any = group.iter().any(|&member| {
            program[member].inputs().iter().any(|input| is_chased[input.0])
                || program[member].rules().iter().flat_map(|rule| &rule.body).any(invents)
        });
        group.iter().for_each(|member| is_chased[member.0] = is_any);
    }
    is_chased
}
