//! Reading the solutions that another SPARQL endpoint has written.

use std::io::Read;

use oxrdf::Term;
use sparesults::{QueryResultsFormat, QueryResultsParser, ReaderQueryResultsParserOutput};
use sparflow_compiler::error::{Error, Result};
use sparflow_compiler::terms::check_supported;

/// Calls `on_row` with the values of `variables` in each solution of a document. A blank node has
/// the label that the document gives it, so the caller must scope it before it is used.
pub(crate) fn parse_solutions(
    format: QueryResultsFormat,
    document: impl Read,
    variables: &[&str],
    mut on_row: impl FnMut(Vec<Option<Term>>) -> Result<()>,
) -> Result<()> {
    let ReaderQueryResultsParserOutput::Solutions(solutions) =
        QueryResultsParser::from_format(format).for_reader(document).map_err(Error::syntax)?
    else {
        return Err(Error::syntax("the reply is a boolean, and not solutions"));
    };
    for solution in solutions {
        let solution = solution.map_err(Error::syntax)?;
        solution.values().iter().flatten().try_for_each(check_supported)?;
        on_row(variables.iter().map(|&name| solution.get(name).cloned()).collect())?;
    }
    Ok(())
}
