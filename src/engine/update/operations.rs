//! Running the operations. Each one's `WHERE` is a query over the data as the transaction has it.

use std::sync::Arc;

use oxrdf::NamedNode;
use sparflow_compiler::error::{Error, ErrorKind, Result};
use sparflow_compiler::expression::Environment;
use sparflow_compiler::lower::{LoweringContext, lower_where};
use sparflow_compiler::program::{Argument, Atom, Literal, Program, Rule};
use sparflow_compiler::syntax::ast::{self, GraphTarget, Operation, Transfer, Where};
use sparflow_compiler::terms::{
    DECLARED_GRAPHS, DEFAULT_GRAPH, DEFAULT_GRAPH_IRI, Dictionary, Id, declaration,
};
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Edits, Quad, Updates};

use super::template::Template;
use super::{Context, Update};
use crate::connectors::fetch;
use crate::engine::job::Job;
use crate::engine::{Engine, Transaction};

impl Transaction<'_> {
    /// Runs all of a request's operations in order. If one fails, the request changes nothing.
    pub fn update(&mut self, update: &Update) -> Result<()> {
        let (before, written) = (self.quads.clone(), &update.0);
        let request = written.linked(&self.compiled_catalog()?.catalog.library)?;
        let mut operations = request.body.iter();
        operations
            .try_for_each(|operation| self.operate(operation, (&request.header, &written.bindings)))
            .map_err(|error| {
                self.quads = before;
                error.in_file(written.name())
            })
    }

    fn operate(&mut self, operation: &Operation, text: Context<'_>) -> Result<()> {
        let (outcome, silent) = match operation {
            Operation::Modify { delete, insert, pattern } => {
                (self.modify(delete, insert, pattern.as_deref(), text), false)
            }
            Operation::Load { source, graph, silent } => {
                (self.load_url(source, graph.as_ref()), *silent)
            }
            Operation::Create { graph, silent } => (self.create(graph), *silent),
            Operation::Clear { graphs, drop, silent } => (self.clear(graphs, *drop), *silent),
            Operation::Transfer { how, from, to, silent } => {
                (self.transfer(*how, from.as_ref(), to.as_ref()), *silent)
            }
        };
        // `SILENT` excuses the operation's own failure, and not the engine's.
        outcome.or_else(|error| match error.kind() {
            ErrorKind::Limit | ErrorKind::Timeout | ErrorKind::Internal => Err(error),
            _ => silent.then_some(()).ok_or(error),
        })
    }

    fn modify(
        &mut self,
        delete: &[ast::QuadTemplate],
        insert: &[ast::QuadTemplate],
        pattern: Option<&Where>,
        text: Context<'_>,
    ) -> Result<()> {
        let dictionary = self.engine.dictionary();
        let (mut solutions, mut names) = (Updates::new(0), &[][..]);
        match pattern {
            Some(clause) => {
                (solutions, names) = (self.solutions(text, clause)?, &clause.select.projection)
            }
            None => solutions.add([], 1),
        }
        for (template, is_present) in [(delete, false), (insert, true)] {
            let template = Template::new(template, names, text, dictionary);
            for (solution, copies) in solutions.iter() {
                for _ in 0..if template.has_new_nodes() { copies } else { 1 } {
                    self.quads
                        .extend(template.fill(solution, dictionary).map(|quad| (quad, is_present)));
                    self.check_growth()?;
                }
            }
        }
        Ok(())
    }

    fn solutions(&self, text: Context<'_>, clause: &Where) -> Result<Updates> {
        let (engine, compiled_catalog, uncommitted) =
            (self.engine, self.compiled_catalog()?, self.uncommitted());
        let environment = Environment::for_update(Arc::clone(engine.dictionary()));
        let program = engine.lower_with_services(&environment, &uncommitted, |services| {
            let setting = LoweringContext {
                dictionary: engine.dictionary(),
                rules: &compiled_catalog.program,
                services: Some(services),
                bindings: text.1,
                has_dynamic_parameters: false,
            };
            lower_where(text.0, clause, setting)
        })?;
        Job::new(engine, program, Mode::OneShot, environment).run(uncommitted)
    }

    /// Looks at the memory now and then, since a template can multiply its solutions.
    fn check_growth(&self) -> Result<()> {
        let is_about_to_grow =
            self.quads.len() > 1 << 16 && self.quads.capacity() - self.quads.len() < 64;
        if is_about_to_grow { self.engine.0.options.budget.check_memory() } else { Ok(()) }
    }

    fn load_url(&mut self, url: &NamedNode, graph: Option<&NamedNode>) -> Result<()> {
        let options = &self.engine.0.options;
        let source = fetch(url, &options.permits, options.budget.timeout)?;
        self.load(match graph {
            Some(graph) => source.graph(graph.clone()),
            None => source,
        })
    }

    /// Makes a named graph exist, if the transaction has put no triple in it.
    pub(crate) fn declare(&mut self, graph: Id) {
        if graph != DEFAULT_GRAPH
            && !self.quads.iter().any(|(quad, &is_present)| quad[0] == graph && is_present)
        {
            self.quads.insert(declaration(graph), true);
        }
    }

    fn create(&mut self, name: &NamedNode) -> Result<()> {
        let graph = self.graph_id(Some(name));
        if self.has_graph(graph)? {
            return Err(Error::new(
                ErrorKind::Conflict,
                format!("the graph {name} exists already"),
            ));
        }
        self.quads.insert(declaration(graph), true);
        Ok(())
    }

    fn clear(&mut self, graphs: &GraphTarget, drops: bool) -> Result<()> {
        let only = if let GraphTarget::One(name) = graphs {
            Some(self.graph_id(name.as_ref()))
        } else {
            None
        };
        self.empty(only, !matches!(graphs, GraphTarget::Named), drops)
    }

    /// Removes the triples of one graph, or of all. A named graph lives on unless it is dropped.
    pub(crate) fn empty(
        &mut self,
        only: Option<Id>,
        includes_default: bool,
        drops: bool,
    ) -> Result<()> {
        for quad in self.stored(only)? {
            match quad[0] {
                DEFAULT_GRAPH if !includes_default => {}
                DECLARED_GRAPHS if !drops => {}
                DEFAULT_GRAPH | DECLARED_GRAPHS => drop(self.quads.insert(quad, false)),
                graph => self.quads.extend([(quad, false), (declaration(graph), !drops)]),
            }
        }
        self.quads.extend(only.filter(|_| drops).map(|graph| (declaration(graph), false)));
        Ok(())
    }

    fn transfer(
        &mut self,
        how: Transfer,
        from: Option<&NamedNode>,
        to: Option<&NamedNode>,
    ) -> Result<()> {
        let (source, target) = (self.graph_id(from), self.graph_id(to));
        if source == target {
            return Ok(());
        }
        if let (Some(name), false) = (from, self.has_graph(source)?) {
            return Err(Error::new(
                ErrorKind::Conflict,
                format!("the graph {name} does not exist"),
            ));
        }
        let quads = self.stored(Some(source))?;
        if how != Transfer::Add {
            self.empty(Some(target), true, true)?;
        }
        if how == Transfer::Move {
            self.empty(Some(source), true, true)?;
        }
        if quads.is_empty() {
            self.declare(target);
        }
        self.quads.extend(
            quads.into_iter().map(|[_, subject, predicate, object]| {
                ([target, subject, predicate, object], true)
            }),
        );
        Ok(())
    }

    pub(crate) fn graph_id(&self, name: Option<&NamedNode>) -> Id {
        graph_id(name, self.engine.dictionary())
    }

    /// Whether the graph has a triple, or was declared.
    pub(crate) fn has_graph(&self, graph: Id) -> Result<bool> {
        Ok(graph == DEFAULT_GRAPH || !self.run(existence(graph))?.is_empty())
    }

    /// The quads of one graph, or all of them.
    pub(in crate::engine) fn stored(&self, only: Option<Id>) -> Result<Vec<Quad>> {
        let mut program = Program::default();
        let mut quad = ["g", "s", "p", "o"].map(|label| program.variable(label));
        quad[0] = only.map_or(quad[0], Argument::Constant);
        program.output = program.declare("quads", 4, false);
        program.set_rules(
            program.output,
            [Rule { head: quad.into(), body: vec![Literal::Match(Atom::quad(quad))] }],
        );
        Ok(self
            .run(program)?
            .iter()
            .map(|(row, _)| std::array::from_fn(|place| row[place]))
            .collect())
    }

    fn run(&self, program: Program) -> Result<Updates> {
        let environment = Environment::for_update(Arc::clone(self.engine.dictionary()));
        Job::new(self.engine, program, Mode::OneShot, environment).run(self.uncommitted())
    }
}

impl Engine {
    /// As [`Transaction::has_graph`], at the latest epoch.
    pub(crate) fn has_graph(&self, name: Option<&NamedNode>) -> Result<bool> {
        let _pin = self.dictionary().pin();
        let graph = graph_id(name, self.dictionary());
        Ok(graph == DEFAULT_GRAPH
            || !self.job(existence(graph), Mode::OneShot).run(Edits::default())?.is_empty())
    }
}

fn graph_id(name: Option<&NamedNode>, dictionary: &Dictionary) -> Id {
    name.filter(|name| **name != DEFAULT_GRAPH_IRI)
        .map_or(DEFAULT_GRAPH, |name| dictionary.intern(name))
}

/// A program that has a row if a named graph exists.
fn existence(graph: Id) -> Program {
    let mut program = Program::default();
    let [subject, predicate, object] = ["s", "p", "o"].map(|label| program.variable(label));
    let quads = [
        [Argument::Constant(graph), subject, predicate, object],
        declaration(graph).map(Argument::Constant),
    ];
    program.output = program.declare("graph", 0, true);
    program.set_rules(
        program.output,
        quads.map(|quad| Rule { head: Vec::new(), body: vec![Literal::Match(Atom::quad(quad))] }),
    );
    program
}
