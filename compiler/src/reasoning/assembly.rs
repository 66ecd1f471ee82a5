//! Lowering all the rules of a catalog into one program. Each derived graph is still one relation
//! here, which [`partition`](mod@super::partition) splits afterwards.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use oxrdf::vocab::rdf;

use super::entailment::Equality;
use super::networked::DefinitionId;
use super::storage::RegimeRelations;
use super::triq::NullAnalysis;
use super::{
    Catalog, CatalogError, CompiledCatalog, DataSummary, Entailment, RuleLanguage, RuleSet,
};
use crate::error::{Error, Result};
use crate::lower::{
    DatalogNamespace, NullHandling, RuleTarget, find_procedures, lower_rule, lower_table,
};
use crate::program::{
    Argument, Definition, DerivedGraph, FactKind, Literal, Program, RelationId, Role, Rule,
    TripleKey,
};
use crate::shapes::add_shape_rules;
use crate::syntax::RuleOrigin;
use crate::syntax::rules::{ParsedRule, TRIPLE};
use crate::terms::{DEFAULT_GRAPH, Dictionary, Id, Kinds, module_graph};

/// Which of a regime's rules to use.
pub(super) struct RegimeSelection {
    pub equality: Equality,
    /// The addresses of the origins of the rules that can fire, or `None` to use all.
    pub live: Option<HashSet<*const RuleOrigin>>,
}

impl RegimeSelection {
    pub fn has(&self, rule: &ParsedRule) -> bool {
        self.live.as_ref().is_none_or(|live| live.contains(&Arc::as_ptr(&rule.origin)))
    }
}

/// The program so far, with the fields of [`CompiledCatalog`] that are gathered along the way.
struct CatalogAssembler<'a> {
    program: Program,
    dictionary: &'a Dictionary,
    marked: RelationId,
    /// What each clause of the Datalog program that is being added must do about labelled nulls, by
    /// the address of the clause. It is empty if that program has none.
    nulls: HashMap<*const ParsedRule, NullHandling>,
    /// For each citation, the definition of a Networked Graph that its rule belongs to, if any.
    owners: Vec<Option<DefinitionId>>,
    outputs: BTreeMap<Arc<str>, RelationId>,
    outside: Option<RelationId>,
    regime: Option<RegimeRelations>,
}

impl CompiledCatalog {
    /// Replaces the program by one that has all the rules, but for the broken definitions. Returns
    /// the definition that each citation belongs to, if any.
    pub(super) fn assemble(
        &mut self,
        selection: &RegimeSelection,
        dictionary: &Dictionary,
    ) -> Result<Vec<Option<DefinitionId>>, CatalogError> {
        let catalog = &self.catalog;
        let all = catalog.definitions.iter().flat_map(|definitions| &definitions.all);
        let unbroken = all.filter(|(id, _)| !self.broken.contains_key(id));
        let definitions: Vec<_> =
            unbroken.filter_map(|(id, rules)| Some((*id, rules.as_ref().ok()?))).collect();
        let mut program = Program::default();
        if definitions.is_empty()
            && catalog.entailment.is_none()
            && !catalog.has_union_default_graph
            && catalog.shapes_with_rules().next().is_none()
            && catalog.rule_sets().chain(&catalog.modules).next().is_none()
        {
            self.program = program;
            return Ok(Vec::new());
        }
        program.rdf_type = dictionary.intern(rdf::TYPE);
        program.has_union_default_graph = catalog.has_union_default_graph;
        program.schema_keys =
            catalog.summary.as_ref().map(|it| Arc::clone(&it.schema_keys)).unwrap_or_default();
        program.has_large_hierarchy =
            catalog.summary.as_ref().is_some_and(|it| it.has_large_hierarchy);
        let marked = program.declare("@filter", 3, true);
        let mut assembler = CatalogAssembler {
            program,
            dictionary,
            marked,
            nulls: HashMap::new(),
            owners: Vec::new(),
            outputs: BTreeMap::new(),
            outside: None,
            regime: None,
        };
        for &((graph, _), _) in &definitions {
            assembler.declare_graph(graph, Kinds::TRIPLE);
        }
        assembler
            .add_default_graph(catalog, selection)
            .map_err(|error| CatalogError { error, definition: None })?;
        for (id @ (graph, _), rules) in definitions {
            assembler
                .add(rules, assembler.conclusions(graph), &mut DatalogNamespace::new())
                .map_err(|error| CatalogError { error, definition: Some(id) })?;
            assembler.owners.resize(assembler.program.citations.len(), Some(id));
        }
        assembler
            .add_modules(&catalog.modules)
            .map_err(|error| CatalogError { error, definition: None })?;
        assembler.owners.resize(assembler.program.citations.len(), None);
        let has_marks = catalog
            .rule_sets()
            .flat_map(|rules| &rules.0.file.rules)
            .any(|rule| rule.has_filter_directive);
        self.marked = has_marks.then_some(marked);
        self.program = assembler.program;
        self.outputs = assembler.outputs;
        self.outside = assembler.outside;
        self.regime = assembler.regime;
        Ok(assembler.owners)
    }
}

impl CatalogAssembler<'_> {
    fn declare_graph(&mut self, name: Id, kinds: [Kinds; 3]) {
        let relation = self.program.declare("graph", 3, true);
        self.program.graphs.insert(name, DerivedGraph::whole(relation, kinds));
    }

    /// Declares a graph that a Datalog program may add to, and takes that program's handling of
    /// labelled nulls. A generalised graph may have terms where RDF allows none of their kind, such
    /// as a literal as a subject.
    fn declare_datalog_graph(
        &mut self,
        name: Id,
        analysis: &NullAnalysis<'_>,
        is_generalised: bool,
    ) {
        self.nulls = analysis.nulls();
        let kinds = match (analysis.invents_triples(), is_generalised) {
            (true, _) => [Kinds::BOUND; 3],
            (_, true) => [Kinds::NAMED; 3],
            _ => Kinds::TRIPLE,
        };
        self.declare_graph(name, kinds);
    }

    /// Where the conclusions of rules that add to a graph go.
    fn conclusions(&self, graph: Id) -> RuleTarget {
        RuleTarget {
            graph,
            relation: self.program.graphs[&graph].parts[&TripleKey::Any],
            marked: self.marked,
        }
    }

    /// Lowers a rule set. `namespace` has the relation of each Datalog predicate, and gains the new
    /// ones.
    fn add(
        &mut self,
        rules: &RuleSet,
        conclusions: RuleTarget,
        namespace: &mut DatalogNamespace,
    ) -> Result<()> {
        self.add_some(rules, |_| true, conclusions, namespace)
    }

    fn add_some(
        &mut self,
        rules: &RuleSet,
        is_wanted: impl Fn(&ParsedRule) -> bool,
        conclusions: RuleTarget,
        namespace: &mut DatalogNamespace,
    ) -> Result<()> {
        let file = &rules.0.file;
        let none = NullHandling::default();
        file.rules.iter().filter(|rule| is_wanted(rule) && !rule.is_query()).try_for_each(
            |rule| {
                let nulls = self.nulls.get(&std::ptr::from_ref(rule)).unwrap_or(&none);
                lower_rule(
                    &mut self.program,
                    (rule, nulls),
                    &file.prefixes,
                    conclusions,
                    namespace,
                    self.dictionary,
                )
            },
        )?;
        let imported = rules.imported().into_iter().flat_map(|imported| &imported.tables);
        file.tables.iter().chain(imported).try_for_each(|table| {
            lower_table(&mut self.program, table, conclusions, namespace, self.dictionary)
        })
    }

    /// Lowers the entailment regime and the users' rule sets. With a regime, the users' rules add
    /// to its `fact` predicate, so that it reasons about their conclusions.
    fn add_default_graph(&mut self, catalog: &Catalog, selection: &RegimeSelection) -> Result<()> {
        let regime_rules = catalog.entailment.map(Entailment::all_rules).transpose()?;
        let regime_files = Vec::from_iter(regime_rules.iter().flatten().map(|rules| &rules.0.file));
        let named_graphs =
            Vec::from_iter(self.program.graphs.values().map(|graph| graph.parts[&TripleKey::Any]));
        let files: Vec<_> = catalog.rule_sets().map(|rules| &rules.0.file).collect();
        self.program.procedures =
            Arc::new(find_procedures(files.iter().flat_map(|file| &file.rules))?);
        let is_generalised = catalog.entailment.is_some()
            || catalog.has(RuleLanguage::Datalog)
            || catalog.has(RuleLanguage::Notation3);
        self.declare_datalog_graph(
            DEFAULT_GRAPH,
            &NullAnalysis::new(&regime_files, &files),
            is_generalised,
        );

        let mut conclusions = self.conclusions(DEFAULT_GRAPH);
        let mut namespace =
            DatalogNamespace::from([triple_predicate(TRIPLE, conclusions.relation)]);
        if let Some(regime) = catalog.entailment {
            conclusions.relation = self.add_regime(regime, catalog, selection)?;
        } else if catalog.has_union_default_graph {
            let stated = self.program.stated_triples_rule(DEFAULT_GRAPH);
            self.program.add_rules(conclusions.relation, [stated]);
        }
        for graph in named_graphs.into_iter().filter(|_| catalog.has_union_default_graph) {
            let rule = self.program.copy_rule(graph);
            self.program.add_rules(conclusions.relation, [rule]);
        }
        catalog.rule_sets().try_for_each(|rules| self.add(rules, conclusions, &mut namespace))?;
        for set in catalog.shapes_with_rules() {
            add_shape_rules(
                &mut self.program,
                set,
                conclusions.relation,
                &catalog.library,
                self.dictionary,
            )?;
        }
        self.owners.resize(self.program.citations.len(), None);
        catalog.rule_sets().try_for_each(|rules| self.add_outputs(rules, &namespace))
    }

    /// Lowers the selected rules of a regime, and returns the relation of its facts.
    fn add_regime(
        &mut self,
        regime: Entailment,
        catalog: &Catalog,
        selection: &RegimeSelection,
    ) -> Result<RelationId> {
        let conclusions = self.conclusions(DEFAULT_GRAPH);
        let program = &mut self.program;
        let facts = program.declare("facts", 3, true);
        program[facts].role = Role::Triples;
        let has_representatives = selection.equality == Equality::Representatives;
        let entailed =
            if has_representatives { program.declare("entailed", 3, true) } else { facts };
        let stated = program.stated_triples_rule(DEFAULT_GRAPH);
        let mut namespace = DatalogNamespace::from([
            triple_predicate(TRIPLE, conclusions.relation),
            triple_predicate("fact", facts),
            triple_predicate("entailed", entailed),
            triple_predicate("stated", program.define("stated", 3, true, [stated])),
            // Errors show these as the triples that they are.
            triple_predicate("clash", program.declare("clash", 3, true)),
        ]);
        let flag = |holds: bool| {
            let row = Rule { head: vec![Argument::Constant(DEFAULT_GRAPH)], body: Vec::new() };
            Definition::Rules(Vec::from_iter(holds.then_some(row)))
        };
        let has_rules = catalog.rule_sets().next().is_some()
            || catalog.shapes_with_rules().next().is_some()
            || catalog.has_union_default_graph && catalog.definitions.is_some();
        let sees_literal_subjects = catalog.has(RuleLanguage::Datalog)
            || catalog.has(RuleLanguage::Notation3)
            || !catalog.modules.is_empty();
        let vocabulary =
            catalog.summary.iter().flat_map(DataSummary::vocabulary).map(|id| vec![id]);
        for (name, definition) in [
            ("hasRules", flag(has_rules)),
            ("seesLiteralSubjects", flag(sees_literal_subjects)),
            ("vocabulary", Definition::Rows(vocabulary.collect())),
        ] {
            let relation = program.add(name, 1, true, definition);
            namespace.insert(name.into(), (relation, FactKind::Fact(name.into())));
        }
        for rules in [regime.rules()?].into_iter().chain(regime.equality_rules(selection.equality)?)
        {
            self.add_some(rules, |rule| selection.has(rule), conclusions, &mut namespace)?;
        }
        for (_, &(relation, _)) in namespace.iter().filter(|(name, _)| name.starts_with("least")) {
            self.program[relation].role = Role::Least;
        }
        let named = |name: &str| namespace.get(name).map(|&(relation, _)| relation);
        self.outside = named("outside");
        self.regime =
            Some(RegimeRelations { facts, entailed, representatives: named("leastEqual") });
        let open = named("open").filter(|_| regime == Entailment::Owl2QlOpen);
        self.program.graphs.entry(DEFAULT_GRAPH).and_modify(|graph| graph.open = open);
        Ok(facts)
    }

    /// Defines a relation for each predicate that `@output` names, with those of its facts that
    /// have no labelled null.
    fn add_outputs(&mut self, rules: &RuleSet, namespace: &DatalogNamespace) -> Result<()> {
        for name in &rules.0.file.outputs {
            let unknown = || {
                Error::syntax(format!("@output or @export names {name}, which no rule has"))
                    .in_file(&rules.0.name)
            };
            let mut rule = self.program.copy_rule(namespace.get(name).ok_or_else(unknown)?.0);
            let columns = rule.head.iter().filter(|_| !self.nulls.is_empty());
            rule.body.extend(columns.map(|&column| Literal::OfKind(column, Kinds::NAMED)));
            self.outputs.insert(
                Arc::clone(name),
                self.program.define(&**name, rule.head.len(), true, [rule]),
            );
        }
        Ok(())
    }

    /// Lowers the chain of modules. Each has its own predicates. The first starts with the default
    /// graph as `triple`, and each later one with the outputs of the one before.
    fn add_modules(&mut self, modules: &[RuleSet]) -> Result<()> {
        let triple = self.program.triple_variables();
        let data = Rule {
            head: triple.into(),
            body: self.program.matching_kinds(DEFAULT_GRAPH, triple, [Kinds::NAMED; 3]),
        };
        let mut inputs = vec![(Arc::from(TRIPLE), data)];
        for (position, module) in modules.iter().enumerate() {
            if module.0.language != RuleLanguage::Datalog {
                return Err(Error::unsupported("a module must be Datalog, in a .rls file")
                    .in_file(&module.0.name));
            }
            self.declare_datalog_graph(
                module_graph(position),
                &NullAnalysis::new(&[], &[&module.0.file]),
                true,
            );
            let conclusions = self.conclusions(module_graph(position));
            let mut namespace =
                DatalogNamespace::from([triple_predicate(TRIPLE, conclusions.relation)]);
            for (name, rule) in inputs {
                let declare = || {
                    (
                        self.program.declare(&*name, rule.head.len(), true),
                        FactKind::Fact(Arc::clone(&name)),
                    )
                };
                let relation = namespace.entry(Arc::clone(&name)).or_insert_with(declare).0;
                self.program.add_rules(relation, [rule]);
            }
            self.add(module, conclusions, &mut namespace)?;
            self.add_outputs(module, &namespace)?;
            inputs = module
                .0
                .file
                .outputs
                .iter()
                .map(|name| (Arc::clone(name), self.program.copy_rule(self.outputs[name])))
                .collect();
        }
        Ok(())
    }
}

/// The entry of a namespace for a predicate that holds triples of the default graph.
fn triple_predicate(name: &str, relation: RelationId) -> (Arc<str>, (RelationId, FactKind)) {
    (name.into(), (relation, FactKind::Triple(DEFAULT_GRAPH)))
}
