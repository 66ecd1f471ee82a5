//! Rule sets, entailment regimes and Networked Graphs, as one program that queries are added to.
//!
//! Each rule is lowered against whole graphs. Those are then split by predicate and class, and
//! what cycles remain are refused, or given the well-founded semantics.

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

/// All that adds to the stated triples.
#[derive(Clone, Default)]
pub struct Catalog {
    pub entailment: Option<Entailment>,
    /// Those that the engine was built with.
    pub fixed: Vec<RuleSet>,
    /// Those that a transaction can change.
    pub named: BTreeMap<String, RuleSet>,
    /// A chain of Datalog programs between all the rest and the queries.
    pub modules: Vec<RuleSet>,
    /// Absent unless Networked Graphs are honoured.
    pub definitions: Option<NetworkedDefinitions>,
    pub ignores_constraints: bool,
    pub fixed_functions: Vec<FunctionFile>,
    pub named_functions: BTreeMap<String, FunctionFile>,
    /// What those declare, as of the last [`Catalog::link`].
    pub library: Arc<Library>,
}

/// Axioms, and the program that they come to.
#[derive(Default)]
pub struct CompiledCatalog {
    pub catalog: Catalog,
    pub program: Program,
    /// The definitions that are left out, each with the reason.
    broken: BTreeMap<DefinitionId, Error>,
    /// The conclusions of the rules that have `@filter`, if there are such.
    marked: Option<RelationId>,
    /// The predicates that `@output` names.
    outputs: BTreeMap<Arc<str>, RelationId>,
    /// The stated triples that are outside the regime's profile, if it has one.
    outside: Option<RelationId>,
    /// See [`well_founded::settle_negation`].
    twins: HashMap<RelationId, RelationId>,
}

/// Why some axioms have no program, and the definition to blame, if there is one.
struct Refusal(Error, Option<DefinitionId>);

impl Catalog {
    /// The users' rule sets.
    pub fn rule_sets(&self) -> impl Iterator<Item = &RuleSet> {
        self.fixed.iter().chain(self.named.values())
    }

    pub fn has(&self, language: RuleLanguage) -> bool {
        self.rule_sets().any(|rules| rules.0.language == language)
    }

    /// The class of the Datalog rules, and of each module.
    pub fn verdicts(&self) -> Vec<String> {
        let datalog =
            self.rule_sets().filter(|rules| rules.0.language == RuleLanguage::Datalog).collect();
        let programs = [datalog].into_iter().chain(self.modules.iter().map(|module| vec![module]));
        let verdict = |program: Vec<&RuleSet>| {
            let (names, files): (Vec<_>, Vec<_>) =
                program.iter().map(|rules| (&*rules.0.name, &rules.0.file)).unzip();
            format!("{} is {}", names.join(" with "), triq::Analysis::new(None, &files).verdict())
        };
        programs.filter(|program| !program.is_empty()).map(verdict).collect()
    }

    /// Those that the rule files declare.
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
    /// A broken definition is left out. Any other fault is an error.
    pub fn new(catalog: Catalog, dictionary: &Dictionary) -> Result<Self> {
        let definitions = catalog.definitions.iter().flat_map(|definitions| &definitions.all);
        let broken =
            definitions.filter_map(|(&id, parsed)| Some((id, parsed.clone().err()?))).collect();
        let mut compiled_catalog = Self { catalog, broken, ..Self::default() };
        let (dictionary, lease) = dictionary.leasing();
        lease.lock().extend(
            compiled_catalog.catalog.definitions.iter().flat_map(NetworkedDefinitions::ids),
        );
        loop {
            match compiled_catalog.lower(&dictionary) {
                Ok(()) => {
                    compiled_catalog.program.leases.push(lease);
                    return dictionary.check().map(|()| compiled_catalog);
                }
                Err(Refusal(error, Some(definition))) => {
                    compiled_catalog.broken.insert(definition, error)
                }
                Err(Refusal(error, None)) => return Err(error),
            };
        }
    }

    /// Each definition's graph and object, and why it is broken if it is.
    pub fn definitions(&self) -> impl Iterator<Item = (Id, Id, Option<&Error>)> {
        let all = self.catalog.definitions.iter().flat_map(|definitions| definitions.all.keys());
        all.map(|id| (id.0, id.1, self.broken.get(id)))
    }

    /// A warning for each definition that is broken, and was not in an earlier theory.
    pub fn newly_broken_definitions(&self, earlier: &Self) -> impl Iterator<Item = String> {
        let changed = self.broken.iter().take_while(move |_| !std::ptr::eq(self, earlier));
        let new = changed.filter(|(id, _)| !earlier.broken.contains_key(id));
        new.map(|(_, error)| format!("a definition is broken, and is left out: {error}"))
    }

    fn lower(&mut self, dictionary: &Dictionary) -> Result<(), Refusal> {
        let owners = self.assemble(dictionary)?;
        let (program, is_entailed) = (&mut self.program, self.catalog.entailment.is_some());
        if self.catalog.ignores_constraints {
            program.constraints.clear();
        }
        let plain_relations = 0..program.relations.len();
        let modules: Vec<_> = (0..self.catalog.modules.len()).map(module_graph).collect();
        let holds_stated =
            |graph| !(modules.contains(&graph) || graph == DEFAULT_GRAPH && is_entailed);
        partition::partition(program, holds_stated, dictionary);
        let roots: Vec<_> =
            plain_relations.map(RelationId).chain(partition::parts(program)).collect();

        envelope::loosen_guards(program, &roots);
        if let Some(cycle) = recursive_aggregates::find_bad_cycle(program, &roots) {
            let definition = cycle.rules.iter().find_map(|&citation| owners[citation]);
            return Err(Refusal(cycle.error, definition));
        }
        envelope::bound_inventions(program, &roots);
        self.twins = well_founded::settle_negation(program, &roots);
        if let Some(mut last) =
            modules.iter().filter_map(|module| program.graphs.remove(module)).last()
        {
            // No pattern may go past it to the store.
            last.heads.insert(TripleKey::Any);
            program.graphs.insert(DEFAULT_GRAPH, last);
            (program.procedures, self.marked) = Default::default();
        }
        Ok(())
    }
}
