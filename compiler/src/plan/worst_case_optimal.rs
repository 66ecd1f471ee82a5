//! A worst-case-optimal join of stored atoms that form a cycle, as delta queries.
//!
//! # Idea
//!
//! Rows gain one variable at a time, not one atom at a time. Several atoms may link the new
//! variable to those that a row has. Each of them *counts* its matches for the row. The one with
//! the fewest *proposes* values, and the others *validate* those. So a row never costs more than
//! its smallest list of candidates, even at a hub.
//!
//! A standing plan has one such chain, a *delta query*, for the changes of each atom. Its steps are
//! half joins with the quad indexes, so no intermediate result is arranged. A one-shot plan needs a
//! single chain, of lookups.
//!
//! # Invariant
//!
//! Each row is proposed by exactly one atom, since a tie goes to the first. The counts are
//! estimates, which affects only the cost.
//!
//! Each change to the result comes from exactly one delta query. The atoms are put in an order, and
//! the delta query of an atom sees those before it as they are after the commit, and those after it
//! as they were before the commit.
//!
//! # Example
//!
//! For the triangle `R(a, b), S(b, c), T(a, c)`, the change at a commit is
//!
//! ```text
//! ΔR ⋈ S before ⋈ T before  +  ΔS ⋈ R after ⋈ T before  +  ΔT ⋈ R after ⋈ S after
//! ```
//!
//! Let a commit insert R(1, 2), where S has 1,000 rows with b = 2, and T has only (1, 7) and (1, 8)
//! with a = 1. The first delta query finds the values of c:
//!
//! ```text
//! count      S: 1,000   T: 2
//! propose    from T:  (1, 2, 7), (1, 2, 8)
//! validate   look up S(2, 7) and S(2, 8)
//! ```

use sparflow_dataflows::plan::{IndexOrder, JoinKind, MapStep, Mode, NodeId, Operand, Operator};

use super::builder::{PlanBuilder, columns};
use super::relations::Planner;
use crate::program::{Argument, Atom, Rule};

/// Plans the delta query that starts from the rows of one atom.
struct DeltaQuery<'a> {
    builder: &'a mut PlanBuilder,
    /// All the atoms of the join, in the order that decides which changes each delta query sees.
    atoms: &'a [&'a Atom],
    /// The position of the atom to start from.
    first: usize,
    /// The variable in each column of the rows so far.
    bound: Vec<Argument>,
}

/// An atom that connects some variable to one that is bound.
#[derive(Clone, Copy, PartialEq)]
struct AtomLink {
    /// The atom's position in the join.
    atom: usize,
    /// The column of the rows so far that holds the bound variable.
    column: usize,
}

impl Planner<'_> {
    /// Plans the one rule of a [cyclic join](crate::program::Role::CyclicJoin).
    pub(super) fn plan_cycle(&mut self, rule: &Rule) -> NodeId {
        let mut atoms = Vec::from_iter(rule.matches());
        // On the initial snapshot only the last delta query gives rows, because the others join
        // with the empty prior state of its atom. So the smallest atom goes last.
        atoms.sort_by(|left, right| {
            self.estimates
                .matches(right, |_| false)
                .total_cmp(&self.estimates.matches(left, |_| false))
        });
        let skipped = if self.builder.mode == Mode::OneShot { atoms.len() - 1 } else { 0 };
        let queries = (skipped..atoms.len()).map(|first| {
            DeltaQuery { builder: &mut self.builder, atoms: &atoms, first, bound: Vec::new() }
                .plan(&rule.head)
        });
        let queries = queries.collect();
        self.builder.concat(queries, rule.head.len())
    }
}

/// The subject and the object of a stored atom.
fn ends(atom: &Atom) -> [Argument; 2] {
    [atom.arguments[1], atom.arguments[3]]
}

impl DeltaQuery<'_> {
    fn plan(mut self, head: &[Argument]) -> NodeId {
        let first = self.atoms[self.first];
        let scan = Operator::Scan {
            pattern: first.pattern().unwrap_or_default(),
            output: columns([1, 3]),
        };
        let mut rows = self.builder.add(scan, 2);
        self.bound.extend(ends(first));
        // Other atoms between the same two variables only validate.
        for link in self.links(self.bound[1]) {
            if link.atom != self.first {
                rows = self.look_up(rows, link, JoinKind::Inner, &[0, 1]);
            }
        }
        // The next variable is the one that the most atoms constrain.
        while let Some(&next) = head
            .iter()
            .filter(|variable| !self.bound.contains(variable))
            .max_by_key(|&&variable| self.links(variable).len())
        {
            rows = self.extend(rows, next);
        }
        let output = columns(head.iter().map(|variable| self.column(*variable)));
        self.builder.project(rows, output)
    }

    /// The column that holds a variable, or the width of the rows if it is not bound.
    fn column(&self, variable: Argument) -> usize {
        self.bound.iter().take_while(|&&other| other != variable).count()
    }

    /// The atoms between a variable and any other that is bound.
    fn links(&self, variable: Argument) -> Vec<AtomLink> {
        let other = |atom: &Atom| {
            ends(atom)
                .into_iter()
                .find(|&end| end != variable)
                .filter(|_| ends(atom).contains(&variable))
        };
        let linked = self.atoms.iter().enumerate().filter_map(|(at, atom)| {
            Some(AtomLink { atom: at, column: self.column(other(atom)?) })
        });
        linked.filter(|link| link.column < self.bound.len()).collect()
    }

    /// Adds a column for one more variable, by counting, proposing and validating. With only one
    /// link there is nothing to count.
    fn extend(&mut self, mut rows: NodeId, variable: Argument) -> NodeId {
        let links = self.links(variable);
        let width = self.bound.len();
        if links.len() > 1 {
            for &link in &links {
                rows = self.look_up(rows, link, JoinKind::Count, &[link.column]);
            }
        }
        let mut branches = Vec::new();
        for (position, &proposer) in links.iter().enumerate() {
            let is_least = (links.len() > 1)
                .then(|| MapStep::IsLeast(position, columns(width..width + links.len())));
            let own = self.builder.map(rows, is_least.into_iter().collect(), columns(0..width));
            let proposed = self.look_up(own, proposer, JoinKind::Inner, &[proposer.column]);
            let validators = links.iter().filter(|&&link| link != proposer);
            branches.push(validators.fold(proposed, |rows, &link| {
                self.look_up(rows, link, JoinKind::Inner, &[link.column, width])
            }));
        }
        self.bound.push(variable);
        self.builder.concat(branches, width + 1)
    }

    /// Joins the rows with a link's atom, through the quad index that starts with its bound end.
    /// `key` has columns of the rows. With one, each row gains a column: the count, or the atom's
    /// other end. With two, the rows are only validated.
    fn look_up(&mut self, input: NodeId, link: AtomLink, kind: JoinKind, key: &[usize]) -> NodeId {
        let atom = self.atoms[link.atom];
        let width = self.builder.width(input);
        let order = if atom.arguments[1] == self.bound[link.column] {
            IndexOrder::Gpso
        } else {
            IndexOrder::Gpos
        };
        let prefix = atom.arguments.iter().filter_map(|argument| argument.constant()).collect();
        let index = self.builder.add(Operator::Stored { order, prefix }, 2);
        let gained = (key.len() == 1)
            .then_some(Operand::Column(width + usize::from(kind == JoinKind::Inner)));
        let key = columns(key.iter().copied());
        let mut output = columns(0..width);
        output.extend(gained);
        let width = output.len();
        let operator = match self.builder.mode {
            Mode::OneShot => {
                Operator::Lookup { input, index, key, partition: Some(1), kind, output }
            }
            Mode::Standing => Operator::HalfJoin {
                input,
                index,
                key,
                kind,
                sees_own_commit: link.atom < self.first,
                output,
            },
        };
        self.builder.add(operator, width)
    }
}
