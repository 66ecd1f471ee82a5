//! What lowering asks its caller about the `SERVICE` clauses of a query, and the answers.
//!
//! Lowering contacts nobody. When it reaches a `SERVICE` whose answer it lacks, it records a
//! [`ServiceRequest`] in the [`ServiceLog`] and fails. The caller carries out the request, adds the
//! answer to the log, and lowers the query again. Each pass reaches the same calls in the same
//! order, so it replays the logged answers and gets at least one call further. A query with k
//! calls is therefore lowered k + 1 times or more, and each pass interns the earlier answers again.

use std::cell::{Cell, RefCell};

use oxrdf::{NamedNode, Term};

use crate::error::{Error, Result};
use crate::program::Program;
use crate::terms::Id;

/// Something that the caller must find out before lowering can go on.
pub enum ServiceRequest {
    Solutions(RemoteQuery),
    /// The rows of this program over the local data, sorted.
    LocalRows(Box<Program>),
}

/// A pattern for an endpoint to evaluate.
pub struct RemoteQuery {
    pub endpoint: NamedNode,
    pub(super) prologue: String,
    pub(super) pattern: String,
    /// The variables whose values are wanted.
    pub variables: Vec<String>,
    /// The positions of the variables that the local solutions bind, and the distinct rows of their values. If there
    /// are such variables, only the solutions that agree with one of those rows are needed.
    pub bound: Vec<usize>,
    pub bindings: Vec<Vec<Term>>,
    pub is_silent: bool,
}

impl RemoteQuery {
    /// The query for all the solutions, or for those that agree with a block of the bindings.
    pub fn text(&self, block: Option<&[Vec<Term>]>) -> String {
        let Self { prologue, pattern, .. } = self;
        let Some(block) = block else { return format!("{prologue}SELECT * WHERE {pattern}") };
        let variables =
            Vec::from_iter(self.bound.iter().map(|&at| format!("?{}", self.variables[at])))
                .join(" ");
        let row = |row: &Vec<Term>| {
            format!("({})\n", Vec::from_iter(row.iter().map(Term::to_string)).join(" "))
        };
        let rows = String::from_iter(block.iter().map(row));
        format!("{prologue}SELECT * WHERE {{\nVALUES ({variables}) {{\n{rows}}}\n{pattern}\n}}")
    }
}

type RemoteSolutions = Vec<Vec<Option<Term>>>;

/// The answers to the requests of earlier passes, and the requests of the current pass.
#[derive(Default)]
pub struct ServiceLog {
    /// Whether endpoints may be sent the values that the local solutions have.
    pub sends_bindings: bool,
    solutions: Vec<Result<RemoteSolutions>>,
    local_rows: Vec<Result<Vec<Vec<Id>>>>,
    /// How many answers of each kind the current pass has asked for.
    solutions_read: Cell<usize>,
    local_rows_read: Cell<usize>,
    requests: RefCell<Vec<ServiceRequest>>,
}

impl ServiceLog {
    /// Ends a pass, and returns the requests that it made. With none, the pass was the last.
    pub fn end_pass(&mut self) -> Vec<ServiceRequest> {
        self.solutions_read.set(0);
        self.local_rows_read.set(0);
        self.requests.take()
    }

    /// Answers the earliest open [`ServiceRequest::Solutions`].
    pub fn add_solutions(&mut self, answer: Result<RemoteSolutions>) {
        self.solutions.push(answer);
    }

    /// Answers the open [`ServiceRequest::LocalRows`].
    pub fn add_local_rows(&mut self, answer: Result<Vec<Vec<Id>>>) {
        self.local_rows.push(answer);
    }

    pub(super) fn has_requests(&self) -> bool {
        !self.requests.borrow().is_empty()
    }

    /// The solutions of the next call, or `None` if they have only now been asked for.
    pub(super) fn solutions(
        &self,
        query: impl FnOnce() -> RemoteQuery,
    ) -> Option<Result<&RemoteSolutions>> {
        self.replay(&self.solutions, &self.solutions_read, || ServiceRequest::Solutions(query()))
    }

    /// The rows of the next local program, or `None` if they have only now been asked for.
    pub(super) fn local_rows(
        &self,
        program: impl FnOnce() -> Program,
    ) -> Option<Result<&Vec<Vec<Id>>>> {
        self.replay(&self.local_rows, &self.local_rows_read, || {
            ServiceRequest::LocalRows(Box::new(program()))
        })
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
