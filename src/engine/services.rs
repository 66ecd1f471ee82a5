//! What `SERVICE` needs of an engine.

use oxrdf::{NamedNode, Term};
use sparflow_dataflows::plan::Mode;
use sparflow_dataflows::{Edits, Updates};

use super::Engine;
use super::job::Job;
use crate::error::Result;
use crate::expression::Environment;
use crate::lower::Services;
use crate::program::Program;

pub(super) struct Federation<'a> {
    pub engine: &'a Engine,
    /// That of the query which has the `SERVICE`.
    pub environment: &'a Environment,
    pub uncommitted: &'a Edits,
}

impl Services for Federation<'_> {
    fn call(
        &self,
        endpoint: &NamedNode,
        query: &str,
        variables: &[&str],
    ) -> Result<Vec<Vec<Option<Term>>>> {
        self.engine.0.options.endpoints.select(endpoint, query, variables, self.engine.budget())
    }

    fn run(&self, program: Program) -> Result<Updates> {
        Job::new(self.engine, program, Mode::Once, self.environment.clone())
            .run(self.uncommitted.clone())
    }
}
