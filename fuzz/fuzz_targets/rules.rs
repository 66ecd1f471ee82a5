//! Any rules are refused or run, and the optimiser never changes the number of triples.

#![no_main]

use sparflow::{Engine, Query, RuleLanguage, Rules};
use sparflow_fuzz::{BASE, tolerate, try_engine};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let all = Query::parse("SELECT * { ?s ?p ?o }", None).unwrap();
    for language in [RuleLanguage::Sparql, RuleLanguage::Datalog, RuleLanguage::Notation3] {
        let Some(rules) = tolerate(Rules::parse(text, language, BASE)) else { continue };
        let counts = [Engine::builder(), Engine::builder().without_optimiser()].map(|builder| {
            tolerate(tolerate(try_engine(builder.rules(rules.clone())))?.query(&all))
                .map(|answer| answer.len())
        });
        if let [Some(optimised), Some(plain)] = counts {
            assert_eq!(optimised, plain);
        }
    }
});
