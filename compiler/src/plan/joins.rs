//! Choosing the operators and indexes of one join.
//!
//! Against rows that will never change, the other side streams past and needs no index. Otherwise
//! both sides are indexed, by an index that exists already wherever one does.

use sparflow_dataflows::plan::{JoinKind, Mode, Operator};

use super::access::{Access, stored_access, whole_predicates};
use super::builder::columns;
use super::rules::{RulePlanner, Stream, column_tests};
use crate::program::{Argument, Atom};

/// Up to this many matches for each row, it is cheaper to pair them all than to index their keys.
const FEW_MATCHES: f64 = 4.0;

/// The values on which two sides meet.
struct Key {
    cells: Vec<Argument>,
    /// How many of them decide the worker.
    partition: usize,
}

impl Key {
    fn of(access: &Access) -> Self {
        Self { cells: access.key().to_vec(), partition: 1 }
    }
}

impl<'r> RulePlanner<'_, 'r> {
    /// Streams a large derived relation past a stored atom, where the order had it the other way.
    pub fn spare_an_index(&self, atoms: &mut [&'r Atom]) {
        let planner = &*self.planner;
        if let [first, second, ..] = atoms
            && planner.settings.optimise
            && planner.settings.mode == Mode::OneShot
            && second.relation().is_some()
            && stored_access(first, |variable| second.has(variable), planner.estimates).is_some()
        {
            std::mem::swap(first, second);
        }
    }

    pub fn join(&mut self, left: Stream<'r>, atom: &'r Atom) -> Stream<'r> {
        self.consume(atom.variables());
        let estimates = self.planner.estimates;
        let access = stored_access(atom, |variable| left.has(variable), estimates);
        let is_cheap = self.planner.settings.mode == Mode::Standing
            && estimates.matches(atom, |variable| left.has(variable)) <= FEW_MATCHES;
        if let Some(test) = self.as_test(&left, atom).filter(|_| !(is_cheap && access.is_some())) {
            return self.test(left, test, true);
        }
        if let Some(access) = access {
            let mut key = Key::of(&access);
            let own =
                self.own_index(&left, |variable| key.cells.contains(&Argument::Variable(variable)));
            let left = match own.filter(|own| own.columns[0] == key.cells[0]) {
                Some(own) => {
                    key.cells.truncate(
                        own.key()
                            .iter()
                            .zip(&key.cells)
                            .take_while(|(own, other)| own == other)
                            .count(),
                    );
                    self.stored(own)
                }
                None => left,
            };
            let right = self.stored(access);
            return self.pair(left, right, &key, JoinKind::Inner);
        }
        if let Some(access) = whole_predicates(atom, &left.columns) {
            return self.pair_everywhere(left, access);
        }
        let right = self.open(atom);
        let right = self.settle(right, &left.columns);
        match self.own_index(&left, |variable| right.has(variable)) {
            Some(own) => {
                let (key, left) = (Key::of(&own), self.stored(own));
                self.pair(right, left, &key, JoinKind::Inner)
            }
            None => {
                let key = self.shared_key(&left, &right);
                self.pair(left, right, &key, JoinKind::Inner)
            }
        }
    }

    /// Keeps the rows for which an atom has a match, or those for which it has none.
    pub fn test(&mut self, left: Stream<'r>, atom: Atom, wanted: bool) -> Stream<'r> {
        let is_once = self.planner.settings.mode == Mode::OneShot;
        let is_small = self.planner.builder.scope(left.node).is_none()
            && FEW_MATCHES * self.rows < self.planner.estimates.matches(&atom, |_| false);
        // A lookup can stop at the first match, but a join must find no second one.
        let is_usable = |access: &Access| match &access.columns[access.key().len()..] {
            [] => true,
            rest => {
                rest.iter().all(|&column| column == Argument::Any)
                    && (is_once || is_small && access.key().len() == 1)
            }
        };
        let (right, key) =
            match stored_access(&atom, |_| true, self.planner.estimates).filter(is_usable) {
                Some(access) if is_once || access.key() == access.columns => {
                    let key = Key::of(&access);
                    (self.stored(access), key)
                }
                // Few rows ask, so only their keys are looked for, and the predicate is not copied.
                Some(access) => {
                    let key = Key::of(&access);
                    let only_key = left.columns.iter().map(|column| {
                        if key.cells.contains(column) { *column } else { Argument::Any }
                    });
                    let keys = Stream { columns: only_key.collect(), has_duplicates: true, ..left };
                    let (keys, stored) = (self.keyed(keys, &key, true, true), self.stored(access));
                    (
                        Stream {
                            has_duplicates: true,
                            ..self.pair(keys, stored, &key, JoinKind::Inner)
                        },
                        key,
                    )
                }
                None => {
                    let mut right = self.open(&atom);
                    let steps = column_tests(&mut right);
                    let right = self.apply(right, steps);
                    let key = self.shared_key(&left, &right);
                    (right, key)
                }
            };
        self.pair(left, right, &key, if wanted { JoinKind::Semi } else { JoinKind::Anti })
    }

    /// The atom as a mere test, if it adds no variable that is needed and counts do not matter.
    fn as_test(&self, left: &Stream<'_>, atom: &Atom) -> Option<Atom> {
        let simplify = |&argument: &Argument| match argument
            .variable()
            .filter(|&variable| !left.has(variable))
        {
            Some(new)
                if self.is_needed(new)
                    || atom.variables().filter(|&other| other == new).count() > 1 =>
            {
                None
            }
            Some(_) => Some(Argument::Any),
            None => Some(argument),
        };
        let arguments = atom
            .arguments
            .iter()
            .map(simplify)
            .collect::<Option<_>>()
            .filter(|_| !self.is_counted)?;
        Some(Atom { predicate: atom.predicate, arguments })
    }

    /// The store's index of the left side, if that is a whole predicate and would need an index.
    fn own_index(
        &self,
        left: &Stream<'_>,
        is_key: impl Fn(crate::program::Var) -> bool,
    ) -> Option<Access> {
        let needs_distinct = left.has_duplicates && !self.is_counted;
        let atom = left
            .origin
            .filter(|_| self.planner.settings.mode == Mode::Standing && !needs_distinct)?;
        atom.pattern().filter(|[_, subject, _, object]| subject.or(*object).is_none())?;
        stored_access(atom, is_key, self.planner.estimates)
    }

    fn stored(&mut self, access: Access) -> Stream<'r> {
        let node = self.planner.builder.add(access.operator, access.columns.len());
        self.label(node, &access.columns);
        Stream { node, columns: access.columns, has_duplicates: false, origin: None }
    }

    /// The variables of both sides, in the order of an index if one side is one.
    fn shared_key(&self, left: &Stream<'_>, right: &Stream<'_>) -> Key {
        let is_index = |side: &Stream<'_>| self.planner.builder.partition(side.node).is_some();
        let (leader, other) =
            if is_index(right) && !is_index(left) { (right, left) } else { (left, right) };
        let shared = leader
            .columns
            .iter()
            .filter(|column| column.variable().is_some_and(|variable| other.has(variable)));
        let cells: Vec<_> = shared.copied().collect();
        Key { partition: cells.len(), cells }
    }

    fn pair(
        &mut self,
        left: Stream<'r>,
        right: Stream<'_>,
        key: &Key,
        kind: JoinKind,
    ) -> Stream<'r> {
        let is_lookup = self.planner.builder.is_final(right.node);
        let is_test = kind != JoinKind::Inner;
        let right =
            self.keyed(right, key, if is_test { !is_lookup } else { !self.is_counted }, true);
        // Duplicates are worth removing before a join that can multiply them.
        let left = self.keyed(left, key, !self.is_counted && !is_test, !is_lookup);
        let mut joined = Stream { origin: None, ..left.clone() };
        let mut output: Vec<_> = (0..left.columns.len()).collect();
        if !is_test {
            joined.has_duplicates |= right.has_duplicates;
            joined.columns.extend(&right.columns[key.cells.len()..]);
            output.extend(
                (key.cells.len()..right.columns.len()).map(|column| left.columns.len() + column),
            );
        }
        let (width, output) = (output.len(), columns(output));
        let builder = &mut self.planner.builder;
        joined.node = if is_lookup {
            let (key, partition) = (left.sources(&key.cells), Some(key.partition));
            builder.add(
                Operator::Lookup {
                    input: left.node,
                    index: right.node,
                    key,
                    partition,
                    kind,
                    output,
                },
                width,
            )
        } else {
            let matched = builder.add(
                Operator::Join { left: left.node, right: right.node, key: key.cells.len(), output },
                width,
            );
            if kind == JoinKind::Anti { builder.subtract(left.node, matched) } else { matched }
        };
        self.label(joined.node, &joined.columns);
        joined
    }

    /// Joins with an index that is not spread by the key, by showing each row to every worker.
    fn pair_everywhere(&mut self, left: Stream<'r>, access: Access) -> Stream<'r> {
        let key = access.key().to_vec();
        let (right, is_counted) = (self.stored(access), self.is_counted);
        let left =
            self.keyed(left, &Key { cells: key.clone(), partition: key.len() }, !is_counted, false);
        let rest =
            left.columns.iter().filter(|column| **column != Argument::Any && !key.contains(column));
        let mut layout: Vec<_> = key.iter().chain(rest).copied().collect();

        let builder = &mut self.planner.builder;
        let (input, own) = (builder.project(left.node, left.sources(&layout)), layout.len());
        let output = columns((0..own).chain(own + key.len()..own + right.columns.len()));
        let operator = if builder.is_final(right.node) {
            let key = columns(0..key.len());
            Operator::Lookup {
                input,
                index: right.node,
                key,
                partition: None,
                kind: JoinKind::Inner,
                output,
            }
        } else {
            Operator::Join {
                left: builder.add(Operator::Replicate(input), own),
                right: right.node,
                key: key.len(),
                output,
            }
        };
        layout.extend(&right.columns[key.len()..]);
        let node = builder.add(operator, layout.len());
        self.label(node, &layout);
        Stream { node, columns: layout, origin: None, ..left }
    }

    /// Puts the key first, as far as removing duplicates or indexing calls for that.
    fn keyed<'s>(
        &mut self,
        mut stream: Stream<'s>,
        key: &Key,
        wants_distinct: bool,
        wants_index: bool,
    ) -> Stream<'s> {
        let wants_distinct = wants_distinct && stream.has_duplicates;
        let is_index = self.planner.builder.partition(stream.node) == Some(key.partition)
            && stream.columns.starts_with(&key.cells);
        if wants_distinct || wants_index && !is_index {
            let rest = stream
                .columns
                .iter()
                .filter(|column| **column != Argument::Any && !key.cells.contains(column));
            let layout: Vec<_> = key.cells.iter().chain(rest).copied().collect();
            let mut node = self.planner.builder.project(stream.node, stream.sources(&layout));
            self.label(node, &layout);
            if wants_distinct {
                node = self.planner.builder.distinct(node, key.partition);
            }
            if wants_index {
                node = self.planner.builder.arrange(node, key.partition);
            }
            stream = Stream {
                node,
                columns: layout,
                has_duplicates: stream.has_duplicates && !wants_distinct,
                origin: None,
            };
        } else if !wants_index {
            return stream;
        }
        // The join itself tests the key's constants and repeats.
        for at in (0..key.cells.len()).filter(|&at| {
            key.cells[at].constant().is_some() || key.cells[..at].contains(&key.cells[at])
        }) {
            stream.columns[at] = Argument::Any;
        }
        stream
    }
}
