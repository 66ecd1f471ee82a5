//! Follows everyone who reports to a director, at any distance, while the reporting lines change.

use sparflow::oxrdf::{GraphName, NamedNode, Quad};
use sparflow::{Engine, Query};

fn reports_to(person: &str, manager: &str) -> Quad {
    let iri = |name: &str| NamedNode::new_unchecked(format!("http://example.org/{name}"));
    Quad::new(iri(person), iri("reportsTo"), iri(manager), GraphName::DefaultGraph)
}

fn main() -> Result<(), sparflow::Error> {
    let engine = Engine::builder().build()?;
    let query = "SELECT ?person { ?person <reportsTo>+ <director> }";
    let mut staff = engine.watch(&Query::parse(query, Some("http://example.org/"))?)?;

    let mut transaction = engine.transaction();
    transaction.insert(&reports_to("lead", "director"));
    transaction.insert(&reports_to("engineer", "lead"));
    transaction.commit()?;

    // The lead moves, and takes the engineer along.
    let mut transaction = engine.transaction();
    transaction.remove(&reports_to("lead", "director"));
    let last_epoch = transaction.commit()?;

    for _ in 0..=last_epoch {
        let changes = staff.next_changes()?;
        for (row, diff) in changes.iter() {
            let terms: Vec<_> = row.iter().flatten().map(ToString::to_string).collect();
            println!("epoch {}: {diff:+} {}", changes.epoch(), terms.join(" "));
        }
    }
    Ok(())
}
