//! Compiling rule sets, entailment regimes and Networked Graphs into one program, to which each
//! query is added.
//!
//! A [`Catalog`] lists them, and [`CompiledCatalog::new`] compiles it in these steps:
//!
//! 1. [`assembly`] lowers each rule, with one relation for each whole graph. [`triq`] tells it
//!    where Datalog rules can meet labelled nulls (invented values).
//! 2. [`partition`](mod@partition) splits those relations by predicate and class, so that only true
//!    cycles remain.
//! 3. [`envelope`] removes the cycles through negation or aggregates that only a guard causes.
//! 4. [`recursive_aggregates`] refuses a cycle through an aggregate.
//! 5. [`well_founded`] gives a cycle through negation the well-founded semantics.
//!
//! [`inference`] makes the programs that list what the rules derive.

mod assembly;
mod entailment;
mod envelope;
mod functions;
mod inference;
mod networked;
mod partition;
mod recursive_aggregates;
mod rules;
mod triq;
mod well_founded;

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

pub use self::entailment::Entailment;
pub use self::functions::FunctionFile;
pub use self::inference::InferenceScope;
use self::networked::DefinitionId;
pub use self::networked::NetworkedDefinitions;
pub use self::rules::{RuleLanguage, RuleSet};
use crate::error::{Error, Result};
use crate::program::{Program, RelationId, TripleKey};
use crate::syntax::functions::Library;
use crate::terms::{DEFAULT_GRAPH, Dictionary, Id, module_graph};

/// The rules and functions of an engine: all that adds to the stated triples, or that queries can
/// call.
#[derive(Clone, Default)]
pub struct Catalog {
    pub entailment: Option<Entailment>,
    /// The rule sets that the engine was built with.
    pub fixed: Vec<RuleSet>,
    /// The rule sets that a transaction can change, by name.
    pub named: BTreeMap<String, RuleSet>,
    /// A chain of Datalog programs. The first reads what all the other rules derive, each later one
    /// reads the outputs of the one before, and queries read the last.
    pub modules: Vec<RuleSet>,
    /// The stated definitions of Networked Graphs, or `None` if those are not honoured.
    pub definitions: Option<NetworkedDefinitions>,
    pub ignores_constraints: bool,
    /// The function libraries that the engine was built with.
    pub fixed_functions: Vec<FunctionFile>,
    /// The function libraries that a transaction can change, by name.
    pub named_functions: BTreeMap<String, FunctionFile>,
    /// What all the function libraries declare, as of the last [`Catalog::link`].
    pub library: Arc<Library>,
}

/// A catalog, and the program that it compiles to.
#[derive(Default)]
pub struct CompiledCatalog {
    pub catalog: Catalog,
    pub program: Program,
    /// The definitions of Networked Graphs that are left out, each with the reason.
    broken: BTreeMap<DefinitionId, Error>,
    /// The conclusions of the rules that have `@filter`, if there are any such rules.
    marked: Option<RelationId>,
    /// The predicates that `@output` names.
    outputs: BTreeMap<Arc<str>, RelationId>,
    /// The stated triples that are outside the regime's profile, if it has one.
    outside: Option<RelationId>,
    /// For each relation that can have unknown rows, the relation of its true and unknown rows. See
    /// [`well_founded`].
    overestimates: HashMap<RelationId, RelationId>,
}

/// Why a catalog does not compile.
struct CatalogError {
    error: Error,
    /// The definition of a Networked Graph that is to blame, if there is one.
    definition: Option<DefinitionId>,
}

impl Catalog {
    /// The users' rule sets.
    pub fn rule_sets(&self) -> impl Iterator<Item = &RuleSet> {
        self.fixed.iter().chain(self.named.values())
    }

    /// Whether one of the users' rule sets is written in a language.
    pub fn has(&self, language: RuleLanguage) -> bool {
        self.rule_sets().any(|rules| rules.0.language == language)
    }

    /// Says in words which language class (plain Datalog, TriQ-Lite or TriQ) the Datalog rule sets
    /// are in together, and which each module is in.
    pub fn describe_language_classes(&self) -> Vec<String> {
        let datalog =
            self.rule_sets().filter(|rules| rules.0.language == RuleLanguage::Datalog).collect();
        let programs = [datalog].into_iter().chain(self.modules.iter().map(|module| vec![module]));
        let verdict = |program: Vec<&RuleSet>| {
            let (names, files): (Vec<_>, Vec<_>) =
                program.iter().map(|rules| (&*rules.0.name, &rules.0.file)).unzip();
            format!(
                "{} is {}",
                names.join(" with "),
                triq::NullAnalysis::new(None, &files).verdict()
            )
        };
        programs.filter(|program| !program.is_empty()).map(verdict).collect()
    }

    /// The prefixes that the rule files declare, each with its IRI.
    pub fn prefixes(&self) -> Vec<(String, String)> {
        let files = self
            .entailment
            .iter()
            .filter_map(|regime| regime.rules().ok())
            .chain(self.rule_sets())
            .chain(&self.modules);
        let prefixes: BTreeMap<_, _> =
            files.flat_map(|rules| rules.0.file.prefixes.iter().cloned()).collect();
        prefixes.into_iter().collect()
    }
}

impl CompiledCatalog {
    /// Compiles a catalog. A definition of a Networked Graph that causes an error is left out, and
    /// compiling starts again. Any other error is returned.
    pub fn new(catalog: Catalog, dictionary: &Dictionary) -> Result<Self> {
        let definitions = catalog.definitions.iter().flat_map(|definitions| &definitions.all);
        let broken =
            definitions.filter_map(|(&id, parsed)| Some((id, parsed.clone().err()?))).collect();
        let mut compiled = Self { catalog, broken, ..Self::default() };
        let (dictionary, lease) = dictionary.leasing();
        lease
            .lock()
            .extend(compiled.catalog.definitions.iter().flat_map(NetworkedDefinitions::ids));
        loop {
            match compiled.lower(&dictionary) {
                Ok(()) => {
                    compiled.program.leases.push(lease);
                    return dictionary.check_capacity().map(|()| compiled);
                }
                Err(CatalogError { error, definition: Some(definition) }) => {
                    compiled.broken.insert(definition, error)
                }
                Err(CatalogError { error, definition: None }) => return Err(error),
            };
        }
    }

    /// Each definition's graph and object, and why it is broken if it is.
    pub fn definitions(&self) -> impl Iterator<Item = (Id, Id, Option<&Error>)> {
        let all = self.catalog.definitions.iter().flat_map(|definitions| definitions.all.keys());
        all.map(|id @ &(graph, object)| (graph, object, self.broken.get(id)))
    }

    /// A warning for each definition that is broken, and was not broken in an earlier catalog.
    pub fn newly_broken_definitions(&self, earlier: &Self) -> impl Iterator<Item = String> {
        let changed = self.broken.iter().take_while(move |_| !std::ptr::eq(self, earlier));
        let new = changed.filter(|(id, _)| !earlier.broken.contains_key(id));
        new.map(|(_, error)| format!("a definition is broken, and is left out: {error}"))
    }

    /// One attempt at compiling, without the definitions that are known to be broken.
    fn lower(&mut self, dictionary: &Dictionary) -> Result<(), CatalogError> {
        let owners = self.assemble(dictionary)?;
        let program = &mut self.program;
        let is_entailed = self.catalog.entailment.is_some();
        if self.catalog.ignores_constraints {
            program.constraints.clear();
        }
        let plain_relations = 0..program.relations.len();
        let modules: Vec<_> = (0..self.catalog.modules.len()).map(module_graph).collect();
        // A module and a regime each have rules of their own that read the stated triples.
        let holds_stated =
            |graph| !(modules.contains(&graph) || graph == DEFAULT_GRAPH && is_entailed);
        partition::partition(program, holds_stated, dictionary);
        let roots: Vec<_> =
            plain_relations.map(RelationId).chain(partition::parts(program)).collect();

        envelope::loosen_guards(program, &roots);
        if let Some(cycle) = recursive_aggregates::find_aggregate_cycle(program, &roots) {
            let definition = cycle.rules.iter().find_map(|&citation| owners[citation]);
            return Err(CatalogError { error: cycle.error, definition });
        }
        envelope::bound_inventions(program, &roots);
        self.overestimates = well_founded::add_alternating_fixpoints(program, &roots);
        if let Some(mut last) =
            modules.iter().filter_map(|module| program.graphs.remove(module)).last()
        {
            // Queries read the last module as their default graph. It counts as deriving every key,
            // so that no pattern bypasses it and reads the store.
            last.heads.insert(TripleKey::Any);
            program.graphs.insert(DEFAULT_GRAPH, last);
            program.procedures = Arc::default();
            self.marked = None;
        }
        Ok(())
    }
}
