//! `WITH RECURSIVE` and `MAXRECURSION`.
//!
//! # Idea
//!
//! A definition whose body reads its own graph becomes a [`Definition::Iterate`]. The body may be
//! any SPARQL, so a round can also take triples away, and the rounds need not converge. What can be
//! promised depends on the [`Polarity`] of the places where the body reads the graph, which is
//! tracked while the body is lowered.
//!
//! - Without `MAXRECURSION`, each round replaces the graph with the stated triples and the body's
//!   result. If no read is negative or mixed, the graph only grows. If the body also computes no
//!   new values from it, the rounds must end, and the round limit is lifted.
//! - With `MAXRECURSION`, the result is the union of so many rounds. A body that reads the graph
//!   once sees only the previous round's triples, and any other sees all so far. For one direct
//!   read the two give the same union, so the simpler, accumulating form is used.
//!
//! # Invariant
//!
//! The current polarity is that of all the enclosing constructs together. Two negations make a
//! positive place, and everything inside a mixed place is mixed. The polarity of a definition is
//! the worst of its reads, so it may understate monotonicity, but never overstates it.
//!
//! # Example
//!
//! With `G` for a pattern that reads the graph that is being defined:
//!
//! ```text
//! P . G                                            Direct
//! P FILTER NOT EXISTS { Q FILTER NOT EXISTS G }    Positive
//! P MINUS G                                        Negative
//! P OPTIONAL G,  or an aggregate or LIMIT over G   Mixed
//! ```

use std::sync::Arc;

use super::fragment::Fragment;
use super::{Lowering, PatternScope};
use crate::program::{
    Argument, Atom, Citation, Definition, FactKind, Generations, Literal, RelationId, Rounds, Rule,
    Strata,
};
use crate::syntax::ast::{self, Element, Group, Select};
use crate::terms::{Id, UNBOUND};

/// How adding triples to a graph changes the body's solutions, through one place that reads the
/// graph. The variants are ordered from best to worst.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum Polarity {
    /// Each triple adds its own solutions, whatever other triples this place matches.
    #[default]
    Direct,
    /// Triples can only add solutions, though it may take several together, as in "for all".
    Positive,
    /// Triples can only remove solutions.
    Negative,
    /// Triples can both add and remove solutions.
    Mixed,
}

/// What is known of how the definition that is being lowered reads its own graph.
#[derive(Default)]
pub(super) struct RecursiveReads {
    /// The relation of that graph, or `None` outside a definition.
    graph: Option<RelationId>,
    /// The polarity of the place that is being lowered.
    polarity: Polarity,
    /// The worst polarity of any read so far.
    worst_polarity: Polarity,
    /// How many triple patterns read the graph. A repeated path counts as several.
    pub reads: usize,
}

impl RecursiveReads {
    /// Whether the body of a definition is being lowered.
    pub fn is_in_definition(&self) -> bool {
        self.graph.is_some()
    }

    /// Records that a triple pattern reads `relation`, if that is the graph being defined.
    pub fn note_read(&mut self, relation: RelationId) {
        if self.graph == Some(relation) {
            self.reads += 1;
            if self.polarity > self.worst_polarity {
                self.worst_polarity = self.polarity;
            }
        }
    }
}

impl Lowering<'_> {
    /// Runs `lower` for a part of a pattern that has the polarity `part` within its surroundings.
    pub(super) fn with_polarity<R>(
        &mut self,
        part: Polarity,
        lower: impl FnOnce(&mut Self) -> R,
    ) -> R {
        let outer = self.recursion.polarity;
        self.recursion.polarity = match (outer, part) {
            (Polarity::Mixed, _) | (_, Polarity::Mixed) => Polarity::Mixed,
            (Polarity::Negative, Polarity::Negative) => Polarity::Positive,
            (_, Polarity::Negative) => Polarity::Negative,
            _ => outer,
        };
        let result = lower(self);
        self.recursion.polarity = outer;
        result
    }

    /// Lowers a definition, and makes its graph visible to all that follows.
    pub(super) fn recursive_definition(&mut self, definition: &ast::GraphDefinition) {
        let name = self.dictionary.intern(&definition.graph);
        let title = definition.graph.to_string();
        let graph = self.program.declare(&title, 3, true);
        self.graphs.temporary.push((name, graph));
        self.use_dataset(&definition.body.dataset, None);
        self.recursion = RecursiveReads { graph: Some(graph), ..RecursiveReads::default() };
        let origin = Arc::clone(&definition.origin);
        let cite = self.program.cite(Citation { origin, conclusion: FactKind::Triple(name) });
        let (base, step) = self.split_body(&definition.body, &cite);
        let stated = self.stated(name);
        let initial = [vec![stated.clone()], base.clone().unwrap_or_default()].concat();
        let RecursiveReads { worst_polarity, reads, .. } = std::mem::take(&mut self.recursion);
        match definition.max_recursion {
            _ if reads == 0 => self.program.set_rules(graph, initial),
            None => {
                let start = self.set_of(&title, 3, vec![stated]);
                let next = self.set_of(&title, 3, [initial, step].concat());
                self.program[graph].definition =
                    Definition::Iterate { initial: start, next, rounds: Rounds::Limited };
                if worst_polarity <= Polarity::Positive {
                    self.lift_round_limit(graph, next);
                }
            }
            Some(rounds) => {
                // The base branches are the first round, if there are any.
                let rounds = Rounds::Exactly(
                    u32::try_from(rounds - u64::from(base.is_some())).unwrap_or(u32::MAX),
                );
                if reads == 1 && worst_polarity != Polarity::Direct {
                    let all = self.iterate_on_latest_round(
                        &title,
                        graph,
                        [initial, step],
                        stated,
                        rounds,
                    );
                    if let Some((_, relation)) = self.graphs.temporary.last_mut() {
                        *relation = all;
                    }
                } else {
                    // Accumulate. For one direct read, reading old triples again adds nothing.
                    let next = [vec![self.copy_of(graph, None)], step].concat();
                    let (initial, next) =
                        (self.set_of(&title, 3, initial), self.set_of(&title, 3, next));
                    self.program[graph].definition = Definition::Iterate { initial, next, rounds };
                }
            }
        }
    }

    /// Lifts the round limit of a graph whose body is monotone, unless it can compute new values.
    /// An aggregate can lie on such a cycle only through the arguments of a call, and more
    /// arguments change no existing result.
    fn lift_round_limit(&mut self, graph: RelationId, next: RelationId) {
        let strata = Strata::from_roots(&self.program, &[graph]);
        let members = strata.stratum_members(graph);
        if !Generations::of(&self.program, members).holds_new_terms(next)
            && let Definition::Iterate { rounds, .. } = &mut self.program[graph].definition
        {
            *rounds = Rounds::UntilStable;
        }
    }

    /// Lowers a body to its base rules and its recursive rules. The base is the `UNION` branches
    /// that do not read the graph, and is `None` if there is no such branch.
    fn split_body(
        &mut self,
        definition: &ast::Construct,
        cite: &Literal,
    ) -> (Option<Vec<Rule>>, Vec<Rule>) {
        let (mut base, mut step) = (None, Vec::new());
        let select = &definition.select;
        for branch in union_branches(select) {
            let reads = self.recursion.reads;
            let fragment: Fragment = match branch {
                Some(branch) => self.group(branch, PatternScope::default()),
                None => self.subselect(select, PatternScope::default()),
            };
            let mut rules = self.construct(fragment, &definition.template, &select.projection);
            rules.iter_mut().for_each(|rule| rule.body.push(cite.clone()));
            if self.recursion.reads == reads {
                base.get_or_insert_with(Vec::new).extend(rules);
            } else {
                step.extend(rules);
            }
        }
        (base, step)
    }

    /// Defines `latest`, which the body reads, as only the previous round's triples and the stated
    /// ones. Returns the relation of the union of all rounds. One loop variable holds both, with a
    /// tag in its first column to tell them apart.
    fn iterate_on_latest_round(
        &mut self,
        title: &str,
        latest: RelationId,
        [initial, step]: [Vec<Rule>; 2],
        stated: Rule,
        rounds: Rounds,
    ) -> RelationId {
        let tags @ [latest_tag, all_tag] =
            [UNBOUND, self.dictionary.intern(&oxrdf::Literal::from(true))];
        let tagged = |tag: Id, mut rule: Rule| {
            rule.head.insert(0, Argument::Constant(tag));
            rule
        };
        let both = self.program.declare(title, 4, true);
        let [initial, mut next] = [initial, step].map(|rules| {
            let relation = self.set_of(title, 3, rules);
            Vec::from(tags.map(|tag| tagged(tag, self.copy_of(relation, None))))
        });
        next.extend([
            tagged(latest_tag, stated),
            tagged(all_tag, self.copy_of(both, Some(all_tag))),
        ]);
        let (initial, next) = (self.set_of(title, 4, initial), self.set_of(title, 4, next));
        self.program[both].definition = Definition::Iterate { initial, next, rounds };
        let [latest_rule, all_rule] = tags.map(|tag| self.copy_of(both, Some(tag)));
        self.program.set_rules(latest, [latest_rule]);
        self.set_of(title, 3, vec![all_rule])
    }

    fn set_of(&mut self, title: &str, arity: usize, rules: Vec<Rule>) -> RelationId {
        self.program.define(title, arity, true, rules)
    }

    /// A rule that copies the triples of a relation, or only those with a tag.
    fn copy_of(&mut self, relation: RelationId, tag: Option<Id>) -> Rule {
        let triple = self.program.triple_variables();
        let atom = Atom::of(relation, tag.map(Argument::Constant).into_iter().chain(triple));
        Rule { head: triple.into(), body: vec![Literal::Match(atom)] }
    }

    /// A rule for the triples that a graph has apart from its definition.
    fn stated(&mut self, graph: Id) -> Rule {
        let triple = self.program.triple_variables();
        Rule { head: triple.into(), body: self.program.matching(graph, triple) }
    }
}

/// The branches of a body that is a union and nothing more. `None` stands for the whole body.
fn union_branches(select: &Select) -> Vec<Option<&Group>> {
    let Select { grouping: None, values: None, offset: 0, limit: None, having, .. } = select else {
        return vec![None];
    };
    if !having.is_empty() {
        return vec![None];
    }
    let (mut branches, mut waiting) = (Vec::new(), vec![&select.pattern]);
    while let Some(group) = waiting.pop() {
        match (&group.elements[..], &group.filters[..]) {
            ([Element::Union(inner)], []) => waiting.extend(inner.iter().rev()),
            _ => branches.push(Some(group)),
        }
    }
    branches
}
