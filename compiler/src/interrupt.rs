//! Stopping a long computation of the compiler from outside: lowering, planning, interpreting or a sort.
//!
//! These stages are infallible, and their loops are many. So they do not pass errors up, but call
//! [`checkpoint`], which unwinds to the enclosing [`interruptible`] if its check fails. The values
//! that are dropped on the way belong to the computation alone.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::error::{Error, ErrorKind, Result};

/// The check runs at one in this many checkpoints, so that a checkpoint costs next to nothing.
const CHECKPOINTS_PER_CHECK: u32 = 256;

struct InterruptCheck {
    check: Box<dyn Fn() -> Result<()>>,
    checkpoints: u32,
}

thread_local! {
    static CURRENT: RefCell<Option<InterruptCheck>> = const { RefCell::new(None) };
    static IS_HURRIED: Cell<bool> = const { Cell::new(false) };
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

/// Runs `work` on a thread that must not be held for long. It fails at the first [`long_step`].
pub fn hurried<R>(work: impl FnOnce() -> R) -> Result<R> {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_HURRIED.set(self.0);
        }
    }
    let _outer = Restore(IS_HURRIED.replace(true));
    interruptible(|| Ok(()), work)
}

/// Marks the start of something that has no checkpoint, and that even a short query can make take long.
#[inline]
pub(crate) fn long_step() {
    if IS_HURRIED.get() && cfg!(panic = "unwind") {
        resume_unwind(Box::new(Error::new(ErrorKind::Timeout, "the work may take long")));
    }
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
