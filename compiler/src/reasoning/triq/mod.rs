//! Where a Datalog program can have invented values, and what it does with them.
//!
//! The terms are those of Arenas, Gottlob and Pieris, *Expressive Languages for Querying the
//! Semantic Web*. A column is *affected* if it can hold an invented value. A variable is *harmful*
//! if it stands only in such columns.

mod classes;

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};

use crate::lower::NullHandling;
use crate::program::largest_component;
use crate::syntax::ast::{Name, Names, TermPattern};
use crate::syntax::rules::{Clause, DatalogAtom, ParsedRule, RuleFile, RuleForm, TRIPLE};

/// Its name, and whether it is a regime's own.
type Predicate<'r> = (&'r str, bool);

/// The clauses of some files that are one program.
pub(super) struct Analysis<'r> {
    clauses: Vec<Analysed<'r>>,
    affected: HashSet<(Predicate<'r>, usize)>,
    /// Whether its chase can be [ended](crate::program::Program::limit_chase).
    is_bounded: bool,
}

struct Analysed<'r> {
    rule: &'r ParsedRule,
    clause: &'r Clause,
    heads: Vec<Predicate<'r>>,
    positive: Vec<Predicate<'r>>,
    /// For each variable of an equation, the one that stands for it. It has none if it is a constant.
    equated: HashMap<Name, Option<Name>>,
    /// Whether it is a constraint, or only gives `@output` facts that nothing reads.
    is_answer: bool,
}

impl<'r> Analysis<'r> {
    /// With a regime, what the other files derive as `triple` is the regime's `fact`.
    pub fn new(regime: Option<&'r RuleFile>, files: &[&'r RuleFile]) -> Self {
        let mut clauses = Vec::new();
        for (file, is_regime) in regime
            .map(|file| (file, true))
            .into_iter()
            .chain(files.iter().map(|&file| (file, false)))
        {
            let read =
                |fact: &'r DatalogAtom| (&*fact.predicate, is_regime && &*fact.predicate != TRIPLE);
            let derived = |fact: &'r DatalogAtom| match read(fact) {
                (TRIPLE, _) if regime.is_some() && !is_regime => ("fact", true),
                other => other,
            };
            for rule in &file.rules {
                let RuleForm::Clause(clause) = &rule.form else { continue };
                let (heads, positive) = (
                    clause.head.iter().map(derived).collect(),
                    clause.positive.iter().map(read).collect(),
                );
                clauses.push(Analysed {
                    rule,
                    clause,
                    heads,
                    positive,
                    equated: equated(clause),
                    is_answer: false,
                });
            }
        }
        let bodies =
            clauses.iter().flat_map(|own| own.clause.positive.iter().chain(&own.clause.negative));
        let read: HashSet<&str> = bodies.map(|fact| &*fact.predicate).collect();
        let outputs = files.iter().flat_map(|file| &file.outputs).map(|name| &**name);
        let answers: HashSet<&str> =
            outputs.filter(|name| *name != TRIPLE && !read.contains(name)).collect();
        for own in &mut clauses {
            own.is_answer = own.existential().is_none()
                && own.heads.iter().all(|head| !head.1 && answers.contains(head.0));
        }

        let mut analysis = Self { clauses, affected: HashSet::new(), is_bounded: false };
        while analysis.spread() {}
        analysis.is_bounded = analysis.clauses.iter().all(|own| {
            let harmful = analysis.harmful(own);
            let is_closed =
                own.is_answer || own.frontier().all(|name| !harmful.contains_key(&name));
            own.tested().all(|name| !harmful.contains_key(&name))
                && (is_closed || harmful.values().all(|&uses| uses == 1))
        });
        analysis
    }

    /// Tells whether it found more affected columns.
    fn spread(&mut self) -> bool {
        let before = self.affected.len();
        for own in &self.clauses {
            let harmful = self.harmful(own);
            for (&predicate, fact) in
                own.heads.iter().zip(&own.clause.head).filter(|_| !own.is_answer)
            {
                let is_affected = |node: &TermPattern| {
                    matches!(node, TermPattern::Fresh(_))
                        || own.name(node).is_some_and(|name| harmful.contains_key(&name))
                };
                let columns =
                    fact.arguments.iter().enumerate().filter(|column| is_affected(column.1));
                self.affected.extend(columns.map(|column| (predicate, column.0)));
            }
        }
        self.affected.len() > before
    }

    /// Each with how often it stands in the positive atoms.
    fn harmful(&self, own: &Analysed<'r>) -> BTreeMap<Name, usize> {
        let (mut uses, mut harmless) = (BTreeMap::new(), HashSet::new());
        for (&predicate, fact) in own.positive.iter().zip(&own.clause.positive) {
            for (column, name) in fact
                .arguments
                .iter()
                .enumerate()
                .filter_map(|(column, node)| Some((column, own.name(node)?)))
            {
                *uses.entry(name).or_default() += 1;
                harmless.extend((!self.affected.contains(&(predicate, column))).then_some(name));
            }
        }
        uses.retain(|name, _| !harmless.contains(name));
        uses
    }

    pub fn invents_triples(&self) -> bool {
        (0..3).any(|column| self.affected.contains(&((TRIPLE, false), column)))
    }

    /// For each clause, by its address.
    pub fn nulls(&self) -> HashMap<*const ParsedRule, NullHandling> {
        let nulls = |own: &Analysed<'r>| {
            let harmful = self.harmful(own);
            let joined: Vec<_> = harmful
                .iter()
                .filter(|(_, uses)| self.is_bounded && **uses > 1)
                .map(|(&name, _)| name)
                .collect();
            let atoms = own
                .clause
                .positive
                .iter()
                .map(|fact| own.names(fact).filter(|name| joined.contains(name)).collect());
            let named =
                own.frontier().filter(|name| own.is_answer && harmful.contains_key(name)).collect();
            NullHandling {
                is_bounded: self.is_bounded,
                depth: largest_component(atoms),
                joined,
                named,
            }
        };
        self.clauses
            .iter()
            .filter(|_| !self.affected.is_empty())
            .map(|own| (std::ptr::from_ref(own.rule), nulls(own)))
            .collect()
    }
}

impl Analysed<'_> {
    fn name(&self, node: &TermPattern) -> Option<Name> {
        node.variable().and_then(|name| self.representative(name))
    }

    fn representative(&self, name: Name) -> Option<Name> {
        self.equated.get(&name).copied().unwrap_or(Some(name))
    }

    fn names<'a>(&'a self, fact: &'a DatalogAtom) -> impl Iterator<Item = Name> + 'a {
        fact.arguments.iter().filter_map(|node| self.name(node))
    }

    fn frontier(&self) -> impl Iterator<Item = Name> {
        self.clause.head.iter().flat_map(|fact| self.names(fact))
    }

    /// The variables of its negated atoms and its comparisons.
    fn tested(&self) -> impl Iterator<Item = Name> {
        let mut compared = Names::new();
        self.clause.conditions.iter().for_each(|condition| condition.mentions(&mut compared));
        let compared = compared.into_iter().filter_map(|name| self.representative(name));
        self.clause.negative.iter().flat_map(|fact| self.names(fact)).chain(compared)
    }

    fn existential(&self) -> Option<Name> {
        let mut nodes = self.clause.head.iter().flat_map(|fact| &fact.arguments);
        nodes.find_map(|node| if let TermPattern::Fresh(name) = node { Some(*name) } else { None })
    }
}

fn equated(clause: &Clause) -> HashMap<Name, Option<Name>> {
    let mut equated = HashMap::new();
    for sides in &clause.equations {
        let names = sides.each_ref().map(TermPattern::variable);
        let groups =
            names.map(|name| name.and_then(|name| *equated.entry(name).or_insert(Some(name))));
        let merged = groups[0].min(groups[1]);
        equated
            .values_mut()
            .filter(|group| groups.contains(group))
            .for_each(|group| *group = merged);
    }
    equated
}
