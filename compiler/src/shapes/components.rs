//! The constraint components of SHACL Core that refer to no other shape. Each kind is a table and a rule or two.

use oxrdf::{Literal as RdfLiteral, Term};

use super::model::{Test, ValueTest};
use super::validator::{NOTHING, Validator, assign, has, lacks, test};
use crate::expression::Formula::{self, Argument as Input};
use crate::expression::Function;
use crate::program::{Literal, RelationId};
use crate::terms::{DEFAULT_GRAPH, UNBOUND, position_to_id};

fn constant(value: impl Into<RdfLiteral>) -> Formula {
    Formula::Constant(value.into().into())
}

/// Holds if a test is false, or an error.
fn fails(test: Formula) -> Formula {
    Formula::call(Function::Not, [Formula::call(Function::Coalesce, [test, constant(false)])])
}

impl ValueTest {
    /// Whether a value passes, given that and then the parameters.
    fn formula(self) -> Formula {
        let of_value = |function| Formula::call(function, [Input(0)]);
        match self {
            Self::Datatype => {
                let is_same =
                    Formula::call(Function::SameTerm, [of_value(Function::Datatype), Input(1)]);
                Formula::call(Function::And, [is_same, of_value(Function::IsWellFormed)])
            }
            // The name of each kind has the names of all that it allows.
            Self::NodeKind => {
                let kinds = [
                    (Function::IsIri, "IRI"),
                    (Function::IsBlank, "BlankNode"),
                    (Function::IsLiteral, "Literal"),
                ];
                let own = kinds.into_iter().fold(constant("TripleTerm"), |other, (test, name)| {
                    Formula::call(Function::If, [of_value(test), constant(name), other])
                });
                Formula::call(Function::Contains, [Formula::call(Function::Str, [Input(1)]), own])
            }
            Self::Range(order) => Formula::call(order, [Input(0), Input(1)]),
            Self::Length(order) => Formula::call(
                order,
                [Formula::call(Function::StrLen, [of_value(Function::Str)]), Input(1)],
            ),
            Self::Pattern => {
                Formula::call(Function::Regex, [of_value(Function::Str), Input(1), Input(2)])
            }
        }
    }
}

impl Validator<'_> {
    /// Adds the violations of these components to `found`.
    pub fn add_components(&mut self, found: RelationId) {
        self.add_value_tests(found);
        self.add_memberships(found);
        self.add_property_pairs(found);
        self.add_counts(found, None, self.is_for_rules(), &|_, test| test.shapes().is_empty());
    }

    /// A table of the constraints for which `terms` gives any parameters.
    fn parameters(&mut self, name: &str, terms: impl Fn(&Test) -> Option<&[Term]>) -> RelationId {
        let dictionary = self.dictionary;
        self.constraint_table(name, |_, test| {
            terms(test).into_iter().flatten().map(|term| dictionary.intern(term)).collect()
        })
    }

    /// A table of some constraints, without a parameter.
    fn constraints_that(&mut self, name: &str, is_wanted: fn(&Test) -> bool) -> RelationId {
        self.constraint_table(name, |_, test| Vec::from_iter(is_wanted(test).then_some(UNBOUND)))
    }

    fn add_value_tests(&mut self, found: RelationId) {
        let [constraint, shape, focus, value, first, second] =
            self.variables(["constraint", "shape", "focus", "value", "first", "second"]);
        let mut tables: Vec<(ValueTest, Vec<_>)> = Vec::new();
        for (at, &(owner, own)) in self.constraints.iter().enumerate() {
            let Test::Value(kind, parameters) = &own.test else { continue };
            let row = [
                position_to_id(at),
                position_to_id(owner),
                self.id(&parameters[0]),
                parameters.get(1).map_or(UNBOUND, |term| self.id(term)),
            ];
            match tables.iter_mut().find(|table| table.0 == *kind) {
                Some((_, rows)) => rows.push(row),
                None => tables.push((*kind, vec![row])),
            }
        }
        for (kind, rows) in tables {
            let table = self.table("tests of values", rows);
            let body = [
                has(self.value, [shape, focus, value]),
                has(table, [constraint, shape, first, second]),
                test(fails(kind.formula()), [value, first, second]),
            ];
            self.rule(found, [constraint, focus, value, NOTHING, NOTHING], body);
        }
    }

    /// The components that look a value, its class, its language or its predicates up.
    fn add_memberships(&mut self, found: RelationId) {
        let [constraint, shape, focus, value, parameter, predicate, other] =
            self.variables(["constraint", "shape", "focus", "value", "parameter", "p", "other"]);
        let (values, row) =
            (has(self.value, [shape, focus, value]), [constraint, shape, parameter]);
        let of_value = [constraint, focus, value, NOTHING, NOTHING];
        let language = || Formula::call(Function::Lang, [Input(0)]);

        let classes = self.parameters("sh:class", |test| {
            if let Test::Class(class) = test { Some(std::slice::from_ref(class)) } else { None }
        });
        self.rule(
            found,
            of_value,
            [values.clone(), has(classes, row), lacks(self.instance, [value, parameter])],
        );

        let lists = self.constraints_that("sh:in", |test| matches!(test, Test::In(_)));
        let members = self.parameters("members", |test| {
            if let Test::In(members) = test { Some(members) } else { None }
        });
        self.rule(
            found,
            of_value,
            [values.clone(), has(lists, row), lacks(members, [constraint, shape, value])],
        );

        let lists =
            self.constraints_that("sh:languageIn", |test| matches!(test, Test::LanguageIn(_)));
        let ranges = self.parameters("languages", |test| {
            if let Test::LanguageIn(ranges) = test { Some(ranges) } else { None }
        });
        let is_in_range =
            test(Formula::call(Function::LangMatches, [language(), Input(1)]), [value, parameter]);
        let matching = self.derived(
            "in a language",
            [constraint, value],
            [values.clone(), has(ranges, row), is_in_range],
        );
        self.rule(
            found,
            of_value,
            [values.clone(), has(lists, row), lacks(matching, [constraint, value])],
        );

        let required = self.parameters("sh:hasValue", |test| {
            if let Test::HasValue(term) = test { Some(std::slice::from_ref(term)) } else { None }
        });
        let body = [
            has(self.focus, [shape, focus]),
            has(required, row),
            lacks(self.value, [shape, focus, parameter]),
        ];
        self.rule(found, [constraint, focus, NOTHING, NOTHING, NOTHING], body);

        let unique =
            self.constraints_that("sh:uniqueLang", |test| matches!(test, Test::UniqueLang));
        let tag = self.program.variable("tag");
        let has_tag = test(Formula::call(Function::HasLang, [Input(0)]), [value]);
        let tagged = self.derived(
            "tagged",
            [constraint, focus, tag, value],
            [values.clone(), has(unique, row), has_tag, assign(tag, language(), [value])],
        );
        let body = [
            has(tagged, [constraint, focus, tag, value]),
            has(tagged, [constraint, focus, tag, other]),
            Literal::Different(value, other),
        ];
        self.rule(found, [constraint, focus, NOTHING, NOTHING, tag], body);

        let closed = self.constraints_that("sh:closed", |test| matches!(test, Test::Closed(_)));
        let allowed = self.parameters("allowed", |test| {
            if let Test::Closed(predicates) = test { Some(predicates) } else { None }
        });
        let mut body = self.program.matching(DEFAULT_GRAPH, [value, predicate, other]);
        body.extend([values, has(closed, row), lacks(allowed, [constraint, shape, predicate])]);
        self.rule(found, [constraint, focus, other, predicate, value], body);
    }

    /// The components that compare the values with those of another predicate.
    fn add_property_pairs(&mut self, found: RelationId) {
        let [constraint, shape, focus, value, predicate, other] =
            self.variables(["constraint", "shape", "focus", "value", "p", "other"]);
        let (values, row) =
            (has(self.value, [shape, focus, value]), [constraint, shape, predicate]);
        let of_value = [constraint, focus, value, NOTHING, NOTHING];

        let equal = self.parameters("sh:equals", |test| {
            if let Test::Equals(predicate) = test {
                Some(std::slice::from_ref(predicate))
            } else {
                None
            }
        });
        let mut body = self.triple([focus, predicate, value], (equal, 2));
        body.extend([has(self.focus, [shape, focus]), has(equal, row)]);
        let others = self.derived("other values", [constraint, shape, focus, value], body);
        self.rule(
            found,
            of_value,
            [values.clone(), has(equal, row), lacks(others, [constraint, shape, focus, value])],
        );
        self.rule(
            found,
            of_value,
            [
                has(others, [constraint, shape, focus, value]),
                lacks(self.value, [shape, focus, value]),
            ],
        );

        let disjoint = self.parameters("sh:disjoint", |test| {
            if let Test::Disjoint(predicate) = test {
                Some(std::slice::from_ref(predicate))
            } else {
                None
            }
        });
        let body = self.triple([focus, predicate, value], (disjoint, 2));
        self.rule(found, of_value, body.into_iter().chain([values.clone(), has(disjoint, row)]));

        for order in [Function::Less, Function::LessOrEqual] {
            let ordered = self.parameters("sh:lessThan", |test| match test {
                Test::Ordered(own, predicate) if *own == order => {
                    Some(std::slice::from_ref(predicate))
                }
                _ => None,
            });
            let mut body = self.triple([focus, predicate, other], (ordered, 2));
            body.extend([
                values.clone(),
                has(ordered, row),
                test(fails(ValueTest::Range(order).formula()), [value, other]),
            ]);
            self.rule(found, [constraint, focus, value, NOTHING, other], body);
        }
    }
}
