//! A worst-case-optimal join of stored atoms that form a cycle.
//!
//! Rows gain one variable at a time. Of the atoms that link it to the row, the one with the fewest
//! matches for that row proposes values, and the others check them. A standing plan has one such
//! chain for the changes of each atom, and so indexes no partial result.

use sparflow_dataflows::plan::{IndexOrder, JoinKind, MapStep, Mode, NodeId, Operand, Operator};

use super::builder::{Builder, columns};
use super::relations::Planner;
use crate::program::{Argument, Atom, Rule};

/// The rows that stem from one atom.
struct Chain<'a> {
    builder: &'a mut Builder,
    atoms: &'a [&'a Atom],
    first: usize,
    /// What the rows' columns hold.
    bound: Vec<Argument>,
}

impl Planner<'_> {
    pub(super) fn plan_cycle(&mut self, rule: &Rule) -> NodeId {
        let mut atoms = Vec::from_iter(rule.matches());
        // A first answer comes from the last one's chain alone, since the others meet it as it was.
        atoms.sort_by(|left, right| {
            self.estimates
                .matches(right, |_| false)
                .total_cmp(&self.estimates.matches(left, |_| false))
        });
        let firsts =
            if self.builder.mode == Mode::OneShot { atoms.len() - 1 } else { 0 }..atoms.len();
        let chains = firsts.map(|first| {
            Chain { builder: &mut self.builder, atoms: &atoms, first, bound: Vec::new() }
                .plan(&rule.head)
        });
        let chains = chains.collect();
        self.builder.concat(chains, rule.head.len())
    }
}

fn ends(atom: &Atom) -> [Argument; 2] {
    [atom.arguments[1], atom.arguments[3]]
}

impl Chain<'_> {
    fn plan(mut self, head: &[Argument]) -> NodeId {
        let first = self.atoms[self.first];
        let scan = Operator::Scan {
            pattern: first.pattern().unwrap_or_default(),
            output: columns([1, 3]),
        };
        let mut rows = self.builder.add(scan, 2);
        self.bound.extend(ends(first));
        for (atom, _) in self
            .links(self.bound[1])
            .into_iter()
            .filter(|link| link.0 != self.first)
            .collect::<Vec<_>>()
        {
            rows = self.look_up(rows, (atom, 0), JoinKind::Inner, &[0, 1]);
        }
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

    fn column(&self, variable: Argument) -> usize {
        self.bound.iter().take_while(|&&other| other != variable).count()
    }

    /// The atoms between a variable and a bound one, each with the column of that.
    fn links(&self, variable: Argument) -> Vec<(usize, usize)> {
        let other = |atom: &Atom| {
            ends(atom)
                .into_iter()
                .find(|&end| end != variable)
                .filter(|_| ends(atom).contains(&variable))
        };
        let linked = self
            .atoms
            .iter()
            .enumerate()
            .filter_map(|(at, atom)| Some((at, self.column(other(atom)?))));
        linked.filter(|link| link.1 < self.bound.len()).collect()
    }

    fn extend(&mut self, mut rows: NodeId, variable: Argument) -> NodeId {
        let (links, width) = (self.links(variable), self.bound.len());
        for &link in links.iter().filter(|_| links.len() > 1) {
            rows = self.look_up(rows, link, JoinKind::Count, &[link.1]);
        }
        let mut branches = Vec::new();
        for (position, &proposer) in links.iter().enumerate() {
            let is_least = (links.len() > 1)
                .then(|| MapStep::IsLeast(position, columns(width..width + links.len())));
            let own = self.builder.map(rows, is_least.into_iter().collect(), columns(0..width));
            let proposed = self.look_up(own, proposer, JoinKind::Inner, &[proposer.1]);
            let checkers = links.iter().filter(|&&link| link != proposer);
            branches.push(checkers.fold(proposed, |rows, &link| {
                self.look_up(rows, link, JoinKind::Inner, &[link.1, width])
            }));
        }
        self.bound.push(variable);
        self.builder.concat(branches, width + 1)
    }

    /// Reads an atom from the end that is in a column. With one cell in the key, rows gain one.
    fn look_up(
        &mut self,
        input: NodeId,
        (at, from): (usize, usize),
        kind: JoinKind,
        key: &[usize],
    ) -> NodeId {
        let (atom, width) = (self.atoms[at], self.builder.width(input));
        let order =
            if atom.arguments[1] == self.bound[from] { IndexOrder::Gpso } else { IndexOrder::Gpos };
        let prefix = atom.arguments.iter().filter_map(|argument| argument.constant()).collect();
        let index = self.builder.add(Operator::Stored { order, prefix }, 2);
        let gained = (key.len() == 1)
            .then_some(Operand::Column(width + usize::from(kind == JoinKind::Inner)));
        let (key, output) = (
            columns(key.iter().copied()),
            [columns(0..width), gained.into_iter().collect()].concat(),
        );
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
                sees_own_commit: at < self.first,
                output,
            },
        };
        self.builder.add(operator, width)
    }
}
