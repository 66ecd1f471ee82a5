//! Views with parameters, whose readers come and go.

#![cfg(unix)]

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use super::{Case, Features, MAX_ROUNDS, TRANSACTIONS, litter, quad, seeds};
use crate::cluster::Hosts;
use crate::server::client::{PATCH, QUERY, Server};
use crate::support::{Bag, bag};

/// Several values for one query's parameters, of which the answers depend on the values and the data.
fn variants(seed: u64) -> Vec<Case> {
    let features = Features { recursion: seed.is_multiple_of(2), functions: true };
    let is_sensitive = |cases: &Vec<Case>| {
        let (first, last) = (&cases[0], &cases[cases.len() - 1]);
        first.text.lines().last().is_some_and(|line| line.starts_with("SELECT"))
            && cases.iter().all(|case| case.answers.iter().all(Option::is_some))
            && first.answers != last.answers
            && first.answer_changes()
    };
    let has_parameters = |&attempt: &u64| {
        Case::new(seed, attempt, features, 0).is_some_and(|case| !case.parameters.is_empty())
    };
    let all = |attempt| (0..4).map(|variant| Case::new(seed, attempt, features, variant)).collect();
    (0..).filter(has_parameters).filter_map(all).find(is_sensitive).unwrap()
}

fn values(case: &Case) -> String {
    let pairs = case.parameters.iter().map(|(name, value)| {
        format!("${}={}", &name[1..], utf8_percent_encode(&value.to_string(), NON_ALPHANUMERIC))
    });
    Vec::from_iter(pairs).join("&")
}

fn read(server: &Server, case: &Case) -> Bag {
    let reply = server.get(&format!("/views/v?{}", values(case))).is(200);
    let results = QueryResultsParser::from_format(QueryResultsFormat::Json).for_slice(&reply.body);
    let Ok(SliceQueryResultsParserOutput::Solutions(solutions)) = results else {
        panic!("{reply:?}")
    };
    bag(solutions.map(|solution| solution.unwrap().values().to_vec()))
}

#[test]
fn each_value_has_the_answer_that_it_would_have_alone() {
    let hosts = Hosts::new(2);
    let _workers = hosts.workers();
    let servers = ["", "--no-optimiser", &hosts.option()]
        .map(|option| Server::new(&format!("--max-rounds {MAX_ROUNDS} {option}")));
    for seed in seeds(40) {
        let (cases, server) = (variants(seed), &servers[seed as usize / 2 % 3]);
        server.update("DROP ALL").is(204);
        assert!(server.send("PUT /views/v", &[QUERY], &cases[0].text).status < 300);
        let (mut random, mut held) =
            (fastrand::Rng::with_seed(seed), Vec::from_iter(cases.iter().map(|_| None)));
        for number in 0..TRANSACTIONS {
            for (case, held) in cases.iter().zip(&mut held) {
                match random.u8(..4) {
                    0 => *held = None,
                    1 | 2 => {
                        *held = Some(server.events(
                            &format!("GET /views/v/changes?{}", values(case)),
                            &[],
                            "",
                        ))
                    }
                    _ => {}
                }
            }
            let rows = cases[0].transactions[number].iter();
            let rows = rows.map(|(inserts, item)| {
                format!("{} {} .\n", if *inserts { 'A' } else { 'D' }, quad(item))
            });
            server
                .send(
                    "PATCH /store",
                    &[PATCH],
                    String::from_iter(rows) + &format!("D {} .\n", litter(seed, number)),
                )
                .is(204);
            for case in &cases {
                let expected = bag(case.answers[number].clone().unwrap());
                assert_eq!(
                    read(server, case),
                    expected,
                    "seed {seed}, {number}, {}\n{}",
                    values(case),
                    case.text
                );
            }
        }
    }
}
