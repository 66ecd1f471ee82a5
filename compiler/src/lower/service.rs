//! `SERVICE`. The solutions that an endpoint gives are lowered like a `VALUES` block.
//!
//! Lowering contacts nobody. When it reaches a `SERVICE` whose answer it lacks, it records a
//! [`ServiceRequest`] in the [`ServiceLog`] and fails. The caller carries out the request, adds the
//! answer to the log, and lowers the query again. Each pass reaches the same calls in the same
//! order, so it replays the logged answers and gets at least one call further. A query with k
//! calls is therefore lowered k + 1 times or more, and each pass interns the earlier answers again.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::sync::Arc;

use oxrdf::{NamedNode, Term};

use super::Lowering;
use super::dataset::PatternSlot;
use super::fragment::Fragment;
use super::parameters::ParameterValue;
use super::table::Duplicates;
use crate::error::{Error, ErrorKind, Result};
use crate::program::{Argument, Atom, Constraint, Definition, Literal, Program, Violation};
use crate::syntax::ast::{Name, Service};
use crate::terms::{Id, UNBOUND};

/// Something that the caller must find out before lowering can go on.
pub enum ServiceRequest {
    /// The values of `variables` in each solution that an endpoint gives for a query.
    Solutions { endpoint: NamedNode, query: String, variables: Vec<String>, is_silent: bool },
    /// The endpoints of a `SERVICE ?variable`, which are the rows of this program over local data.
    Endpoints(Box<Program>),
}

type RemoteSolutions = Vec<Vec<Option<Term>>>;

/// The answers to the requests of earlier passes, and the requests of the current pass.
#[derive(Default)]
pub struct ServiceLog {
    solutions: Vec<Result<RemoteSolutions>>,
    endpoints: Vec<Result<BTreeSet<Id>>>,
    /// How many answers of each kind the current pass has asked for.
    solutions_read: Cell<usize>,
    endpoints_read: Cell<usize>,
    requests: RefCell<Vec<ServiceRequest>>,
}

impl ServiceLog {
    /// Ends a pass, and returns the requests that it made. With none, the pass was the last.
    pub fn end_pass(&mut self) -> Vec<ServiceRequest> {
        self.solutions_read.set(0);
        self.endpoints_read.set(0);
        self.requests.take()
    }

    /// Answers the earliest open [`ServiceRequest::Solutions`].
    pub fn add_solutions(&mut self, answer: Result<RemoteSolutions>) {
        self.solutions.push(answer);
    }

    /// Answers the open [`ServiceRequest::Endpoints`].
    pub fn add_endpoints(&mut self, answer: Result<BTreeSet<Id>>) {
        self.endpoints.push(answer);
    }

    fn has_requests(&self) -> bool {
        !self.requests.borrow().is_empty()
    }

    /// Returns the next of the logged `answers`. If there is none, records the request for it and
    /// returns `None`.
    fn replay<'a, T>(
        &self,
        answers: &'a [Result<T>],
        read: &Cell<usize>,
        request: impl FnOnce() -> ServiceRequest,
    ) -> Option<Result<&'a T>> {
        let answer = answers.get(read.replace(read.get() + 1));
        if answer.is_none() {
            self.requests.borrow_mut().push(request());
        }
        answer.map(|answer| answer.as_ref().map_err(Error::clone))
    }
}

impl Lowering<'_> {
    /// Joins the solutions so far with those of the service.
    pub(super) fn service(&mut self, left: Fragment, service: &Service) -> Fragment {
        let (None, Some(services)) = (&self.first_error, self.services) else {
            return Fragment::default();
        };
        // Answers are matched to calls by their order. While a request is open, the calls that
        // depend on its answer are unknown, and so is this call's position. A function's body has
        // its own `first_error`, so the test above misses a request that its caller opened.
        if services.has_requests() {
            return Fragment::default();
        }
        let has_parameter = service.mentioned.iter().any(|name| self.parameters.contains_key(name));
        let is_in_call = self
            .parameters
            .values()
            .any(|parameter| matches!(parameter, ParameterValue::Column { .. }));
        let joined = match self.slot(&service.endpoint) {
            _ if has_parameter => {
                Err(Error::unsupported("a parameter within SERVICE is not supported"))
            }
            PatternSlot::Name(_) if is_in_call => Err(Error::unsupported(
                "SERVICE with a variable is not supported in a function or a list",
            )),
            PatternSlot::Constant(endpoint) => {
                self.call(endpoint, service, services).map(|right| self.join(left, right))
            }
            PatternSlot::Name(name) => self.call_each(left, name, service, services),
        };
        let joined = if services.has_requests() {
            Err(Error::new(ErrorKind::Internal, "a SERVICE has not been asked yet"))
        } else {
            joined
        };
        joined.unwrap_or_else(|error| {
            self.first_error = Some(error.at(service.place.clone()));
            Fragment::default()
        })
    }

    /// The solutions of one endpoint. There are none while its answer is still to come.
    fn call(&mut self, endpoint: Id, service: &Service, services: &ServiceLog) -> Result<Fragment> {
        let answer = match self.dictionary.term(endpoint) {
            Some(Term::NamedNode(endpoint)) => {
                let variables = service.names.iter().filter_map(|&name| self.written_name(name));
                let request = || ServiceRequest::Solutions {
                    endpoint,
                    query: service.query.clone(),
                    variables: variables.map(str::to_owned).collect(),
                    is_silent: service.is_silent,
                };
                match services.replay(&services.solutions, &services.solutions_read, request) {
                    Some(answer) => answer,
                    None => return Ok(Fragment::default()),
                }
            }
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

    /// `SERVICE ?name`. Calls each endpoint that `left` binds the name to, and joins each answer
    /// with the solutions for that endpoint. The requests for all of them are made in one pass.
    fn call_each(
        &mut self,
        left: Fragment,
        name: Name,
        service: &Service,
        services: &ServiceLog,
    ) -> Result<Fragment> {
        if self.recursion.is_in_definition() {
            return Err(Error::unsupported(
                "SERVICE with a variable is not supported in WITH RECURSIVE",
            ));
        }
        let left = self.through_relation("before SERVICE", left, Duplicates::Kept);
        let output =
            self.define_table("endpoints", left.clone(), &[name], Duplicates::Dropped).relation;
        let request = || {
            let mut program = Box::new(self.program.clone());
            program.output = output;
            ServiceRequest::Endpoints(program)
        };
        let endpoints = services.replay(&services.endpoints, &services.endpoints_read, request);
        let Some(endpoints) = endpoints.transpose()? else { return Ok(Fragment::default()) };
        let mut joined = Fragment::default();
        for &endpoint in endpoints {
            let own = left.clone().map_branches(|branch| {
                branch
                    .body
                    .push(Literal::Same(branch.get(name).argument, Argument::Constant(endpoint)));
            });
            let solutions = self.call(endpoint, service, services)?;
            joined = joined.union(self.join(own, solutions));
        }

        // `left` is evaluated twice, for the endpoints and for the answer, and a write may come
        // between. This constraint fails the query if that brought an endpoint that was not called.
        let called = Definition::Rows(endpoints.iter().map(|&endpoint| vec![endpoint]).collect());
        let called = self.program.add("called", 1, true, called);
        let mut missed = self.program.copy_rule(output);
        missed.body.push(Literal::NotExists(Atom::of(called, missed.head.clone())));
        let text = "the endpoints of a SERVICE changed while the query ran; ask again".to_owned();
        let violation = Violation::without_facts(ErrorKind::Conflict, text);
        let relation = self.program.define("missed endpoints", 1, true, [missed]);
        self.program.constraints.push(Constraint { relation, violation: Arc::new(violation) });
        Ok(joined)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lower::{LoweringContext, ParameterBindings, lower_query};
    use crate::syntax::functions::Library;
    use crate::syntax::{SourceText, parse_query};
    use crate::terms::Dictionary;

    #[test]
    fn a_service_in_a_function_waits_for_the_calls_before_it() {
        let text = "PREFIX : <http://example.org/>
            FUNCTION :remote() { SELECT ?b { SERVICE :second { ?b ?q ?r } } }
            SELECT * { ?s :endpoint ?e SERVICE ?e { ?a ?p ?o } BIND(:remote() AS ?b) }";
        let text = SourceText { text, base: None, name: "query" };
        let query = parse_query(text, &Library::default()).unwrap();
        let dictionary = Dictionary::default();
        let first = dictionary.intern(&NamedNode::new_unchecked("http://example.org/first"));
        let mut log = ServiceLog::default();
        let mut called = Vec::new();
        loop {
            let context = LoweringContext {
                dictionary: &dictionary,
                rules: &Program::default(),
                services: Some(&log),
                bindings: &ParameterBindings::new(),
                has_dynamic_parameters: false,
            };
            let lowered = lower_query(&query, context);
            let requests = log.end_pass();
            if requests.is_empty() {
                lowered.unwrap();
                break;
            }
            for request in requests {
                match request {
                    ServiceRequest::Endpoints(_) => log.add_endpoints(Ok([first].into())),
                    ServiceRequest::Solutions { endpoint, .. } => {
                        called.push(endpoint.into_string());
                        log.add_solutions(Ok(Vec::new()));
                    }
                }
            }
        }
        assert_eq!(called, ["http://example.org/first", "http://example.org/second"]);
    }
}
