//! The tests whose expected results spell a number otherwise than we do.
//!
//! Each must fail as written, and pass once numbers of one datatype are compared by value.

/// SPARQL defines arithmetic by XPath's operators, which give values and not lexical forms, and
/// "two literals can have the same value without being the same RDF term" (RDF 1.1 Concepts, section
/// 3.3). The suite asks for conflicting forms: `4/2` is `2.0` in `coalesce01`, but `3/3` is `1` in
/// `divide-numbers-cast`; a sum of doubles is `3.21E4` in `agg-sum-02`, but `2100` in
/// `agg-sum-distinct`. We write each value in the one form that XPath casts it to.
const COMPUTED: [&str; 5] = [
    "sparql11/aggregates/agg-sum-02",
    "sparql11/aggregates/agg-avg-02",
    "sparql11/aggregates/agg-err-02",
    "sparql11/functions/plus-1-corrected",
    "sparql11/functions/coalesce01",
];

/// These expect a term of the data to come back respelt: `2E-1` as `2.0E-1`, `1.0E6` as `1.0e6`, or
/// `0E1` as `0.0`. RDF 1.1 Concepts, section 3.3, makes two literals the same term only if "the two
/// lexical forms, the two datatype IRIs, and the two language tags (if any) compare equal,
/// character by character".
const RESPELT: [&str; 5] = [
    "sparql11/aggregates/agg-min-02",
    "sparql11/csv-tsv-res/tsv03",
    "sparql11/cast/cast-float",
    "sparql11/cast/cast-double",
    "sparql11/cast/cast-decimal",
];

pub fn find(test: &str) -> Option<&'static str> {
    let lists = [(COMPUTED, "a computed number"), (RESPELT, "a respelt term")];
    lists.into_iter().find(|list| list.0.contains(&test)).map(|list| list.1)
}

pub fn count() -> usize {
    COMPUTED.len() + RESPELT.len()
}
