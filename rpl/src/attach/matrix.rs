//! The table of what is legal where, as the manual prints it.

use super::AttachPoint::{self, *};
use crate::operation::{Attribute, Operator};
use crate::unsupported::missing_feature;

/// The points in most use. The rest share a last column.
const COLUMNS: [AttachPoint; 9] = [
    NeighborIn,
    NeighborOut,
    Network,
    Redistribute,
    DefaultOriginate,
    TablePolicy,
    NextHop,
    Show,
    Debug,
];

/// Operators of one attribute that fare alike.
struct Row {
    operators: Vec<Operator>,
    points: Vec<AttachPoint>,
    missing: Option<&'static str>,
}

/// A Markdown table.
pub fn matrix() -> String {
    let titles = COLUMNS.map(AttachPoint::name).join(" | ");
    let rule = ":-:|".repeat(COLUMNS.len());
    let mut text =
        format!("| Attribute | Operators | {titles} | Also legal at | Refused for lack of |\n");
    text += &format!("|---|---|{rule}---|---|\n");
    for &attribute in Attribute::ALL {
        text.extend(rows(attribute).iter().map(|row| row.line(attribute)));
    }
    text
}

fn rows(attribute: Attribute) -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    for &operator in Operator::ALL {
        let points = AttachPoint::ALL.iter().copied().filter(|it| it.allows(attribute, operator));
        let (points, missing) = (points.collect::<Vec<_>>(), missing_feature(attribute, operator));
        match rows.iter_mut().find(|row| row.points == points && row.missing == missing) {
            Some(row) => row.operators.push(operator),
            None if points.is_empty() => {}
            None => rows.push(Row { operators: vec![operator], points, missing }),
        }
    }
    rows
}

impl Row {
    fn line(&self, attribute: Attribute) -> String {
        let operators: Vec<_> = self.operators.iter().map(|it| it.name()).collect();
        let marks = COLUMNS.map(|point| if self.points.contains(&point) { "x" } else { "" });
        let others = self.points.iter().filter(|point| !COLUMNS.contains(point));
        format!(
            "| `{attribute}` | {} | {} | {} | {} |\n",
            operators.join(", "),
            marks.join(" | "),
            others.map(|point| point.name()).collect::<Vec<_>>().join(", "),
            self.missing.unwrap_or_default(),
        )
    }
}
