//! Planning one rule: a chain of joins, with each condition applied as soon as it can be, and each
//! variable dropped as soon as nothing needs it.

use hashbrown::HashMap;
use sparflow_dataflows::plan::{JoinKind, MapStep, Mode, NodeId, Operand, Operator};

use super::builder::columns;
use super::observation::JoinLabel;
use super::relations::Planner;
use crate::estimates::JoinDigest;
use crate::expression::{Computation, Formula};
use crate::program::{Argument, Atom, Literal, RelationId, Role, Rule, Var};
use crate::terms::Id;

/// An intermediate result of a rule: the rows after some of its literals have been applied.
#[derive(Clone)]
pub(super) struct RuleStream<'r> {
    pub node: NodeId,
    /// What each column holds. `Any` marks a column that nothing needs any more. A constant, or the
    /// second column of a variable, is an equality test that is still to be made.
    pub columns: Vec<Argument>,
    /// Whether two rows may agree in all the columns that are needed.
    pub has_duplicates: bool,
    /// The stored atom whose rows these are, if nothing has been done to them.
    pub scanned_atom: Option<&'r Atom>,
}

impl RuleStream<'_> {
    pub fn has(&self, variable: Var) -> bool {
        self.columns.contains(&Argument::Variable(variable))
    }

    /// Where to find a constant, or a variable that the stream has.
    pub fn operand(&self, argument: Argument) -> Operand {
        let column = || self.columns.iter().position(|&column| column == argument);
        let variable =
            || Operand::Column(column().expect("a rule binds each variable before it uses it"));
        argument.constant().map_or_else(variable, Operand::Constant)
    }

    pub fn operands(&self, arguments: &[Argument]) -> Vec<Operand> {
        arguments.iter().map(|&argument| self.operand(argument)).collect()
    }
}

/// The state of planning one rule. Its methods for joins are in [`joins`](super::joins).
pub(super) struct RulePlanner<'p, 'r> {
    pub planner: &'p mut Planner<'r>,
    /// Whether duplicates must be kept.
    pub is_counted: bool,
    /// Whether a constant table is joined as it is. Otherwise it is arranged like any other relation, which lets a loop
    /// over it have a [strategy](super::strategies).
    pub joins_tables: bool,
    /// How many rows the rule is expected to derive.
    pub rows: f64,
    /// The rows after the rule's leading atoms that read only a regime's schema, if it has any.
    pub schema: Option<RuleStream<'r>>,
    /// The literals other than matches that are still to be applied.
    conditions: Vec<&'r Literal>,
    /// How often each variable occurs in the head and in the literals that are still to be applied.
    uses: HashMap<Var, usize>,
}

impl<'r> Planner<'r> {
    /// Plans a rule of `relation`. Returns the node of its rows, with the head's columns in the
    /// order of `layout`, and whether those rows may have duplicates.
    pub(super) fn plan_rule(
        &mut self,
        relation: RelationId,
        rule: &'r Rule,
        layout: &[usize],
    ) -> (NodeId, bool) {
        let (mut atoms, is_improvement) = self.join_order(rule);
        self.is_improvement |= is_improvement;
        let is_wide = |atom: &&Atom| self.estimates.is_wide(atom);
        let has_choices = self.options.optimise && atoms.len() > 2 && !atoms.iter().any(is_wide);
        let digests = has_choices.then(|| {
            Vec::from_iter(atoms.iter().map(|atom| JoinDigest::of_atom(self.program, atom)))
        });
        self.join_orders.extend(digests.clone());
        let conditions = rule.body.iter().filter(|literal| literal.matched().is_none()).collect();
        let mut planner = RulePlanner {
            is_counted: self.is_counted(relation),
            joins_tables: self.options.mode == Mode::Standing
                && self.options.optimise
                && self.program[relation].role == Role::Shared,
            rows: self.estimates.rule_rows(rule),
            planner: self,
            schema: None,
            conditions,
            uses: rule.occurrences(),
        };
        planner.prefer_quad_index(&mut atoms);
        let mut stream = match atoms.first() {
            Some(first) => {
                planner.consume(first.variables());
                planner.read_atom(first)
            }
            None => {
                let node = planner.planner.builder.add(Operator::Constant(vec![Vec::new()]), 0);
                RuleStream { node, columns: Vec::new(), has_duplicates: false, scanned_atom: None }
            }
        };
        // Stored conclusions are tested for being valid RDF. Nearly all are, so that test is not worth
        // the arrangement that it would make necessary.
        let is_conclusion = |atom: &Atom| {
            atom.pattern().is_some_and(|quad| quad[0].is_some_and(Id::is_exported_graph))
        };
        let postponed = match atoms[..] {
            [first, second, ..]
                if is_conclusion(first) && planner.can_share_index(&stream, second) =>
            {
                planner
                    .conditions
                    .extract_if(.., |literal| matches!(literal, Literal::OfKind(..)))
                    .collect()
            }
            _ => Vec::new(),
        };
        stream = planner.apply_ready_conditions(stream, &[]);
        let mut postponed = Some(postponed);
        let schema_atoms =
            atoms.iter().take_while(|atom| planner.planner.estimates.is_schema(atom)).count();
        for (at, atom) in atoms.iter().enumerate().skip(1) {
            if at == schema_atoms {
                planner.schema = Some(stream.clone());
            }
            let joined = planner.join(stream, atom);
            if let Some(digests) = &digests {
                let [joined_here, rule] = [&digests[..=at], digests]
                    .map(|atoms| JoinDigest::of_all(atoms.iter().copied()));
                planner.planner.builder.labels[joined.node.0].join =
                    Some(JoinLabel { joined: joined_here, rule });
            }
            planner.conditions.extend(postponed.take().into_iter().flatten());
            stream = planner.apply_ready_conditions(joined, &[]);
        }
        assert!(planner.conditions.is_empty(), "a rule binds the variables of all its conditions");
        let head: Vec<_> = layout.iter().map(|&column| rule.head[column]).collect();
        let node = planner.planner.builder.project(stream.node, stream.operands(&head));
        planner.label(node, &head);
        (node, stream.has_duplicates)
    }
}

impl<'r> RulePlanner<'_, 'r> {
    /// Notes that a literal with these variables has been applied.
    pub fn consume(&mut self, variables: impl Iterator<Item = Var>) {
        variables.for_each(|variable| *self.uses.entry(variable).or_insert(1) -= 1);
    }

    pub fn is_needed(&self, variable: Var) -> bool {
        self.uses[&variable] > 0
    }

    /// Whether an assignment that is still to be made computes a variable of `left` from the atom alone.
    pub fn computes_key(&self, left: &RuleStream<'_>, atom: &Atom) -> bool {
        self.conditions.iter().any(|condition| {
            matches!(condition, Literal::Assign(target, ..) if left.columns.contains(target))
                && condition.is_ready(|variable| atom.has(variable))
        })
    }

    /// Names a node's columns after their variables, unless they have names already.
    pub fn label(&mut self, node: NodeId, columns: &[Argument]) {
        let program = self.planner.program;
        let known = &mut self.planner.builder.labels[node.0].columns;
        if known.is_empty() {
            known.extend(
                columns.iter().map(|column| {
                    column.variable().map(|variable| program.label(variable).clone())
                }),
            );
        }
    }

    /// The rows of an atom's relation, or a scan if the atom is stored. Repeated variables, and the
    /// constants of a derived atom, are not tested yet.
    pub fn read_atom<'s>(&mut self, atom: &'s Atom) -> RuleStream<'s> {
        let has_duplicates =
            !self.planner.program.is_set(atom.predicate) || atom.arguments.contains(&Argument::Any);
        if let Some(planned) = atom.relation().map(|relation| &self.planner.planned[&relation]) {
            let columns = planned.layout.iter().map(|&column| atom.arguments[column]).collect();
            return RuleStream { node: planned.node, columns, has_duplicates, scanned_atom: None };
        }
        let places: Vec<_> =
            (0..4).filter(|&place| atom.arguments[place].variable().is_some()).collect();
        let scan = Operator::Scan {
            pattern: atom.pattern().unwrap_or_default(),
            output: columns(places.iter().copied()),
        };
        let node = self.planner.builder.add(scan, places.len());
        let columns: Vec<_> = places.into_iter().map(|place| atom.arguments[place]).collect();
        self.label(node, &columns);
        RuleStream { node, columns, has_duplicates, scanned_atom: Some(atom) }
    }

    /// Applies each condition, semi-join and anti-join whose variables are bound. Drops the
    /// variables that are neither needed nor in `keep`.
    pub fn apply_ready_conditions(
        &mut self,
        mut stream: RuleStream<'r>,
        keep: &[Argument],
    ) -> RuleStream<'r> {
        loop {
            let mut steps = column_tests(&mut stream);
            let mode = self.planner.options.mode;
            while let Some(condition) =
                self.take_ready(&stream, |literal| is_map_step(literal, mode))
            {
                self.consume(condition.variables());
                self.add_steps(condition, &mut stream, &mut steps);
            }
            for column in &mut stream.columns {
                if column.variable().is_some_and(|variable| !self.is_needed(variable))
                    && !keep.contains(column)
                {
                    *column = Argument::Any;
                    stream.has_duplicates = true;
                }
            }
            stream = self.apply_steps(stream, steps);
            let Some(condition) = self.take_ready(&stream, |_| true) else { return stream };
            self.consume(condition.variables());
            stream = match condition {
                Literal::Exists(atom) => self.semi_join(stream, atom.clone(), JoinKind::Semi),
                Literal::NotExists(atom) => self.semi_join(stream, atom.clone(), JoinKind::Anti),
                Literal::Test(formula, arguments) => {
                    self.temporal_filter(stream, formula, arguments)
                }
                _ => unreachable!("any other condition is a step of a map"),
            };
        }
    }

    fn temporal_filter(
        &mut self,
        stream: RuleStream<'r>,
        formula: &Formula,
        arguments: &[Argument],
    ) -> RuleStream<'r> {
        let builder = &mut self.planner.builder;
        let function = builder.function(Computation::Formula(formula.clone()));
        let filter = Operator::TemporalFilter {
            input: stream.node,
            function,
            arguments: stream.operands(arguments),
        };
        let node = builder.add(filter, builder.width(stream.node));
        self.label(node, &stream.columns);
        RuleStream { node, scanned_atom: None, ..stream }
    }

    /// Removes and returns a condition that `is_eligible` accepts and whose variables are bound.
    fn take_ready(
        &mut self,
        stream: &RuleStream<'_>,
        is_eligible: impl Fn(&Literal) -> bool,
    ) -> Option<&'r Literal> {
        let is_ready = |literal: &&Literal| {
            is_eligible(literal) && literal.is_ready(|variable| stream.has(variable))
        };
        // Tests go before assignments, so that no value is computed for a row that is then dropped.
        let test = self
            .conditions
            .iter()
            .position(|literal| !matches!(literal, Literal::Assign(..)) && is_ready(literal));
        Some(self.conditions.remove(test.or_else(|| self.conditions.iter().position(is_ready))?))
    }

    /// Appends the map steps for a condition that reads no relation.
    fn add_steps(
        &mut self,
        condition: &Literal,
        stream: &mut RuleStream<'_>,
        steps: &mut Vec<MapStep>,
    ) {
        let mut function = |formula: &Formula| {
            self.planner.builder.function(Computation::Formula(formula.clone()))
        };
        steps.push(match condition {
            Literal::Same(left, right) => {
                MapStep::Same(stream.operand(*left), stream.operand(*right))
            }
            Literal::Different(left, right) => {
                MapStep::Different(stream.operand(*left), stream.operand(*right))
            }
            Literal::OfKind(argument, kinds) => {
                MapStep::InClasses(stream.operand(*argument), kinds.as_classes())
            }
            Literal::Test(formula, arguments) => {
                MapStep::Filter(function(formula), stream.operands(arguments))
            }
            Literal::Assign(_, formula, arguments) => {
                MapStep::Append(function(formula), stream.operands(arguments))
            }
            Literal::Match(_) | Literal::Exists(_) | Literal::NotExists(_) | Literal::Cite(_) => {
                unreachable!("an atom is joined, and a citation is gone by now")
            }
        });
        if let Literal::Assign(target, ..) = condition {
            stream.columns.push(*target);
            steps.extend(column_tests(stream));
        }
    }

    /// Runs the steps, if there are any, and then drops the columns that are not needed.
    pub fn apply_steps<'s>(
        &mut self,
        stream: RuleStream<'s>,
        steps: Vec<MapStep>,
    ) -> RuleStream<'s> {
        if steps.is_empty() {
            return stream;
        }
        let kept: Vec<_> =
            stream.columns.iter().copied().filter(|&column| column != Argument::Any).collect();
        let node = self.planner.builder.map(stream.node, steps, stream.operands(&kept));
        self.label(node, &kept);
        RuleStream { node, columns: kept, scanned_atom: None, ..stream }
    }
}

/// Whether a condition needs nothing but the row. The time is fixed for a one-shot plan, but not for a standing one.
fn is_map_step(condition: &Literal, mode: Mode) -> bool {
    match condition {
        Literal::Test(formula, _) => mode == Mode::OneShot || !formula.reads_clock(),
        _ => condition.atom().is_none(),
    }
}

/// The equality tests for a stream's constants and repeated variables. The tested columns are
/// marked as not needed.
pub(super) fn column_tests(stream: &mut RuleStream<'_>) -> Vec<MapStep> {
    let (mut steps, mut first) = (Vec::new(), HashMap::new());
    for (at, column) in stream.columns.iter_mut().enumerate() {
        let expected = match *column {
            Argument::Constant(id) => Operand::Constant(id),
            Argument::Variable(variable) => Operand::Column(*first.entry(variable).or_insert(at)),
            Argument::Any => continue,
        };
        if expected != Operand::Column(at) {
            steps.push(MapStep::Same(Operand::Column(at), expected));
            *column = Argument::Any;
        }
    }
    steps
}
