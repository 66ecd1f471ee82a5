//! Running programs that are made from the catalog alone, such as all that the rules derive.

use sparflow_compiler::abbreviate::Abbreviator;
use sparflow_compiler::error::Result;
use sparflow_compiler::lower::ResultShape;
use sparflow_compiler::program::{FactKind, Program};
use sparflow_compiler::reasoning::{CompiledCatalog, RuleSet};
use sparflow_compiler::terms::DEFAULT_GRAPH;

use super::Engine;
use crate::formats::ResultRows;
use crate::resources::Cancellation;

impl Engine {
    /// Runs a program that is made from the latest catalog, and returns its rows.
    pub(crate) fn derive(
        &self,
        program: impl Fn(&CompiledCatalog) -> Result<Program>,
    ) -> Result<ResultRows> {
        let result =
            self.run_once(Cancellation::default(), |catalog, _, _| Ok((program(catalog)?, ())))?;
        let shape = ResultShape { visible: result.rows.width(), order: Vec::new() };
        result.allowance.run(|| ResultRows::new(result.rows, &shape, result.dictionary))
    }

    /// The number of rows that [`Engine::derive`] would return, computed without gathering them.
    pub(crate) fn count_derived(
        &self,
        program: impl Fn(&CompiledCatalog) -> Result<Program>,
    ) -> Result<i128> {
        self.count_rows(|catalog, _, _| program(catalog))
    }

    /// The warnings to show at startup: those of the catalog, and of axioms that are outside OWL 2 QL
    /// when that is the entailment regime.
    pub(crate) fn warnings(&self) -> Result<Vec<String>> {
        let catalog = self.compiled_catalog();
        let mut warnings: Vec<_> = catalog.new_warnings(&CompiledCatalog::default()).collect();
        let all_rules = catalog.catalog.rule_sets().chain(&catalog.catalog.modules);
        warnings.extend(
            all_rules.filter_map(RuleSet::imported).flat_map(|imported| imported.warnings.clone()),
        );
        warnings.extend(self.newly_on_demand(&Default::default()));
        let Some(program) = catalog.outside_profile() else { return Ok(warnings) };
        let outside = self.derive(|_| Ok(program.clone()))?;
        if let Some((first, _)) = outside.iter().next() {
            let terms = Vec::from_iter(first.into_iter().flatten());
            let prefixes = catalog.catalog.prefixes();
            let example = Abbreviator(&prefixes).statement(
                &FactKind::Triple(DEFAULT_GRAPH),
                &terms,
                &outside.dictionary,
            );
            let count = outside.total();
            let noun = if count == 1 { "axiom is" } else { "axioms are" };
            warnings.push(format!(
                "{count} {noun} outside OWL 2 QL, such as `{example}`, so answers may be missing"
            ));
        }
        Ok(warnings)
    }
}
