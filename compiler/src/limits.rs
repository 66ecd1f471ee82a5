//! The fixed limits on the size of queries and documents. `docs/limits.md` states them for users.

/// Bytes of text in a query or an update.
pub const QUERY_BYTES: usize = 64 << 20;

/// Levels of braces, brackets and calls. Each arithmetic operator in a row counts as one.
pub const NESTING: usize = 1_000;

/// Triple patterns, path steps, groups, filters and other parts in one query. The rows of `VALUES`
/// and the quads of `INSERT DATA` and `DELETE DATA` do not count.
pub const PARTS: usize = 20_000;

/// Variables in scope at once.
pub const VARIABLES: usize = 1_000;

/// Patterns in one join.
pub const JOIN: usize = 1_000;

/// Bytes of the functions that a query calls, as if each call were replaced by the function's text.
/// A chain of functions that each call the next twice is short to write, but exponential in this
/// measure.
pub const CALLED_BYTES: usize = 2 << 20;

/// Bytes in a string or a list that an expression builds.
pub const VALUE_BYTES: usize = 16 << 20;

/// Steps in one evaluation of an expression. Each use of a local name takes one, and one more for
/// every 64 bytes of its value.
pub const STEPS: usize = 10_000_000;

/// Copies of one value in a group, for an `AGGREGATE` without `MERGE`, which must fold them one by
/// one.
pub const COPIES: i64 = 100_000_000;

/// Copies of one solution, where each needs a blank node or a random value of its own.
pub const NUMBERED_COPIES: i64 = 10_000_000;

/// Bytes in one term.
pub const TERM_BYTES: usize = 1 << 30;

/// Levels of triple terms within each other.
pub const TRIPLE_NESTING: usize = 100;

/// Keys in one JSON-LD context.
pub const CONTEXT_KEYS: usize = 20_000;

/// Bytes that one XML entity stands for.
pub const ENTITY_BYTES: usize = 16 << 10;

/// How many times as long as an XML document the text of all its entities may be.
pub const ENTITY_GROWTH: usize = 100;

/// Digits of an integer or a decimal that arithmetic takes or gives. Any number can be compared.
pub const DIGITS: usize = 100_000;

/// The product of the lengths, in bytes, of two strings whose edit distance is computed.
pub const EDIT_COMPARISONS: usize = 1 << 28;

/// Bytes of one compiled regular expression. A counted class takes a copy for each repetition, and
/// one of all Unicode's letters has about 50 kB.
pub const REGEX_BYTES: usize = 256 << 20;

/// The largest stack that [`with_deep_stack`] allocates. It is ample for [`NESTING`].
const STACK_BYTES: usize = 128 << 20;

/// Runs a stage that recurses as deep as a query nests, on a stack that is sure to hold it.
/// `text_bytes` is the length of the query, which bounds that depth.
pub fn with_deep_stack<R>(text_bytes: usize, stage: impl FnOnce() -> R) -> R {
    // A short text cannot nest deeply, so the caller's own stack is usually enough for it.
    const BYTES_PER_CHARACTER: usize = if cfg!(debug_assertions) { 32 << 10 } else { 4 << 10 };
    let needed = text_bytes.saturating_add(64).saturating_mul(BYTES_PER_CHARACTER).min(STACK_BYTES);
    stacker::maybe_grow(needed, needed, stage)
}

/// Parts of one path or node expression of a shape, and constraints that one component gives one shape.
pub const SHAPE_PARTS: usize = 256;

/// Levels of negation and qualified counts among shapes. Each has operators of its own.
pub const SHAPE_LEVELS: usize = 64;
