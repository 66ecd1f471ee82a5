//! Where a Datalog program can have labelled nulls (invented values), and what it does with them.
//!
//! The terms are those of Arenas, Gottlob and Pieris, *Expressive Languages for Querying the
//! Semantic Web*. A column is *affected* if it can hold a labelled null. A variable is *harmful* if
//! every positive atom has it only in affected columns. The two are found together, as a fixpoint
//! that starts from the existential variables:
//!
//! ```text
//! parent(?x, !p) :- person(?x) .                     column 2 of parent is affected
//! ancestor(?p)   :- parent(?x, ?p) .                 ?p is harmful, so ancestor is affected
//! known(?p)      :- parent(?x, ?p), person(?p) .     ?p is harmless, as person is not affected
//! ```
//!
//! Lowering uses the result to bound the chase, and [`classes`] uses it to tell users which
//! language their program is in.

mod classes;

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};

use crate::lower::NullHandling;
use crate::program::largest_component;
use crate::syntax::ast::{Name, Names, TermPattern};
use crate::syntax::rules::{Clause, DatalogAtom, ParsedRule, RuleFile, RuleForm, TRIPLE};

/// A predicate's name, and whether it is private to the entailment regime.
type ScopedPredicate<'r> = (&'r str, bool);

/// The clauses of some files that make one program, and its affected columns.
pub(super) struct NullAnalysis<'r> {
    clauses: Vec<AnalysedClause<'r>>,
    /// Each affected column, as a predicate and a position.
    affected: HashSet<(ScopedPredicate<'r>, usize)>,
    /// Whether the program's chase can be [bounded](crate::program::Program::limit_chase). That is
    /// so if no clause tests a harmful variable, and none both joins on one and passes one to its
    /// head.
    is_bounded: bool,
}

/// A clause, with its predicates resolved and its equations solved.
struct AnalysedClause<'r> {
    rule: &'r ParsedRule,
    clause: &'r Clause,
    /// The predicate of each atom of the head.
    heads: Vec<ScopedPredicate<'r>>,
    /// The predicate of each positive atom of the body.
    positive: Vec<ScopedPredicate<'r>>,
    /// The representative of each variable that is in an equation, or `None` if the variable equals
    /// a constant.
    equated: HashMap<Name, Option<Name>>,
    /// Whether the clause is a constraint, or only derives `@output` facts that no clause reads.
    is_answer: bool,
}

impl<'r> NullAnalysis<'r> {
    /// Analyses some files together with a regime's rules. With a regime, what those files derive
    /// as `triple` is the regime's `fact`.
    pub fn new(regime: &[&'r RuleFile], files: &[&'r RuleFile]) -> Self {
        let mut clauses = Vec::new();
        for (file, is_regime) in
            regime.iter().map(|&file| (file, true)).chain(files.iter().map(|&file| (file, false)))
        {
            let read =
                |atom: &'r DatalogAtom| (&*atom.predicate, is_regime && &*atom.predicate != TRIPLE);
            let derived = |atom: &'r DatalogAtom| match read(atom) {
                (TRIPLE, _) if !regime.is_empty() && !is_regime => ("fact", true),
                other => other,
            };
            for rule in &file.rules {
                let RuleForm::Clause(clause) = &rule.form else { continue };
                let heads = clause.head.iter().map(derived).collect();
                let positive = clause.positive.iter().map(read).collect();
                clauses.push(AnalysedClause {
                    rule,
                    clause,
                    heads,
                    positive,
                    equated: equated(clause),
                    is_answer: false,
                });
            }
        }
        let bodies = clauses
            .iter()
            .flat_map(|analysed| analysed.clause.positive.iter().chain(&analysed.clause.negative));
        let read: HashSet<&str> = bodies.map(|atom| &*atom.predicate).collect();
        let outputs = files.iter().flat_map(|file| &file.outputs).map(|name| &**name);
        let answers: HashSet<&str> =
            outputs.filter(|name| *name != TRIPLE && !read.contains(name)).collect();
        for analysed in &mut clauses {
            analysed.is_answer = analysed.existential().is_none()
                && analysed
                    .heads
                    .iter()
                    .all(|&(name, is_private)| !is_private && answers.contains(name));
        }

        let mut analysis = Self { clauses, affected: HashSet::new(), is_bounded: false };
        while analysis.mark_affected() {}
        analysis.is_bounded = analysis.clauses.iter().all(|analysed| {
            let harmful = analysis.harmful(analysed);
            let is_closed =
                analysed.is_answer || analysed.frontier().all(|name| !harmful.contains_key(&name));
            analysed.tested().all(|name| !harmful.contains_key(&name))
                && (is_closed || harmful.values().all(|&uses| uses == 1))
        });
        analysis
    }

    /// Marks the columns to which a clause passes an existential or a harmful variable. Returns
    /// whether any of them is new.
    fn mark_affected(&mut self) -> bool {
        let before = self.affected.len();
        for analysed in &self.clauses {
            let harmful = self.harmful(analysed);
            for (&predicate, atom) in
                analysed.heads.iter().zip(&analysed.clause.head).filter(|_| !analysed.is_answer)
            {
                let is_affected = |argument: &TermPattern| {
                    matches!(argument, TermPattern::Fresh(_))
                        || analysed.name(argument).is_some_and(|name| harmful.contains_key(&name))
                };
                let columns =
                    atom.arguments.iter().enumerate().filter(|(_, argument)| is_affected(argument));
                self.affected.extend(columns.map(|(column, _)| (predicate, column)));
            }
        }
        self.affected.len() > before
    }

    /// The harmful variables of a clause, each with how often it occurs in the positive atoms.
    fn harmful(&self, analysed: &AnalysedClause<'r>) -> BTreeMap<Name, usize> {
        let (mut uses, mut harmless) = (BTreeMap::new(), HashSet::new());
        for (&predicate, atom) in analysed.positive.iter().zip(&analysed.clause.positive) {
            for (column, name) in atom
                .arguments
                .iter()
                .enumerate()
                .filter_map(|(column, argument)| Some((column, analysed.name(argument)?)))
            {
                *uses.entry(name).or_default() += 1;
                if !self.affected.contains(&(predicate, column)) {
                    harmless.insert(name);
                }
            }
        }
        uses.retain(|name, _| !harmless.contains(name));
        uses
    }

    /// Whether `triple` can hold a labelled null.
    pub fn invents_triples(&self) -> bool {
        (0..3).any(|column| self.affected.contains(&((TRIPLE, false), column)))
    }

    /// What lowering must do about labelled nulls in each clause, by the address of the clause. The
    /// map is empty if no column is affected.
    pub fn nulls(&self) -> HashMap<*const ParsedRule, NullHandling> {
        let nulls = |analysed: &AnalysedClause<'r>| {
            let harmful = self.harmful(analysed);
            let joined: Vec<_> = harmful
                .iter()
                .filter(|(_, uses)| self.is_bounded && **uses > 1)
                .map(|(&name, _)| name)
                .collect();
            let atoms =
                analysed.clause.positive.iter().map(|atom| {
                    analysed.names(atom).filter(|name| joined.contains(name)).collect()
                });
            let named = analysed
                .frontier()
                .filter(|name| analysed.is_answer && harmful.contains_key(name))
                .collect();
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
            .map(|analysed| (std::ptr::from_ref(analysed.rule), nulls(analysed)))
            .collect()
    }
}

impl AnalysedClause<'_> {
    /// The representative of an argument, if that is a variable which equals no constant.
    fn name(&self, argument: &TermPattern) -> Option<Name> {
        argument.variable().and_then(|name| self.representative(name))
    }

    fn representative(&self, name: Name) -> Option<Name> {
        self.equated.get(&name).copied().unwrap_or(Some(name))
    }

    fn names<'a>(&'a self, atom: &'a DatalogAtom) -> impl Iterator<Item = Name> + 'a {
        atom.arguments.iter().filter_map(|argument| self.name(argument))
    }

    /// The variables that the body passes to the head.
    fn frontier(&self) -> impl Iterator<Item = Name> {
        self.clause.head.iter().flat_map(|atom| self.names(atom))
    }

    /// The variables of the clause's negated atoms, comparisons, computations and aggregate.
    fn tested(&self) -> impl Iterator<Item = Name> {
        let mut compared = Names::new();
        let computed = self.clause.assignments.iter().map(|(_, value)| value);
        self.clause
            .conditions
            .iter()
            .chain(computed)
            .for_each(|expression| expression.mentions(&mut compared));
        if let Some(aggregate) = &self.clause.aggregate {
            compared
                .extend(aggregate.keys.iter().chain(&aggregate.distinct).chain([&aggregate.value]));
        }
        let compared = compared.into_iter().filter_map(|name| self.representative(name));
        self.clause.negative.iter().flat_map(|atom| self.names(atom)).chain(compared)
    }

    /// The first existential variable of the head, if it has one.
    fn existential(&self) -> Option<Name> {
        let mut arguments = self.clause.head.iter().flat_map(|atom| &atom.arguments);
        arguments.find_map(
            |argument| if let TermPattern::Fresh(name) = argument { Some(*name) } else { None },
        )
    }
}

/// Solves a clause's equations. `None` sorts first, so a group of variables that meets a constant
/// gets it as its representative.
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
