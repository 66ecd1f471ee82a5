//! Rule sets, entailment regimes and Networked Graphs, as one program that queries are added to.
//!
//! Each rule is lowered against whole graphs. Those are then split by predicate and class, and
//! what cycles remain are refused, or given the well-founded semantics.

mod cycles;
mod entailment;
mod envelope;
mod inference;
mod networked;
mod partition;
mod rules;
mod well_founded;

use std::collections::BTreeMap;

use hashbrown::HashMap;
use oxrdf::vocab::rdf;

pub use self::entailment::Entailment;
pub(crate) use self::inference::Inference;
use self::networked::DefinitionId;
pub(crate) use self::networked::Definitions;
pub use self::rules::{RuleLanguage, Rules};
use crate::error::{Error, Result};
use crate::lower::{Conclusions, Namespace, lower_rule};
use crate::program::{DerivedGraph, Key, Program, RelationId, Role, Statement};
use crate::syntax::rules::TRIPLE;
use crate::terms::{DEFAULT_GRAPH, Dictionary, Id};

/// All that adds to the stated triples.
#[derive(Clone, Default)]
pub(crate) struct Axioms {
    pub entailment: Option<Entailment>,
    /// Those that the engine was built with.
    pub fixed: Vec<Rules>,
    /// Those that a transaction can change.
    pub named: BTreeMap<String, Rules>,
    /// Absent unless Networked Graphs are honoured.
    pub definitions: Option<Definitions>,
    pub ignores_constraints: bool,
}

/// Axioms, and the program that they come to.
#[derive(Default)]
pub(crate) struct Theory {
    pub axioms: Axioms,
    pub program: Program,
    /// The definitions that are left out, each with the reason.
    broken: BTreeMap<DefinitionId, Error>,
    /// The conclusions of the rules that have `@filter`, if there are such.
    marked: Option<RelationId>,
    /// See [`well_founded::settle_negation`].
    twins: HashMap<RelationId, RelationId>,
}

/// Why some axioms have no program, and the definition to blame, if there is one.
struct Refusal(Error, Option<DefinitionId>);

impl Axioms {
    /// The users' rule sets.
    pub fn rule_sets(&self) -> impl Iterator<Item = &Rules> {
        self.fixed.iter().chain(self.named.values())
    }

    /// Those that the rule files declare.
    pub fn prefixes(&self) -> Vec<(String, String)> {
        let files =
            self.entailment.iter().filter_map(|regime| regime.rules().ok()).chain(self.rule_sets());
        let prefixes: BTreeMap<_, _> =
            files.flat_map(|rules| rules.0.file.prefixes.iter().cloned()).collect();
        prefixes.into_iter().collect()
    }
}

impl Theory {
    /// A broken definition is left out. Any other fault is an error.
    pub fn new(axioms: Axioms, dictionary: &Dictionary) -> Result<Self> {
        let definitions = axioms.definitions.iter().flat_map(|definitions| &definitions.all);
        let broken =
            definitions.filter_map(|(&id, parsed)| Some((id, parsed.clone().err()?))).collect();
        let mut theory = Self { axioms, broken, ..Self::default() };
        loop {
            match theory.lower(dictionary) {
                Ok(()) => return dictionary.check().map(|()| theory),
                Err(Refusal(error, Some(definition))) => theory.broken.insert(definition, error),
                Err(Refusal(error, None)) => return Err(error),
            };
        }
    }

    /// Each definition's graph and object, and why it is broken if it is.
    pub fn definitions(&self) -> impl Iterator<Item = (Id, Id, Option<&Error>)> {
        let all = self.axioms.definitions.iter().flat_map(|definitions| definitions.all.keys());
        all.map(|id| (id.0, id.1, self.broken.get(id)))
    }

    /// A warning for each definition that is broken, and was not in an earlier theory.
    pub fn news_of_definitions(&self, earlier: &Self) -> impl Iterator<Item = String> {
        let changed = self.broken.iter().take_while(move |_| !std::ptr::eq(self, earlier));
        let new = changed.filter(|(id, _)| !earlier.broken.contains_key(id));
        new.map(|(_, error)| format!("a definition is broken, and is left out: {error}"))
    }

    fn lower(&mut self, dictionary: &Dictionary) -> Result<(), Refusal> {
        let owners = self.lower_rules(dictionary)?;
        let (program, is_entailed) = (&mut self.program, self.axioms.entailment.is_some());
        if self.axioms.ignores_constraints {
            program.constraints.clear();
        }
        let plain_relations = 0..program.relations.len();
        partition::partition(program, |graph| graph != DEFAULT_GRAPH || !is_entailed, dictionary);
        let roots: Vec<_> =
            plain_relations.map(RelationId).chain(partition::parts(program)).collect();

        envelope::loosen_guards(program, &roots);
        if let Some(cycle) = cycles::find_bad_cycle(program, &roots) {
            let definition = cycle.rules.iter().find_map(|&citation| owners[citation]);
            return Err(Refusal(cycle.error, definition));
        }
        envelope::bound_inventions(program, &roots);
        self.twins = well_founded::settle_negation(program, &roots);
        Ok(())
    }

    /// Starts the program afresh. Gives the definition that each citation belongs to.
    fn lower_rules(
        &mut self,
        dictionary: &Dictionary,
    ) -> Result<Vec<Option<DefinitionId>>, Refusal> {
        let Self { axioms, program, broken, .. } = self;
        *program = Program::default();
        let all = axioms.definitions.iter().flat_map(|definitions| &definitions.all);
        let definitions: Vec<_> = all
            .filter_map(|(id, rules)| {
                Some((*id, rules.as_ref().ok().filter(|_| !broken.contains_key(id))?))
            })
            .collect();
        if definitions.is_empty()
            && axioms.entailment.is_none()
            && axioms.rule_sets().next().is_none()
        {
            return Ok(Vec::new());
        }

        program.rdf_type = dictionary.intern(rdf::TYPE);
        let is_generalised = axioms.entailment.is_some()
            || axioms.rule_sets().any(|rules| rules.0.language != RuleLanguage::Sparql);
        let graphs = definitions.iter().map(|((graph, _), _)| (*graph, false));
        for (name, is_generalised) in
            graphs.chain([(DEFAULT_GRAPH, is_generalised)]).collect::<BTreeMap<_, _>>()
        {
            let relation = program.declare("graph", 3, true);
            program.graphs.insert(name, DerivedGraph::whole(relation, is_generalised));
        }
        let marked = program.declare("@filter", 3, true);
        let has_marks =
            axioms.rule_sets().flat_map(|rules| &rules.0.file.rules).any(|rule| rule.is_marked);
        self.marked = has_marks.then_some(marked);

        let mut owners = Vec::new();
        let mut add = |program: &mut Program,
                       rules: &Rules,
                       conclusions,
                       namespace: &mut Namespace,
                       owner| {
            let file = &rules.0.file;
            for rule in &file.rules {
                lower_rule(program, rule, &file.prefixes, conclusions, namespace, dictionary)
                    .map_err(|error| Refusal(error, owner))?;
            }
            owners.resize(program.citations.len(), owner);
            Ok(())
        };
        let into = |program: &Program, graph| Conclusions {
            graph,
            relation: program.graphs[&graph].parts[&Key::Any],
            marked,
        };
        let triples =
            |name: &str, relation| (name.into(), (relation, Statement::Triple(DEFAULT_GRAPH)));
        let mut conclusions = into(program, DEFAULT_GRAPH);
        let mut namespace = Namespace::from([triples(TRIPLE, conclusions.relation)]);
        if let Some(regime) = axioms.entailment {
            let regime = regime.rules().map_err(|error| Refusal(error, None))?;
            let (facts, stated) =
                (program.declare("facts", 3, true), program.stated(DEFAULT_GRAPH));
            program[facts].role = Role::Triples;
            let mut own = namespace.clone();
            own.extend([
                triples("fact", facts),
                triples("stated", program.define("stated", 3, true, [stated])),
            ]);
            add(program, regime, conclusions, &mut own, None)?;
            conclusions.relation = facts;
        }
        for rules in axioms.rule_sets() {
            add(program, rules, conclusions, &mut namespace, None)?;
        }
        for (id, rules) in definitions {
            add(program, rules, into(program, id.0), &mut Namespace::new(), Some(id))?;
        }
        Ok(owners)
    }
}
