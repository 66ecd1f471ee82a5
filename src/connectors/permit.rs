//! The places that the operator lets us read.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use url::Url;

/// A place under which all may be read.
#[derive(Clone)]
pub(crate) enum Permit {
    Folder(PathBuf),
    Site(Url),
}

impl Permit {
    pub fn new(place: &OsStr) -> Self {
        match place.to_str().and_then(|text| Url::parse(text).ok()) {
            Some(url) if matches!(url.scheme(), "http" | "https") => Self::Site(url),
            url => Self::Folder(
                url.and_then(|url| url.to_file_path().ok()).unwrap_or_else(|| place.into()),
            ),
        }
    }

    pub fn covers_file(&self, real_path: &Path) -> bool {
        matches!(self, Self::Folder(folder) if folder.canonicalize().is_ok_and(|folder| real_path.starts_with(folder)))
    }

    pub fn covers_url(&self, url: &Url) -> bool {
        let Self::Site(site) = self else { return false };
        let rest = url.path().strip_prefix(site.path().trim_end_matches('/'));
        // Some servers decode these before they resolve `..`.
        let hides_a_slash = |rest: &str| {
            ["%2f", "%5c"].iter().any(|slash| rest.to_ascii_lowercase().contains(slash))
        };
        url.origin() == site.origin()
            && rest.is_some_and(|rest| {
                (rest.is_empty() || rest.starts_with('/'))
                    && (site.path() == "/" || !hides_a_slash(rest))
            })
    }
}
