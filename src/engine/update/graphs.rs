//! The operations on whole graphs: `CREATE`, `CLEAR`, `DROP`, `ADD`, `COPY` and `MOVE`.
//!
//! The dataset is only a set of quads, but SPARQL lets a named graph exist while it is empty. Such
//! a graph is recorded by a [`graph_declaration`], which is a quad in the reserved graph
//! [`DECLARED_GRAPHS`]. A named graph exists if it has a triple or a declaration.

use std::sync::Arc;

use oxrdf::NamedNode;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::expression::Environment;
use sparflow_compiler::program::{Argument, Atom, Literal, Program, Rule};
use sparflow_compiler::syntax::ast::{GraphTarget, Transfer};
use sparflow_compiler::terms::{DECLARED_GRAPHS, DEFAULT_GRAPH, Id, graph_declaration};
use sparflow_dataflows::{Edits, Quad, Updates};

use crate::engine::{Engine, Transaction};
use crate::formats::input::graph_id;

impl Transaction<'_> {
    /// Makes a named graph exist, if the transaction has put no triple in it.
    pub(crate) fn declare_graph(&mut self, graph: Id) {
        if graph != DEFAULT_GRAPH
            && !self.quads.iter().any(|(quad, &is_present)| quad[0] == graph && is_present)
        {
            self.quads.insert(graph_declaration(graph), true);
        }
    }

    pub(super) fn create(&mut self, name: &NamedNode) -> Result<()> {
        let graph = self.graph_id(Some(name));
        if self.has_graph(graph)? {
            return Err(Error::new(
                ErrorKind::Conflict,
                format!("the graph {name} exists already"),
            ));
        }
        self.quads.insert(graph_declaration(graph), true);
        Ok(())
    }

    pub(super) fn clear(&mut self, graphs: &GraphTarget, drops: bool) -> Result<()> {
        let only = if let GraphTarget::One(name) = graphs {
            Some(self.graph_id(name.as_ref()))
        } else {
            None
        };
        self.clear_graphs(only, !matches!(graphs, GraphTarget::Named), drops)
    }

    /// Removes the triples of the graph `only`, or with `None` of all graphs. The default graph is
    /// spared unless `includes_default`. A named graph goes on existing, empty, unless `drops`.
    pub(crate) fn clear_graphs(
        &mut self,
        only: Option<Id>,
        includes_default: bool,
        drops: bool,
    ) -> Result<()> {
        for quad in self.read_quads(only)? {
            match quad[0] {
                DEFAULT_GRAPH if !includes_default => {}
                DECLARED_GRAPHS if !drops => {}
                DEFAULT_GRAPH | DECLARED_GRAPHS => drop(self.quads.insert(quad, false)),
                graph => self.quads.extend([(quad, false), (graph_declaration(graph), !drops)]),
            }
        }
        if drops && let Some(graph) = only {
            self.quads.insert(graph_declaration(graph), false);
        }
        Ok(())
    }

    /// Runs an `ADD`, a `COPY` or a `MOVE`. `None` is the default graph.
    pub(super) fn transfer(
        &mut self,
        how: Transfer,
        from: Option<&NamedNode>,
        to: Option<&NamedNode>,
    ) -> Result<()> {
        let (source, target) = (self.graph_id(from), self.graph_id(to));
        if source == target {
            return Ok(());
        }
        if let Some(name) = from
            && !self.has_graph(source)?
        {
            return Err(Error::new(
                ErrorKind::Conflict,
                format!("the graph {name} does not exist"),
            ));
        }
        let quads = self.read_quads(Some(source))?;
        if how != Transfer::Add {
            self.clear_graphs(Some(target), true, true)?;
        }
        if how == Transfer::Move {
            self.clear_graphs(Some(source), true, true)?;
        }
        if quads.is_empty() {
            self.declare_graph(target);
        }
        self.quads.extend(
            quads.into_iter().map(|[_, subject, predicate, object]| {
                ([target, subject, predicate, object], true)
            }),
        );
        Ok(())
    }

    pub(crate) fn graph_id(&self, name: Option<&NamedNode>) -> Id {
        graph_id(name.map(NamedNode::as_ref), self.engine.dictionary())
    }

    /// Whether the graph has a triple, or was declared.
    pub(crate) fn has_graph(&self, graph: Id) -> Result<bool> {
        Ok(graph == DEFAULT_GRAPH || !self.run_program(graph_exists_program(graph))?.is_empty())
    }

    /// The quads of the graph `only`, or with `None` all quads, after the transaction's changes so
    /// far.
    pub(in crate::engine) fn read_quads(&self, only: Option<Id>) -> Result<Vec<Quad>> {
        let mut program = Program::default();
        let mut quad = ["g", "s", "p", "o"].map(|label| program.variable(label));
        quad[0] = only.map_or(quad[0], Argument::Constant);
        program.output = program.declare("quads", 4, false);
        program.set_rules(
            program.output,
            [Rule { head: quad.into(), body: vec![Literal::Match(Atom::quad(quad))] }],
        );
        Ok(self
            .run_program(program)?
            .iter()
            .map(|(row, _)| std::array::from_fn(|place| row[place]))
            .collect())
    }

    /// Runs a program once, over the committed data with the transaction's changes applied.
    fn run_program(&self, program: Program) -> Result<Updates> {
        let environment = Environment::for_update(Arc::clone(self.engine.dictionary()));
        self.engine.rows_of(program, self.uncommitted(), environment, &self.allowance)
    }
}

impl Engine {
    /// As [`Transaction::has_graph`], at the latest epoch.
    pub(crate) fn has_graph(&self, name: Option<&NamedNode>) -> Result<bool> {
        let _pin = self.dictionary().pin();
        let graph = graph_id(name.map(NamedNode::as_ref), self.dictionary());
        if graph == DEFAULT_GRAPH {
            return Ok(true);
        }
        let environment = self.environment(Arc::clone(self.dictionary()));
        let rows = self.rows_of(
            graph_exists_program(graph),
            Edits::default(),
            environment,
            &self.allowance(),
        )?;
        Ok(!rows.is_empty())
    }
}

/// A program that has a row if a named graph exists.
fn graph_exists_program(graph: Id) -> Program {
    let mut program = Program::default();
    let [subject, predicate, object] = ["s", "p", "o"].map(|label| program.variable(label));
    let quads = [
        [Argument::Constant(graph), subject, predicate, object],
        graph_declaration(graph).map(Argument::Constant),
    ];
    program.output = program.declare("graph", 0, true);
    program.set_rules(
        program.output,
        quads.map(|quad| Rule { head: Vec::new(), body: vec![Literal::Match(Atom::quad(quad))] }),
    );
    program
}
