//! From syntax trees to programs.
//!
//! A pattern becomes a [`Fragment`](fragment::Fragment): a union of rule bodies. Bodies grow for as
//! long as they can, so that the planner sees whole joins, and a fragment becomes a relation only
//! where it is read twice, or as a whole.

mod basic;
mod calls;
mod conditions;
mod datalog;
mod dataset;
mod exists;
mod forms;
mod formulas;
mod fragment;
mod group;
mod join;
mod notation3;
mod parameters;
mod paths;
mod recursion;
mod rules;
mod select;
mod service;
mod table;

use hashbrown::{HashMap, HashSet};

pub use self::datalog::NullHandling;
use self::dataset::{ActiveGraph, Graphs};
use self::exists::Outer;
pub use self::forms::{ResultShape, lower_definitions, lower_query, lower_solutions, lower_where};
pub use self::notation3::find_procedures;
use self::parameters::Parameter;
pub use self::parameters::{ParameterBindings, lacks_value};
use self::recursion::Recursion;
pub use self::rules::{DatalogNamespace, RuleTarget, lower_rule};
pub use self::service::{ServiceLog, ServiceRequest};
use crate::error::{Error, Result};
use crate::limits;
use crate::program::{Argument, Program, Rule};
use crate::syntax::ast::{Header, Name, Names};
use crate::terms::Dictionary;

/// What a query is lowered against.
#[derive(Clone, Copy)]
pub struct LoweringContext<'a> {
    pub dictionary: &'a Dictionary,
    /// What the rules derive. The query's relations are added to a copy of it.
    pub rules: &'a Program,
    /// Absent where `SERVICE` has been refused already.
    pub services: Option<&'a ServiceLog>,
    pub bindings: &'a ParameterBindings,
    /// Whether the parameters that have no binding are fed to the dataflow.
    pub has_dynamic_parameters: bool,
}

struct Lowering<'a> {
    program: Program,
    dictionary: &'a Dictionary,
    header: &'a Header,
    /// How many names there are, the parser's included.
    names: usize,
    /// The names that carry a [`Scope`]. They join only where they are identical, bound or not.
    context_names: HashSet<Name>,
    /// The blank nodes of the pattern that is being lowered, where they may match invented values.
    open_names: HashSet<Name>,
    parameters: HashMap<Name, Parameter>,
    graphs: Graphs,
    recursion: Recursion,
    /// How many places have made blank nodes or random values.
    places: u32,
    /// Present while a rule is lowered. It tells the rule from all others.
    rule_digest: Option<String>,
    services: Option<&'a ServiceLog>,
    /// The first `SERVICE` or call that failed.
    failure: Option<Error>,
}

/// What surrounds a pattern. A pattern under `GRAPH ?g`, or inside `EXISTS`, is evaluated for all
/// graphs or outer solutions at once, with hidden columns that tell which a row belongs to.
#[derive(Clone, Copy, Default)]
struct Scope<'s> {
    graph: ActiveGraph,
    outer: Option<&'s Outer>,
    /// Present where it does no harm to add a solution that only lacks values of one which is
    /// there, unless one of these variables is among them.
    observed: Option<&'s Names>,
}

impl Scope<'_> {
    /// The names of the hidden columns.
    fn context(self) -> Vec<Name> {
        let outer =
            self.outer.into_iter().flat_map(|outer| outer.values.iter().map(|value| value.carrier));
        self.graph.carrier().into_iter().chain(outer).collect()
    }
}

impl<'a> Lowering<'a> {
    fn new(program: Program, header: &'a Header, dictionary: &'a Dictionary) -> Self {
        Self {
            program,
            dictionary,
            header,
            names: header.variable_names.len(),
            context_names: HashSet::new(),
            open_names: HashSet::new(),
            parameters: HashMap::new(),
            graphs: Graphs::default(),
            recursion: Recursion::default(),
            places: 0,
            rule_digest: None,
            services: None,
            failure: None,
        }
    }

    /// Fails if a relation from this one on has a rule that is too long to plan.
    fn check_joins(&self, first: usize) -> Result<()> {
        let mut rules =
            self.program.relations[first..].iter().flat_map(|relation| relation.rules());
        rules.try_for_each(check_join)
    }

    fn hidden_name(&mut self) -> Name {
        self.names += 1;
        Name(self.names - 1)
    }

    fn context_name(&mut self) -> Name {
        let name = self.hidden_name();
        self.context_names.insert(name);
        name
    }

    /// How the user wrote it, if they did.
    fn spelling(&self, name: Name) -> Option<&'a str> {
        self.header.variable_names.get(name.0)?.as_deref()
    }

    /// A new variable to hold the value of `name`.
    fn variable(&mut self, name: Name) -> Argument {
        match self.spelling(name) {
            Some(spelling) => self.program.variable(spelling),
            None => self.program.variable(&format!("_{}", name.0)),
        }
    }
}

fn check_join(rule: &Rule) -> Result<()> {
    if rule.atoms().count() > limits::JOIN {
        let message =
            format!("the query is over the limit of {} patterns in one join", limits::JOIN);
        return Err(Error::limit(message));
    }
    Ok(())
}
