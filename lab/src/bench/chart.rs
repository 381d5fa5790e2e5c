//! The results as an SVG bar chart: a group of bars for each workload, on a scale of its own.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use super::Contender;
use super::report::by_subject;
use super::row::Row;
use crate::text::grouped;

const WIDTH: usize = 760;
const MARGIN: usize = 16;
const LINE: usize = 20;
const BARS_START: usize = 200;
const LONGEST_BAR: f64 = 390.0;

pub(super) fn write(file: &Path, rows: &[Row]) -> Result<()> {
    fs::write(file, draw(rows)).with_context(|| format!("cannot write {}", file.display()))
}

fn draw(rows: &[Row]) -> String {
    let (mut body, mut y) = (String::new(), MARGIN);
    for rows in by_subject(rows) {
        y += LINE;
        body += &text(MARGIN, y, r#" font-weight="bold""#, &rows[0].subject.to_string());
        let longest =
            rows.iter().map(|row| row.median.headline().value()).fold(f64::MIN_POSITIVE, f64::max);
        for row in rows {
            y += LINE;
            body += &bar(row, y, longest);
        }
        y += LINE / 2;
    }
    y += LINE;
    body +=
        &text(MARGIN, y, r##" fill="#555""##, "Shorter is better. Each group has its own scale.");
    let height = y + MARGIN;
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13">
<title>Results of holdfast bench</title>
<rect width="100%" height="100%" fill="white"/>
{body}</svg>
"#
    )
}

/// With its router before it and its figures after it, on the baseline `y`.
fn bar(row: &Row, y: usize, longest: f64) -> String {
    let (router, colour) = match row.router {
        Contender::Holdfast => ("Holdfast".to_owned(), "#1f5fa8"),
        Contender::HoldfastNoNsr => ("Holdfast, nsr disable".to_owned(), "#8fb8e6"),
        Contender::Bird => (format!("BIRD {}", row.version), "#777"),
        Contender::Frr => (format!("FRR {}", row.version), "#aaa"),
    };
    let headline = row.median.headline();
    let length = (headline.value() / longest * LONGEST_BAR).clamp(1.0, LONGEST_BAR) as usize;
    let figures = format!("{headline}, {} MB", grouped(row.median.pss_megabytes.round() as usize));
    let top = y - 12;
    text(BARS_START - 8, y, r#" text-anchor="end""#, &router)
        + &format!(
            "<rect x=\"{BARS_START}\" y=\"{top}\" width=\"{length}\" height=\"15\" fill=\"{colour}\"/>\n"
        )
        + &text(BARS_START + length + 6, y, "", &figures)
}

fn text(x: usize, y: usize, attributes: &str, words: &str) -> String {
    let words = words.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    format!("<text x=\"{x}\" y=\"{y}\"{attributes}>{words}</text>\n")
}
