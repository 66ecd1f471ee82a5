//! Making the report on a catalog's shapes a derived graph.

use oxrdf::vocab::rdf;

use super::{CompiledCatalog, well_founded};
use crate::error::Result;
use crate::program::{Definition, DerivedGraph, Program, Relation, Rule};
use crate::shapes::{REPORT_GRAPH, add_report};
use crate::terms::{Dictionary, Kinds};

impl CompiledCatalog {
    pub(super) fn add_validation(&mut self, dictionary: &Dictionary) -> Result<()> {
        if self.catalog.shape_sets().next().is_none() {
            return Ok(());
        }
        let (first, program) = (self.program.relations.len(), &mut self.program);
        program.rdf_type = dictionary.intern(rdf::TYPE);
        let mut sets = Vec::from_iter(self.catalog.shape_sets());
        if self.catalog.validates_only_enforced {
            sets = self.catalog.enforced_shapes().collect();
        }
        let report = add_report(program, sets.into_iter(), &self.catalog.library, dictionary)?;
        // The rules have their alternating fixpoints already, so they are hidden while the shapes get theirs.
        let hide = |relation: &mut Relation| {
            std::mem::replace(&mut relation.definition, Definition::Input)
        };
        let hidden = Vec::from_iter(program.relations[..first].iter_mut().map(hide));
        well_founded::add_alternating_fixpoints(program, &[report]);
        program
            .relations
            .iter_mut()
            .zip(hidden)
            .for_each(|(relation, definition)| relation.definition = definition);
        let graph = DerivedGraph { is_listed: false, ..DerivedGraph::whole(report, Kinds::TRIPLE) };
        program.graphs.insert(dictionary.intern(REPORT_GRAPH), graph);
        Ok(())
    }

    /// A program for the triples of the validation report. Without shapes, that says that the data conforms.
    pub fn validation_report(&self, dictionary: &Dictionary) -> Result<Program> {
        let mut program = self.program.clone();
        let (name, triple) = (dictionary.intern(REPORT_GRAPH), program.triple_variables());
        program.output = match self.catalog.shape_sets().next() {
            Some(_) => {
                let body = program.matching(name, triple);
                program.define("the report", 3, false, [Rule { head: triple.into(), body }])
            }
            None => {
                add_report(&mut program, std::iter::empty(), &self.catalog.library, dictionary)?
            }
        };
        Ok(program)
    }
}
