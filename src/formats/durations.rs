//! Lengths of time, as people write them in options and URLs.

use std::time::Duration;

use sparflow_compiler::expression::parse_day_time_duration;

/// Parses a number of seconds, a time with units such as `500ms`, or an `xsd:dayTimeDuration` such as `PT5M`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    match (text.parse(), parse_day_time_duration(text)) {
        (Ok(seconds), _) => Duration::try_from_secs_f64(seconds).map_err(|cause| cause.to_string()),
        (_, Some(duration)) => Ok(duration),
        _ => humantime::parse_duration(text).map_err(|cause| cause.to_string()),
    }
}
