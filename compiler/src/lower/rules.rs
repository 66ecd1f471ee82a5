//! The entry point for rules: `CONSTRUCT` rules, Datalog clauses and N3 implications, from rule
//! files and Networked Graphs.
//!
//! A rule adds to a relation that holds a whole graph, and reads such relations. Partitioning them,
//! and giving a meaning to rules that negate each other, is left to [`crate::reasoning`].

use std::sync::Arc;

use hashbrown::HashMap;

use super::notation3::N3Lowering;
use super::{Lowering, NullHandling, PatternScope, check_join};
use crate::error::Result;
use crate::limits;
use crate::program::{Citation, FactKind, Program, RelationId, Rule};
use crate::syntax::ast::{Construct, Names, Select, TermPattern};
use crate::syntax::digest;
use crate::syntax::rules::{ParsedRule, RuleForm};
use crate::terms::{Dictionary, Id};

/// Where a rule's conclusions go.
#[derive(Clone, Copy)]
pub struct RuleTarget {
    pub graph: Id,
    pub relation: RelationId,
    /// The relation that also gets the triples of the rules that are marked with `@filter`.
    pub marked: RelationId,
}

/// The Datalog predicates of some files that are one program, each with what its rows state.
pub type DatalogNamespace = HashMap<Arc<str>, (RelationId, FactKind)>;

/// Adds a rule to a program. After an error, the program is of no use.
pub fn lower_rule(
    program: &mut Program,
    (rule, nulls): (&ParsedRule, &NullHandling),
    prefixes: &[(String, String)],
    target: RuleTarget,
    namespace: &mut DatalogNamespace,
    dictionary: &Dictionary,
) -> Result<()> {
    let first = program.relations.len();
    let mut lowering = Lowering::new(std::mem::take(program), &rule.header, dictionary);
    let lowered = limits::with_deep_stack(rule.header.text_bytes, || {
        // The digest goes into the labels of the rule's blank nodes. It leaves out prefixes,
        // comments and positions, so editing those changes no label.
        let digest = digest((dictionary.term(target.graph), &rule.form));
        lowering.rule_digest = Some(digest.clone());
        match &rule.form {
            RuleForm::Construct(construct) => {
                let conclusion = FactKind::Triple(target.graph);
                let cite = lowering
                    .program
                    .cite(Citation { origin: Arc::clone(&rule.origin), conclusion });
                let mut rules = lowering.construct_rule(construct);
                rules.iter_mut().for_each(|rule| rule.body.push(cite.clone()));
                let marked = rules
                    .iter()
                    .filter(|_| rule.has_filter_directive)
                    .map(|rule| (target.marked, rule.clone()));
                Ok(marked.chain(rules.iter().map(|rule| (target.relation, rule.clone()))).collect())
            }
            RuleForm::Clause(clause) => {
                lowering.clause((clause, nulls), &rule.origin, prefixes, target, namespace)
            }
            RuleForm::Implication(implication) => {
                let procedures = Arc::clone(&lowering.program.procedures);
                N3Lowering::new(&mut lowering.program, &procedures, dictionary).implication(
                    implication,
                    &rule.origin,
                    &digest,
                    prefixes,
                    target,
                )
            }
        }
    });
    let rules: Vec<(RelationId, Rule)> = lowered?;
    let too_long =
        rules.iter().try_for_each(|(_, rule)| check_join(rule)).and(lowering.check_joins(first));
    if let Some(error) = lowering.first_error.or(too_long.err()) {
        return Err(rule.origin.locate(error));
    }
    *program = lowering.program;
    for (relation, rule) in rules {
        program.add_rules(relation, [rule]);
    }
    Ok(())
}

impl Lowering<'_> {
    fn construct_rule(&mut self, Construct { template, dataset, select }: &Construct) -> Vec<Rule> {
        self.use_dataset(dataset, None);
        // A new blank node depends on the whole solution, so a rule that makes one needs its exact
        // solutions. So does one that groups or slices them.
        let makes_nodes = self.header.calls_bnode
            || template
                .iter()
                .flatten()
                .flat_map(TermPattern::leaves)
                .any(|node| matches!(node, TermPattern::Fresh(_)));
        let fragment = match select {
            Select { grouping: None, values: None, offset: 0, limit: None, having, .. }
                if having.is_empty() && !makes_nodes =>
            {
                self.group(
                    &select.pattern,
                    PatternScope { observed: Some(&Names::new()), ..PatternScope::default() },
                )
            }
            _ => self.subselect(select, PatternScope::default()),
        };
        self.construct(fragment, template, &select.projection)
    }
}
