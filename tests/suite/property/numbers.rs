//! Integers and decimals of any length, against fractions of big integers.

use fastrand::Rng;
use num_bigint::BigInt;
use sparflow::oxrdf::Term;

use super::seeds;
use crate::support::{Bag, add_changes, engine, query, update};

/// Every number here is a whole multiple of 10^-SCALE.
const SCALE: usize = 400;

fn unit() -> BigInt {
    BigInt::from(10).pow(SCALE as u32)
}

fn scaled(text: &str) -> BigInt {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    format!("{whole}{fraction:0<SCALE$}").parse().unwrap()
}

fn value(term: &Option<Term>) -> &str {
    let Some(Term::Literal(literal)) = term else { panic!("{term:?} is no literal") };
    literal.value()
}

/// The lengths are those around the limits of 128 bits and of 18 fraction digits.
fn number(random: &mut Rng) -> String {
    let mut digits = |lengths: &[usize]| {
        let alphabet = random.choice(["0123456789", "09", "0001", "025"]).unwrap().as_bytes();
        String::from_iter(
            (0..*random.choice(lengths).unwrap())
                .map(|_| *random.choice(alphabet).unwrap() as char),
        )
    };
    let (whole, fraction) =
        (digits(&[1, 1, 2, 10, 20, 21, 39, 45]), digits(&[0, 0, 0, 1, 2, 9, 17, 18, 19, 30]));
    let (sign, point) =
        (random.choice(["", "-"]).unwrap(), if fraction.is_empty() { "" } else { "." });
    format!("{sign}{whole}{point}{fraction}")
}

#[test]
fn arithmetic_and_order_are_exact() {
    let engine = engine("");
    for seed in seeds(4) {
        let mut random = Rng::with_seed(seed);
        let numbers = Vec::from_iter((0..24).map(|_| number(&mut random))).join(" ");
        let columns = "?a ?b (?a + ?b AS ?s) (?a - ?b AS ?d) (?a * ?b AS ?p) (?a < ?b AS ?l) (FLOOR(?a) AS ?f) (?a / ?b AS ?q)";
        let text = format!(
            "SELECT {columns} {{ VALUES ?a {{ {numbers} }} VALUES ?b {{ {numbers} }} }} ORDER BY ?a"
        );
        let rows = Vec::from_iter(engine.query(&query(&text)).unwrap().rows());
        assert!(rows.len() == 24 * 24 && rows.iter().map(|row| scaled(value(&row[0]))).is_sorted());
        for row in rows {
            let [left, right, sum, difference, product] =
                [0, 1, 2, 3, 4].map(|at| scaled(value(&row[at])));
            assert_eq!(
                [sum, difference, product * unit()],
                [&left + &right, &left - &right, &left * &right],
                "{row:?}"
            );
            assert_eq!(value(&row[5]), (left < right).to_string(), "{row:?}");
            let floor = scaled(value(&row[6]));
            assert!(
                &floor % unit() == BigInt::ZERO && floor <= left && left < floor + unit(),
                "{row:?}"
            );
            if right == BigInt::ZERO {
                assert_eq!(row[7], None);
                continue;
            }
            let (exact, ends) = (&left * unit() / &right, &left * unit() % &right == BigInt::ZERO);
            let length = exact.magnitude().to_string().len();
            let dropped = if ends {
                0
            } else if length > SCALE - 9 {
                SCALE - 18
            } else {
                length - 18
            };
            let step = BigInt::from(10).pow(dropped as u32);
            assert_eq!(scaled(value(&row[7])), exact / &step * step, "{row:?}");
        }
    }
}

#[test]
fn a_sum_stays_exact_as_numbers_come_and_go() {
    for seed in seeds(4) {
        let (mut random, engine) = (Rng::with_seed(seed), engine(""));
        let mut standing = engine.watch(&query("SELECT (SUM(?n) AS ?sum) { ?s :p ?n }")).unwrap();
        let (mut held, mut rows) = (Vec::new(), Bag::new());
        add_changes(&mut rows, &standing.next_changes().unwrap());
        for step in 0..30 {
            let (verb, (subject, number)) = if random.u8(..3) == 0 && !held.is_empty() {
                ("DELETE", held.swap_remove(random.usize(..held.len())))
            } else {
                held.push((step, number(&mut random)));
                ("INSERT", held[held.len() - 1].clone())
            };
            update(&engine, &format!("{verb} DATA {{ :s{subject} :p {number} }}")).unwrap();
            add_changes(&mut rows, &standing.next_changes().unwrap());
            let sums =
                Vec::from_iter(rows.keys().map(|row| scaled(row.split_once("^^").unwrap().0)));
            assert_eq!(sums, [held.iter().map(|(_, number)| scaled(number)).sum()], "seed {seed}");
        }
    }
}
