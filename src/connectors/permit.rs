//! The allow-list of folders and URLs, as given by `--allow-load` and `--allow-service`.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use url::Url;

/// Permission to read everything under a folder or a URL.
#[derive(Clone)]
pub(crate) enum Permit {
    Folder(PathBuf),
    Site(Url),
}

impl Permit {
    /// An `http:` or `https:` URL permits a site. A `file:` URL or a path permits a folder.
    pub fn new(place: &OsStr) -> Self {
        match place.to_str().and_then(|text| Url::parse(text).ok()) {
            Some(url) if matches!(url.scheme(), "http" | "https") => Self::Site(url),
            url => Self::Folder(
                url.and_then(|url| url.to_file_path().ok()).unwrap_or_else(|| place.into()),
            ),
        }
    }

    /// Whether a file is under this folder. `real_path` must be canonical.
    pub fn covers_file(&self, real_path: &Path) -> bool {
        matches!(self, Self::Folder(folder) if folder.canonicalize().is_ok_and(|folder| real_path.starts_with(folder)))
    }

    /// Whether a URL has this site's origin, and a path that starts with all the segments of its
    /// path.
    pub fn covers_url(&self, url: &Url) -> bool {
        let Self::Site(site) = self else { return false };
        let rest = url.path().strip_prefix(site.path().trim_end_matches('/'));
        // Some servers decode `%2f` and `%5c` before they resolve `..`, which would let a URL
        // escape from the permitted path.
        let has_encoded_slash = |rest: &str| {
            ["%2f", "%5c"].iter().any(|slash| rest.to_ascii_lowercase().contains(slash))
        };
        url.origin() == site.origin()
            && rest.is_some_and(|rest| {
                (rest.is_empty() || rest.starts_with('/'))
                    && (site.path() == "/" || !has_encoded_slash(rest))
            })
    }
}
