//! Stopping a long computation of the compiler from outside: lowering, planning, interpreting or a sort.
//!
//! These stages are infallible, and their loops are many. So they do not pass errors up, but call
//! [`checkpoint`], which unwinds to the enclosing [`interruptible`] if its check fails. The values
//! that are dropped on the way belong to the computation alone.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::error::{Error, Result};

/// The check runs at one in this many checkpoints, so that a checkpoint costs next to nothing.
const CHECKPOINTS_PER_CHECK: u32 = 256;

struct InterruptCheck {
    check: Box<dyn Fn() -> Result<()>>,
    checkpoints: u32,
}

thread_local! {
    static CURRENT: RefCell<Option<InterruptCheck>> = const { RefCell::new(None) };
}

/// Runs `work`, and ends it early with the error of `check` if that fails at a checkpoint.
pub fn interruptible<R>(
    check: impl Fn() -> Result<()> + 'static,
    work: impl FnOnce() -> R,
) -> Result<R> {
    let outer = CURRENT.replace(Some(InterruptCheck { check: Box::new(check), checkpoints: 0 }));
    let outcome = catch_unwind(AssertUnwindSafe(work));
    CURRENT.set(outer);
    outcome.map_err(|cause| match cause.downcast::<Error>() {
        Ok(error) => *error,
        Err(panic) => resume_unwind(panic),
    })
}

/// Marks a place at which the work may be stopped. Outside [`interruptible`] it does nothing, and
/// neither does it in a program that aborts on panics.
#[inline]
pub(crate) fn checkpoint() {
    checkpoints(1);
}

/// As [`checkpoint`], after a piece of work that may have taken as long as `count` of the usual ones.
#[inline]
pub(crate) fn checkpoints(count: u32) {
    let failure = CURRENT.with_borrow_mut(|current| {
        let current = current.as_mut().filter(|_| cfg!(panic = "unwind"))?;
        current.checkpoints = (current.checkpoints + count) % CHECKPOINTS_PER_CHECK;
        if current.checkpoints < count { (current.check)().err() } else { None }
    });
    if let Some(error) = failure {
        resume_unwind(Box::new(error));
    }
}
