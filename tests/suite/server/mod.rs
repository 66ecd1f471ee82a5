//! `sparflow serve`, as its clients see it.

mod access;
pub mod client;
mod conclusions;
mod description;
mod durability;
mod functions;
mod habits;
mod limits;
mod memory;
mod mock;
mod protocol;
mod remotes;
mod replanning;
mod replies;
mod rules;
mod services;
mod shapes;
mod sinks;
pub mod sleep;
mod time;
mod views;

/// Who can be reached from whom, by a recursion.
const REACH: &str = "PREFIX : <x:> SELECT ?a ?b { ?a :next+ ?b }";

/// A join that would run for hours.
fn endless_query() -> String {
    let values: Vec<_> = (0..300).map(|number| number.to_string()).collect();
    let tables =
        ["a", "b", "c", "d"].map(|name| format!("VALUES ?{name} {{ {} }}", values.join(" ")));
    format!("SELECT (COUNT(*) AS ?n) {{ {} FILTER(?a * ?b + ?c * ?d = -1) }}", tables.join(" "))
}
