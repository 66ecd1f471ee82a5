//! N3's lists.
//!
//! To a built-in, a list is one value. In a graph it is a chain of cells, linked by `rdf:first` and
//! `rdf:rest`. So a stated chain is folded into a value where a premise needs one, and a value in a
//! conclusion is unfolded into the triples of its cells.

use std::sync::Arc;

use oxrdf::vocab::rdf;
use oxrdf::{Literal as RdfLiteral, NamedNodeRef};

use super::{N3Body, N3Lowering, assign_bound, call_on_arguments};
use crate::expression::{Formula, Function};
use crate::program::{Argument, Atom, Literal, RelationId, Role, Rule};
use crate::syntax::notation3::N3Term;
use crate::terms::{DEFAULT_GRAPH, Kinds, position_to_id};

impl N3Lowering<'_> {
    fn constant(&self, iri: NamedNodeRef<'_>) -> Argument {
        Argument::Constant(self.dictionary.intern(iri))
    }

    /// The list value of `node`, which is either such a value or the first cell of a stated list.
    /// For any other term the body has no solution.
    pub(super) fn list(&mut self, body: &mut N3Body<'_>, node: Argument) -> Argument {
        if node == self.constant(rdf::NIL) {
            return node;
        }
        let value = self.program.variable("list");
        let stated = Literal::Match(Atom::of(self.stated_lists(), [node, value]));
        self.branch_and_merge(
            body,
            vec![vec![stated], vec![is_list(node), Literal::Same(node, value)]],
        );
        value
    }

    /// The list value of `node` if it is a stated list, and otherwise `node` itself.
    pub(super) fn list_or_term(&mut self, body: &mut N3Body<'_>, node: Argument) -> Argument {
        let value = self.program.variable("list");
        let [stated, other] = self.stated_or_not(node, value);
        self.branch_and_merge(body, vec![stated, other]);
        value
    }

    /// Two alternatives that bind `value`: to the list that starts at `node`, or to `node` if that
    /// is no cell.
    fn stated_or_not(&mut self, node: Argument, value: Argument) -> [Vec<Literal>; 2] {
        let cell = [node, self.constant(rdf::FIRST), Argument::Any];
        [
            vec![Literal::Match(Atom::of(self.stated_lists(), [node, value]))],
            vec![self.program.not_stated(DEFAULT_GRAPH, cell), Literal::Same(node, value)],
        ]
    }

    /// The relation from each stated cell to the value of the list that starts there. It is built
    /// from the ends of the lists backwards, and nested lists become values too.
    fn stated_lists(&mut self) -> RelationId {
        if let Some(known) = self.stated_lists {
            return known;
        }
        let lists = *self.stated_lists.insert(self.program.declare("the stated lists", 2, true));
        let [cell, first, item, rest, tail, list] =
            ["cell", "first", "item", "rest", "tail", "list"]
                .map(|label| self.program.variable(label));
        let nil = self.constant(rdf::NIL);
        let links = [(rdf::FIRST, first), (rdf::REST, rest)].map(|(iri, object)| {
            let triple = [cell, self.constant(iri), object];
            self.program.matching_stated(DEFAULT_GRAPH, triple)
        });
        let tails = [
            vec![Literal::Same(rest, nil), Literal::Same(tail, nil)],
            vec![Literal::Match(Atom::of(lists, [rest, tail]))],
        ];
        let common = [
            links.concat(),
            assign_bound(list, call_on_arguments(Function::ListPrepend, 2), [item, tail]).into(),
        ]
        .concat();
        for head in self.stated_or_not(first, item) {
            let rule = |tail: &Vec<Literal>| Rule {
                head: vec![cell, list],
                body: [&common[..], &head, tail].concat(),
            };
            self.program.add_rules(lists, tails.iter().map(rule));
        }
        lists
    }

    /// Matches a list pattern: `node` must be a list of the same length, whose items match `items`.
    pub(super) fn bind_items(&mut self, body: &mut N3Body<'_>, items: &[N3Term], node: Argument) {
        let list = self.list(body, node);
        let length = Argument::Constant(position_to_id(items.len()));
        body.literals.push(Literal::Assign(
            length,
            Arc::new(call_on_arguments(Function::ListLength, 1)),
            vec![list],
        ));
        let values: Vec<_> =
            (0..items.len()).map(|at| self.compute(body, item_at(at), vec![list])).collect();
        items.iter().zip(values).for_each(|(item, value)| self.bind(body, item, value));
    }

    /// Binds `object` to each item of a list, or to each pair of a position and an item.
    pub(super) fn members(
        &mut self,
        body: &mut N3Body<'_>,
        subject: &N3Term,
        object: &N3Term,
        has_position: bool,
    ) {
        let [position, member] = ["position", "member"].map(|label| self.program.variable(label));
        body.positions.push(position);
        match subject {
            N3Term::List(items) if items.iter().all(|item| matches!(item, N3Term::Term(_))) => {
                let rows: Vec<_> = (0..)
                    .zip(items)
                    .map(|(at, item)| Rule {
                        head: vec![
                            Argument::Constant(position_to_id(at)),
                            self.argument_for(body, item),
                        ],
                        body: Vec::new(),
                    })
                    .collect();
                body.literals.push(Literal::Match(Atom::of(
                    self.program.define("items", 2, true, rows),
                    [position, member],
                )));
            }
            _ => {
                let node = self.value(body, subject);
                let list = self.list(body, node);
                let length =
                    self.compute(body, call_on_arguments(Function::ListLength, 1), vec![list]);
                let positions = self.positions(body.rule([length]));
                body.literals.push(Literal::Match(Atom::of(positions, [length, position])));
                body.literals.extend(assign_bound(
                    member,
                    call_on_arguments(Function::ListItem, 2),
                    [list, position],
                ));
                body.computed.insert(member);
            }
        }
        match object {
            _ if !has_position => self.bind(body, object, member),
            N3Term::List(pair) if pair.len() == 2 => pair
                .iter()
                .zip([position, member])
                .for_each(|(item, value)| self.bind(body, item, value)),
            _ => {
                let pair = self.compute(
                    body,
                    call_on_arguments(Function::List, 2),
                    vec![position, member],
                );
                self.bind(body, object, pair);
            }
        }
    }

    /// A relation that pairs each length that the rule `lengths` derives with each position below
    /// it.
    fn positions(&mut self, lengths: Rule) -> RelationId {
        let lengths = self.program.define("lengths", 1, true, [lengths]);
        self.program[lengths].role = Role::Guard;
        let positions = self.program.declare("positions", 2, true);
        let [length, later, position] =
            ["length", "later", "position"].map(|label| self.program.variable(label));
        let rules =
            [(Atom::of(lengths, [length]), length), (Atom::of(positions, [length, later]), later)]
                .map(|(atom, from)| {
                    let step =
                        assign_bound(position, call_on_arguments(Function::Previous, 1), [from]);
                    Rule {
                        head: vec![length, position],
                        body: [Literal::Match(atom)].into_iter().chain(step).collect(),
                    }
                });
        self.program.set_rules(positions, rules);
        positions
    }

    /// The rules for the `rdf:first` and `rdf:rest` triples of the lists among the values that some
    /// rules derive, nested lists included.
    pub(super) fn list_cell_rules(&mut self, mut values: Vec<Rule>, cite: &Literal) -> Vec<Rule> {
        if values.is_empty() {
            return values;
        }
        values
            .iter_mut()
            .for_each(|rule| rule.body.push(Literal::OfKind(rule.head[0], Kinds::BLANK)));
        let lists = self.program.define("concluded lists", 1, true, values);
        let [list, part] = ["list", "part"].map(|label| self.program.variable(label));
        let links =
            [(rdf::FIRST, item_at(0)), (rdf::REST, call_on_arguments(Function::ListRest, 1))];
        let rule = |(predicate, formula): (NamedNodeRef<'_>, Formula)| {
            let body = [
                &[Literal::Match(Atom::of(lists, [list]))][..],
                &assign_bound(part, formula, [list]),
            ]
            .concat();
            self.program.add_rules(
                lists,
                [Rule {
                    head: vec![part],
                    body: [&body[..], &[Literal::OfKind(part, Kinds::BLANK)]].concat(),
                }],
            );
            Rule {
                head: vec![list, self.constant(predicate), part],
                body: [body, vec![cite.clone()]].concat(),
            }
        };
        links.into_iter().map(rule).collect()
    }
}

pub(super) fn item_at(position: usize) -> Formula {
    Formula::call(
        Function::ListItem,
        [Formula::Argument(0), Formula::Constant(RdfLiteral::from(position as u64).into())],
    )
}

fn is_list(node: Argument) -> Literal {
    Literal::Test(
        Arc::new(Formula::call(Function::IsNumeric, [call_on_arguments(Function::ListLength, 1)])),
        vec![node],
    )
}
