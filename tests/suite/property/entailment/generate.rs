//! Random ontologies that change, and queries over them.
//!
//! Random axioms seldom meet all the premises of a long rule. So each case also states the premises
//! of a few rules, and consecutive seeds take the rules and the kinds of axiom in turn.

use fastrand::Rng;

use super::closure::{NameTriple, TableRule, is_test, triples};

// In these shapes, `C`, `P`, `I` and `V` stand for any class, property, individual and literal.
// `L` and `M` are a list's cells, and `N` is the axiom's own node.
pub const SCHEMA: &[&str] =
    &["C subClassOf C", "C subClassOf C", "P subPropertyOf P", "P domain C", "P range C"];
pub const RDFS_ONLY: &[&str] = &[
    "subClassOf subPropertyOf P",
    "P subPropertyOf subClassOf",
    "P subPropertyOf type",
    "type subPropertyOf P",
    "subPropertyOf domain C",
    "rdfs:Class subClassOf C",
    "member subPropertyOf P",
    "I _1 I",
    "P type ContainerMembershipProperty",
    "C type Datatype",
];
pub const OWL_ONLY: &[&str] = &[
    "I sameAs I",
    "I differentFrom I",
    "C type Class",
    "P type ObjectProperty",
    "C equivalentClass C",
    "P equivalentProperty P",
    "P inverseOf P",
    "P type FunctionalProperty",
    "P type InverseFunctionalProperty",
    "P type SymmetricProperty",
    "P type TransitiveProperty",
    "P type IrreflexiveProperty",
    "P type AsymmetricProperty",
    "P propertyDisjointWith P",
    "C disjointWith C",
    "C complementOf C",
    "P subPropertyOf type",
    "P propertyChainAxiom L . L first P . L rest M . M first P . M rest nil",
    "C hasKey L . L first P . L rest M . M first P . M rest nil",
    "C intersectionOf L . L first C . L rest M . M first C . M rest nil",
    "C unionOf L . L first C . L rest M . M first C . M rest nil",
    "C oneOf L . L first I . L rest M . M first I . M rest nil",
    "N type AllDifferent . N members L . L first I . L rest M . M first I . M rest nil",
    "N type AllDisjointClasses . N members L . L first C . L rest M . M first C . M rest nil",
    "N type AllDisjointProperties . N members L . L first P . L rest M . M first P . M rest nil",
    "N sourceIndividual I . N assertionProperty P . N targetIndividual I",
    "N onProperty P . N someValuesFrom C . N subClassOf C",
    "N onProperty P . N someValuesFrom C . C equivalentClass N",
    "N onProperty P . N someValuesFrom Thing . N subClassOf C",
    "N onProperty P . N allValuesFrom C . C equivalentClass N",
    "N onProperty P . N allValuesFrom C . C subClassOf N",
    "N onProperty P . N hasValue I . C equivalentClass N",
    "N onProperty P . N maxCardinality 1 . C subClassOf N",
    "N onProperty P . N maxCardinality 0 . C subClassOf N",
    "N onProperty P . N maxQualifiedCardinality 1 . N onClass C . C subClassOf N",
    "N onProperty P . N maxQualifiedCardinality 0 . N onClass C . C subClassOf N",
    "N onProperty P . N maxQualifiedCardinality 1 . N onClass Thing . C subClassOf N",
    "N onProperty P . N maxQualifiedCardinality 0 . N onClass Thing . C subClassOf N",
    "N type AllDifferent . N distinctMembers L . L first I . L rest M . M first I . M rest nil",
    "N sourceIndividual I . N assertionProperty P . N targetValue V",
    "P type DatatypeProperty",
    "I P V",
];
const FACTS: &[&str] = &["I type C", "I P I", "I P I"];
const QUERIES: &[&str] = &[
    "?x type C",
    "?x type C . ?x P ?y",
    "?x P ?y",
    "I type ?x",
    "I ?x ?y",
    "?x ?y I",
    "I P ?x . ?x type ?y",
    "?x subClassOf C . ?y type ?x",
    "C subClassOf ?x",
    "P range ?x",
    "?x subPropertyOf ?y",
    "?x type ?y",
];

const RULES_PER_CASE: usize = 3;
const KINDS_PER_CASE: usize = 2;

/// Triples that are stated and retracted together.
#[derive(Clone)]
pub struct StatedAxiom {
    /// The shape that the triples were made from, unless they are the premises of a rule.
    pub kind: Option<&'static str>,
    pub triples: Vec<NameTriple>,
}

pub struct OntologyCase {
    /// All that is stated at each epoch.
    pub epochs: Vec<Vec<StatedAxiom>>,
    /// Basic graph patterns. The first matches every triple, so no conclusion goes unseen.
    pub queries: Vec<Vec<NameTriple>>,
}

impl OntologyCase {
    /// The first epoch has only the premises of some rules. The second violates a constraint, if
    /// there are any. The third takes one triple of that violation away, and adds random axioms of
    /// the regime's own `kinds` and others. The remaining epochs add and retract at random.
    ///
    /// An inconsistent ontology has no answers to compare. So of the random epochs only one may be
    /// inconsistent, and the others lose their latest axioms until they are not.
    pub fn new(
        seed: u64,
        rules: &[&TableRule],
        kinds: &[&'static str],
        is_consistent: impl Fn(&[StatedAxiom]) -> bool,
    ) -> Self {
        let (random, turn) = (&mut Rng::with_seed(seed), seed as usize);
        let (constraints, rules): (Vec<&TableRule>, Vec<_>) =
            rules.iter().copied().partition(|rule| rule.conclusions.is_empty());
        // Neighbours in the table often conclude the same, so a case takes rules that are far apart.
        let stride = rules.len().div_ceil(RULES_PER_CASE);
        let mut stated: Vec<_> = (0..RULES_PER_CASE)
            .map(|at| premises(rules[(turn + at * stride) % rules.len()], random))
            .collect();
        let mut epochs = vec![stated.clone()];
        if !constraints.is_empty() {
            stated.push(premises(constraints[turn % constraints.len()], random));
            epochs.push(stated.clone());
            stated[RULES_PER_CASE].triples.pop();
        }
        let in_turn =
            (0..KINDS_PER_CASE).map(|at| kinds[(turn * KINDS_PER_CASE + at) % kinds.len()]);
        // These go first, so that they are the last to be dropped for an inconsistency.
        stated.splice(..0, in_turn.map(|kind| axiom(kind, random)));
        for (edits, may_be_inconsistent) in [(8, false), (4, false), (4, true), (4, false)] {
            for _ in 0..edits {
                if edits < 8 && !stated.is_empty() && random.bool() {
                    stated.remove(random.usize(..stated.len()));
                } else {
                    let shapes = [FACTS, FACTS, FACTS, SCHEMA, kinds, kinds][random.usize(..6)];
                    stated.push(axiom(shapes[random.usize(..shapes.len())], random));
                }
            }
            while !may_be_inconsistent && !is_consistent(&stated) {
                stated.pop();
            }
            epochs.push(stated.clone());
        }
        let mut queries = vec![triples("?x ?y ?z")];
        queries
            .extend((0..2).map(|_| axiom(QUERIES[random.usize(..QUERIES.len())], random).triples));
        Self { epochs, queries }
    }
}

fn axiom(kind: &'static str, random: &mut Rng) -> StatedAxiom {
    let own = random.u32(..);
    let mut fill = |node: &'static str| -> &'static str {
        match node {
            "C" | "I" => format!("x:{node}{}", random.u8(0..5)).leak(),
            "P" => format!("x:P{}", random.u8(0..3)).leak(),
            "V" => ["7", "8"][random.usize(..2)],
            "L" | "M" | "N" => format!("x:{node}{own}").leak(),
            _ => node,
        }
    };
    let triples = triples(kind).into_iter().map(|triple| triple.map(&mut fill)).collect();
    StatedAxiom { kind: Some(kind), triples }
}

/// A rule's premises, with a term for each variable by the convention of `tables`.
fn premises(rule: &TableRule, random: &mut Rng) -> StatedAxiom {
    let own = random.u32(..) as usize;
    let fill = |node: &'static str| -> &'static str {
        let Some(letter) = node.strip_prefix('?') else { return node };
        let numbered = |letters: &str, prefix: char, count: usize| {
            letters.find(letter).map(|at| format!("x:{prefix}{}", (own + at) % count))
        };
        match letter {
            "i" => "7",
            "j" => "8",
            _ => numbered("cde", 'C', 5)
                .or_else(|| numbered("pqr", 'P', 3))
                .or_else(|| numbered("xyzuv", 'I', 5))
                .unwrap_or_else(|| format!("x:{letter}{own}"))
                .leak(),
        }
    };
    let stated = rule.premises.iter().filter(|premise| !is_test(premise));
    StatedAxiom { kind: None, triples: stated.map(|premise| premise.map(fill)).collect() }
}
