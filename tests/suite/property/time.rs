//! Random comparisons with `NOW()` and expiring insertions, while the clock moves. The oracle is an engine without a
//! clock, which is given the triples that are left and has the instant written into its texts.

use std::collections::BTreeMap;
use std::io::Cursor;

use fastrand::Rng;
use sparflow::{Clock, Conclusions, Engine, RdfFormat, RuleLanguage, Rules, Source};

use super::seeds;
use crate::support::{Bag, PREFIXES, add_changes, bag, query};

const HOUR: u64 = 3_600_000_000;
/// Each `§` is a condition on `?t`, which may use the duration `?d`.
const QUERIES: [&str; 10] = [
    "SELECT * { ?x :at ?t OPTIONAL { ?x :lasts ?d } FILTER(§) }",
    "SELECT ?y (COUNT(*) AS ?n) { ?x :next ?y ; :at ?t ; :lasts ?d FILTER(§) } GROUP BY ?y",
    "SELECT * { ?x :next ?y FILTER NOT EXISTS { ?y :at ?t FILTER(§) } }",
    "SELECT * { ?x :next ?y OPTIONAL { ?y :at ?t FILTER(§) } }",
    "SELECT ?x { ?x :at ?t FILTER(§ || EXISTS { ?x :next :n0 }) } ORDER BY DESC(?x) LIMIT 2",
    "SELECT * { ?x :at ?t FILTER(§) ?x :next+ ?y }",
    "WITH RECURSIVE :g AS { CONSTRUCT { ?x :reaches ?y } { { ?x :next ?y }
        UNION { GRAPH :g { ?x :reaches ?z } ?z :next ?y . ?x :at ?t OPTIONAL { ?y :lasts ?d } FILTER(§) } } }
     SELECT * { GRAPH :g { ?x :reaches ?y } }",
    "WITH RECURSIVE :g AS { CONSTRUCT { ?y :since ?t } { { ?y :at ?t } UNION { GRAPH :g { ?x :since ?t } ?x :next ?y FILTER(§) } } }
     SELECT * { GRAPH :g { ?x :since ?t } }",
    "SELECT * { ?x :carries ?t }",
    "SELECT ?x { ?x :next [] MINUS { ?x :carries ?t FILTER(§) } }",
];
const RULES: &str = "CONSTRUCT { ?x :carries ?t } { ?x :at ?t FILTER(§) }
    CONSTRUCT { ?y :carries ?t } { ?x :carries ?t ; :next ?y FILTER(§) }";
const DURATIONS: [&str; 6] = ["PT1H", "PT13H30M", "-P1D", "P1M", "-P1M", "P1MT2H"];

/// The microseconds since 26 January 2026 as a lexical form without a timezone, for some three months.
fn date_time(time: u64) -> String {
    let (days, seconds) = (25 + time / (24 * HOUR), time % (24 * HOUR) / 1_000_000);
    let (month, first) = [(5, 120), (4, 90), (3, 59), (2, 31), (1, 0)]
        .into_iter()
        .find(|month| days >= month.1)
        .unwrap();
    let (day, fraction) = (days - first + 1, time % 1_000_000);
    format!(
        "2026-{month:02}-{day:02}T{:02}:{:02}:{:02}.{fraction:06}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60
    )
}

fn typed(text: &str, datatype: &str) -> String {
    format!("\"{text}\"^^<http://www.w3.org/2001/XMLSchema#{datatype}>")
}

fn instant(time: u64) -> String {
    typed(&format!("{}Z", date_time(time)), "dateTime")
}

/// A time near the end of January, February or March, where adding months is awkward.
fn some_time(random: &mut Rng) -> u64 {
    (random.choice([2, 32, 61]).unwrap() * 24 + random.u64(..48) * 2) * HOUR
}

fn condition(random: &mut Rng, depth: u8) -> String {
    let duration = match random.u8(..5) {
        0 => "?d".to_owned(),
        _ => typed(random.choice(DURATIONS).unwrap(), "duration"),
    };
    let now = match random.u8(..5) {
        0 | 1 => "NOW()".to_owned(),
        2 => format!("NOW() - {duration}"),
        3 => format!("NOW() + {duration}"),
        _ => format!("{duration} + NOW()"),
    };
    let (other, operator) = (
        random.choice(["?t", "?t", "?t + 'P2D'^^xsd:duration"]).unwrap(),
        random.choice(["<", "<=", ">", ">="]).unwrap(),
    );
    match random.u8(..if depth > 0 { 8 } else { 4 }) {
        0 | 1 => format!("{other} {operator} {now}"),
        2 | 3 => format!("{now} {operator} {other}"),
        4 => format!("!({})", condition(random, depth - 1)),
        5 => format!("COALESCE({}, true)", condition(random, depth - 1)),
        roll => format!(
            "({} {} {})",
            condition(random, depth - 1),
            ["&&", "||"][usize::from(roll % 2)],
            condition(random, depth - 1)
        ),
    }
}

fn with_conditions(random: &mut Rng, text: &str) -> String {
    text.chars().map(|next| if next == '§' { condition(random, 2) } else { next.into() }).collect()
}

fn triple(random: &mut Rng) -> String {
    let (predicate, object) = match random.u8(..20) {
        0..8 => ("next", format!("<x:n{}>", random.u8(..5))),
        8..11 => ("lasts", typed(random.choice(DURATIONS).unwrap(), "duration")),
        11 => ("at", typed("2026-02-01", "date")),
        _ => (
            "at",
            typed(
                &(date_time(some_time(random)) + random.choice(["Z", "Z", "+02:00", ""]).unwrap()),
                "dateTime",
            ),
        ),
    };
    format!("<x:n{}> <x:{predicate}> {object} .\n", random.u8(..5))
}

/// The stored triples, each with its expiry, and the time.
#[derive(Default)]
struct Model {
    triples: BTreeMap<String, Option<u64>>,
    now: u64,
}

impl Model {
    /// Makes a random transaction, and returns it as a patch.
    fn change(&mut self, random: &mut Rng, edits: usize) -> String {
        let time = match random.u8(..12) {
            0 => self.now.saturating_sub(5 * HOUR),
            1 => self.now + 1,
            2 if self.now < 50 * 24 * HOUR => (self.now / HOUR / 2 * 2 + 25 * 24) * HOUR,
            _ => (self.now / HOUR / 2 * 2 + 2 * random.u64(1..12)) * HOUR,
        };
        self.now = self.now.max(time);
        let expiry = (random.u8(..3) == 0).then(|| (self.now / HOUR + random.u64(..60)) * HOUR);
        let mut patch = format!("H time {} .\n", instant(time));
        patch.extend(expiry.map(|expiry| format!("H expires {} .\n", instant(expiry))));
        patch += "TX .\n";
        for _ in 0..edits {
            let known = random.choice(self.triples.keys()).cloned().filter(|_| random.u8(..3) == 0);
            let is_deleted = known.is_some() && random.bool();
            let triple = known.unwrap_or_else(|| triple(random));
            patch += &format!("{} {triple}", if is_deleted { 'D' } else { 'A' });
            self.triples.insert(triple, if is_deleted { Some(0) } else { expiry });
        }
        self.triples.retain(|_, expiry| expiry.is_none_or(|expiry| expiry > self.now));
        patch + "TC .\n"
    }

    fn answer(&self, question: &str, rules: Option<&str>) -> Bag {
        let fixed = |text: &str| text.replace("NOW()", &instant(self.now));
        let data = Source::reader(
            Cursor::new(String::from_iter(self.triples.keys().cloned())),
            RdfFormat::NTriples,
        );
        let builder =
            Engine::builder().workers(1).conclusions(Conclusions::OnDemand).load(data).unwrap();
        let engine = rules
            .into_iter()
            .fold(builder, |builder, rules| builder.rules(parse_rules(&fixed(rules))))
            .build()
            .unwrap();
        bag(engine.query(&query(&fixed(question))).unwrap().rows())
    }
}

fn parse_rules(text: &str) -> Rules {
    Rules::parse(&format!("{PREFIXES}{text}"), RuleLanguage::Sparql, None).unwrap()
}

#[test]
fn windows_deadlines_and_expiries_follow_the_clock() {
    let mut changes_by_time_alone = 0;
    for seed in seeds(60) {
        let mut random = Rng::with_seed(seed);
        let question = with_conditions(&mut random, QUERIES[seed as usize % QUERIES.len()]);
        let rules = question.contains(":carries").then(|| with_conditions(&mut random, RULES));
        let conclusions = random.choice([Conclusions::Stored, Conclusions::OnDemand]).unwrap();
        let builder = Engine::builder()
            .workers(random.usize(1..4))
            .clock(Clock::Patch)
            .conclusions(conclusions);
        let builder = if seed % 7 == 0 { builder.without_optimiser() } else { builder };
        let engine = rules
            .iter()
            .fold(builder, |builder, rules| builder.rules(parse_rules(rules)))
            .build()
            .unwrap();
        let (mut model, mut patches, mut answers) = (Model::default(), Vec::new(), Vec::new());
        for step in 0..24 {
            // A run of epochs without edits lets the standing query fall asleep.
            let edits = if step == 0 {
                24
            } else if step % 8 < 3 {
                random.usize(..4)
            } else {
                0
            };
            patches.push(model.change(&mut random, edits));
            answers.push(model.answer(&question, rules.as_deref()));
            changes_by_time_alone += usize::from(edits == 0 && answers[step] != answers[step - 1]);
        }
        let (mut followers, is_hurried) = (Vec::new(), random.bool());
        for (step, patch) in patches.iter().enumerate() {
            let context = |step: usize| {
                format!(
                    "seed {seed}, step {step}\n{question}\n{rules:?}\n{}",
                    patches[..=step].concat()
                )
            };
            let mut transaction = engine.transaction();
            transaction.patch(Cursor::new(patch.clone())).unwrap();
            transaction.commit().unwrap();
            if step % 13 == 0 {
                followers.push((engine.watch(&query(&question)).unwrap(), Bag::new(), step));
            }
            // Without a pause, the epochs overlap.
            if is_hurried && step % 6 < 5 {
                continue;
            }
            assert_eq!(
                bag(engine.query(&query(&question)).unwrap().rows()),
                answers[step],
                "{}",
                context(step)
            );
            for (standing, rows, next) in &mut followers {
                for (step, answer) in
                    answers[..=step].iter().enumerate().skip(std::mem::replace(next, step + 1))
                {
                    add_changes(rows, &standing.next_changes().unwrap());
                    assert_eq!(rows, answer, "{}", context(step));
                }
            }
        }
    }
    assert!(!super::has_default_seeds() || changes_by_time_alone > 60, "{changes_by_time_alone}");
}

#[test]
fn a_month_before_now_crosses_a_time_once_on_each_of_the_last_days_of_a_long_month() {
    let engine = Engine::builder().workers(1).clock(Clock::Patch).build().unwrap();
    let text = "ASK { FILTER(NOW() - 'P1M'^^xsd:yearMonthDuration >= '2026-02-28T12:00:00Z'^^xsd:dateTime) }";
    let (mut standing, mut rows) = (engine.watch(&query(text)).unwrap(), Bag::new());
    add_changes(&mut rows, &standing.next_changes().unwrap());
    // The first is 28 March at midnight, and each is twelve hours after the one before.
    let holds = (0..10).map(|step| {
        let mut transaction = engine.transaction();
        transaction
            .patch(Cursor::new(format!("H time {} .\n", instant((61 * 24 + 12 * step) * HOUR))))
            .unwrap();
        transaction.commit().unwrap();
        add_changes(&mut rows, &standing.next_changes().unwrap());
        rows.len()
    });
    assert_eq!(Vec::from_iter(holds), [0, 1, 0, 1, 0, 1, 0, 1, 1, 1]);
}
