//! Triple terms that have variables in them.
//!
//! In a pattern, such a term is matched as a whole, under a hidden name. Accessor functions then give its parts:
//!
//! ```text
//! ?r rdf:reifies <<( ?s :knows ?o )>>
//!
//! quads(r, rdf:reifies, t), t is a triple term, s = SUBJECT(t), :knows = PREDICATE(t), o = OBJECT(t)
//! ```
//!
//! If other patterns bind all the parts, the rule also says that `t = TRIPLE(s, :knows, o)`. A join can then start from
//! either side, and look the other up.

use std::sync::Arc;

use super::Lowering;
use super::dataset::PatternSlot;
use super::fragment::{Binding, Branch, Fragment};
use crate::expression::{Formula, Function};
use crate::program::{Argument, Literal};
use crate::syntax::ast::{Name, TermPattern};
use crate::terms::Kinds;

const ACCESSORS: [Function; 3] = [Function::Subject, Function::Predicate, Function::Object];

/// The hidden name of a triple term, and its parts.
pub(super) struct TripleTermPattern {
    whole: Name,
    parts: [PatternSlot; 3],
}

impl TripleTermPattern {
    pub fn names(&self) -> impl Iterator<Item = Name> {
        self.parts.into_iter().filter_map(PatternSlot::name).chain([self.whole])
    }
}

impl Lowering<'_> {
    /// The slot for any node, where `leaf` gives that of one which is no triple term. Adds the triple terms to `found`,
    /// each after those within it.
    pub(super) fn flatten(
        &mut self,
        node: &TermPattern,
        leaf: &impl Fn(&Self, &TermPattern) -> PatternSlot,
        found: &mut Vec<TripleTermPattern>,
    ) -> PatternSlot {
        let TermPattern::Triple(triple) = node else { return leaf(self, node) };
        let parts = triple.each_ref().map(|part| self.flatten(part, leaf, found));
        let whole = self.hidden_name();
        found.push(TripleTermPattern { whole, parts });
        PatternSlot::Name(whole)
    }

    /// Takes apart the triple terms that some patterns have matched.
    pub(super) fn match_triple_terms(
        &mut self,
        fragment: Fragment,
        terms: &[TripleTermPattern],
    ) -> Fragment {
        fragment.map_branches(|branch| {
            for TripleTermPattern { whole, parts } in terms.iter().rev() {
                branch.require(*whole, Kinds::TRIPLE_TERM);
                let term = branch.get(*whole).argument;
                if parts.iter().all(|&part| value(branch, part).kinds.is_always_bound()) {
                    branch.body.push(constructor(Function::SoughtTriple, term, branch, parts));
                }
                for ((part, accessor), kinds) in parts.iter().zip(ACCESSORS).zip(Kinds::TRIPLE) {
                    let argument = match *part {
                        PatternSlot::Constant(id) => Argument::Constant(id),
                        PatternSlot::Name(name) => self.variable(name),
                    };
                    let formula = Arc::new(Formula::call(accessor, [Formula::Argument(0)]));
                    branch.body.push(Literal::Assign(argument, formula, vec![term]));
                    if let PatternSlot::Name(name) = *part {
                        self.bind_compatibly(branch, name, Binding { argument, kinds });
                    }
                }
            }
        })
    }

    /// Puts together the triple terms of a template. One that is not valid RDF is left unbound.
    pub(super) fn build_triple_terms(&mut self, branch: &mut Branch, terms: &[TripleTermPattern]) {
        for TripleTermPattern { whole, parts } in terms {
            let argument = self.variable(*whole);
            branch.body.push(constructor(Function::Triple, argument, branch, parts));
            branch.unify(*whole, Binding { argument, kinds: Kinds::TRIPLE_TERM | Kinds::UNBOUND });
        }
    }
}

fn value(branch: &Branch, slot: PatternSlot) -> Binding {
    match slot {
        PatternSlot::Constant(id) => Binding::constant(id),
        PatternSlot::Name(name) => branch.get(name),
    }
}

fn constructor(
    function: Function,
    term: Argument,
    branch: &Branch,
    parts: &[PatternSlot; 3],
) -> Literal {
    let formula = Arc::new(Formula::call(function, [0, 1, 2].map(Formula::Argument)));
    Literal::Assign(term, formula, parts.iter().map(|&part| value(branch, part).argument).collect())
}
