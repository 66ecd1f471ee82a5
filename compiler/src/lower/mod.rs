//! Lowering: from the syntax trees of queries and rules to a Datalog [`Program`].
//!
//! A pattern becomes a [`Fragment`](fragment::Fragment), which is a union of rule bodies. A join
//! concatenates bodies, and a filter adds a literal. Bodies grow for as long as they can, so that
//! the planner sees whole joins. A fragment becomes a relation ([`table`]) only where it is read
//! twice, or as a whole, as by a negation or an aggregate.
//!
//! ```text
//! ?x :p ?y  { ?y :q ?z } UNION { ?y :r ?z }
//!
//! (x, y, z)  :-  p(x, y), q(y, z).
//! (x, y, z)  :-  p(x, y), r(y, z).
//! ```
//!
//! The entry points are in [`forms`] for queries and updates, and in [`rules`] for rules. Most
//! other modules add the methods for one construct to [`Lowering`]. N3 has its own, in
//! [`notation3`].
//!
//! # Names, variables and carriers
//!
//! A [`Name`] is a variable of the source text, or a hidden one that the parser or lowering adds.
//! Each branch of a fragment maps names to the arguments of its rule body.
//!
//! Nothing is evaluated once per row. A pattern under `GRAPH ?g`, or inside a correlated `EXISTS`,
//! is evaluated for all graphs or outer solutions at once. Hidden names, called *carriers*, hold
//! the graph or the outer values that each row belongs to. Together they are the pattern's
//! *context*, and they are among the keys of each grouping, slice and negation inside it.

mod aggregates;
mod basic_patterns;
mod conditions;
mod copies;
mod datalog;
mod dataset;
mod equalities;
mod exists;
mod facts;
mod forms;
mod formulas;
mod fragment;
mod function_calls;
mod group;
mod join;
mod minus;
mod notation3;
mod optional;
mod parameters;
mod paths;
mod prebound;
mod recursion;
mod rules;
mod select;
mod service;
mod service_log;
mod table;
mod triple_terms;

use hashbrown::{HashMap, HashSet};

pub use self::datalog::NullHandling;
use self::dataset::{ActiveDataset, ActiveGraph};
use self::exists::OuterSolutions;
pub use self::facts::lower_table;
pub use self::forms::{ResultShape, lower_definitions, lower_query, lower_solutions, lower_where};
pub use self::notation3::find_procedures;
use self::parameters::ParameterValue;
pub use self::parameters::{ParameterBindings, missing_parameter_error};
pub use self::prebound::{Prebinding, lower_prebound};
use self::recursion::RecursiveReads;
pub use self::rules::{DatalogNamespace, RuleTarget, lower_rule};
pub use self::service_log::{RemoteQuery, ServiceLog, ServiceRequest};
use crate::error::{Error, Result};
use crate::limits;
use crate::program::{Argument, Program, Rule};
use crate::syntax::ast::{Header, Name, Names};
use crate::terms::Dictionary;

/// What a query is lowered against.
#[derive(Clone, Copy)]
pub struct LoweringContext<'a> {
    pub dictionary: &'a Dictionary,
    /// The program of the catalog's rules. The query's relations are added to a copy of it.
    pub rules: &'a Program,
    /// The answers of endpoints. It is `None` where the caller has already refused `SERVICE`.
    pub services: Option<&'a ServiceLog>,
    pub bindings: &'a ParameterBindings,
    /// Whether the parameters that have no binding are fed to the dataflow.
    pub has_dynamic_parameters: bool,
}

/// The state of lowering one query, rule or function body.
struct Lowering<'a> {
    program: Program,
    dictionary: &'a Dictionary,
    header: &'a Header,
    /// How many names there are, the parser's included.
    name_count: usize,
    /// The carriers. Two values of a carrier join only if they are identical, even if one is
    /// unbound.
    context_names: HashSet<Name>,
    /// The blank nodes of the current basic graph pattern that may match labelled nulls.
    open_names: HashSet<Name>,
    parameters: HashMap<Name, ParameterValue>,
    graphs: ActiveDataset,
    recursion: RecursiveReads,
    /// How many places in the text have made blank nodes or random values. A place's number goes
    /// into the labels of its nodes, so the order of numbering must not change.
    place_count: u32,
    /// For the names of a solution, the hidden names that tell its equal copies apart.
    copy_names: HashMap<Vec<Name>, Vec<Name>>,
    /// A hash that identifies the rule that is being lowered. It is `None` for a query.
    rule_digest: Option<String>,
    services: Option<&'a ServiceLog>,
    /// The first error of a `SERVICE` or a call. Lowering goes on after it, and fails at the end.
    first_error: Option<Error>,
}

/// What a pattern's surroundings mean for how it is lowered.
#[derive(Clone, Copy, Default)]
struct PatternScope<'s> {
    graph: ActiveGraph,
    /// The solutions that an enclosing `EXISTS` or `LATERAL` substitutes into the pattern.
    outer: Option<&'s OuterSolutions>,
    /// The variables that something outside the pattern tests or joins on. It is `Some` only in the
    /// body of a rule, where it is harmless to add a solution that is another one with some values
    /// missing, unless an observed variable is among them. [`optional`] uses this to avoid
    /// negation.
    observed: Option<&'s Names>,
}

impl PatternScope<'_> {
    /// The carriers of the active graph and of the outer solutions.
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
            name_count: header.variable_names.len(),
            context_names: HashSet::new(),
            open_names: HashSet::new(),
            parameters: HashMap::new(),
            graphs: ActiveDataset::default(),
            recursion: RecursiveReads::default(),
            place_count: 0,
            copy_names: HashMap::new(),
            rule_digest: None,
            services: None,
            first_error: None,
        }
    }

    /// Fails if a relation from index `first` on has a rule that is too long to plan.
    fn check_joins(&self, first: usize) -> Result<()> {
        let mut rules =
            self.program.relations[first..].iter().flat_map(|relation| relation.rules());
        rules.try_for_each(check_join)
    }

    /// A new name that the text cannot refer to.
    fn hidden_name(&mut self) -> Name {
        self.name_count += 1;
        Name(self.name_count - 1)
    }

    /// A new carrier.
    fn context_name(&mut self) -> Name {
        let name = self.hidden_name();
        self.context_names.insert(name);
        name
    }

    /// The name as the user wrote it, or `None` for a blank node or a hidden name.
    fn written_name(&self, name: Name) -> Option<&'a str> {
        self.header.variable_names.get(name.0)?.as_deref()
    }

    /// A new variable to hold the value of `name`.
    fn variable(&mut self, name: Name) -> Argument {
        match self.written_name(name) {
            Some(written) => self.program.variable(written),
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
