//! Resolving relative IRIs as section 5.2 of RFC 3986 does, for RDF/XML and JSON-LD.
//!
//! oxiri keeps the dot segments of a base, and refuses what is invalid. Here a reference is resolved
//! whatever characters it has, and is checked afterwards, so that lenient mode can keep it.

/// Whether the text starts with a scheme and a colon.
pub(super) fn has_scheme(text: &str) -> bool {
    let is_scheme = |scheme: &str| {
        scheme.starts_with(|first: char| first.is_ascii_alphabetic())
            && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))
    };
    text.split_once(':').is_some_and(|(scheme, _)| is_scheme(scheme))
}

/// An absolute IRI stays as it is written, and so does any reference if there is no base.
pub(super) fn resolve(base: Option<&str>, reference: &str) -> String {
    let Some((scheme, base)) =
        base.filter(|_| !has_scheme(reference)).and_then(|base| base.split_once(':'))
    else {
        return reference.to_owned();
    };
    let [base_authority, base_path, base_query, _] = components(base);
    let [mut authority, path, mut query, fragment] = components(reference);
    let path = if !authority.is_empty() || path.starts_with('/') {
        without_dot_segments(path)
    } else if path.is_empty() {
        query = if query.is_empty() { base_query } else { query };
        base_path.to_owned()
    } else if base_path.is_empty() && !base_authority.is_empty() {
        without_dot_segments(&format!("/{path}"))
    } else {
        let folder = &base_path[..base_path.rfind('/').map_or(0, |slash| slash + 1)];
        without_dot_segments(&format!("{folder}{path}"))
    };
    if authority.is_empty() {
        authority = base_authority;
    }
    format!("{scheme}:{authority}{path}{query}{fragment}")
}

/// The authority, path, query and fragment of a text without a scheme, each with its delimiter.
fn components(text: &str) -> [&str; 4] {
    let (text, fragment) = text.split_at(text.find('#').unwrap_or(text.len()));
    let (text, query) = text.split_at(text.find('?').unwrap_or(text.len()));
    let path_start =
        text.strip_prefix("//").map_or(0, |rest| 2 + rest.find('/').unwrap_or(rest.len()));
    [&text[..path_start], &text[path_start..], query, fragment]
}

fn without_dot_segments(path: &str) -> String {
    let (root, relative) = path.split_at(usize::from(path.starts_with('/')));
    let mut kept = Vec::new();
    for segment in relative.split('/') {
        match segment {
            "." => {}
            ".." => drop(kept.pop()),
            _ => kept.push(segment),
        }
    }
    if matches!(relative.rsplit('/').next(), Some("." | "..")) {
        kept.push("");
    }
    format!("{root}{}", kept.join("/"))
}
