//! Tries every operation at every attach point, against the reference table.

mod common;

use std::collections::BTreeSet;

use rpl::{AttachPoint, ErrorKind};

/// A value or set that suits the reference's attribute.
fn operand(attribute: &str, operator: &str) -> &'static str {
    match (attribute, operator) {
        ("next-hop", "set") => "192.0.2.1",
        ("destination" | "next-hop" | "source" | "rib-has-route" | "orf-prefix", _) => "(::/0)",
        ("as-path", "in") => "(ios-regex '1')",
        ("as-path", "length" | "unique-length") => "eq 1",
        ("as-path", _) => "'1'",
        ("community-peeras", _) => "(peeras:1)",
        ("large-community", _) => "(1:1:1)",
        ("extcommunity-cost", _) => "(igp:1:1)",
        ("extcommunity-color", _) | ("tag", "in") => "(1)",
        ("community" | "rd", _) => "(1:1)",
        _ if attribute.starts_with("extcommunity") => "(1:1)",
        ("protocol", "in") => "(static)",
        ("protocol", _) => "static",
        ("origin", _) => "igp",
        ("path-type", _) => "ebgp",
        ("route-type", _) => "local",
        ("validation-state", _) => "valid",
        ("dampening", _) => "halflife 5 others default",
        ("path-selection", _) => "all advertise",
        ("label-mode", _) => "per-vrf",
        ("level", _) => "level-2",
        ("metric-type", _) => "type-1",
        _ => "1",
    }
}

fn statement(attribute: &str, operator: &str, is_test: bool) -> String {
    let value = operand(attribute, operator);
    let name = (attribute.replace("-peeras", "").replace("as-path-", "as-path "))
        .replace("extcommunity-", "extcommunity ")
        .replace("orf-", "orf ");
    match operator {
        "route-aggregated" | "route-has-label" => format!("if {operator} then pass endif"),
        "is-local" | "is-empty" => format!("if {name} {operator} then pass endif"),
        _ if is_test => format!("if {name} {operator} {value} then pass endif"),
        "set" => format!("set {name} {value}"),
        "set-additive" => format!("set {name} {value} additive"),
        "set-plus" => format!("set {name} +1"),
        "set-minus" => format!("set {name} -1"),
        "set-multiply" => format!("set {name} *1"),
        "delete-in" => format!("delete {name} in {value}"),
        "delete-not-in" => format!("delete {name} not in {value}"),
        "delete-all" => format!("delete {name} all"),
        "prepend" => "prepend as-path 1".into(),
        "prepend-most-recent" => "prepend as-path most-recent".into(),
        "remove-private-as" => "remove as-path private-as".into(),
        "replace" => "replace as-path '1'".into(),
        "suppress-route" | "unsuppress-route" => operator.into(),
        _ => format!("set {name} {}", operator.strip_prefix("set-").unwrap()),
    }
}

#[test]
fn legality_agrees_with_the_reference() {
    let Some(path) = common::shared("attach-points.tsv") else { return };
    let table = std::fs::read_to_string(path).unwrap();
    let (mut legal, mut attributes, mut all_operators) =
        (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    for row in table.lines().skip(1).map(|row| row.split('\t').collect::<Vec<_>>()) {
        let point: AttachPoint = row[0].parse().unwrap();
        for (operators, is_test) in [(row[2], true), (row[3], false)] {
            let operators = operators.split(' ').filter(|operator| *operator != "-");
            // `peeras` is an operand, and is tried only with the operators that the reference
            // lists.
            attributes.insert(row[1].trim_end_matches("-peeras"));
            all_operators.extend(operators.clone().map(|operator| (operator, is_test)));
            legal.extend(operators.map(|operator| (point, statement(row[1], operator, is_test))));
        }
    }
    // Conditional advertisement is our addition.
    legal.insert((AttachPoint::NeighborOut, statement("rib-has-route", "in", true)));
    // Each operator on each attribute. Most of these are not even in the language.
    let with_each = |attribute| {
        all_operators.iter().map(move |&(it, is_test)| statement(attribute, it, is_test))
    };
    let statements: BTreeSet<String> = attributes
        .into_iter()
        .flat_map(with_each)
        .chain(legal.iter().map(|(_, it)| it.clone()))
        .collect();
    assert!(legal.len() > 500 && statements.len() > 1000);
    for statement in &statements {
        for &point in AttachPoint::ALL {
            let accepted = match common::compile(statement, "", point) {
                Ok(_) => true,
                Err(error) if error.kind == ErrorKind::Unsupported => true,
                Err(error) => {
                    let is_legal_elsewhere =
                        AttachPoint::ALL.iter().any(|&it| legal.contains(&(it, statement.clone())));
                    assert!(
                        error.kind == ErrorKind::Illegal || !is_legal_elsewhere,
                        "{statement}: {error}"
                    );
                    false
                }
            };
            assert_eq!(
                accepted,
                legal.contains(&(point, statement.clone())),
                "{statement} at {point}"
            );
        }
    }
}

#[test]
fn the_manual_has_the_current_matrix() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/attach-points.md");
    let manual = std::fs::read_to_string(path).unwrap();
    let (prose, _) = manual.split_once("| Attribute |").unwrap();
    let current = format!("{prose}{}", rpl::matrix());
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, current).unwrap();
    } else {
        assert!(manual == current, "stale: run UPDATE_DOCS=1 cargo test -p rpl");
    }
}
