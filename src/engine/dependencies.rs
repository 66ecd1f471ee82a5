//! What a plan has taken from the catalog, so that it is replaced only when that changes.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use sparflow_compiler::program::{Argument, Atom, Literal, Program, Rule, Strata};
use sparflow_compiler::syntax::RuleOrigin;
use sparflow_compiler::terms::Id;

#[derive(Clone, Default)]
pub(super) struct PlanDependencies {
    /// The origins of the rules, sorted by address. A rule set that has not been replaced keeps the
    /// same `Arc`s in the new catalog, so an address identifies a rule.
    rules: Vec<Arc<RuleOrigin>>,
    /// A digest of the constants and kinds in the program, which stands for what the catalog adds that
    /// is no written rule.
    digest: u64,
    /// The generation of the stored conclusions, if the plan reads any.
    generation: u64,
    /// The digests of the functions that the query calls.
    pub functions: Vec<String>,
}

impl PlanDependencies {
    pub fn of(program: &Program, generation: u64) -> Self {
        let strata = Strata::across_rounds(program);
        let rules = || strata.relations().flat_map(|relation| program[relation].rules());
        let citations = rules().filter_map(Rule::citation);
        let mut origins =
            Vec::from_iter(citations.map(|cited| Arc::clone(&program.citations[cited].origin)));
        origins.sort_unstable_by_key(Arc::as_ptr);
        origins.dedup_by_key(|origin| Arc::as_ptr(origin));
        let mut graphs = rules().flat_map(Rule::atoms).filter_map(|atom| atom.pattern()?[0]);
        Self {
            rules: origins,
            digest: rules().map(digest).fold(0, u64::wrapping_add),
            generation: if graphs.any(Id::is_exported_graph) { generation } else { 0 },
            functions: Vec::new(),
        }
    }
}

impl PartialEq for PlanDependencies {
    fn eq(&self, other: &Self) -> bool {
        self.rules.iter().map(Arc::as_ptr).eq(other.rules.iter().map(Arc::as_ptr))
            && (self.digest, self.generation, &self.functions)
                == (other.digest, other.generation, &other.functions)
    }
}

/// A hash that leaves out the numbers of variables and relations, since those shift with other rules.
fn digest(rule: &Rule) -> u64 {
    let constants =
        |arguments: &[Argument]| Vec::from_iter(arguments.iter().map(|it| it.constant()));
    let body = rule.body.iter().map(|literal| match literal {
        Literal::OfKind(_, kinds) => (Some(*kinds), Vec::new()),
        Literal::Different(left, right) => (None, constants(&[*left, *right])),
        _ => (
            None,
            literal.atom().map(|Atom { arguments, .. }| constants(arguments)).unwrap_or_default(),
        ),
    });
    BuildHasherDefault::<DefaultHasher>::new()
        .hash_one((constants(&rule.head), Vec::from_iter(body)))
}
