//! `WITH RECURSIVE` and `MAXRECURSION`.

use std::sync::Arc;

use super::fragment::Fragment;
use super::{Lowering, Scope};
use crate::program::{
    Argument, Atom, Citation, Definition, FactKind, Generations, Literal, RelationId, Rounds, Rule,
    Strata,
};
use crate::syntax::ast::{self, Element, Group, Select};
use crate::terms::{Id, UNBOUND};

/// How more triples in a graph bear on the solutions of what surrounds a pattern that reads it.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum Polarity {
    /// Each triple adds its own solutions.
    #[default]
    Direct,
    /// They can only add solutions, though perhaps only together.
    Positive,
    Negative,
    Mixed,
}

/// What is known of how the definition that is being lowered reads its own graph.
#[derive(Default)]
pub(super) struct Recursion {
    graph: Option<RelationId>,
    /// That of the place that is being lowered.
    polarity: Polarity,
    /// The worst of any read so far.
    worst: Polarity,
    /// How many triple patterns read it. A repeated path counts as several.
    pub reads: usize,
}

impl Recursion {
    /// Whether a definition is being lowered.
    pub fn is_open(&self) -> bool {
        self.graph.is_some()
    }

    pub fn note_read(&mut self, relation: RelationId) {
        if self.graph == Some(relation) {
            self.reads += 1;
            if self.polarity > self.worst {
                self.worst = self.polarity;
            }
        }
    }
}

impl Lowering<'_> {
    /// Lowers a part whose solutions have the given bearing on those of the whole.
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
    pub(super) fn definition(&mut self, definition: &ast::GraphDefinition) {
        let (name, title) =
            (self.dictionary.intern(&definition.graph), definition.graph.to_string());
        let graph = self.program.declare(&title, 3, true);
        self.graphs.temporary.push((name, graph));
        self.use_dataset(&definition.body.dataset, None);
        self.recursion = Recursion { graph: Some(graph), ..Recursion::default() };
        let origin = Arc::clone(&definition.origin);
        let cite = self.program.cite(Citation { origin, conclusion: FactKind::Triple(name) });
        let (base, step) = self.split_body(&definition.body, &cite);
        let stated = self.stated(name);
        let initial = [vec![stated.clone()], base.clone().unwrap_or_default()].concat();
        let Recursion { worst, reads, .. } = std::mem::take(&mut self.recursion);
        match definition.max_recursion {
            _ if reads == 0 => self.program.set_rules(graph, initial),
            None => {
                let (start, next) = (
                    self.set_of(&title, 3, vec![stated]),
                    self.set_of(&title, 3, [initial, step].concat()),
                );
                self.program[graph].definition =
                    Definition::Iterate { initial: start, next, rounds: Rounds::Limited };
                if worst <= Polarity::Positive {
                    self.lift_limit(graph, next);
                }
            }
            Some(rounds) => {
                // The base branches are the first round, if there are any.
                let rounds = Rounds::Exactly(
                    u32::try_from(rounds - u64::from(base.is_some())).unwrap_or(u32::MAX),
                );
                if reads == 1 && worst != Polarity::Direct {
                    let all = self.rounds_apart(&title, graph, [initial, step], stated, rounds);
                    self.graphs
                        .temporary
                        .last_mut()
                        .into_iter()
                        .for_each(|temporary| temporary.1 = all);
                } else {
                    // Where each triple adds its own solutions, reading old ones again adds nothing.
                    let next = [vec![self.copy_of(graph, None)], step].concat();
                    let (initial, next) =
                        (self.set_of(&title, 3, initial), self.set_of(&title, 3, next));
                    self.program[graph].definition = Definition::Iterate { initial, next, rounds };
                }
            }
        }
    }

    /// Lifts the round limit of a graph whose body is monotone, unless it can invent values. An
    /// aggregate is on its cycle only by the arguments of a call, and more of those change no result.
    fn lift_limit(&mut self, graph: RelationId, next: RelationId) {
        let strata = Strata::below(&self.program, &[graph]);
        let members = strata.around(graph);
        if !Generations::of(&self.program, members).invents(next)
            && let Definition::Iterate { rounds, .. } = &mut self.program[graph].definition
        {
            *rounds = Rounds::UntilStable;
        }
    }

    /// The rules of the `UNION` branches that do not read the graph, if there are such, and the rest.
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
                Some(branch) => self.group(branch, Scope::default()),
                None => self.subselect(select, Scope::default()),
            };
            let mut rules = self.construct(fragment, &definition.template, &select.projection);
            rules.iter_mut().for_each(|rule| rule.body.push(cite.clone()));
            if self.recursion.reads == reads {
                base.get_or_insert_with(Vec::new)
            } else {
                &mut step
            }
            .extend(rules);
        }
        (base, step)
    }

    /// Lets `latest` hold only what the round before gave, and returns the union of all rounds.
    /// One relation holds both, with a tag in front.
    fn rounds_apart(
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

    /// Derives the triples of a relation, or those that have a tag.
    fn copy_of(&mut self, relation: RelationId, tag: Option<Id>) -> Rule {
        let triple = self.program.triple();
        let atom = Atom::of(relation, tag.map(Argument::Constant).into_iter().chain(triple));
        Rule { head: triple.into(), body: vec![Literal::Match(atom)] }
    }

    /// Derives the triples that a graph has without its definition.
    fn stated(&mut self, graph: Id) -> Rule {
        let triple = self.program.triple();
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
