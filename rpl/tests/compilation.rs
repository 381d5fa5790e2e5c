//! What the compiler refuses, how it says so, and what it knows of a compiled policy.

mod common;

use std::sync::Arc;

use common::{compile, library};
use rpl::AttachPoint::*;
use rpl::ErrorKind::{self, *};

#[test]
fn errors_name_the_fault_and_its_place() {
    let cases: &[(&str, ErrorKind, usize, &str)] = &[
        ("frobnicate", Syntax, 1, "Expected a statement, but found 'frobnicate'."),
        ("set origin best", Syntax, 12, "Expected 'egp', 'igp' or 'incomplete'"),
        ("if med eq 1 pass endif", Syntax, 13, "Expected 'then'"),
        ("if destination in () then pass endif", Syntax, 20, "Expected an element"),
        ("set community (1:1, # no", Syntax, 21, "found a remark"),
        ("replace as-path '7", Syntax, 17, "not closed"),
        ("set weight 65536", Invalid, 12, "from 0 to 65535"),
        ("set community (1:*)", Invalid, 16, "cannot be set"),
        ("set community (65536)", Invalid, 16, "not a community"),
        ("set extcommunity rt (65536:65536)", Invalid, 22, "from 0 to 65535"),
        ("delete community in (1:[5..2])", Invalid, 22, "ends below its start"),
        (
            "if destination in (172.16.0.0/12 le 8) then pass endif",
            Invalid,
            20,
            "below the minimum",
        ),
        ("if destination in (10.0.0.0/33) then pass endif", Invalid, 20, "from 0 to 32"),
        ("if destination in (10.0.0.0 ge 8) then pass endif", Invalid, 20, "need a prefix length"),
        ("if as-path in (ios-regex '(1') then pass endif", Invalid, 16, "regular expression"),
        ("set dampening halflife 46", Invalid, 15, "from 1 to 45"),
        ("apply P", Invalid, 7, "Policy [P] applies itself: P -> P."),
        ("apply Q*(1)", Invalid, 7, "no arguments"),
        ("set med $nobody", Undefined, 9, "'$nobody'"),
        ("done apply MISSING", Undefined, 12, "Policy [MISSING] must be defined"),
        ("if destination in NONE then pass endif", Undefined, 19, "prefix-set [NONE]"),
        ("set dampening suppress 500 others default", Invalid, 15, "above the suppress penalty"),
        (
            "if validation-state is valid then set next-hop self endif",
            Illegal,
            35,
            "'set-self' is not a valid operator",
        ),
    ];
    for &(body, kind, column, message) in cases {
        let error = compile(body, "", NeighborIn).expect_err(body);
        let position = error.position.map(|at| (at.line, at.column));
        assert_eq!((error.kind, position), (kind, Some((2, column))), "{body}: {error}");
        assert!(error.message.contains(message), "{body}: {error}");
    }
}

#[test]
fn a_missing_feature_is_named() {
    let error = compile("set traffic-index 1", "", TablePolicy).unwrap_err();
    assert!(error.kind == Unsupported && error.message.contains("policy accounting"), "{error}");
}

#[test]
fn refusals_use_the_words_of_xr() {
    assert_eq!(
        library("").unwrap().compile("P", NeighborIn).unwrap_err().to_string(),
        "Could not find entry in list: Policy [P] must be defined before it can be attached."
    );
    assert_eq!(
        compile("set level level-1", "", NeighborIn).unwrap_err().message,
        "Policy [P] uses the 'level' attribute. There is no 'level' attribute at the bgp \
         neighbor-in-dflt attach point."
    );
    assert_eq!(
        compile("apply C", "route-policy C set weight 5 end-policy", NeighborOut)
            .unwrap_err()
            .to_string(),
        "Policy [P] uses 'assign weight'. 'set' is not a valid operator for the 'weight' attribute \
         at the bgp neighbor-out-dflt attach point. (line 4, column 16) It is legal at: neighbor-in, \
         network, redistribute, aggregation, vrf-import, vrf-export. Applied through P -> C."
    );
}

#[test]
fn definition_checks_calls_but_not_references() {
    assert!(
        library("route-policy A apply MISSING set level level-1 set weight $w end-policy").is_ok()
    );
    let error = |text| library(text).unwrap_err().message;
    assert!(
        error("route-policy A apply B end-policy\nroute-policy B apply A* end-policy")
            .contains("A -> B -> A")
    );
    assert!(
        error("route-policy A apply B(1) end-policy\nroute-policy B end-policy")
            .contains("takes 0")
    );
    assert!(error("prefix-set S\n1.0.0.0/8\n2.0.0.0/8\nend-set").contains("Expected ','"));
}

#[test]
fn attachment_checks_arguments_and_sets() {
    let library = library(
        "route-policy W($w) set weight $w end-policy
route-policy C($set) set community $set end-policy
community-set WILD 1:* end-set
community-set PEER peeras:1 end-set",
    )
    .unwrap();
    let kind = |call, point| library.compile(call, point).err().map(|error| error.kind);
    assert_eq!(kind("W( 5 )", NeighborIn), None);
    assert_eq!(kind("W(70000)", NeighborIn), Some(Invalid));
    assert_eq!(kind("W", NeighborIn), Some(Invalid));
    assert_eq!(kind("W(5) in", NeighborIn), Some(Syntax));
    assert_eq!(kind("C(WILD)", NeighborIn), Some(Invalid));
    assert_eq!(kind("C(PEER)", NeighborIn), None);
    assert_eq!(kind("C(PEER)", Network), Some(Illegal));
}

#[test]
fn nesting_and_expansion_are_bounded() {
    let chain = |links: usize, body: &str| -> String {
        let link = |n| {
            format!(
                "route-policy L{n}($a) {} end-policy\n",
                body.replace('N', &format!("L{}", n + 1))
            )
        };
        (0..links).map(link).chain([format!("route-policy L{links}($a) pass end-policy")]).collect()
    };
    let cases = [
        ("if med eq 1 then ".repeat(10_000), String::new()),
        (format!("if {}", "(".repeat(10_000)), String::new()),
        (format!("if {} then pass endif", ["apply L0(1)"; 64].join(" or ")), chain(0, "")),
        ("apply L0(1)".into(), chain(10_000, "apply N($a)")),
        ("apply L0(1)".into(), chain(100, "if apply N($a) then pass endif")),
        ("apply L0(1)".into(), chain(60, "apply N($a) apply N($a)")),
        ("apply L0(1)".into(), chain(60, "apply N($a$a)")),
    ];
    for (body, others) in cases {
        assert_eq!(compile(&body, &others, NeighborIn).unwrap_err().kind, TooLarge, "{body:.40}");
    }
}

#[test]
fn fingerprints_follow_meaning() {
    let test = |set: &str, others| {
        compile(&format!("if destination in {set} then set med 1 endif"), others, NeighborIn)
            .unwrap()
    };
    let inline = test("(10.0.0.0/8, 11.0.0.0/8)", "");
    assert_eq!(inline, test("S", "prefix-set S\n# why\n11.0.0.0/8 eq 8, 10.0.0.0/8 end-set"));
    assert_ne!(inline, test("S", "prefix-set S 10.0.0.0/8, 12.0.0.0/8 end-set"));

    let policy =
        |body| compile(body, "route-policy M($m) set med $m end-policy", NeighborIn).unwrap();
    assert_eq!(policy("apply M(1)"), policy("# remark\nset med 1"));
    assert_ne!(policy("apply M(1)"), policy("apply M(2)"));
    assert_ne!(policy("set extcommunity rt (1:1)"), policy("set extcommunity soo (1:1)"));
}

#[test]
fn a_policy_knows_what_it_reads() {
    let traits = |body| {
        let policy = compile(body, "", NeighborIn).unwrap();
        (policy.passes_unchanged(), policy.reads_prefix(), policy.reads_peer())
    };
    assert_eq!(traits("pass"), (true, false, false));
    assert_eq!(traits("done drop"), (true, false, false));
    assert_eq!(traits(""), (false, false, false));
    assert_eq!(traits("pass set med 1"), (false, false, false));
    assert_eq!(traits("pass if destination in (::/0) then drop endif"), (false, true, false));
    assert_eq!(traits("set next-hop peer-address"), (false, false, true));
    assert_eq!(traits("delete community in (peeras:*)"), (false, false, true));
}

#[test]
fn a_call_is_compiled_once() {
    let library = library("route-policy P($m) set med $m end-policy").unwrap();
    let [first, second] = [(); 2].map(|()| library.compile("P(1)", NeighborIn).unwrap());
    assert!(Arc::ptr_eq(&first, &second));
    assert_eq!(first.call(), "P(1)");
}
