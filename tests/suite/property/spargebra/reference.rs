//! The reference's side of the comparison: spargebra parses, and spareval evaluates.

use spareval::{DeleteInsertQuad, QueryEvaluator, QueryResults};
use sparflow::oxrdf::{Dataset, GraphName, Quad, Term};
use spargebra::algebra::GraphTarget;
use spargebra::{GraphUpdateOperation, SparqlParser};

use super::{NamedRow, TRIPLE_COLUMNS, named_row};

/// spareval runs without its optimiser, which keeps it closest to the algebra's definitions.
fn evaluator() -> QueryEvaluator {
    QueryEvaluator::new().without_optimizations()
}

/// The rows of a query's answer, in sparflow's convention: a true `ASK` is one empty row, and a
/// triple is a row of three columns.
pub fn answer(text: &str, data: &Dataset) -> Vec<NamedRow> {
    let query =
        SparqlParser::new().parse_query(text).unwrap_or_else(|error| panic!("{error}\n{text}"));
    let evaluator = evaluator();
    match evaluator.prepare(&query).execute(data).unwrap() {
        QueryResults::Boolean(truth) => Vec::from_iter(truth.then(NamedRow::new)),
        QueryResults::Solutions(solutions) => solutions
            .map(Result::unwrap)
            .map(|row| {
                named_row(row.variables().iter().map(|name| name.as_str()), row.values().to_vec())
            })
            .collect(),
        QueryResults::Graph(triples) => {
            // A graph is a set, but spareval streams its triples and may repeat them.
            let graph: sparflow::oxrdf::Graph = triples.map(Result::unwrap).collect();
            let terms = graph.iter().map(|triple| {
                let triple = triple.into_owned();
                [Term::from(triple.subject), triple.predicate.into(), triple.object].map(Some)
            });
            terms.map(|terms| named_row(TRIPLE_COLUMNS, terms)).collect()
        }
    }
}

/// Applies an update. spareval evaluates only `DELETE` and `INSERT` with a `WHERE`, into which
/// spargebra also rewrites `ADD`, `COPY` and `MOVE`. The other operations are done here.
pub fn update(text: &str, data: &mut Dataset) {
    let update =
        SparqlParser::new().parse_update(text).unwrap_or_else(|error| panic!("{error}\n{text}"));
    let graph_name = |name| match name {
        spargebra::term::GraphName::NamedNode(name) => GraphName::from(name),
        spargebra::term::GraphName::DefaultGraph => GraphName::DefaultGraph,
    };
    for operation in update.operations {
        let (mut deleted, mut inserted) = (Vec::new(), Vec::new());
        match operation {
            GraphUpdateOperation::InsertData { data } => {
                inserted.extend(data.into_iter().map(|quad| {
                    Quad::new(
                        quad.subject,
                        quad.predicate,
                        quad.object,
                        graph_name(quad.graph_name),
                    )
                }))
            }
            GraphUpdateOperation::DeleteData { data } => {
                deleted.extend(data.into_iter().map(|quad| {
                    Quad::new(
                        quad.subject,
                        quad.predicate,
                        quad.object,
                        graph_name(quad.graph_name),
                    )
                }))
            }
            GraphUpdateOperation::DeleteInsert { delete, insert, using, pattern } => {
                let evaluator = evaluator();
                let prepared = evaluator.prepare_delete_insert(
                    delete,
                    insert,
                    update.base_iri.clone(),
                    using,
                    &pattern,
                );
                for change in prepared.execute(&*data).unwrap() {
                    match change.unwrap() {
                        DeleteInsertQuad::Delete(quad) => deleted.push(quad),
                        DeleteInsertQuad::Insert(quad) => inserted.push(quad),
                    }
                }
            }
            GraphUpdateOperation::Clear { graph, .. }
            | GraphUpdateOperation::Drop { graph, .. } => {
                deleted.extend(data.iter().map(Quad::from).filter(|quad| match &graph {
                    GraphTarget::NamedNode(name) => quad.graph_name == name.clone().into(),
                    GraphTarget::DefaultGraph => quad.graph_name.is_default_graph(),
                    GraphTarget::NamedGraphs => !quad.graph_name.is_default_graph(),
                    GraphTarget::AllGraphs => true,
                }));
            }
            GraphUpdateOperation::Create { .. } => {}
            GraphUpdateOperation::Load { .. } => panic!("the grammar has no LOAD"),
        }
        for quad in &deleted {
            data.remove(quad);
        }
        data.extend(inserted);
    }
}
