//! Printing, and parsing what should never have been written.

mod common;

use rpl::{AttachPoint, Definition, Library, Trial};

const CANONICAL: &str = r"policy-global
  # who we are
  asn '64500',
  list '1 2'
end-global
prefix-set BOGONS
  # private
  10.0.0.0/8 le 32,
  2001:db8::/32 ge 48 le 64,
  10.0.7.0 0.255.0.255
  # the end
end-set
as-path-set PATHS
  ios-regex '^(_[0-9]+)*_(7|8)$',
  neighbor-is '1 [2..3]' exact,
  length ge 5 all
end-set
extcommunity-set rt TARGETS
  1.2:3,
  192.0.2.0/24:*
end-set
community-set NONE
end-set
route-policy CHILD($a, $b)
  set community ($asn:$a, no-export) additive
  set med +$b
  replace as-path '$list'
end-policy
route-policy P
  # first, don't leak
  if destination in BOGONS or not (as-path in PATHS and as-path length le 3) then
    drop
  elseif apply CHILD(1, 2) and extcommunity rt matches-any TARGETS then
    if community matches-every (1:[1..9], ios-regex '_2:.*') then
      delete large-community not in (peeras:*:1)
      done
    endif
  else
    prepend as-path most-recent 2
    apply EXTRA*
  endif
  pass
end-policy
route-policy OTHERS
  set dampening halflife 5 others default
  set path-selection backup 1 install
  set traffic-index ignore
end-policy";

#[test]
fn canonical_text_prints_back_as_it_is() {
    for (line, block) in common::blocks(CANONICAL) {
        assert_eq!(Definition::parse(&block, line).unwrap().to_string(), block);
    }
}

#[test]
fn layout_and_comments_do_not_count() {
    let loose = "route-policy P ( $a )\r\n! gone\nif\tmed\neq 1 then set community ( 1:1 ,2:2 ) exit exit\n";
    let tidy =
        "route-policy P($a)\n  if med eq 1 then\n    set community (1:1, 2:2)\n  endif\nend-policy";
    let definition = Definition::parse(loose, 1).unwrap();
    assert_eq!(definition.to_string(), tidy);
    assert_eq!(definition, Definition::parse(tidy, 50).unwrap());
    assert_ne!(definition, Definition::parse(&tidy.replace("2:2", "2:3"), 1).unwrap());
}

/// Damages valid blocks. Whatever still parses must print back, compile or fail, and run.
#[test]
fn damaged_text_never_panics() {
    let blocks: Vec<String> = common::blocks(CANONICAL).into_iter().map(|block| block.1).collect();
    let valid: Vec<_> = blocks.iter().map(|block| Definition::parse(block, 1).unwrap()).collect();
    let trial: Trial =
        r#"{"prefix":"1.0.0.0/8","as_path":"1 {2,3}","communities":["1:2"]}"#.parse().unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut survivors = 0;
    for _ in 0..20_000 {
        let text = damage(&blocks[random.usize(..blocks.len())], &mut random);
        let Ok(definition) = Definition::parse(&text, 1) else { continue };
        survivors += 1;
        assert_eq!(
            Definition::parse(&definition.to_string(), 1).as_ref(),
            Ok(&definition),
            "{text}"
        );
        let library = Library::new(valid.iter().cloned().chain([definition]));
        if let Ok(policy) = library.and_then(|it| it.compile("P", AttachPoint::NeighborIn)) {
            trial.run(&policy, common::context());
        }
    }
    assert!(survivors > 1000, "only {survivors} damaged blocks reached the compiler");
}

fn damage(text: &str, random: &mut fastrand::Rng) -> String {
    let odd: Vec<char> = "$'()[]{}*+-.,:/\\^#!_|? \n\r\u{0}é\u{a0}09".chars().collect();
    let donor: Vec<char> = CANONICAL.chars().collect();
    let mut text: Vec<char> = text.chars().collect();
    for _ in 0..random.usize(1..4) {
        let start = random.usize(..=text.len());
        let end = text.len().min(start + random.usize(..4));
        let from = random.usize(..donor.len() - 20);
        let filler = match random.u8(..3) {
            0 => &donor[from..from + random.usize(..20)],
            1 => &odd[from % odd.len()..][..1],
            _ => &[],
        };
        text.splice(start..end, filler.iter().copied());
    }
    text.into_iter().collect()
}

#[test]
fn real_configurations_parse_and_print_back() {
    /// An address mangled by an anonymiser, and a guide's ellipsis.
    const DAMAGE: [&str; 2] = [":cd00.0.0.0", "......"];
    let Some(folder) = common::shared("data/xr-configs") else { return };
    let mut compiled = 0;
    for file in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let mut definitions = Vec::new();
        for (line, block) in common::blocks(&std::fs::read_to_string(&file).unwrap()) {
            let parsed = Definition::parse(&block, line);
            if DAMAGE.iter().any(|damage| block.contains(damage)) {
                assert!(parsed.is_err(), "{file:?}:{line}");
                continue;
            }
            let definition = parsed.unwrap_or_else(|error| panic!("{file:?}: {error}"));
            let printed = definition.to_string();
            assert_eq!(substance(&printed), substance(&block), "{file:?}:{line}");
            assert_eq!(Definition::parse(&printed, 1).as_ref(), Ok(&definition));
            definitions.push(definition);
        }
        // Many of these policies lack their sets or arguments, so only some can be attached.
        let library = Library::new(definitions.clone()).unwrap();
        let attaches =
            |name| AttachPoint::ALL.iter().any(|&point| library.compile(name, point).is_ok());
        compiled += definitions.iter().filter(|definition| attaches(definition.name())).count();
    }
    assert!(compiled >= 60, "only {compiled} policies can be attached");
}

/// The text without its blanks and `!` comments.
fn substance(text: &str) -> String {
    text.lines()
        .filter(|line| !line.trim_start().starts_with('!'))
        .flat_map(str::split_whitespace)
        .collect()
}
