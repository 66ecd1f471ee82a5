//! Running the operations of an update request in a transaction.
//!
//! Each `WHERE` is a one-shot query over the committed data with the transaction's changes applied,
//! so an operation sees the effects of those before it. [`graphs`](super::graphs) has the
//! operations on whole graphs.

use std::sync::Arc;

use oxrdf::NamedNode;
use sparflow_compiler::error::{ErrorKind, Result};
use sparflow_compiler::expression::Environment;
use sparflow_compiler::lower::{LoweringContext, lower_where};
use sparflow_compiler::syntax::ast::{self, UpdateOperation, WhereClause};
use sparflow_dataflows::Updates;

use super::template::UpdateTemplate;
use super::{RequestScope, Update};
use crate::connectors::{DocumentReader, fetch};
use crate::engine::Transaction;

impl Transaction<'_> {
    /// Runs all of a request's operations, in order. Each sees the changes that the transaction has
    /// made so far, including those of the operations before it.
    ///
    /// # Errors
    ///
    /// Fails if an operation fails. The whole request is then undone, and the transaction keeps its
    /// earlier changes and can still be used.
    pub fn update(&mut self, update: &Update) -> Result<()> {
        let before = self.quads.clone();
        let parsed = &update.0;
        let request = parsed.linked(&self.pending_catalog()?.catalog.library)?;
        let scope = RequestScope { header: &request.header, bindings: &parsed.bindings };
        self.allowance = self.allowance.restarted();
        if request.body.iter().all(only_deletes) {
            self.allow_headroom_to_delete();
        }
        for operation in &request.body {
            if let Err(error) =
                self.allowance.check().and_then(|()| self.run_operation(operation, scope))
            {
                self.quads = before;
                return Err(error.in_file(parsed.name()));
            }
        }
        Ok(())
    }

    fn run_operation(
        &mut self,
        operation: &UpdateOperation,
        scope: RequestScope<'_>,
    ) -> Result<()> {
        let (outcome, silent) = match operation {
            UpdateOperation::Modify { delete, insert, pattern } => {
                (self.modify(delete, insert, pattern.as_deref(), scope), false)
            }
            UpdateOperation::Load { source, graph, silent } => {
                (self.load_url(source, graph.as_ref()), *silent)
            }
            UpdateOperation::Create { graph, silent } => (self.create(graph), *silent),
            UpdateOperation::Clear { graphs, drop, silent } => (self.clear(graphs, *drop), *silent),
            UpdateOperation::Transfer { how, from, to, silent } => {
                (self.transfer(*how, from.as_ref(), to.as_ref()), *silent)
            }
        };
        // `SILENT` excuses the operation's own failure, and not the engine's.
        outcome.or_else(|error| match error.kind() {
            ErrorKind::Limit | ErrorKind::Timeout | ErrorKind::Internal => Err(error),
            _ if silent => Ok(()),
            _ => Err(error),
        })
    }

    /// Runs a `DELETE`/`INSERT`. The solutions are computed first, and deletions come before
    /// insertions.
    fn modify(
        &mut self,
        delete: &[ast::QuadTemplate],
        insert: &[ast::QuadTemplate],
        pattern: Option<&WhereClause>,
        scope: RequestScope<'_>,
    ) -> Result<()> {
        let dictionary = self.engine.dictionary();
        let (solutions, columns) = match pattern {
            Some(clause) => (self.solutions(scope, clause)?, &clause.select.projection[..]),
            None => {
                // `INSERT DATA` and `DELETE DATA` have a single solution, which binds nothing.
                let mut unit = Updates::new(0);
                unit.add([], 1);
                (unit, &[][..])
            }
        };
        for (template, is_present) in [(delete, false), (insert, true)] {
            let template = UpdateTemplate::new(template, columns, scope, dictionary);
            let mut unchecked = 0_u8;
            for (solution, copies) in solutions.iter() {
                // Duplicate solutions give the same quads, unless each makes fresh blank nodes.
                let instances = if template.has_blank_nodes() { copies } else { 1 };
                for _ in 0..instances {
                    self.quads.extend(
                        template
                            .instantiate(solution, dictionary)?
                            .into_iter()
                            .map(|quad| (quad, is_present)),
                    );
                    // A template can make many more quads than its `WHERE` had solutions.
                    unchecked = unchecked.wrapping_add(1);
                    if unchecked == 0 {
                        self.allowance.check()?;
                    }
                }
            }
        }
        Ok(())
    }

    fn solutions(&self, scope: RequestScope<'_>, clause: &WhereClause) -> Result<Updates> {
        let engine = self.engine;
        let (mut catalog, uncommitted, latest) =
            (self.pending_catalog()?, self.uncommitted(), engine.catalogs());
        // The stored conclusions know nothing of the transaction's own changes.
        if uncommitted.deletions.is_empty()
            && uncommitted.insertions.is_empty()
            && Arc::ptr_eq(&catalog, &latest.compiled)
        {
            catalog = latest.reader;
        }
        let environment = Environment::for_update(Arc::clone(engine.dictionary())).at(self.now());
        let program = engine.lower_with_services(
            &environment,
            &uncommitted,
            true,
            &self.allowance,
            |services| {
                let context = LoweringContext {
                    dictionary: engine.dictionary(),
                    rules: &catalog.program,
                    services: Some(services),
                    bindings: scope.bindings,
                    has_dynamic_parameters: false,
                };
                lower_where(scope.header, clause, context)
            },
        )?;
        engine.rows_of(program, uncommitted, environment, &self.allowance)
    }

    fn load_url(&mut self, url: &NamedNode, graph: Option<&NamedNode>) -> Result<()> {
        let allowance = self.allowance.clone();
        let loaded = fetch(
            DocumentReader::Load,
            url,
            &self.engine.0.settings.load_permits,
            allowance.time_left(),
        )
        .and_then(|mut source| {
            source.graph = graph.cloned();
            self.load_within(source, &allowance)
        });
        // Any failure after the time has run out is reported as a timeout.
        loaded.map(drop).map_err(|error| allowance.check_time().err().unwrap_or(error))
    }
}

fn only_deletes(operation: &UpdateOperation) -> bool {
    match operation {
        UpdateOperation::Modify { insert, .. } => insert.is_empty(),
        operation => matches!(operation, UpdateOperation::Clear { .. }),
    }
}
