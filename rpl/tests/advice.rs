//! What a library tells about its text: quotes in errors, warnings, uses and explanations.

mod common;

use common::library;
use rpl::AttachPoint::*;
use rpl::{Definition, Library, Trial};

#[test]
fn an_error_quotes_the_definition_that_it_lies_in() {
    let text =
        "route-policy P\n  apply C\nend-policy\nroute-policy C\n\tpass set weight 5\nend-policy
community-set S\n  1:1,\n  1:$nobody\nend-set\nroute-policy Q\n  set community S\nend-policy";
    let quoted = |call| {
        let error = library(text).unwrap().compile(call, NeighborOut).unwrap_err();
        let quote = error.quote.as_ref().unwrap();
        format!("{:?}, {} of {}\n{quote}", error.line(), quote.line, quote.heading)
    };
    assert_eq!(quoted("P"), "Some(5), 2 of route-policy C\n pass set weight 5\n      ^");
    assert_eq!(quoted("Q"), "Some(9), 3 of community-set S\n  1:$nobody\n  ^");

    let long = format!("route-policy P {}oops end-policy", "pass ".repeat(1000));
    let quote = Definition::parse(&long, 7).unwrap_err().quote.unwrap().to_string();
    let (line, caret) = quote.split_once('\n').unwrap();
    assert_eq!((line.find("oops"), caret.find('^')), (Some(80), Some(80)));
}

#[test]
fn a_definition_that_has_moved_is_reused_with_its_new_lines() {
    let text = "route-policy P\n  set weight 5\nend-policy";
    let old = Definition::parse(text, 1).unwrap();
    assert!(old.again(&text.replace('5', "6"), 1).is_none());
    let library = Library::new(old.again(text, 40)).unwrap();
    assert_eq!(library.compile("P", NeighborOut).unwrap_err().line(), Some(41));
}

#[test]
fn warnings_name_what_can_hardly_be_meant() {
    let others = "route-policy STOP done end-policy
route-policy GUARD if med eq 1 then drop endif end-policy
route-policy EDIT set med 1 end-policy
route-policy USER apply GUARD pass end-policy";
    let cases = [
        ("drop", ""),
        ("if med eq 1 then set med 2 elseif med eq 2 then drop endif", ""),
        ("if med eq 1 then set med 2 done endif if med eq 2 then pass endif", ""),
        ("if apply STOP then drop endif pass", ""),
        ("apply MISSING", ""),
        ("done\n# why", ""),
        ("done\npass pass", "3: This statement is unreachable"),
        ("if med eq 1 then drop else done endif\npass", "3: This statement is unreachable"),
        ("apply STOP\npass", "3: This statement is unreachable"),
        ("", "1: route-policy P passes nothing"),
        ("apply GUARD", "1: route-policy P passes nothing"),
        ("set med 1 drop", "1: route-policy P passes nothing"),
        ("set med 1\nif med eq 1 then drop endif", "3: This tests 'med', which was set earlier"),
        ("apply EDIT\nif not med eq 1 then drop endif", "3: This tests 'med'"),
        ("set med 1\napply GUARD", "3: route-policy GUARD tests 'med'"),
    ];
    for (body, expected) in cases {
        let library = library(&format!("route-policy P\n{body}\nend-policy\n{others}")).unwrap();
        let warnings = library.warnings(&["P"]);
        let said: String =
            warnings.iter().map(|it| format!("{}: {}", it.line().unwrap(), it.message)).collect();
        assert_eq!(warnings.len(), usize::from(!expected.is_empty()), "{body}: {said}");
        assert!(said.starts_with(expected), "{body}: {said}");
    }
}

const LINKED: &str = "policy-global tags 'GLOBAL' end-global
prefix-set GIVEN end-set
prefix-set PASSED end-set
prefix-set IDLE end-set
community-set GLOBAL end-set
community-set GIVEN end-set
route-policy ONLY($set) if destination in $set then set community $tags endif end-policy
route-policy TOP apply ONLY(PASSED) apply MISSING end-policy";

#[test]
fn sets_are_followed_through_arguments_and_variables() {
    let library = library(LINKED).unwrap();
    let unused: Vec<_> =
        library.warnings(&["ONLY(GIVEN)"]).into_iter().map(|it| it.message).collect();
    assert_eq!(
        unused,
        [
            "prefix-set IDLE is not used by any policy.",
            "community-set GIVEN is not used by any policy."
        ]
    );
    let uses = library.uses(library.definitions().last().unwrap());
    assert_eq!(
        uses.iter().map(|(id, direct)| format!("{id} {direct}")).collect::<Vec<_>>(),
        [
            "prefix-set PASSED false",
            "community-set GLOBAL false",
            "route-policy MISSING true",
            "route-policy ONLY true"
        ]
    );
}

#[test]
fn an_explanation_has_each_line_that_ran() {
    let text = "route-policy C\n  set weight 7\nend-policy\nroute-policy P
  if med eq 1 then\n    drop\n  elseif apply C then\n    # why\n    done\n  endif\n  drop\nend-policy";
    let explainer = library(text).unwrap().explainer("P", NeighborIn).unwrap();
    let trial: Trial = r#"{"prefix":"::/0"}"#.parse().unwrap();
    let result = trial.explain(&explainer, common::context());
    assert_eq!(result["route"]["weight"], 7);
    assert_eq!(
        result["explain"],
        serde_json::json!([
            { "policy": "P", "line": 5, "text": "if med eq 1 then", "holds": false },
            { "policy": "C", "line": 2, "text": "set weight 7" },
            { "policy": "P", "line": 7, "text": "elseif apply C then", "holds": true },
            { "policy": "P", "line": 9, "text": "done" },
        ])
    );
}
