//! The literals of the generated data, and queries that compute with them.

use super::{Generator, variable};
use crate::property::model::*;

pub const COMPARISONS: [&str; 6] = ["=", "!=", "<", "<=", ">", ">="];
pub const ARITHMETIC: [&str; 4] = ["+", "-", "*", "/"];
pub const TERM_FUNCTIONS: [&str; 4] = ["STR", "LANG", "DATATYPE", "isNumeric"];

fn typed(datatype: XsdType, texts: &str) -> Vec<Value> {
    texts.split_whitespace().map(|text| Value::typed(datatype, text)).collect()
}

/// Several spell one value, as `1`, `01`, `1.0` and `1e0` do, so that equal values are not always
/// the same term.
fn numbers() -> Vec<Value> {
    [
        [-1, 0, 1, 2, 3].map(Value::Integer).to_vec(),
        typed(XsdType::Integer, "01"),
        typed(XsdType::Decimal, "1.0 2 0.5 1.50 -0.25 0.1"),
        typed(XsdType::Double, "1e0 2 1.5E0 -0.0e0 1.0E6 NaN INF"),
    ]
    .concat()
}

/// The first two are one instant. Those without a time zone compare only with some of the others.
fn dates() -> Vec<Value> {
    let times = "2020-01-02T00:30:00Z 2020-01-01T23:30:00-01:00 2020-01-02T01:00:00+02:00 \
        2020-01-02T06:00:00 2020-01-05T00:00:00";
    [typed(XsdType::DateTime, times), typed(XsdType::Date, "2020-01-02 2020-01-03 2020-01-02Z")]
        .concat()
}

fn strings() -> Vec<Value> {
    let tagged = [("a", "en"), ("a", "fr"), ("b", "en"), ("", "en-gb")];
    let tagged = tagged.map(|(text, tag)| Value::Tagged(text.into(), tag.into()));
    ["", "a", "B", "1", "en"]
        .map(|text| Value::Text(text.into()))
        .into_iter()
        .chain(tagged)
        .collect()
}

/// Every literal that the generator can put in the data.
pub fn sample_literals() -> Vec<Value> {
    [numbers(), dates(), strings(), vec![Value::Boolean(false), Value::Boolean(true)]].concat()
}

impl Generator {
    /// A query that filters, computes with, groups or orders the objects of one or two patterns.
    /// Afterwards the generator's data is mostly literals, and often of one family, since one date
    /// among numbers makes their sum an error.
    pub fn query_over_literals(&mut self) -> Query {
        self.literals =
            self.pick(&[numbers as fn() -> _, numbers, numbers, dates, strings, sample_literals])();
        self.literal_percent = 95;
        let pattern = |this: &mut Self, subject: &str, object: &str| {
            Element::Triple([variable(subject), Node::Constant(this.predicate()), variable(object)])
        };
        let named = |name: &str| Expression::Node(variable(name));
        let mut group = Group(vec![pattern(self, "w", "x")]);
        let other = match self.random.u8(0..4) {
            0 => Expression::Node(Node::Constant(self.value())),
            roll => {
                let second = pattern(self, if roll == 1 { "v" } else { "w" }, "y");
                group.0.push(if roll == 2 {
                    Element::Optional(Group(vec![second]))
                } else {
                    second
                });
                named("y")
            }
        };
        let infix =
            |operator| Expression::Infix(operator, Box::new(named("x")), Box::new(other.clone()));
        group.0.extend(match self.random.u8(0..8) {
            0..=2 => {
                Some(Element::Filter(infix(self.pick(&[&COMPARISONS[..], &["=", "="]].concat()))))
            }
            3 => Some(Element::Filter(Expression::In("?x".into(), self.some(1..=3, Self::value)))),
            4 => Some(Element::Bind(infix(self.pick(&ARITHMETIC)), "?z".into())),
            5 => Some(Element::Bind(
                Expression::Call(self.pick(&TERM_FUNCTIONS), vec![named("x")]),
                "?z".into(),
            )),
            _ => None,
        });
        (self.grouped_percent, self.ordered_percent) = (50, 40);
        let form = Form::Select(self.select(group));
        Query { functions: Vec::new(), definitions: Vec::new(), dataset: Dataset::default(), form }
    }
}
