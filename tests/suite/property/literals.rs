//! Numbers of each type, dates, and strings with and without language tags, against the oracle.
//!
//! The other tests' data has these too, but mostly IRIs, so that patterns join. Here most objects
//! are literals, and every query computes with them.

use super::generate::{ARITHMETIC, COMPARISONS, Generator, TERM_FUNCTIONS, sample_literals};
use super::model::*;
use super::{Case, oracle, quad, seeds};
use crate::support::{engine, text};

#[test]
fn each_operator_is_right_for_each_pair_of_terms() {
    let variable = |name: &str| Node::Variable(name.to_owned());
    let [x, y] = ["?x", "?y"].map(|name| Expression::Node(variable(name)));
    let infix = COMPARISONS.into_iter().chain(ARITHMETIC).chain(["&&", "||"]);
    let expressions = infix
        .map(|operator| Expression::Infix(operator, Box::new(x.clone()), Box::new(y.clone())))
        .chain(TERM_FUNCTIONS.map(|function| Expression::Call(function, vec![x.clone()])))
        .chain([Expression::Call("sameTerm", vec![x.clone(), y.clone()])]);
    for expression in expressions {
        // The oracle has no durations, so it cannot subtract dates.
        let subtracts = matches!(expression, Expression::Infix("-", ..));
        let is_date =
            |term: &Value| matches!(term, Value::Typed(XsdType::Date | XsdType::DateTime, _));
        let terms = sample_literals().into_iter().filter(|term| !(subtracts && is_date(term)));
        let terms = terms.chain([Value::iri("n0"), Value::Blank("b".into())]);
        let data: oracle::Data =
            terms.map(|term| (None, [Value::iri("n0"), Value::iri("p"), term])).collect();
        let engine = engine("");
        let mut transaction = engine.transaction();
        data.iter().for_each(|item| transaction.insert(&quad(item)));
        transaction.commit().unwrap();

        let stated = |name| {
            Element::Triple([variable("?s"), Node::Constant(Value::iri("p")), variable(name)])
        };
        let variables = ["?result", "?x", "?y"].map(String::from).to_vec();
        let select = Select {
            pattern: Group(vec![
                stated("?x"),
                stated("?y"),
                Element::Bind(expression, "?result".into()),
            ]),
            order: variables.iter().map(|name| (name.clone(), false)).collect(),
            variables,
            ..Select::default()
        };
        let query = Query {
            functions: Vec::new(),
            definitions: Vec::new(),
            dataset: Dataset::default(),
            form: Form::Select(select),
        };
        let expected = oracle::answer(&query, &oracle::Solution::new(), &data).unwrap();
        let found =
            engine.query(&sparflow::Query::parse(&query.to_string(), None).unwrap()).unwrap();
        assert_eq!([found.len() as usize, expected.len()], [data.len().pow(2); 2]);
        for (found, expected) in found.rows().zip(expected) {
            let expected = expected.iter().map(|cell| cell.as_ref().map(Value::term)).collect();
            assert_eq!(text(&found), text(&expected), "{query}");
        }
    }
}

#[test]
fn filters_aggregates_and_orders_of_literals_follow_updates() {
    for seed in seeds(150) {
        let mut cases = (0..).filter_map(|attempt| {
            let mut generator = Generator::new(seed << 16 | attempt);
            let query = generator.query_over_literals();
            Case::with_random_data(seed, generator, &query, oracle::Solution::new())
        });
        cases.find(Case::answer_changes).unwrap().check(1 + seed as usize % 3, seed % 4 != 3);
    }
}
