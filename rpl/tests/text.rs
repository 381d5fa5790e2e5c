//! Printing, and parsing what should never have been written.

mod common;

use rpl::{AttachPoint, Definition, DefinitionKind, Error, ErrorKind, Library, SetKind, Trial};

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

#[test]
fn keywords_may_be_in_upper_case_but_names_keep_theirs() {
    let loud = "ROUTE-POLICY Pass($Med) IF NOT DESTINATION IN All OR Origin IS IGP AND AS-PATH IN \
        (IOS-REGEX '[^A]', LENGTH GE 3 ALL) THEN SET MED $Med APPLY Drop ELSEIF NEXT-HOP IN \
        (2001:DB8::/32 LE 128) THEN DELETE COMMUNITY ALL ELSE SET COMMUNITY \
        (PEERAS:$Med, NO-EXPORT, local-AS) ADDITIVE ENDIF DONE END-POLICY";
    let tidy = "route-policy Pass($Med)
  if not destination in All or origin is igp and as-path in (ios-regex '[^A]', length ge 3 all) then
    set med $Med
    apply Drop
  elseif next-hop in (2001:DB8::/32 le 128) then
    delete community all
  else
    set community (peeras:$Med, no-export, local-AS) additive
  endif
  done
end-policy";
    assert_eq!(Definition::parse(loud, 1).unwrap().to_string(), tidy);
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
fn real_configurations_compile_and_print_back() {
    /// An address mangled by an anonymiser, and a guide's ellipsis.
    const DAMAGE: [&str; 2] = [":cd00.0.0.0", "......"];
    /// They can be defined but not attached: for mixing the actions of several protocols, naming a
    /// variable that does not exist, setting wildcards, or using what no attach point takes.
    const UNFIT: [&str; 7] = [
        "perfsonar_andsn_ipv4",
        "implicit-actions",
        "doodlepop",
        "rp1",
        "setmixed",
        "setmixedadditive",
        "USE_MLDP",
    ];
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
        for definition in &definitions {
            match compile_somewhere(definition, &definitions) {
                Ok(()) => compiled += 1,
                Err(error) => assert!(UNFIT.contains(&definition.name()), "{file:?}: {error}"),
            }
        }
    }
    assert!(compiled >= 160, "only {compiled} policies and sets were compiled");
}

/// A set is compiled through a policy that tests it, and a policy with a 1 for each argument.
/// What it lacks is supplied, empty: many of these files are only extracts.
fn compile_somewhere(definition: &Definition, file: &[Definition]) -> Result<(), Error> {
    let name = definition.name();
    let statement = match definition.kind() {
        DefinitionKind::PolicyGlobal => return Ok(()),
        DefinitionKind::Set(kind) => use_of(kind, name),
        DefinitionKind::RoutePolicy => {
            let text = definition.to_string();
            match text.lines().next().unwrap().matches('$').count() {
                0 => format!("apply {name}"),
                count => format!("apply {name}({})", vec!["1"; count].join(", ")),
            }
        }
    };
    let root = Definition::parse(&format!("route-policy ROOT {statement} end-policy"), 1)?;
    let mut all = [file, std::slice::from_ref(&root)].concat();
    let library = Library::new(all.clone())?;
    for id in library.uses(&root).into_keys().filter(|id| library.get(id).is_none()) {
        all.push(Definition::parse(&format!("{id} {}", id.kind.terminator()), 1)?);
    }
    let library = Library::new(all)?;
    let faults = AttachPoint::ALL.iter().map(|&point| library.compile("ROOT", point).err());
    // A missing feature is reported only of a policy that has compiled.
    let faults = faults.map(|fault| fault.filter(|it| it.kind != ErrorKind::Unsupported));
    faults.collect::<Option<Vec<_>>>().map_or(Ok(()), |mut all| Err(all.remove(0)))
}

fn use_of(kind: SetKind, name: &str) -> String {
    let test = match kind {
        SetKind::Opaque => return format!("set extcommunity color {name}"),
        SetKind::Cost => return format!("set extcommunity cost {name}"),
        SetKind::Bandwidth => return format!("delete extcommunity bandwidth in {name}"),
        SetKind::RouteTarget => "extcommunity rt matches-any",
        SetKind::SiteOfOrigin => "extcommunity soo matches-any",
        SetKind::Rd => "rd in",
        SetKind::Tag => "tag in",
        SetKind::Prefix => "destination in",
        SetKind::As => "as-path originates-from",
        SetKind::AsPath => "as-path in",
        SetKind::Community => "community matches-any",
        SetKind::LargeCommunity => "large-community matches-any",
    };
    format!("if {test} {name} then pass endif")
}

/// The text without its blanks and `!` comments.
fn substance(text: &str) -> String {
    text.lines()
        .filter(|line| !line.trim_start().starts_with('!'))
        .flat_map(str::split_whitespace)
        .collect()
}
