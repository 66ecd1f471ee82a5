//! Queries and updates made from spargebra's algebra, in shapes that its parser never builds.
//! The property tests and the W3C's suites cover those that it does.

use sparflow::oxrdf::{Literal, NamedNode, Variable};
use sparflow::spargebra::algebra::{
    AggregateExpression, Expression, GraphPattern, OrderExpression, QueryDataset,
};
use sparflow::spargebra::{self, SparqlParser};
use sparflow::{Error, ErrorKind, Query, Update};

use crate::support::{PREFIXES, ask, engine, text};

const DATA: &str = ":a :p 1 ; :q 2 . :b :p 3 ; :q 2 . :c :p 3 . :g { :a :r 4 }";

/// The algebra of a group, without the projection that the parser puts around it.
fn pattern(group: &str) -> Box<GraphPattern> {
    match SparqlParser::new().parse_query(&format!("{PREFIXES}SELECT * {{ {group} }}")).unwrap() {
        spargebra::Query::Select { pattern: GraphPattern::Project { inner, .. }, .. } => inner,
        other => panic!("{other}"),
    }
}

fn variable(name: &str) -> Variable {
    Variable::new_unchecked(name)
}

fn select(pattern: GraphPattern, dataset: Option<QueryDataset>) -> Result<Query, Error> {
    spargebra::Query::Select { pattern, dataset, base_iri: None }.try_into()
}

fn rows(pattern: GraphPattern) -> Vec<String> {
    let answer = engine(DATA).query(&select(pattern, None).unwrap()).unwrap();
    answer.rows().map(|row| text(&row).replace("^^integer", "")).collect()
}

#[test]
fn a_filter_covers_only_its_own_operand() {
    let unbound_y = || pattern("?s :p ?x FILTER(!BOUND(?y))");
    let join = GraphPattern::Join { left: unbound_y(), right: pattern("?s :q ?y") };
    assert_eq!(rows(join), [":a 1 2", ":b 3 2"]);
    let (left, right) = (pattern("?s :q ?y"), unbound_y());
    assert_eq!(
        rows(GraphPattern::LeftJoin { left, right, expression: None }),
        [":a 2 1", ":b 2 3"]
    );
}

#[test]
fn an_operator_on_the_right_of_a_join_keeps_its_scope() {
    let right = pattern("?s :q ?y BIND(?x AS ?copy)");
    let join = GraphPattern::Join { left: pattern("?s :p ?x"), right };
    let variables = vec![variable("s"), variable("copy")];
    assert_eq!(rows(GraphPattern::Project { inner: Box::new(join), variables }), [":a -", ":b -"]);
}

#[test]
fn modifiers_apply_in_the_order_in_which_they_nest() {
    let values =
        GraphPattern::Project { inner: pattern("?s :p ?x"), variables: vec![variable("x")] };
    let expression = vec![OrderExpression::Desc(variable("x").into())];
    let descending = Box::new(GraphPattern::OrderBy { inner: Box::new(values), expression });
    let first_two = |inner| GraphPattern::Slice { inner, start: 0, length: Some(2) };
    assert_eq!(
        rows(first_two(Box::new(GraphPattern::Distinct { inner: descending.clone() }))),
        ["3", "1"]
    );
    let page = |start, length| {
        rows(GraphPattern::Slice { inner: Box::new(first_two(descending.clone())), start, length })
    };
    assert_eq!([page(0, Some(1)), page(1, Some(5)), page(1, None)], [["3"]; 3]);
    assert!(page(3, None).is_empty());
    assert_eq!(rows(GraphPattern::Distinct { inner: Box::new(first_two(descending)) }), ["3"]);
}

#[test]
fn a_group_needs_no_projection() {
    let count = (variable("n"), AggregateExpression::CountSolutions { distinct: false });
    let group = |variables, aggregates| GraphPattern::Group {
        inner: pattern("?s :p ?x"),
        variables,
        aggregates,
    };
    assert_eq!(rows(group(vec![variable("x")], vec![count])), ["1 1", "3 2"]);
    assert_eq!(rows(group(Vec::new(), Vec::new())), [""]);
}

#[test]
fn a_term_is_never_read_as_syntax() {
    let bound_to = |expression| GraphPattern::Extend {
        inner: Box::default(),
        variable: variable("x"),
        expression,
    };
    let awkward = Literal::from("\" } \\u0022 #\n");
    assert_eq!(rows(bound_to(awkward.clone().into())), [awkward.to_string()]);
    let unchecked: [Expression; 4] = [
        NamedNode::new_unchecked("x:a> = <x:a").into(),
        variable("a || true").into(),
        Literal::new_language_tagged_literal_unchecked("a", "en || true").into(),
        Literal::new_typed_literal("a", NamedNode::new_unchecked("x:a> = <x:a")).into(),
    ];
    for expression in unchecked {
        assert_eq!(select(bound_to(expression), None).unwrap_err().kind(), ErrorKind::Syntax);
    }
}

#[test]
fn long_chains_convert_and_deep_nesting_is_refused() {
    let nested = |wrap: fn(Box<Expression>) -> Expression| GraphPattern::Filter {
        expr: (0..1500).fold(Literal::from(true).into(), |inner, _| wrap(Box::new(inner))),
        inner: Box::default(),
    };
    assert_eq!(rows(nested(|left| Expression::Or(left, Box::new(variable("x").into())))), [""]);
    assert_eq!(select(nested(Expression::Not), None).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn what_sparql_cannot_say_is_refused_by_name() {
    let refusal = |pattern, dataset| select(pattern, dataset).unwrap_err().to_string();
    let dataset = |default, named| Some(QueryDataset { default, named });
    let nothing = GraphPattern::Project { inner: pattern("?s :p ?x"), variables: Vec::new() };
    assert!(refusal(nothing, None).contains("keeps no variable"));
    assert!(
        refusal(*pattern(""), dataset(Vec::new(), Some(Vec::new()))).contains("lists no graph")
    );
    let all_named = dataset(vec![NamedNode::new_unchecked("x:g")], None);
    assert!(refusal(*pattern("GRAPH ?g {}"), all_named).contains("does not list its named graphs"));
}

#[test]
fn with_chooses_the_default_graph_of_the_pattern_and_not_of_the_template() {
    let request = format!("{PREFIXES}INSERT {{ ?s :t ?g }} WHERE {{ ?s :r ?x GRAPH ?g {{}} }}");
    let mut algebra = SparqlParser::new().parse_update(&request).unwrap();
    let spargebra::GraphUpdateOperation::DeleteInsert { using, .. } = &mut algebra.operations[0]
    else {
        panic!("{algebra}")
    };
    *using = Some(QueryDataset { default: vec![NamedNode::new_unchecked("x:g")], named: None });
    let engine = engine(DATA);
    let mut transaction = engine.transaction();
    transaction.update(&Update::try_from(algebra).unwrap()).unwrap();
    transaction.commit().unwrap();
    assert_eq!(ask(&engine, "SELECT * { ?s :t ?g }"), [":a :g"]);
}
