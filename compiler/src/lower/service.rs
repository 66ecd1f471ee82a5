//! `SERVICE`. The solutions that an endpoint gives are lowered like a `VALUES` block, and are got through the
//! [`ServiceLog`].
//!
//! Where the solutions before a `SERVICE` bind some of its variables, those solutions are evaluated first, and the
//! endpoint is asked only about their values. They are evaluated again for the answer, and a write may come between.
//! So a constraint fails the query if they then have a value that was not asked about.

use std::collections::BTreeSet;
use std::sync::Arc;

use oxrdf::vocab::xsd;
use oxrdf::{NamedNode, Term, TermRef};

use super::Lowering;
use super::dataset::PatternSlot;
use super::fragment::Fragment;
use super::parameters::ParameterValue;
use super::service_log::{RemoteQuery, ServiceLog};
use super::table::Duplicates;
use crate::error::{Error, ErrorKind, Result};
use crate::program::{
    Argument, Atom, Constraint, Definition, Literal, RelationId, Role, Violation,
};
use crate::syntax::ast::{Name, Service};
use crate::terms::rdf12::is_triple_term;
use crate::terms::{Id, UNBOUND, as_inline_integer};

/// With more distinct bindings than this, the endpoint is asked for all its solutions instead.
const MOST_BINDINGS: usize = 100_000;

/// The distinct values that some local solutions have for some names.
#[derive(Default)]
struct LocalBindings {
    names: Vec<Name>,
    rows: Vec<Vec<Id>>,
}

impl Lowering<'_> {
    /// Joins the solutions so far with those of the service. If there are none yet, `outer` may have those that the
    /// result will be joined with.
    pub(super) fn service(
        &mut self,
        left: Fragment,
        outer: Option<&Fragment>,
        service: &Service,
    ) -> Fragment {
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
                let none = Fragment::unit();
                let local = if is_in_call { &none } else { outer.unwrap_or(&left) };
                self.bindings_to_send(local, &service.names, services)
                    .and_then(|bindings| self.call(endpoint, service, &bindings, services))
                    .map(|right| self.join(left, right))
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

    /// The solutions of one endpoint that may join with `bindings`. There are none while its answer is still to come.
    fn call(
        &mut self,
        endpoint: Id,
        service: &Service,
        bindings: &Option<LocalBindings>,
        services: &ServiceLog,
    ) -> Result<Fragment> {
        let Some(bindings) = bindings else { return Ok(Fragment::default()) };
        let answer = match self.dictionary.term(endpoint) {
            Some(Term::NamedNode(endpoint)) => {
                match services.solutions(|| self.remote_query(endpoint, service, bindings)) {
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
        let Some(endpoints) = self.evaluate_now(output, None, services)? else {
            return Ok(Fragment::default());
        };
        let names = Vec::from_iter(
            [name].into_iter().chain(service.names.iter().copied().filter(|&other| other != name)),
        );
        let Some(all) = self.bindings_to_send(&left, &names, services)? else {
            return Ok(Fragment::default());
        };
        let mut joined = Fragment::default();
        for endpoint in endpoints.iter().map(|row| row[0]) {
            let own = left.clone().map_branches(|branch| {
                branch
                    .body
                    .push(Literal::Same(branch.get(name).argument, Argument::Constant(endpoint)));
            });
            let rows = all.rows.iter().filter(|row| all.names[0] != name || row[0] == endpoint);
            let bindings =
                LocalBindings { names: all.names.clone(), rows: rows.cloned().collect() };
            let solutions = self.call(endpoint, service, &Some(bindings), services)?;
            joined = joined.union(self.join(own, solutions));
        }
        self.require_no_others(output, endpoints);
        Ok(joined)
    }

    /// The values that some solutions have for those of `names` that they always bind. It is `None` while they are
    /// still to come.
    fn bindings_to_send(
        &mut self,
        local: &Fragment,
        names: &[Name],
        services: &ServiceLog,
    ) -> Result<Option<LocalBindings>> {
        let names = Vec::from_iter(names.iter().copied().filter(|&name| local.always_binds(name)));
        if names.is_empty() || !services.sends_bindings || self.recursion.is_in_definition() {
            return Ok(Some(LocalBindings::default()));
        }
        let output = self
            .define_table("bindings for SERVICE", local.clone(), &names, Duplicates::Dropped)
            .relation;
        let Some(rows) = self.evaluate_now(output, Some(MOST_BINDINGS + 1), services)? else {
            return Ok(None);
        };
        if rows.len() > MOST_BINDINGS {
            return Ok(Some(LocalBindings::default()));
        }
        self.require_no_others(output, rows);
        Ok(Some(LocalBindings { names, rows: rows.clone() }))
    }

    /// The rows of a relation over the data as it is now, or any `limit` of them. It is `None` while they are still to
    /// come.
    fn evaluate_now<'l>(
        &self,
        relation: RelationId,
        limit: Option<usize>,
        services: &'l ServiceLog,
    ) -> Result<Option<&'l Vec<Vec<Id>>>> {
        let program = || {
            let mut program = self.program.clone();
            program.output = relation;
            if let Some(limit) = limit {
                let first = Definition::TopK {
                    input: relation,
                    keys: 0,
                    order: Vec::new(),
                    offset: 0,
                    limit: Some(limit as u64),
                };
                let first = program.add("LIMIT", program[relation].arity, false, first);
                program[first].role = Role::AnyRows;
                let rule = program.copy_rule(first);
                program.output = program.define("first bindings", rule.head.len(), false, [rule]);
            }
            program
        };
        services.local_rows(program).transpose()
    }

    /// Fails the query if a relation has another row than those that it had when it was evaluated.
    fn require_no_others(&mut self, relation: RelationId, rows: &[Vec<Id>]) {
        let arity = self.program[relation].arity;
        let asked = self.program.add("asked about", arity, true, Definition::Rows(rows.into()));
        let mut missed = self.program.copy_rule(relation);
        missed.body.push(Literal::NotExists(Atom::of(asked, missed.head.clone())));
        let text = "the endpoints of a SERVICE changed while the query ran; ask again".to_owned();
        let violation = Arc::new(Violation::without_facts(ErrorKind::Conflict, text));
        let relation = self.program.define("not asked about", arity, true, [missed]);
        self.program.constraints.push(Constraint { relation, violation });
    }

    fn remote_query(
        &self,
        endpoint: NamedNode,
        service: &Service,
        local: &LocalBindings,
    ) -> RemoteQuery {
        // A blank node cannot be sent, and an endpoint may write other literals, such as `01` or `"a"@en-GB`, in its
        // own way.
        let is_portable = |term: TermRef<'_>| match term {
            TermRef::Literal(text) => {
                text.datatype() == xsd::STRING
                    || text.language().is_some_and(|tag| !tag.contains('-'))
            }
            _ => term.is_named_node() && !is_triple_term(term),
        };
        let can_send = |id: Id| {
            as_inline_integer(id).is_some()
                || self.dictionary.with_term(id, is_portable) == Some(true)
        };
        let sent = local
            .names
            .iter()
            .enumerate()
            .filter(|&(column, _)| local.rows.iter().all(|row| can_send(row[column])));
        let (columns, bound): (Vec<_>, Vec<_>) = sent
            .filter_map(|(column, name)| {
                Some((column, service.names.iter().position(|own| own == name)?))
            })
            .unzip();
        let rows = BTreeSet::from_iter(
            local.rows.iter().map(|row| Vec::from_iter(columns.iter().map(|&column| row[column]))),
        );
        RemoteQuery {
            endpoint,
            prologue: service.prologue.clone(),
            pattern: service.pattern.clone(),
            variables: service
                .names
                .iter()
                .filter_map(|&name| self.written_name(name))
                .map(str::to_owned)
                .collect(),
            bound,
            bindings: rows
                .iter()
                .map(|row| row.iter().filter_map(|&id| self.dictionary.term(id)).collect())
                .collect(),
            is_silent: service.is_silent,
        }
    }
}
