//! `SERVICE`. Each endpoint is asked while the query is lowered, and its answer becomes `VALUES`.

use std::collections::BTreeSet;
use std::sync::Arc;

use oxrdf::{NamedNode, Term};
use sparflow_dataflows::Updates;

use super::Lowering;
use super::dataset::Slot;
use super::fragment::Fragment;
use super::parameters::Parameter;
use super::table::Duplicates;
use crate::error::{Error, ErrorKind, Result};
use crate::program::{Argument, Atom, Complaint, Constraint, Definition, Literal, Program};
use crate::syntax::ast::{Name, Service};
use crate::terms::{Id, UNBOUND};

pub(crate) trait Services {
    /// The values of some variables in each of the solutions that an endpoint gives.
    fn call(
        &self,
        endpoint: &NamedNode,
        query: &str,
        variables: &[&str],
    ) -> Result<Vec<Vec<Option<Term>>>>;

    /// The rows of a program over the local data.
    fn run(&self, program: Program) -> Result<Updates>;
}

impl Lowering<'_> {
    /// Joins the solutions so far with those of the service.
    pub(super) fn service(&mut self, left: Fragment, service: &Service) -> Fragment {
        let (None, Some(services)) = (&self.failure, self.services) else {
            return Fragment::default();
        };
        let has_parameter = service.mentioned.iter().any(|name| self.parameters.contains_key(name));
        let is_in_call =
            self.parameters.values().any(|parameter| matches!(parameter, Parameter::Column { .. }));
        let joined = match self.slot(&service.endpoint) {
            _ if has_parameter => {
                Err(Error::unsupported("a parameter within SERVICE is not supported"))
            }
            Slot::Name(_) if is_in_call => Err(Error::unsupported(
                "SERVICE with a variable is not supported in a function or a list",
            )),
            Slot::Constant(endpoint) => {
                self.call(endpoint, service, services).map(|right| self.join(left, right))
            }
            Slot::Name(name) => self.call_each(left, name, service, services),
        };
        joined.unwrap_or_else(|error| {
            self.failure = Some(error.at(service.place.clone()));
            Fragment::default()
        })
    }

    fn call(
        &mut self,
        endpoint: Id,
        service: &Service,
        services: &dyn Services,
    ) -> Result<Fragment> {
        let variables: Vec<_> =
            service.names.iter().filter_map(|&name| self.spelling(name)).collect();
        let answer = match self.dictionary.term(endpoint) {
            Some(Term::NamedNode(iri)) => services.call(&iri, &service.query, &variables),
            Some(other) => {
                Err(Error::unsupported(format!("SERVICE needs an IRI, and was given {other}")))
            }
            None => Err(Error::unsupported(
                "the variable of SERVICE must be bound by what comes before it",
            )),
        };
        match answer {
            Ok(rows) => {
                let id = |term: &Option<Term>| {
                    term.as_ref().map_or(UNBOUND, |term| self.dictionary.intern(term))
                };
                let rows = rows.iter().map(|row| row.iter().map(id).collect()).collect();
                Ok(self.rows(&service.names, rows))
            }
            Err(error) if service.is_silent && error.kind() != ErrorKind::Limit => {
                Ok(Fragment::unit())
            }
            Err(error) => Err(error),
        }
    }

    /// Asks each endpoint that the solutions so far give to a variable.
    fn call_each(
        &mut self,
        left: Fragment,
        name: Name,
        service: &Service,
        services: &dyn Services,
    ) -> Result<Fragment> {
        if self.recursion.is_open() {
            return Err(Error::unsupported(
                "SERVICE with a variable is not supported in WITH RECURSIVE",
            ));
        }
        let left = self.shared("before SERVICE", left, Duplicates::Kept);
        let output =
            self.table_of("endpoints", left.clone(), &[name], Duplicates::Dropped).relation;
        let mut program = self.program.clone();
        program.output = output;
        let endpoints: BTreeSet<Id> = services.run(program)?.iter().map(|row| row.0[0]).collect();
        let mut joined = Fragment::default();
        for &endpoint in &endpoints {
            let own = left.clone().each(|branch| {
                branch
                    .body
                    .push(Literal::Same(branch.get(name).argument, Argument::Constant(endpoint)));
            });
            let solutions = self.call(endpoint, service, services)?;
            joined = joined.union(self.join(own, solutions));
        }

        // A write may come between the two evaluations.
        let called =
            Definition::Rows(endpoints.into_iter().map(|endpoint| vec![endpoint]).collect());
        let (called, mut missed) =
            (self.program.add("called", 1, true, called), self.program.copying(output));
        missed.body.push(Literal::Absent(Atom::of(called, missed.head.clone())));
        let text = "the endpoints of a SERVICE changed while the query ran; ask again".to_owned();
        let complaint =
            Complaint { kind: ErrorKind::Conflict, text, facts: Vec::new(), prefixes: Vec::new() };
        let relation = self.program.define("missed endpoints", 1, true, [missed]);
        self.program.constraints.push(Constraint { relation, complaint: Arc::new(complaint) });
        Ok(joined)
    }
}
