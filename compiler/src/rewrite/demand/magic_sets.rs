//! Magic sets: copies of a relation that derive only the rows for which there is demand.
//!
//! # Idea
//!
//! [`restrict`] takes a relation and a seed for one atom that reads it. It uses the first of three
//! rewrites that applies. They are shown here for an atom whose first column is the constant `a`.
//!
//! # Invariant
//!
//! A copy holds only rows of the original, and holds every row of it that matches the seed.
//!
//! An aggregate or a top-k is restricted by its keys, which select whole groups of its input.
//!
//! # Persistent columns
//!
//! If each recursive rule passes the bound columns on unchanged, demand never grows. Only the rules
//! that start the recursion need a guard. A relation that is not recursive is the simplest case. A
//! transitive relation is first made linear, in the direction that keeps its bound end fixed.
//!
//! ```text
//! path(x, y) :- edge(x, y).                  path'(x, y) :- demand(x), edge(x, y).
//! path(x, z) :- path(x, y), edge(y, z).      path'(x, z) :- path'(x, y), edge(y, z).
//!                                            demand(a).
//! ```
//!
//! # Factoring
//!
//! If the seed is constant, and each recursive rule changes the bound columns and only hands the
//! others on, the answers for `a` are those that the starting rules give for any value that `a`
//! leads to. General magic sets would derive the answers for each of those values as well, which
//! can be quadratic.
//!
//! ```text
//! path(x, z) :- edge(x, z).                  path'(a, z) :- reached(x), edge(x, z).
//! path(x, z) :- edge(x, y), path(y, z).      reached(y)  :- reached(x), edge(x, y).
//!                                            reached(a).
//! ```
//!
//! # General magic sets
//!
//! Otherwise each rule is guarded, and passes the demand for its head sideways to the recursive
//! atoms of its body. Each member of the cycle gets a copy and a demand relation for each adornment
//! that arises. Here `sg` is "same generation":
//!
//! ```text
//! sg(x, y) :- flat(x, y).
//! sg(x, y) :- up(x, u), sg(u, v), down(v, y).
//!
//! demand(a).
//! demand(u) :- demand(x), up(x, u).
//! sg'(x, y) :- demand(x), flat(x, y).
//! sg'(x, y) :- demand(x), up(x, u), sg'(u, v), down(v, y).
//! ```

use super::sideways::{
    Seed, SeedSources, conditions_without_assignments, declare_demand, guard, project,
};
use crate::program::{Atom, Definition, Literal, Predicate, Program, RelationId, Rule};
use crate::rewrite::transitivity::TransitiveRules;

/// The relations that replace the original at one atom.
pub(super) struct RestrictedCopy {
    /// The copy that the atom is to read.
    pub relation: RelationId,
    /// The new relations whose rules come from the original's.
    pub copies: Vec<RelationId>,
    /// The new demand relations.
    pub demands: Vec<RelationId>,
    /// Whether the demands lie on the copies' cycle.
    pub demand_is_recursive: bool,
}

/// Finds a seed for the atom, on only those columns that its argument accepts.
pub(super) type SeedFinder<'a> = dyn Fn(&dyn Fn(usize) -> bool) -> Option<Seed> + 'a;

/// Makes a restricted copy of `target`. `cycle` holds the relations of its recursion, and is empty
/// if it is not recursive. Returns `None` if there is no seed, or if the demand would not restrict
/// the whole cycle.
pub(super) fn restrict(
    program: &mut Program,
    target: RelationId,
    cycle: &[RelationId],
    find_seed: &SeedFinder<'_>,
) -> Option<RestrictedCopy> {
    if !program[target].has_rules() {
        return restrict_groups(program, target, find_seed);
    }
    let seed = find_seed(&|_| true)?;
    let mut rules = program[target].rules().to_vec();
    if cycle.is_empty() {
        return Some(guard_persistent(program, target, rules, seed));
    }
    if cycle == [target] {
        if let Some(transitive) = TransitiveRules::of(program, target) {
            // The end that stays fixed is the one with the better seed: a constant, or else an
            // anchored one.
            let rank = |end: usize| {
                find_seed(&|column| column == end)
                    .map(|seed| (seed.rule.body.is_empty(), seed.is_anchored))
            };
            let kept = usize::from(rank(transitive.ends[1]) > rank(transitive.ends[0]));
            rules = transitive.into_linear(program, kept);
        }
        let is_persistent = |column: usize| {
            rules.iter().all(|rule| {
                recursive_atoms(rule, target)
                    .all(|atom| atom.arguments[column] == rule.head[column])
            })
        };
        if let Some(seed) = find_seed(&is_persistent) {
            return Some(guard_persistent(program, target, rules, seed));
        }
        if seed.rule.body.is_empty()
            && rules.iter().all(|rule| can_factor(rule, target, &seed.columns))
        {
            return Some(factor(program, target, &rules, seed));
        }
    }
    MagicSetsRewrite { program, cycle, adorned_relations: Vec::new(), demand_rules: Vec::new() }
        .build(target, seed)
}

/// The atoms of a rule that read the given relation.
fn recursive_atoms(rule: &Rule, relation: RelationId) -> impl Iterator<Item = &Atom> {
    rule.atoms().filter(move |atom| atom.relation() == Some(relation))
}

/// Declares a copy of a relation, and the relation of the demand for it.
fn declare(
    program: &mut Program,
    original: RelationId,
    columns: usize,
) -> (RelationId, RelationId) {
    let name = program[original].name.clone();
    let demand = declare_demand(program, &name, columns);
    (program.declare(name, program[original].arity, program[original].is_set), demand)
}

/// The rewrite for persistent columns, which every recursive rule passes on unchanged. Only the
/// other rules get a guard.
fn guard_persistent(
    program: &mut Program,
    target: RelationId,
    mut rules: Vec<Rule>,
    seed: Seed,
) -> RestrictedCopy {
    let (copy, demand) = declare(program, target, seed.columns.len());
    for rule in &mut rules {
        if recursive_atoms(rule, target).next().is_none() {
            rule.body.push(Literal::Match(guard(demand, rule, &seed.columns)));
        }
        for atom in rule.atoms_mut().filter(|atom| atom.relation() == Some(target)) {
            atom.predicate = Predicate::Relation(copy);
        }
    }
    program.set_rules(copy, rules);
    program.set_rules(demand, [seed.rule]);
    RestrictedCopy {
        relation: copy,
        copies: vec![copy],
        demands: vec![demand],
        demand_is_recursive: false,
    }
}

/// The rewrite for an aggregate or a top-k. Demand for its keys selects whole groups of its input.
fn restrict_groups(
    program: &mut Program,
    target: RelationId,
    find_seed: &SeedFinder<'_>,
) -> Option<RestrictedCopy> {
    let mut definition = program[target].definition.clone();
    let (Definition::Aggregate { input, keys, .. } | Definition::TopK { input, keys, .. }) =
        &mut definition
    else {
        return None;
    };
    let seed = find_seed(&|column| column < *keys)?;
    let (copy, demand) = declare(program, target, seed.columns.len());
    let mut rule = program.copy_rule(*input);
    rule.body.push(Literal::Match(guard(demand, &rule, &seed.columns)));
    let groups = program.define(program[*input].name.clone(), rule.head.len(), false, [rule]);
    *input = groups;
    program[copy].definition = definition;
    program.set_rules(demand, [seed.rule]);
    Some(RestrictedCopy {
        relation: copy,
        copies: vec![copy, groups],
        demands: vec![demand],
        demand_is_recursive: false,
    })
}

/// Whether a rule allows factoring. It must either not be recursive, or have one recursive atom
/// whose bound columns it can compute, and whose other columns go to the head and nowhere else.
fn can_factor(rule: &Rule, target: RelationId, bound: &[usize]) -> bool {
    let own: Vec<_> = recursive_atoms(rule, target).collect();
    let [own] = own[..] else { return own.is_empty() };
    let occurrences = rule.occurrences();
    let others = || rule.matches().filter(|atom| atom.relation() != Some(target));
    own.arguments.iter().zip(&rule.head).enumerate().all(|(column, (read, derived))| {
        match read.variable() {
            Some(variable) if bound.contains(&column) => {
                others().any(|atom| atom.has(variable)) || read == derived
            }
            Some(variable) => read == derived && occurrences[&variable] == 2,
            None => bound.contains(&column),
        }
    })
}

/// The factoring rewrite. It walks from the constants of the seed to all the values that they lead
/// to, and applies the rules that are not recursive to those.
fn factor(program: &mut Program, target: RelationId, rules: &[Rule], seed: Seed) -> RestrictedCopy {
    let (copy, reached) = declare(program, target, seed.columns.len());
    let (mut steps, mut exits) = (vec![seed.rule.clone()], Vec::new());
    for rule in rules {
        let rest = rule
            .body
            .iter()
            .filter(|literal| literal.atom().is_none_or(|atom| atom.relation() != Some(target)));
        let body =
            rest.cloned().chain([Literal::Match(guard(reached, rule, &seed.columns))]).collect();
        if let Some(own) = recursive_atoms(rule, target).next() {
            steps.push(Rule { head: project(&own.arguments, &seed.columns), body });
        } else {
            let mut head = rule.head.clone();
            for (&column, &constant) in seed.columns.iter().zip(&seed.rule.head) {
                head[column] = constant;
            }
            exits.push(Rule { head, body });
        }
    }
    program.set_rules(reached, steps);
    program.set_rules(copy, exits);
    RestrictedCopy {
        relation: copy,
        copies: vec![copy],
        demands: vec![reached],
        demand_is_recursive: true,
    }
}

/// The state of the general rewrite, in which each rule passes the demand for its head on to the
/// recursive atoms of its body.
struct MagicSetsRewrite<'a> {
    program: &'a mut Program,
    cycle: &'a [RelationId],
    /// The adornments that have arisen. This is also the work list.
    adorned_relations: Vec<AdornedRelation>,
    /// Each seed so far, with the demand relation that it adds to.
    demand_rules: Vec<(RelationId, Rule)>,
}

/// A member of the cycle under one adornment.
#[derive(Clone)]
struct AdornedRelation {
    original: RelationId,
    /// The bound columns.
    columns: Vec<usize>,
    copy: RelationId,
    demand: RelationId,
}

impl MagicSetsRewrite<'_> {
    /// Returns `None` if some member of the cycle turns out to be needed whole, since then nothing
    /// is saved.
    fn build(mut self, target: RelationId, seed: Seed) -> Option<RestrictedCopy> {
        let relation = self.add_demand(target, seed);
        let mut next = 0;
        while let Some(adorned) = self.adorned_relations.get(next).cloned() {
            let rules = self.program[adorned.original].rules().to_vec();
            let rules: Vec<_> =
                rules.into_iter().map(|rule| self.adorn(rule, &adorned)).collect::<Option<_>>()?;
            self.program.set_rules(adorned.copy, rules);
            next += 1;
        }
        for adorned in &self.adorned_relations {
            let rules = self.demand_rules.iter().filter(|(demand, _)| *demand == adorned.demand);
            self.program.set_rules(adorned.demand, rules.map(|(_, rule)| rule.clone()));
        }
        let (copies, demands) =
            self.adorned_relations.iter().map(|adorned| (adorned.copy, adorned.demand)).unzip();
        Some(RestrictedCopy { relation, copies, demands, demand_is_recursive: true })
    }

    /// Adds a seed to the demand for a relation, and returns the copy that will derive those rows.
    /// An existing copy is used if the seed binds all the columns of its adornment.
    fn add_demand(&mut self, original: RelationId, seed: Seed) -> RelationId {
        let serves = |adorned: &&AdornedRelation| {
            adorned.original == original
                && adorned.columns.iter().all(|column| seed.columns.contains(column))
        };
        let adorned = self.adorned_relations.iter().find(serves).cloned().unwrap_or_else(|| {
            let (copy, demand) = declare(self.program, original, seed.columns.len());
            self.adorned_relations.push(AdornedRelation {
                original,
                columns: seed.columns.clone(),
                copy,
                demand,
            });
            self.adorned_relations[self.adorned_relations.len() - 1].clone()
        });
        let head = seed
            .columns
            .iter()
            .zip(seed.rule.head)
            .filter(|(column, _)| adorned.columns.contains(column));
        self.demand_rules.push((
            adorned.demand,
            Rule { head: head.map(|(_, argument)| argument).collect(), body: seed.rule.body },
        ));
        adorned.copy
    }

    /// Guards a rule, and points each of its recursive atoms at an adorned copy. Returns `None` if
    /// the demand for the head binds no column of one of those atoms.
    fn adorn(&mut self, mut rule: Rule, adorned: &AdornedRelation) -> Option<Rule> {
        let cycle = self.cycle;
        let is_unadorned = |atom: &Atom| atom.relation().is_some_and(|read| cycle.contains(&read));
        rule.body.push(Literal::Match(guard(adorned.demand, &rule, &adorned.columns)));
        while rule.atoms().any(is_unadorned) {
            let atoms = rule
                .matches()
                .filter(|atom| !is_unadorned(atom))
                .map(|atom| (atom, atom.relation() == Some(adorned.demand)));
            let sources = SeedSources {
                atoms: atoms.collect(),
                conditions: conditions_without_assignments(&rule),
                only_anchored: true,
            };
            let unadorned = rule.body.iter().enumerate().filter_map(|(at, literal)| {
                Some((at, literal.atom().filter(|atom| is_unadorned(atom))?))
            });
            let (at, original, seed) = unadorned.into_iter().find_map(|(at, atom)| {
                Some((at, atom.relation()?, sources.seed(atom, |_| true)?))
            })?;
            rule.body[at].atom_mut()?.predicate =
                Predicate::Relation(self.add_demand(original, seed));
        }
        Some(rule)
    }
}
