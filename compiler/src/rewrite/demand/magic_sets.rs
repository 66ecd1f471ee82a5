//! Copies of a relation that derive only the rows for which there is demand.

use super::seeds::{Providers, Seed};
use crate::program::{Argument, Atom, Literal, Predicate, Program, RelationId, Rule};
use crate::rewrite::transitivity::Transitive;

/// What stands in for a relation at one atom.
pub(super) struct Restricted {
    pub relation: RelationId,
    /// The new relations whose rules come from the original's.
    pub copies: Vec<RelationId>,
    /// The new relations that hold what is asked for.
    pub demands: Vec<RelationId>,
    /// Whether the demands lie on the copies' cycle.
    pub demand_is_recursive: bool,
}

/// Finds a seed that uses only the columns which the argument picks.
pub(super) type Seeds<'a> = dyn Fn(&dyn Fn(usize) -> bool) -> Option<Seed> + 'a;

/// `cycle` holds the relations that `target` is recursive with, if any.
pub(super) fn restrict(
    program: &mut Program,
    target: RelationId,
    cycle: &[RelationId],
    seeds: &Seeds<'_>,
) -> Option<Restricted> {
    let seed = seeds(&|_| true)?;
    let mut rules = program[target].rules().to_vec();
    if cycle.is_empty() {
        return Some(guarded(program, target, rules, seed));
    }
    if cycle == [target] {
        if let Some(transitive) = Transitive::of(program, target) {
            let rank = |end: usize| {
                seeds(&|column| column == end)
                    .map(|seed| (seed.rule.body.is_empty(), seed.is_anchored))
            };
            let kept = usize::from(rank(transitive.ends[1]) > rank(transitive.ends[0]));
            rules = transitive.stepping_by_bodies(program, kept);
        }
        let is_persistent = |column: usize| {
            rules.iter().all(|rule| {
                own_atoms(rule, target).all(|atom| atom.arguments[column] == rule.head[column])
            })
        };
        if let Some(seed) = seeds(&is_persistent) {
            return Some(guarded(program, target, rules, seed));
        }
        if seed.rule.body.is_empty()
            && rules.iter().all(|rule| can_reverse(rule, target, &seed.columns))
        {
            return Some(reversed(program, target, &rules, seed));
        }
    }
    Magic { program, cycle, versions: Vec::new(), demand_rules: Vec::new() }.build(target, seed)
}

fn own_atoms(rule: &Rule, relation: RelationId) -> impl Iterator<Item = &Atom> {
    rule.atoms().filter(move |atom| atom.relation() == Some(relation))
}

fn pick(arguments: &[Argument], columns: &[usize]) -> Vec<Argument> {
    columns.iter().map(|&column| arguments[column]).collect()
}

/// Declares a copy of a relation, and the relation of the demand for it.
fn declare(
    program: &mut Program,
    original: RelationId,
    columns: usize,
) -> (RelationId, RelationId) {
    let name = program[original].name.clone();
    let demand = program.declare(format!("demand for {name}"), columns, true);
    (program.declare(name, program[original].arity, program[original].is_set), demand)
}

/// For columns that every recursive rule passes on unchanged: only the other rules need a guard.
fn guarded(
    program: &mut Program,
    target: RelationId,
    mut rules: Vec<Rule>,
    seed: Seed,
) -> Restricted {
    let (copy, demand) = declare(program, target, seed.columns.len());
    for rule in &mut rules {
        if own_atoms(rule, target).next().is_none() {
            rule.body.push(Literal::Match(Atom::of(demand, pick(&rule.head, &seed.columns))));
        }
        let atoms = rule.body.iter_mut().filter_map(Literal::atom_mut);
        atoms
            .filter(|atom| atom.relation() == Some(target))
            .for_each(|atom| atom.predicate = Predicate::Relation(copy));
    }
    program.set_rules(copy, rules);
    program.set_rules(demand, [seed.rule]);
    Restricted {
        relation: copy,
        copies: vec![copy],
        demands: vec![demand],
        demand_is_recursive: false,
    }
}

/// Whether a rule only moves the bound columns, and hands the others on without a look at them.
fn can_reverse(rule: &Rule, target: RelationId, bound: &[usize]) -> bool {
    let own: Vec<_> = own_atoms(rule, target).collect();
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

/// Walks from the constants to all the values that they lead to, and applies the rules that end the
/// recursion there. Magic sets would derive the answers of each value on the way as well.
fn reversed(program: &mut Program, target: RelationId, rules: &[Rule], seed: Seed) -> Restricted {
    let (copy, reached) = declare(program, target, seed.columns.len());
    let (mut steps, mut exits) = (vec![seed.rule.clone()], Vec::new());
    for rule in rules {
        let rest = rule
            .body
            .iter()
            .filter(|literal| literal.atom().is_none_or(|atom| atom.relation() != Some(target)));
        let body = rest
            .cloned()
            .chain([Literal::Match(Atom::of(reached, pick(&rule.head, &seed.columns)))])
            .collect();
        if let Some(own) = own_atoms(rule, target).next() {
            steps.push(Rule { head: pick(&own.arguments, &seed.columns), body });
        } else {
            let mut head = rule.head.clone();
            seed.columns
                .iter()
                .zip(&seed.rule.head)
                .for_each(|(&column, &constant)| head[column] = constant);
            exits.push(Rule { head, body });
        }
    }
    program.set_rules(reached, steps);
    program.set_rules(copy, exits);
    Restricted {
        relation: copy,
        copies: vec![copy],
        demands: vec![reached],
        demand_is_recursive: true,
    }
}

/// Magic sets: each rule passes the demand for its head on to the recursive atoms of its body.
struct Magic<'a> {
    program: &'a mut Program,
    cycle: &'a [RelationId],
    versions: Vec<Version>,
    demand_rules: Vec<(RelationId, Rule)>,
}

/// A member of the cycle, for demand on some columns.
#[derive(Clone)]
struct Version {
    original: RelationId,
    columns: Vec<usize>,
    copy: RelationId,
    demand: RelationId,
}

impl Magic<'_> {
    /// Absent if some member turns out to be needed whole, since then nothing is saved.
    fn build(mut self, target: RelationId, seed: Seed) -> Option<Restricted> {
        let relation = self.ask(target, seed);
        let mut next = 0;
        while let Some(version) = self.versions.get(next).cloned() {
            let rules = self.program[version.original].rules().to_vec();
            let rules: Vec<_> =
                rules.into_iter().map(|rule| self.adorn(rule, &version)).collect::<Option<_>>()?;
            self.program.set_rules(version.copy, rules);
            next += 1;
        }
        for version in &self.versions {
            let rules = self.demand_rules.iter().filter(|rule| rule.0 == version.demand);
            self.program.set_rules(version.demand, rules.map(|rule| rule.1.clone()));
        }
        let (copies, demands) =
            self.versions.iter().map(|version| (version.copy, version.demand)).unzip();
        Some(Restricted { relation, copies, demands, demand_is_recursive: true })
    }

    /// Adds a seed to the demand, and gives the copy that will meet it.
    fn ask(&mut self, original: RelationId, seed: Seed) -> RelationId {
        let serves = |version: &&Version| {
            version.original == original
                && version.columns.iter().all(|column| seed.columns.contains(column))
        };
        let version = self.versions.iter().find(serves).cloned().unwrap_or_else(|| {
            let (copy, demand) = declare(self.program, original, seed.columns.len());
            self.versions.push(Version { original, columns: seed.columns.clone(), copy, demand });
            self.versions[self.versions.len() - 1].clone()
        });
        let head = seed
            .columns
            .iter()
            .zip(seed.rule.head)
            .filter(|column| version.columns.contains(column.0));
        self.demand_rules.push((
            version.demand,
            Rule { head: head.map(|column| column.1).collect(), body: seed.rule.body },
        ));
        version.copy
    }

    fn adorn(&mut self, mut rule: Rule, version: &Version) -> Option<Rule> {
        let cycle = self.cycle;
        let is_waiting = |atom: &Atom| atom.relation().is_some_and(|read| cycle.contains(&read));
        rule.body
            .push(Literal::Match(Atom::of(version.demand, pick(&rule.head, &version.columns))));
        while rule.atoms().any(is_waiting) {
            let atoms = rule
                .matches()
                .filter(|atom| !is_waiting(atom))
                .map(|atom| (atom, atom.relation() == Some(version.demand)));
            // An assignment could make the demand grow for ever.
            let conditions = rule.body.iter().filter(|literal| {
                literal.atom().is_none() && !matches!(literal, Literal::Assign(..))
            });
            let providers = Providers {
                atoms: atoms.collect(),
                conditions: conditions.collect(),
                only_anchored: true,
            };
            let waiting = rule.body.iter().enumerate().filter_map(|(at, literal)| {
                Some((at, literal.atom().filter(|atom| is_waiting(atom))?))
            });
            let (at, original, seed) = waiting.into_iter().find_map(|(at, atom)| {
                Some((at, atom.relation()?, providers.seed(atom, |_| true)?))
            })?;
            rule.body[at].atom_mut()?.predicate = Predicate::Relation(self.ask(original, seed));
        }
        Some(rule)
    }
}
