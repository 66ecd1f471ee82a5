//! The rules of rule files and of Networked Graphs.
//!
//! Each adds to a relation that holds a whole graph, and reads such relations. What that means
//! where the rules negate each other is left to [`crate::reasoning`].

use std::sync::Arc;

use hashbrown::HashMap;

use super::notation3::Lowerer;
use super::{Lowering, NullHandling, Scope, check_join};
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
    /// It gets the triples of the rules that are marked with `@filter` as well.
    pub marked: RelationId,
}

/// The Datalog predicates of some files that are one program, each with what its rows state.
pub type DatalogNamespace = HashMap<Arc<str>, (RelationId, FactKind)>;

/// Adds a rule to a program. After an error, the program is of no use.
pub fn lower_rule(
    program: &mut Program,
    (rule, nulls): (&ParsedRule, &NullHandling),
    prefixes: &[(String, String)],
    conclusions: RuleTarget,
    namespace: &mut DatalogNamespace,
    dictionary: &Dictionary,
) -> Result<()> {
    let first = program.relations.len();
    let mut lowering = Lowering::new(std::mem::take(program), &rule.header, dictionary);
    let lowered = limits::with_deep_stack(rule.header.text_bytes, || {
        // The tree has no prefixes, comments or places, so editing those renames no blank node.
        let digest = digest((dictionary.term(conclusions.graph), &rule.form));
        lowering.rule_digest = Some(digest.clone());
        match &rule.form {
            RuleForm::Construct(construct) => {
                let conclusion = FactKind::Triple(conclusions.graph);
                let cite = lowering
                    .program
                    .cite(Citation { origin: Arc::clone(&rule.origin), conclusion });
                let mut rules = lowering.construct_rule(construct);
                rules.iter_mut().for_each(|rule| rule.body.push(cite.clone()));
                let marked = rules
                    .iter()
                    .filter(|_| rule.is_marked)
                    .map(|rule| (conclusions.marked, rule.clone()));
                Ok(marked
                    .chain(rules.iter().map(|rule| (conclusions.relation, rule.clone())))
                    .collect())
            }
            RuleForm::Clause(clause) => {
                lowering.clause((clause, nulls), &rule.origin, prefixes, conclusions, namespace)
            }
            RuleForm::Implication(implication) => {
                let procedures = Arc::clone(&lowering.program.procedures);
                Lowerer::new(&mut lowering.program, &procedures, dictionary).implication(
                    implication,
                    &rule.origin,
                    &digest,
                    prefixes,
                    conclusions,
                )
            }
        }
    });
    let rules: Vec<(RelationId, Rule)> = lowered?;
    let too_long =
        rules.iter().try_for_each(|rule| check_join(&rule.1)).and(lowering.check_joins(first));
    lowering.failure.map_or(too_long, Err).map_err(|error| rule.origin.locate(error))?;
    *program = lowering.program;
    rules.into_iter().for_each(|(relation, rule)| program.add_rules(relation, [rule]));
    Ok(())
}

impl Lowering<'_> {
    fn construct_rule(&mut self, Construct { template, dataset, select }: &Construct) -> Vec<Rule> {
        self.use_dataset(dataset, None);
        // A new blank node depends on the whole solution.
        let makes_nodes = self.header.calls_bnode
            || template.iter().flatten().any(|node| matches!(node, TermPattern::Fresh(_)));
        let fragment = match select {
            Select { grouping: None, values: None, offset: 0, limit: None, having, .. }
                if having.is_empty() && !makes_nodes =>
            {
                self.group(
                    &select.pattern,
                    Scope { observed: Some(&Names::new()), ..Scope::default() },
                )
            }
            _ => self.subselect(select, Scope::default()),
        };
        self.construct(fragment, template, &select.projection)
    }
}
