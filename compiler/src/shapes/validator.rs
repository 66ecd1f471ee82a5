//! The relations that all constraints share: targets, focus nodes and their values.
//!
//! ```text
//! focus(s, f)     :-  target(s, f).
//! focus(t, v)     :-  value(s, f, v), refers(s, t).
//! value(s, f, v)  :-  focus(s, f), predicate(s, p), triple(f, p, v).      and likewise for other paths
//! ```
//!
//! None of these depends on what conforms. A *violation* has five columns: the constraint, the focus node, the value, the
//! predicate if the constraint finds one of its own, and whatever else tells it from another. The last three may be unbound.

use std::sync::Arc;

use indexmap::IndexSet;
use oxrdf::vocab::{rdf, rdfs};
use oxrdf::{Term, TermRef};

use super::ShapeSet;
use super::model::{Constraint, Target, Test};
use super::paths::Automaton;
use crate::error::Result;
use crate::expression::Formula;
use crate::program::{
    Argument, Atom, Citation, Definition, FactKind, Literal, Program, RelationId, Role, Rule,
};
use crate::syntax::ast::PropertyPath;
use crate::syntax::functions::Library;
use crate::terms::{DEFAULT_GRAPH, Dictionary, Id, UNBOUND, position_to_id};

pub(super) const NOTHING: Argument = Argument::Constant(UNBOUND);

pub(super) fn has<const N: usize>(relation: RelationId, arguments: [Argument; N]) -> Literal {
    Literal::Match(Atom::of(relation, arguments))
}

pub(super) fn lacks<const N: usize>(relation: RelationId, arguments: [Argument; N]) -> Literal {
    Literal::NotExists(Atom::of(relation, arguments))
}

pub(super) fn assign<const N: usize>(
    target: Argument,
    formula: Formula,
    arguments: [Argument; N],
) -> Literal {
    Literal::Assign(target, Arc::new(formula), arguments.into())
}

pub(super) fn test<const N: usize>(formula: Formula, arguments: [Argument; N]) -> Literal {
    Literal::Test(Arc::new(formula), arguments.into())
}

pub(super) fn number(position: usize) -> Argument {
    Argument::Constant(position_to_id(position))
}

/// Lowers some of the shapes of one set.
pub(super) struct Validator<'a> {
    pub program: &'a mut Program,
    pub dictionary: &'a Dictionary,
    pub library: &'a Library,
    pub set: &'a ShapeSet,
    /// The shapes that are checked, with all that they refer to.
    pub shapes: IndexSet<usize>,
    /// Their constraints, each with its shape. A constraint's number is its position here.
    pub constraints: Vec<(usize, &'a Constraint)>,
    /// For the conditions of rules, which may be on a cycle with the data: the triples of just the predicates in use.
    edges: Option<RelationId>,
    edge_predicates: IndexSet<Id>,
    /// A node, and one of its classes that some shape names.
    pub instance: RelationId,
    pub target: RelationId,
    pub focus: RelationId,
    pub value: RelationId,
    pub violation: RelationId,
    /// A constraint, a focus node, the last column of a violation, and a message for it.
    pub message: RelationId,
}

impl<'a> Validator<'a> {
    /// Defines the targets of the `targeted` shapes, and the values of the focus nodes of the `checked` ones. The caller
    /// gives `focus` its first rows.
    pub fn new(
        program: &'a mut Program,
        (dictionary, library): (&'a Dictionary, &'a Library),
        set: &'a ShapeSet,
        [targeted, checked]: [&[usize]; 2],
        is_for_rules: bool,
    ) -> Result<Self> {
        let (mut shapes, mut constraints, mut next) =
            (IndexSet::from_iter(checked.iter().copied()), Vec::new(), 0);
        while let Some(&shape) = shapes.get_index(next) {
            constraints
                .extend(set.shapes[shape].constraints.iter().map(|constraint| (shape, constraint)));
            shapes.extend(
                set.shapes[shape]
                    .constraints
                    .iter()
                    .flat_map(|constraint| constraint.test.shapes()),
            );
            next += 1;
        }
        let mut validator = Self {
            edges: is_for_rules.then(|| program.declare("edges", 3, false)),
            edge_predicates: IndexSet::new(),
            instance: program.declare("instances", 2, true),
            target: program.declare("targets", 2, true),
            focus: program.declare("focus nodes", 2, true),
            value: program.declare("value nodes", 3, true),
            violation: program.declare("violations", 5, false),
            message: program.declare("messages", 4, false),
            program,
            dictionary,
            library,
            set,
            shapes,
            constraints,
        };
        validator.define_targets(targeted)?;
        validator.define_values();
        Ok(validator)
    }

    pub fn is_for_rules(&self) -> bool {
        self.edges.is_some()
    }

    pub fn variables<const N: usize>(&mut self, labels: [&str; N]) -> [Argument; N] {
        labels.map(|label| self.program.variable(label))
    }

    pub fn id<'t>(&self, term: impl Into<TermRef<'t>>) -> Id {
        self.dictionary.intern(term)
    }

    /// Adds a rule, unless it reads an empty table.
    pub fn rule<const N: usize>(
        &mut self,
        relation: RelationId,
        head: [Argument; N],
        body: impl IntoIterator<Item = Literal>,
    ) {
        let rule = Rule { head: head.into(), body: body.into_iter().collect() };
        if self.program[relation].role == Role::Plain {
            self.program[relation].role = Role::Shared;
        }
        if !rule.matches().filter_map(Atom::relation).any(|read| self.is_empty(read)) {
            self.program.add_rules(relation, [rule]);
        }
    }

    /// Adds a rule for the triples of a graph. It cites the shapes, for proofs and so that plans are replaced with them.
    pub fn conclude(
        &mut self,
        (relation, graph): (RelationId, Id),
        triple: [Argument; 3],
        body: impl IntoIterator<Item = Literal>,
    ) {
        let cite = self.program.cite(Citation {
            origin: Arc::clone(&self.set.origin),
            conclusion: FactKind::Triple(graph),
        });
        self.rule(relation, triple, body.into_iter().chain([cite]));
    }

    pub fn is_empty(&self, table: RelationId) -> bool {
        matches!(&self.program[table].definition, Definition::Rows(rows) if rows.is_empty())
    }

    /// A set that has one rule.
    pub fn derived<const N: usize>(
        &mut self,
        name: &str,
        head: [Argument; N],
        body: impl IntoIterator<Item = Literal>,
    ) -> RelationId {
        let relation = self.program.declare(name, N, true);
        self.rule(relation, head, body);
        if self.program[relation].rules().is_empty() {
            self.program[relation].definition = Definition::Rows(Arc::default());
        }
        relation
    }

    pub fn table<const N: usize>(
        &mut self,
        name: &str,
        rows: impl IntoIterator<Item = [Id; N]>,
    ) -> RelationId {
        let rows = IndexSet::<[Id; N]>::from_iter(rows).into_iter().map(Vec::from).collect();
        self.program.add(name, N, true, Definition::Rows(rows))
    }

    /// A table whose rows are a constraint, its shape, and each parameter that `parameters` gives for its number and test.
    pub fn constraint_table(
        &mut self,
        name: &str,
        parameters: impl Fn(usize, &Test) -> Vec<Id>,
    ) -> RelationId {
        let rows = self.constraints.iter().enumerate().flat_map(|(at, &(shape, constraint))| {
            parameters(at, &constraint.test)
                .into_iter()
                .map(move |parameter| [position_to_id(at), position_to_id(shape), parameter])
        });
        self.table(name, Vec::from_iter(rows))
    }

    /// Matches a triple of the data whose predicate comes from a column of a table.
    pub fn triple(
        &mut self,
        triple: [Argument; 3],
        (table, column): (RelationId, usize),
    ) -> Vec<Literal> {
        let Some(edges) = self.edges else { return self.program.matching(DEFAULT_GRAPH, triple) };
        let Definition::Rows(rows) = self.program[table].definition.clone() else {
            unreachable!("a table has rows")
        };
        for row in rows.iter() {
            if self.edge_predicates.insert(row[column]) {
                let [subject, _, object] = self.program.triple_variables();
                let edge = [subject, Argument::Constant(row[column]), object];
                self.rule(edges, edge, self.program.matching(DEFAULT_GRAPH, edge));
            }
        }
        vec![has(edges, triple)]
    }

    fn define_targets(&mut self, targeted: &[usize]) -> Result<()> {
        let [shape, node, class, below, above, predicate, other] =
            self.variables(["shape", "node", "class", "below", "above", "p", "other"]);
        let (set, dictionary) = (self.set, self.dictionary);
        let all = || {
            targeted
                .iter()
                .flat_map(|&at| set.shapes[at].targets.iter().map(move |target| (at, target)))
        };
        let rows = |term: fn(&Target) -> Option<&Term>| {
            all().filter_map(move |(at, target)| {
                Some([position_to_id(at), dictionary.intern(term(target)?)])
            })
        };
        let nodes = self.table(
            "sh:targetNode",
            rows(|target| if let Target::Node(term) = target { Some(term) } else { None }),
        );
        self.rule(self.target, [shape, node], [has(nodes, [shape, node])]);
        let of_classes =
            || rows(|target| if let Target::Class(term) = target { Some(term) } else { None });
        let classes = self.table("sh:targetClass", of_classes());
        self.rule(
            self.target,
            [shape, node],
            [has(classes, [shape, class]), has(self.instance, [node, class])],
        );
        let subjects = self.table(
            "sh:targetSubjectsOf",
            rows(|target| if let Target::SubjectsOf(term) = target { Some(term) } else { None }),
        );
        let objects = self.table(
            "sh:targetObjectsOf",
            rows(|target| if let Target::ObjectsOf(term) = target { Some(term) } else { None }),
        );
        for (table, triple) in
            [(subjects, [node, predicate, other]), (objects, [other, predicate, node])]
        {
            let body = self.triple(triple, (table, 1));
            self.rule(
                self.target,
                [shape, node],
                body.into_iter().chain([has(table, [shape, predicate])]),
            );
        }
        for (at, target) in all() {
            if let Target::Select(query) = target {
                self.add_sparql_target(at, query)?;
            }
        }

        let required = self.constraints.iter().filter_map(|(_, it)| {
            if let Test::Class(term) = &it.test { Some([dictionary.intern(term)]) } else { None }
        });
        let named = Vec::from_iter(of_classes().map(|[_, class]| [class]).chain(required));
        if !named.is_empty() {
            let named = self.table("classes", named);
            let subclass = self.derived("subclasses", [class, class], [has(named, [class])]);
            let [is_below, is_a] =
                [rdfs::SUB_CLASS_OF, rdf::TYPE].map(|iri| Argument::Constant(self.id(iri)));
            for (relation, link) in [(subclass, is_below), (self.instance, is_a)] {
                let body = self.program.matching(DEFAULT_GRAPH, [below, link, above]);
                self.rule(
                    relation,
                    [below, class],
                    body.into_iter().chain([has(subclass, [above, class])]),
                );
            }
        }
        Ok(())
    }

    fn define_values(&mut self) {
        let (mut node_shapes, mut links, mut ends) = (Vec::new(), Vec::new(), Vec::new());
        let (mut automaton, set) = (Automaton::default(), self.set);
        for &at in &self.shapes {
            match &set.shapes[at].path {
                None => node_shapes.push([position_to_id(at)]),
                Some(PropertyPath::Link(link)) => links.push([position_to_id(at), self.id(link)]),
                Some(path) => {
                    let (first, last) = (automaton.new_state(), automaton.new_state());
                    automaton.add(first, path, last, false);
                    ends.push([at, first, last].map(position_to_id));
                }
            }
        }
        let [shape, focus, value, predicate, inner, state, next, node, other] = self
            .variables(["shape", "focus", "value", "p", "inner", "state", "next", "node", "other"]);
        let node_shapes = self.table("node shapes", node_shapes);
        self.rule(
            self.value,
            [shape, focus, focus],
            [has(self.focus, [shape, focus]), has(node_shapes, [shape])],
        );
        let links = self.table("sh:path", links);
        let body = self.triple([focus, predicate, value], (links, 1));
        self.rule(
            self.value,
            [shape, focus, value],
            body.into_iter()
                .chain([has(self.focus, [shape, focus]), has(links, [shape, predicate])]),
        );

        if !ends.is_empty() {
            let ends = self.table("paths", ends);
            let reached = self.derived(
                "along paths",
                [state, focus, focus],
                [has(self.focus, [shape, focus]), has(ends, [shape, state, other])],
            );
            let skips =
                self.table("skips", automaton.skips.iter().map(|skip| skip.map(position_to_id)));
            self.rule(
                reached,
                [next, focus, node],
                [has(reached, [state, focus, node]), has(skips, [state, next])],
            );
            for (steps, triple) in
                automaton.steps.iter().zip([[node, predicate, value], [value, predicate, node]])
            {
                let rows = Vec::from_iter(steps.iter().map(|&(from, link, to)| {
                    [position_to_id(from), self.id(link), position_to_id(to)]
                }));
                let steps = self.table("steps", rows);
                let body = self.triple(triple, (steps, 1));
                let before =
                    [has(reached, [state, focus, node]), has(steps, [state, predicate, next])];
                self.rule(reached, [next, focus, value], body.into_iter().chain(before));
            }
            self.rule(
                self.value,
                [shape, focus, value],
                [has(reached, [state, focus, value]), has(ends, [shape, other, state])],
            );
        }

        let references = self.constraints.iter().flat_map(|&(at, it)| {
            it.test.shapes().iter().map(move |&inner| [at, inner].map(position_to_id))
        });
        let refers = self.table("references", Vec::from_iter(references));
        self.rule(
            self.focus,
            [inner, value],
            [has(self.value, [shape, focus, value]), has(refers, [shape, inner])],
        );
    }
}
