//! Lowering all of a theory's rules into one program, whose graphs are still whole.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;
use oxrdf::vocab::rdf;

use super::networked::DefinitionId;
use super::triq::Analysis;
use super::{Catalog, CompiledCatalog, Entailment, Refusal, RuleLanguage, RuleSet};
use crate::error::{Error, Result};
use crate::lower::{DatalogNamespace, NullHandling, RuleTarget, find_procedures, lower_rule};
use crate::program::{DerivedGraph, FactKind, Literal, Program, RelationId, Role, Rule, TripleKey};
use crate::syntax::rules::{ParsedRule, TRIPLE};
use crate::terms::{DEFAULT_GRAPH, Dictionary, Id, Kinds, module_graph};

struct Assembler<'a> {
    program: Program,
    dictionary: &'a Dictionary,
    marked: RelationId,
    /// What the clauses that are being added must do about invented values.
    nulls: HashMap<*const ParsedRule, NullHandling>,
    /// The definition that each citation belongs to.
    owners: Vec<Option<DefinitionId>>,
    outputs: BTreeMap<Arc<str>, RelationId>,
    outside: Option<RelationId>,
}

impl CompiledCatalog {
    /// Starts the program afresh. Gives the definition that each citation belongs to.
    pub(super) fn assemble(
        &mut self,
        dictionary: &Dictionary,
    ) -> Result<Vec<Option<DefinitionId>>, Refusal> {
        let catalog = &self.catalog;
        let all = catalog.definitions.iter().flat_map(|definitions| &definitions.all);
        let sound = all.filter(|(id, _)| !self.broken.contains_key(id));
        let definitions: Vec<_> =
            sound.filter_map(|(id, rules)| Some((*id, rules.as_ref().ok()?))).collect();
        let mut program = Program::default();
        if definitions.is_empty()
            && catalog.entailment.is_none()
            && catalog.rule_sets().chain(&catalog.modules).next().is_none()
        {
            self.program = program;
            return Ok(Vec::new());
        }
        program.rdf_type = dictionary.intern(rdf::TYPE);
        let (marked, (nulls, owners, outputs, outside)) =
            (program.declare("@filter", 3, true), Default::default());
        let mut assembler =
            Assembler { program, dictionary, marked, nulls, owners, outputs, outside };
        definitions
            .iter()
            .for_each(|((graph, _), _)| assembler.declare_graph(*graph, Kinds::TRIPLE));
        assembler.add_default_graph(catalog).map_err(|error| Refusal(error, None))?;
        for (id, rules) in definitions {
            assembler
                .add(rules, assembler.conclusions(id.0), &mut DatalogNamespace::new())
                .map_err(|error| Refusal(error, Some(id)))?;
            assembler.owners.resize(assembler.program.citations.len(), Some(id));
        }
        assembler.add_modules(&catalog.modules).map_err(|error| Refusal(error, None))?;
        assembler.owners.resize(assembler.program.citations.len(), None);
        let has_marks =
            catalog.rule_sets().flat_map(|rules| &rules.0.file.rules).any(|rule| rule.is_marked);
        self.marked = has_marks.then_some(marked);
        (self.program, self.outputs, self.outside) =
            (assembler.program, assembler.outputs, assembler.outside);
        Ok(assembler.owners)
    }
}

impl Assembler<'_> {
    fn declare_graph(&mut self, name: Id, kinds: [Kinds; 3]) {
        let relation = self.program.declare("graph", 3, true);
        self.program.graphs.insert(name, DerivedGraph::whole(relation, kinds));
    }

    /// Declares a graph that some Datalog may add to.
    fn prepare(&mut self, name: Id, analysis: &Analysis<'_>, is_generalised: bool) {
        self.nulls = analysis.nulls();
        let kinds = match (analysis.invents_triples(), is_generalised) {
            (true, _) => [Kinds::BOUND; 3],
            (_, true) => [Kinds::NAMED; 3],
            _ => Kinds::TRIPLE,
        };
        self.declare_graph(name, kinds);
    }

    fn conclusions(&self, graph: Id) -> RuleTarget {
        RuleTarget {
            graph,
            relation: self.program.graphs[&graph].parts[&TripleKey::Any],
            marked: self.marked,
        }
    }

    fn add(
        &mut self,
        rules: &RuleSet,
        conclusions: RuleTarget,
        namespace: &mut DatalogNamespace,
    ) -> Result<()> {
        let (file, none) = (&rules.0.file, NullHandling::default());
        file.rules.iter().try_for_each(|rule| {
            let nulls = self.nulls.get(&std::ptr::from_ref(rule)).unwrap_or(&none);
            lower_rule(
                &mut self.program,
                (rule, nulls),
                &file.prefixes,
                conclusions,
                namespace,
                self.dictionary,
            )
        })
    }

    fn add_default_graph(&mut self, catalog: &Catalog) -> Result<()> {
        let regime = catalog.entailment.map(Entailment::rules).transpose()?;
        let files: Vec<_> = catalog.rule_sets().map(|rules| &rules.0.file).collect();
        self.program.procedures =
            Arc::new(find_procedures(files.iter().flat_map(|file| &file.rules))?);
        let is_generalised = regime.is_some()
            || catalog.has(RuleLanguage::Datalog)
            || catalog.has(RuleLanguage::Notation3);
        self.prepare(
            DEFAULT_GRAPH,
            &Analysis::new(regime.map(|rules| &rules.0.file), &files),
            is_generalised,
        );

        let mut conclusions = self.conclusions(DEFAULT_GRAPH);
        let mut namespace = DatalogNamespace::from([triples(TRIPLE, conclusions.relation)]);
        if let Some(regime) = regime {
            let (facts, stated) =
                (self.program.declare("facts", 3, true), self.program.stated(DEFAULT_GRAPH));
            self.program[facts].role = Role::Triples;
            let mut own = namespace.clone();
            own.extend([
                triples("fact", facts),
                triples("stated", self.program.define("stated", 3, true, [stated])),
            ]);
            self.add(regime, conclusions, &mut own)?;
            conclusions.relation = facts;
            self.outside = own.get("outside").map(|known| known.0);
            let open =
                own.get("open").filter(|_| catalog.entailment == Some(Entailment::Owl2QlOpen));
            self.program
                .graphs
                .entry(DEFAULT_GRAPH)
                .and_modify(|graph| graph.open = open.map(|known| known.0));
        }
        catalog.rule_sets().try_for_each(|rules| self.add(rules, conclusions, &mut namespace))?;
        self.owners.resize(self.program.citations.len(), None);
        catalog.rule_sets().try_for_each(|rules| self.note_outputs(rules, &namespace))
    }

    fn note_outputs(&mut self, rules: &RuleSet, namespace: &DatalogNamespace) -> Result<()> {
        for name in &rules.0.file.outputs {
            let unknown = || {
                Error::syntax(format!("@output names {name}, which no rule has"))
                    .in_file(&rules.0.name)
            };
            let mut rule = self.program.copying(namespace.get(name).ok_or_else(unknown)?.0);
            let columns = rule.head.iter().filter(|_| !self.nulls.is_empty());
            rule.body.extend(columns.map(|&column| Literal::OfKind(column, Kinds::NAMED)));
            self.outputs.insert(
                Arc::clone(name),
                self.program.define(&**name, rule.head.len(), true, [rule]),
            );
        }
        Ok(())
    }

    /// Each has predicates of its own, which start with the outputs of the one before.
    fn add_modules(&mut self, modules: &[RuleSet]) -> Result<()> {
        let triple = self.program.triple();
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
            self.prepare(module_graph(position), &Analysis::new(None, &[&module.0.file]), true);
            let conclusions = self.conclusions(module_graph(position));
            let mut namespace = DatalogNamespace::from([triples(TRIPLE, conclusions.relation)]);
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
            self.note_outputs(module, &namespace)?;
            inputs = module
                .0
                .file
                .outputs
                .iter()
                .map(|name| (Arc::clone(name), self.program.copying(self.outputs[name])))
                .collect();
        }
        Ok(())
    }
}

fn triples(name: &str, relation: RelationId) -> (Arc<str>, (RelationId, FactKind)) {
    (name.into(), (relation, FactKind::Triple(DEFAULT_GRAPH)))
}
