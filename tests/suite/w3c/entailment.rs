//! The tests of the entailment regimes.

use sparflow::Entailment;

use super::compare::Strictness;
use super::manifest::{Description, each_test, text_of};
use super::{Test, suite};
use sparflow::oxrdf::Term;

/// Each must fail.
const EXCEPTIONS: [(&str, Entailment, &str); 1] = [(
    "simple1",
    Entailment::Owl2Rl,
    "It is for the Direct Semantics only, where `[ owl:intersectionOf ( :A :B ) ]` in a query is a \
     class. To the rules of OWL 2 RL it is a pattern, and the data has no such list.",
)];

/// The local names of a value, or of the members of a list.
fn names(manifest: &Description, action: &Term, predicate: &str) -> Vec<String> {
    let values = manifest
        .all(Some(action), predicate)
        .into_iter()
        .chain(manifest.members(Some(action), predicate));
    values.map(|value| text_of(&value).rsplit('/').next().unwrap().to_owned()).collect()
}

#[test]
#[ignore = "needs SPARFLOW_W3C_SUITE"]
fn entailment_regimes() {
    // RDFS entails all that RDF does, and the tests of RDF ask nothing on which they differ.
    let regimes = [
        (Entailment::Rdfs, "entailmentRegime", &["RDF", "RDFS"][..]),
        (Entailment::Owl2Rl, "EntailmentProfile", &["RL"]),
        (Entailment::Owl2Ql, "EntailmentProfile", &["QL"]),
    ];
    for (regime, predicate, wanted) in regimes {
        let (mut passed, mut all) = (0, 0);
        each_test(
            &suite().join("sparql11/entailment/manifest.ttl"),
            &mut |name, manifest, node| {
                let action = manifest.one(node, "action").unwrap();
                if !names(manifest, &action, predicate)
                    .iter()
                    .any(|name| wanted.contains(&name.as_str()))
                {
                    return;
                }
                let outcome = Test {
                    manifest,
                    node,
                    strictness: Strictness::AsWritten,
                    regime: Some(regime),
                }
                .evaluate(&action);
                let is_excused = EXCEPTIONS
                    .iter()
                    .any(|known| known.1 == regime && name.rsplit('/').next() == Some(known.0));
                assert_eq!(outcome.is_ok(), !is_excused, "{name} under {regime:?}: {outcome:?}");
                (passed, all) = (passed + usize::from(outcome.is_ok()), all + 1);
            },
        );
        println!("{regime:?}: {passed} of {all}");
        assert!(all > 20, "the suite is not whole");
    }
}
