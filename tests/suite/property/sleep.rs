//! Random standing queries that fall asleep between one edit and the next.

use sparflow::{Engine, ErrorKind, Query};

use super::oracle::MAX_ROUNDS;
use super::{Case, Features, litter, quad, seeds};
use crate::support::{Bag, add_changes, bag};

/// Enough empty commits for a query to fall asleep, and for its nap to count as worthwhile.
const IDLE_COMMITS: usize = 12;

#[test]
fn queries_that_sleep_between_edits_follow_updates() {
    for seed in seeds(40) {
        let features = Features { recursion: seed % 2 == 0, functions: false };
        let mut cases = (0..).filter_map(|attempt| Case::new(seed, attempt, features, 0));
        let case = cases.find(Case::answer_changes).unwrap();
        let builder = Engine::builder().workers(1 + seed as usize % 3);
        let engine = builder.max_rounds(MAX_ROUNDS as u32).build().unwrap();
        let mut standing = engine.watch(&Query::parse(&case.text, None).unwrap()).unwrap();
        let mut rows = Bag::new();
        let mut follow = |epoch: u64| {
            let changes = standing.next_changes()?;
            assert_eq!(changes.epoch(), epoch, "seed {seed}");
            add_changes(&mut rows, &changes);
            Ok::<_, sparflow::Error>(rows.clone())
        };
        let mut found = follow(0);
        for (number, edits) in case.transactions.iter().enumerate() {
            // The first transaction only fills the store.
            for edits in edits.chunks(if number == 0 { usize::MAX } else { 1 }) {
                let mut transaction = engine.transaction();
                for (inserts, item) in edits {
                    match inserts {
                        true => transaction.insert(&quad(item)),
                        false => transaction.remove(&quad(item)),
                    }
                }
                found = follow(transaction.commit().unwrap());
                for idle in 0..IDLE_COMMITS {
                    let mut transaction = engine.transaction();
                    if idle == IDLE_COMMITS / 2 && number == 3 {
                        transaction.remove(&litter(seed, number));
                    }
                    let again = follow(transaction.commit().unwrap());
                    assert_eq!(again.as_ref().ok(), found.as_ref().ok(), "seed {seed}");
                }
            }
            match (&found, &case.answers[number]) {
                (Ok(found), Some(expected)) => {
                    assert_eq!(*found, bag(expected.clone()), "seed {seed}\n{}", case.text);
                }
                (Err(error), None) if error.kind() == ErrorKind::Limit => {}
                _ => panic!("seed {seed}, transaction {number}: {found:?}\n{}", case.text),
            }
        }
    }
}
