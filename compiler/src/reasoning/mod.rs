//! Compiling rule sets, entailment regimes and Networked Graphs into one program, to which each
//! query is added.
//!
//! A [`Catalog`] lists them, and [`CompiledCatalog::new`] compiles it in these steps:
//!
//! 1. [`assembly`] lowers each rule, with one relation for each whole graph. [`triq`] tells it
//!    where Datalog rules can meet labelled nulls (invented values).
//!    A regime's rules are first tried on a [`summary`] of the data, and only those that [`liveness`] finds
//!    can fire are kept. The [`schema`] then gets a stratum of its own, where it can.
//! 2. [`partition`](mod@partition) splits those relations by predicate and class, so that only true
//!    cycles remain.
//! 3. [`envelope`] removes the cycles through negation or aggregates that only a guard causes.
//! 4. [`recursive_aggregates`] refuses a cycle through an aggregate, unless only the regime closes it.
//!    [`unrolling`] deals with those.
//! 5. [`well_founded`] gives a cycle through negation the well-founded semantics.
//! 6. [`validation`] adds the report on the shapes, which reads all that as a query would.
//!
//! [`inference`] makes the programs that list what the rules derive, and [`storage`] those that keep it.

mod assembly;
mod entailment;
mod envelope;
mod functions;
mod inference;
mod liveness;
mod networked;
mod partition;
mod recursive_aggregates;
mod rules;
mod schema;
mod storage;
mod summary;
mod triq;
mod unrolling;
mod validation;
mod well_founded;

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;

use self::assembly::RegimeSelection;
pub use self::entailment::Entailment;
use self::entailment::Equality;
pub use self::inference::InferenceScope;
use self::liveness::RuleShapes;
use self::networked::DefinitionId;
pub use self::networked::NetworkedDefinitions;
pub use self::rules::{ImportedTables, RuleLanguage, RuleSet};
use self::storage::RegimeRelations;
pub use self::storage::{StoragePlan, StorageUnit};
pub use self::summary::DataSummary;
use crate::error::{Error, Result};
use crate::program::{Program, RelationId, TripleKey};
use crate::shapes::{NamedShapes, ShapeSet};
pub use crate::syntax::FunctionFile;
use crate::syntax::functions::Library;
use crate::terms::{DEFAULT_GRAPH, Dictionary, Id, module_graph};

/// The rules and functions of an engine: all that adds to the stated triples, or that queries can
/// call.
#[derive(Clone, Default)]
pub struct Catalog {
    pub entailment: Option<Entailment>,
    /// What the data has of the regime's vocabulary. Without this, all the regime's rules are kept.
    pub summary: Option<DataSummary>,
    pub has_union_default_graph: bool,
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
    /// Whether rules and standing queries may compare with `NOW()`.
    pub has_clock: bool,
    /// The function libraries that the engine was built with.
    pub fixed_functions: Vec<FunctionFile>,
    /// The function libraries that a transaction can change, by name.
    pub named_functions: BTreeMap<String, FunctionFile>,
    /// The shapes that the engine was built with.
    pub fixed_shapes: Option<Arc<ShapeSet>>,
    /// The shapes graphs that a transaction can change, by name.
    pub named_shapes: BTreeMap<String, NamedShapes>,
    pub applies_shape_rules: bool,
    /// Whether the report leaves out the shapes that are not enforced.
    pub validates_only_enforced: bool,
    /// What all the function libraries declare, as of the last [`Catalog::link`].
    pub library: Arc<Library>,
}

/// A catalog, and the program that it compiles to.
#[derive(Clone, Default)]
pub struct CompiledCatalog {
    pub catalog: Catalog,
    pub program: Program,
    /// The program for queries that are to see only stated triples.
    pub without_inference: Program,
    /// Whether the program derives everything by the rules as they are written, as a proof needs.
    proves: bool,
    /// The regime's relations, if queries read its graph.
    regime: Option<RegimeRelations>,
    lacks_schema: bool,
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

    /// Whether what the rules derive can change with the time alone.
    pub fn reads_clock(&self) -> bool {
        self.rule_sets()
            .flat_map(|set| &set.0.file.rules)
            .any(|rule| rule.header.clock_comparison.is_some())
    }

    pub fn shape_sets(&self) -> impl Iterator<Item = &ShapeSet> {
        self.fixed_shapes
            .as_deref()
            .into_iter()
            .chain(self.named_shapes.values().map(|named| &*named.set))
    }

    pub fn enforced_shapes(&self) -> impl Iterator<Item = &ShapeSet> {
        self.named_shapes.values().filter(|named| named.is_enforced).map(|named| &*named.set)
    }

    /// The sets of shapes whose rules are applied.
    fn shapes_with_rules(&self) -> impl Iterator<Item = &ShapeSet> {
        self.shape_sets().filter(|_| self.applies_shape_rules)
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
                triq::NullAnalysis::new(&[], &files).verdict()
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
        for set in catalog.rule_sets() {
            let mut headers = set.0.file.rules.iter().map(|rule| &rule.header);
            let verdict = headers
                .try_for_each(|header| header.check_maintainable_with("a rule", catalog.has_clock));
            verdict.map_err(|error| error.in_file(&set.0.name))?;
        }
        let stated_only = Catalog {
            has_union_default_graph: catalog.has_union_default_graph,
            ..Catalog::default()
        };
        let without_inference =
            Self::with_equality(stated_only, Equality::Pairwise, dictionary)?.program;
        Ok(Self {
            without_inference,
            ..Self::with_equality(catalog, Equality::Representatives, dictionary)?
        })
    }

    /// The program in which to look for proofs.
    pub fn program_for_proofs(&self, dictionary: &Dictionary) -> Result<Program> {
        if self.proves {
            return Ok(self.program.clone());
        }
        Ok(Self::with_equality(self.catalog.clone(), Equality::Pairwise, dictionary)?.program)
    }

    fn with_equality(
        catalog: Catalog,
        equality: Equality,
        dictionary: &Dictionary,
    ) -> Result<Self> {
        let definitions = catalog.definitions.iter().flat_map(|definitions| &definitions.all);
        let broken =
            definitions.filter_map(|(&id, parsed)| Some((id, parsed.clone().err()?))).collect();
        let lacks_schema = !catalog.has_union_default_graph
            && catalog
                .summary
                .as_ref()
                .is_some_and(|it| it.has_schema_only_in_named_graphs(dictionary));
        let mut compiled = Self { catalog, broken, lacks_schema, ..Self::default() };
        let (dictionary, lease) = dictionary.leasing();
        lease.lock().extend(compiled.catalog.summary.iter().flat_map(DataSummary::vocabulary));
        lease
            .lock()
            .extend(compiled.catalog.definitions.iter().flat_map(NetworkedDefinitions::ids));
        loop {
            match compiled.lower(equality, &dictionary) {
                Ok(()) => {
                    compiled.add_validation(&dictionary)?;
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

    /// The warnings that an earlier catalog did not have: of broken definitions, of a schema that the
    /// regime does not read, and of ontologies that shapes import.
    pub fn new_warnings(&self, earlier: &Self) -> impl Iterator<Item = String> {
        let changed = self.broken.iter().take_while(move |_| !std::ptr::eq(self, earlier));
        let new = changed.filter(|(id, _)| !earlier.broken.contains_key(id));
        let unread = (self.lacks_schema && !earlier.lacks_schema).then(|| {
            "the schema is only in named graphs, and the entailment regime reads only the default graph; --union-default-graph makes it read them all".to_owned()
        });
        let is_new =
            |set: &&ShapeSet| !earlier.catalog.shape_sets().any(|old| std::ptr::eq(old, *set));
        let imports =
            Vec::from_iter(self.catalog.shape_sets().filter(is_new).filter_map(ShapeSet::warning));
        new.map(|(_, error)| format!("a definition is broken, and is left out: {error}"))
            .chain(unread)
            .chain(imports)
    }

    /// One attempt at compiling, without the definitions that are known to be broken.
    fn lower(&mut self, equality: Equality, dictionary: &Dictionary) -> Result<(), CatalogError> {
        let selection = self.select_regime_rules(equality, dictionary)?;
        let owners = self.assemble(&selection, dictionary)?;
        self.proves = selection.equality == Equality::Pairwise;
        let program = &mut self.program;
        if let Some((regime, summary)) = self.regime.zip(self.catalog.summary.as_ref())
            && let Some(shapes) = RuleShapes::of(program, summary)
        {
            schema::separate_schema(program, regime.facts, &shapes, dictionary);
        }
        let is_entailed = self.catalog.entailment.is_some();
        if self.catalog.ignores_constraints {
            program.constraints.clear();
        }
        let modules: Vec<_> = (0..self.catalog.modules.len()).map(module_graph).collect();
        // A module and a regime each have rules of their own that read the stated triples.
        let holds_stated =
            |graph| !(modules.contains(&graph) || graph == DEFAULT_GRAPH && is_entailed);
        partition::partition(program, holds_stated, dictionary);
        let roots = all_relations(program);

        envelope::loosen_guards(program, &roots);
        if let Some(cycle) = recursive_aggregates::find_aggregate_cycle(program, &roots) {
            if !is_entailed {
                let definition = cycle.rules.iter().find_map(|&citation| owners[citation]);
                return Err(CatalogError { error: cycle.error, definition });
            }
            // A cycle that the rules close by themselves is refused here.
            let catalog = Catalog { entailment: None, summary: None, ..self.catalog.clone() };
            let mut alone = Self { catalog, broken: self.broken.clone(), ..Self::default() };
            alone.lower(equality, dictionary)?;
            let chain = unrolling::longest_chain(&alone.program, &all_relations(&alone.program));
            unrolling::unroll_aggregates(program, &roots, chain);
        }
        let roots = all_relations(program);
        envelope::guard_unbounded_cycles(program, &roots);
        self.overestimates = well_founded::add_alternating_fixpoints(program, &roots);
        partition::make_unions_disjoint(program);
        if let Some(mut last) =
            modules.iter().filter_map(|module| program.graphs.remove(module)).last()
        {
            // Queries read the last module as their default graph. It counts as deriving every key,
            // so that no pattern bypasses it and reads the store.
            last.heads.insert(TripleKey::Any);
            program.graphs.insert(DEFAULT_GRAPH, last);
            program.procedures = Arc::default();
            (self.marked, self.regime) = (None, None);
        }
        Ok(())
    }

    /// Chooses the regime's rules that can fire on the data. Representatives are used, where `equality`
    /// allows them, only if the data can make two terms equal.
    fn select_regime_rules(
        &mut self,
        equality: Equality,
        dictionary: &Dictionary,
    ) -> Result<RegimeSelection, CatalogError> {
        let mut selection = RegimeSelection { equality: Equality::Pairwise, live: None };
        let (Some(regime), Some(summary)) = (self.catalog.entailment, self.catalog.summary.clone())
        else {
            return Ok(selection);
        };
        let mut live_rules = |equality| {
            self.assemble(&RegimeSelection { equality, live: None }, dictionary)?;
            let program = &self.program;
            let origin = |citation: usize| Arc::as_ptr(&program.citations[citation].origin);
            Ok(RuleShapes::of(program, &summary)
                .map(|shapes| shapes.live_citations(program).map(origin).collect()))
        };
        selection.live = live_rules(Equality::Pairwise)?;
        let pairwise = regime.equality_rules(Equality::Pairwise).ok().flatten();
        if equality == Equality::Representatives
            && pairwise.iter().flat_map(|rules| &rules.0.file.rules).any(|rule| selection.has(rule))
        {
            selection = RegimeSelection { equality, live: live_rules(equality)? };
        }
        Ok(selection)
    }
}

fn all_relations(program: &Program) -> Vec<RelationId> {
    (0..program.relations.len()).map(RelationId).collect()
}
