//! Choosing the operators and arrangements of one binary join, semi-join or anti-join.
//!
//! The left side is the rule's rows so far, and the right side is the next atom. If the right side
//! is final (it is outside all loops of a one-shot plan), the left side streams past it in a lookup
//! and needs no arrangement. Otherwise both sides are arranged. A quad index or an existing
//! arrangement is used wherever there is one.

use sparflow_dataflows::plan::{JoinKind, Mode, Operator};

use super::access::{IndexAccess, predicate_access, stored_access};
use super::builder::columns;
use super::rules::{RulePlanner, RuleStream, column_tests};
use crate::program::{Argument, Atom, Var};

/// Up to this many matches for each row, a plain join with a quad index is cheaper than a
/// semi-join, which must arrange the distinct keys.
const FEW_MATCHES: f64 = 4.0;

/// The values in which the two sides of a join must agree.
pub(super) struct JoinKey {
    pub cells: Vec<Argument>,
    /// How many of the leading cells decide the worker.
    pub partition: usize,
}

impl JoinKey {
    fn of(access: &IndexAccess) -> Self {
        Self { cells: access.key().to_vec(), partition: 1 }
    }
}

/// What a join requires of one of its sides.
struct SideNeeds {
    /// Whether duplicates are to be removed.
    distinct: bool,
    /// Whether the side must be an arrangement by the key.
    arranged: bool,
}

impl<'r> RulePlanner<'_, 'r> {
    /// In a one-shot plan, swaps the first two atoms if the first is stored and the second derived.
    /// The derived relation then streams past a quad index, and need not be arranged. A regime's triples
    /// stay second, since they have an arrangement anyway, in which the schema finds its few.
    pub fn prefer_quad_index(&self, atoms: &mut [&'r Atom]) {
        let planner = &*self.planner;
        if let [first, second, ..] = atoms
            && planner.options.optimise
            && planner.options.mode == Mode::OneShot
            && second.relation().is_some()
            && !planner.estimates.is_wide(second)
            && stored_access(first, |variable| second.has(variable), planner.estimates).is_some()
        {
            std::mem::swap(first, second);
        }
    }

    /// Whether the first atom's scan can be replaced by a quad index in its join with the second, as long
    /// as nothing has been done to it.
    pub fn can_share_index(&self, scan: &RuleStream<'_>, second: &Atom) -> bool {
        self.left_index(scan, |variable| second.has(variable)).is_some()
    }

    /// Joins the rows so far with an atom.
    pub fn join(&mut self, left: RuleStream<'r>, atom: &'r Atom) -> RuleStream<'r> {
        self.consume(atom.variables());
        if let Some(joined) = self.join_triples(&left, atom) {
            return joined;
        }
        let estimates = self.planner.estimates;
        let access = stored_access(atom, |variable| left.has(variable), estimates);
        let is_cheap = self.planner.options.mode == Mode::Standing
            && estimates.matches(atom, |variable| left.has(variable)) <= FEW_MATCHES;
        // A semi-join would arrange the left side, even if that is a quad index already.
        let has_index = if access.is_some() {
            is_cheap
        } else {
            atom.relation().is_some() && self.can_share_index(&left, atom)
        };
        if let Some(tested) = self.as_semi_join(&left, atom).filter(|_| !has_index) {
            return self.semi_join(left, tested, JoinKind::Semi);
        }
        // The atom has a quad index. If the left side has one with the same first column, the two
        // indexes are joined on their common prefix, and nothing is arranged.
        if let Some(access) = access {
            let mut key = JoinKey::of(&access);
            let index = self
                .left_index(&left, |variable| key.cells.contains(&Argument::Variable(variable)));
            let left = match index.filter(|index| index.columns[0] == key.cells[0]) {
                Some(index) => {
                    let common = index
                        .key()
                        .iter()
                        .zip(&key.cells)
                        .take_while(|(left, right)| left == right)
                        .count();
                    key.cells.truncate(common);
                    self.read_index(index)
                }
                None => left,
            };
            let right = self.read_index(access);
            return self.join_sides(left, right, &key, JoinKind::Inner);
        }
        if let Some(access) = predicate_access(atom, &left.columns) {
            let known = access.key().len();
            let right = self.read_index(access);
            return self.broadcast_join(left, right, known);
        }
        let right = self.read_atom(atom);
        let right = self.apply_ready_conditions(right, &left.columns);
        match self.left_index(&left, |variable| right.has(variable)) {
            Some(index) => {
                let (key, left) = (JoinKey::of(&index), self.read_index(index));
                self.join_sides(right, left, &key, JoinKind::Inner)
            }
            None => {
                let key = self.shared_key(&left, &right);
                self.join_sides(left, right, &key, JoinKind::Inner)
            }
        }
    }

    /// Keeps the rows for which an atom has a match ([`JoinKind::Semi`]), or those for which it has
    /// none ([`JoinKind::Anti`]).
    pub fn semi_join(
        &mut self,
        left: RuleStream<'r>,
        atom: Atom,
        kind: JoinKind,
    ) -> RuleStream<'r> {
        let is_one_shot = self.planner.options.mode == Mode::OneShot;
        let reads_whole_graph = matches!(atom.pattern(), Some([_, None, None, None]));
        let is_small = self.planner.builder.scope(left.node).is_none()
            && (reads_whole_graph
                || FEW_MATCHES * self.rows < self.planner.estimates.matches(&atom, |_| false));
        // A lookup can stop at the first match. A join cannot, so its right side must have each key
        // once.
        let is_usable = |access: &IndexAccess| match &access.columns[access.key().len()..] {
            [] => true,
            rest => {
                rest.iter().all(|&column| column == Argument::Any)
                    && (is_one_shot || is_small && access.key().len() == 1)
            }
        };
        let (right, key) =
            match stored_access(&atom, |_| true, self.planner.estimates).filter(is_usable) {
                Some(access) if is_one_shot || access.key() == access.columns => {
                    let key = JoinKey::of(&access);
                    (self.read_index(access), key)
                }
                // The left side is small, so its distinct keys are joined with the index. That
                // saves arranging the distinct keys of the whole predicate.
                Some(access) => {
                    let key = JoinKey::of(&access);
                    let only_key = left.columns.iter().map(|column| {
                        if key.cells.contains(column) { *column } else { Argument::Any }
                    });
                    let keys =
                        RuleStream { columns: only_key.collect(), has_duplicates: true, ..left };
                    let keys =
                        self.prepare_side(keys, &key, SideNeeds { distinct: true, arranged: true });
                    let index = self.read_index(access);
                    let found = self.join_sides(keys, index, &key, JoinKind::Inner);
                    (RuleStream { has_duplicates: true, ..found }, key)
                }
                None => {
                    let mut right = self.read_atom(&atom);
                    let steps = column_tests(&mut right);
                    let right = self.apply_steps(right, steps);
                    let key = self.shared_key(&left, &right);
                    (right, key)
                }
            };
        self.join_sides(left, right, &key, kind)
    }

    /// The atom for a semi-join that can replace the join, with its new variables as wildcards.
    /// Returns `None` if one of those is needed or repeated, or if duplicates matter.
    fn as_semi_join(&self, left: &RuleStream<'_>, atom: &Atom) -> Option<Atom> {
        if self.is_counted {
            return None;
        }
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
        let arguments = atom.arguments.iter().map(simplify).collect::<Option<_>>()?;
        Some(Atom { predicate: atom.predicate, arguments })
    }

    /// A quad index that can replace the left side. There is one if that side is an untouched scan
    /// with no constant subject or object, and the plan is standing, so that the side would have to
    /// be arranged.
    fn left_index(
        &self,
        left: &RuleStream<'_>,
        is_key: impl Fn(Var) -> bool,
    ) -> Option<IndexAccess> {
        let needs_distinct = left.has_duplicates && !self.is_counted;
        let atom = left
            .scanned_atom
            .filter(|_| self.planner.options.mode == Mode::Standing && !needs_distinct)?;
        atom.pattern().filter(|[_, subject, _, object]| subject.or(*object).is_none())?;
        stored_access(atom, is_key, self.planner.estimates)
    }

    /// The rows of a quad index.
    fn read_index(&mut self, access: IndexAccess) -> RuleStream<'r> {
        let node = self.planner.builder.add(access.operator, access.columns.len());
        self.label(node, &access.columns);
        RuleStream { node, columns: access.columns, has_duplicates: false, scanned_atom: None }
    }

    /// The variables that both sides have. If one side is an arrangement, they are in its order.
    pub(super) fn shared_key(&self, left: &RuleStream<'_>, right: &RuleStream<'_>) -> JoinKey {
        let is_arranged =
            |side: &RuleStream<'_>| self.planner.builder.partition(side.node).is_some();
        let (leader, other) =
            if is_arranged(right) && !is_arranged(left) { (right, left) } else { (left, right) };
        let shared = leader
            .columns
            .iter()
            .filter(|column| column.variable().is_some_and(|variable| other.has(variable)));
        let cells: Vec<_> = shared.copied().collect();
        JoinKey { partition: cells.len(), cells }
    }

    /// Adds the operator that joins two sides: a lookup if the right side is final, and else a join
    /// of two arrangements. In that case an anti-join is the left side minus the semi-join.
    pub(super) fn join_sides(
        &mut self,
        left: RuleStream<'r>,
        right: RuleStream<'_>,
        key: &JoinKey,
        kind: JoinKind,
    ) -> RuleStream<'r> {
        if self.joins_tables
            && let Some(joined) = self.join_table(&left, &right, key, kind)
        {
            return joined;
        }
        let is_lookup = self.planner.builder.is_final(right.node);
        let is_filter = kind != JoinKind::Inner;
        let distinct = if is_filter { !is_lookup } else { !self.is_counted };
        let right = self.prepare_side(right, key, SideNeeds { distinct, arranged: true });
        // Duplicates are worth removing before a join that can multiply them.
        let distinct = !self.is_counted && !is_filter;
        let left = self.prepare_side(left, key, SideNeeds { distinct, arranged: !is_lookup });
        let mut joined = RuleStream { scanned_atom: None, ..left.clone() };
        let mut output: Vec<_> = (0..left.columns.len()).collect();
        if !is_filter {
            joined.has_duplicates |= right.has_duplicates;
            joined.columns.extend(&right.columns[key.cells.len()..]);
            output.extend(
                (key.cells.len()..right.columns.len()).map(|column| left.columns.len() + column),
            );
        }
        let (width, output) = (output.len(), columns(output));
        let builder = &mut self.planner.builder;
        joined.node = if is_lookup {
            let (key, partition) = (left.operands(&key.cells), Some(key.partition));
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

    /// Joins on the first `known` columns of an arrangement that is not partitioned by them, by sending
    /// each left row to every worker.
    pub(super) fn broadcast_join(
        &mut self,
        left: RuleStream<'r>,
        right: RuleStream<'r>,
        known: usize,
    ) -> RuleStream<'r> {
        let key = right.columns[..known].to_vec();
        let needs = SideNeeds { distinct: !self.is_counted, arranged: false };
        let left =
            self.prepare_side(left, &JoinKey { cells: key.clone(), partition: key.len() }, needs);
        let rest =
            left.columns.iter().filter(|column| **column != Argument::Any && !key.contains(column));
        let mut layout: Vec<_> = key.iter().chain(rest).copied().collect();

        let builder = &mut self.planner.builder;
        let input = builder.project(left.node, left.operands(&layout));
        let left_width = layout.len();
        let output = columns(
            (0..left_width).chain(left_width + key.len()..left_width + right.columns.len()),
        );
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
                left: builder.add(Operator::Replicate(input), left_width),
                right: right.node,
                key: key.len(),
                output,
            }
        };
        // The join has tested the key's constants.
        layout
            .iter_mut()
            .filter(|cell| cell.constant().is_some())
            .for_each(|cell| *cell = Argument::Any);
        layout.extend(&right.columns[key.len()..]);
        let node = builder.add(operator, layout.len());
        self.label(node, &layout);
        RuleStream { node, columns: layout, scanned_atom: None, ..left }
    }

    /// Gives one side of a join what it needs. If that takes an operator, the key is moved to the
    /// front of the columns.
    fn prepare_side<'s>(
        &mut self,
        mut stream: RuleStream<'s>,
        key: &JoinKey,
        needs: SideNeeds,
    ) -> RuleStream<'s> {
        let needs_distinct = needs.distinct && stream.has_duplicates;
        let is_arranged = self.planner.builder.partition(stream.node) == Some(key.partition)
            && stream.columns.starts_with(&key.cells);
        if needs_distinct || needs.arranged && !is_arranged {
            let rest = stream
                .columns
                .iter()
                .filter(|column| **column != Argument::Any && !key.cells.contains(column));
            let layout: Vec<_> = key.cells.iter().chain(rest).copied().collect();
            let mut node = self.planner.builder.project(stream.node, stream.operands(&layout));
            self.label(node, &layout);
            if needs_distinct {
                node = self.planner.builder.distinct(node, key.partition);
            }
            if needs.arranged {
                node = self.planner.builder.arrange(node, key.partition);
            }
            stream = RuleStream {
                node,
                columns: layout,
                has_duplicates: stream.has_duplicates && !needs_distinct,
                scanned_atom: None,
            };
        } else if !needs.arranged {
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
