//! Properties of the whole schema, on seeded random configurations drawn from its declarations.

use bgp_wire::Family;
use fastrand::Rng;
use rpl::DefinitionKind;

use super::{Mode, Opens, root};
use crate::syntax::{Kind, Token};
use crate::{Context, Document, Management, Options, load};

const SEEDS: u64 = 300;

/// From few values, so that two configurations have much in common.
fn value(kind: Kind, rng: &mut Rng) -> String {
    let n = rng.u8(1..4);
    let mut pick = |choices: &[&str]| choices[rng.usize(..choices.len())].to_owned();
    match kind {
        Kind::Number { min, max } => pick(&[&min.to_string(), &max.to_string()]),
        Kind::Asn => pick(&["64496", "1.10"]),
        Kind::Address(Some(Family::Ipv6Unicast)) => format!("2001:DB8::{n}"),
        Kind::Address(_) => format!("192.0.2.{n}"),
        Kind::Prefix(Some(Family::Ipv6Unicast)) => format!("2001:db8:{n}::/48"),
        Kind::Prefix(None) => pick(&["10.0.0.0/8", "2001:db8::/32"]),
        Kind::Prefix(_) => pick(&["10.0.0.0/8", "10.1.0.0 255.255.0.0"]),
        Kind::Host(Family::Ipv4Unicast) => format!("10.0.0.{n}{}", pick(&["/24", " 255.0.0.0"])),
        Kind::Host(_) => format!("2001:db8::{n}/64"),
        Kind::Community => pick(&["64496:7", "192.0.2.1:7"]),
        Kind::Interface => pick(&["eth0", "lo", "lo1", "Null0", "gi0/0/0/1", "Gi0-0-0-1", "te0"]),
        Kind::Name | Kind::Policy | Kind::Vrf => format!("NAME-{n}"),
        Kind::Text => pick(&["a  b", "! no comment", "é | \"#\"?", "end"]),
        Kind::Banner => pick(&["^C\nend\n\n! no\n^C", "# one line #", "\x03a\nb\x03"]),
        Kind::Moment => pick(&["00:00:00 january 01 2020", "23:59:59 29 Feb 2028"]),
        Kind::ClearKey => pick(&["two words", "!"]),
        Kind::EncryptedKey => pick(&["02050d480809", "5200"]),
        Kind::Password => format!("9 $9$salt${}", n.to_string().repeat(43)),
        Kind::PublicKey => {
            format!("ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIA{}", n.to_string().repeat(42))
        }
    }
}

fn write_block(mode: &Mode, depth: usize, rng: &mut Rng, text: &mut String) {
    // Without a bound, the blocks within blocks would come to many thousands of lines.
    for _ in 0..rng.usize(..(2 * mode.commands.len() + 2).min(64 >> depth)) {
        let command = &mode.commands[rng.usize(..mode.commands.len())];
        let form = &command.pattern.forms[rng.usize(..command.pattern.forms.len())];
        let words = form.iter().map(|token| match *token {
            Token::Keyword { typed, .. } => typed.to_owned(),
            Token::Value { kind, .. } => value(kind, rng),
        });
        *text += &format!("{:depth$}{}\n", "", words.collect::<Vec<_>>().join(" "));
        match &command.opens {
            Opens::Nothing | Opens::Banner => {}
            Opens::Mode(inner) => write_block(inner, depth + 1, rng, text),
            Opens::LazyMode(inner) => write_block(inner, depth + 1, rng, text),
            Opens::Definition(kind) => {
                let pass = *kind == DefinitionKind::RoutePolicy && rng.bool();
                *text += &format!("{}{}\n", if pass { "pass\n" } else { "" }, kind.terminator());
            }
        }
    }
}

fn random_text(rng: &mut Rng) -> String {
    let mut text = String::new();
    write_block(root(), 0, rng, &mut text);
    text
}

fn parse(text: &str) -> Document {
    Document::from_text(text).unwrap_or_else(|error| panic!("{error} in\n{text}"))
}

#[test]
fn printing_then_parsing_is_the_identity() {
    for seed in 0..SEEDS {
        let document = parse(&random_text(&mut Rng::with_seed(seed)));
        let text = document.to_string();
        assert!(parse(&text) == document, "seed {seed}");
        assert_eq!(Management::from_text(&text), Ok(document.management()), "seed {seed}");
        let flat: String = text.lines().flat_map(|line| [line.trim_start(), "\n"]).collect();
        assert_eq!(parse(&flat).to_string(), text, "seed {seed}");
        assert_eq!(parse(&document.formal().to_string()).to_string(), text, "seed {seed}");
    }
}

#[test]
fn a_diff_leads_from_one_configuration_to_the_other() {
    for seed in 0..SEEDS {
        let mut rng = Rng::with_seed(seed);
        let [from, to] = [(); 2].map(|()| parse(&random_text(&mut rng)));
        let reached = parse(&format!("{from}{}", from.diff(&to)));
        assert_eq!(reached.to_string(), to.to_string(), "seed {seed}");
        assert_eq!(to.diff(&to), "");
    }
}

#[test]
fn the_diffs_back_restore_each_text_exactly() {
    for seed in 0..SEEDS / 4 {
        let mut rng = Rng::with_seed(seed);
        let mut history = vec![Document::default().to_string()];
        for _ in 0..3 {
            let edited = history[history.len() - 1].clone() + &random_text(&mut rng);
            history.push(parse(&edited).to_string());
        }
        let mut running = parse(&history[3]);
        for text in history.iter().rev() {
            let undoing = running.diff(&parse(text));
            running.merge(undoing.as_bytes(), Options::default()).unwrap();
            assert_eq!(running.to_string(), *text, "seed {seed}");
        }
    }
}

#[test]
fn garbage_never_panics() {
    for seed in 0..SEEDS {
        let mut rng = Rng::with_seed(seed);
        let mut bytes = random_text(&mut rng).into_bytes();
        let _verdict = load(&bytes, Options::default());
        for _ in 0..bytes.len() / 20 {
            let (at, other) = (rng.usize(..bytes.len()), rng.usize(..bytes.len()));
            bytes[at] = if rng.bool() { rng.u8(..) } else { bytes[other] };
        }
        let _verdict = load(&bytes, Options { skip_unsupported: rng.bool() });
        let mut context = Context::default();
        for line in String::from_utf8_lossy(&bytes).lines() {
            context.hints(line, "");
            if let Err(rejection) = context.enter(line) {
                assert!(line.is_char_boundary(rejection.mismatch.offset), "seed {seed}");
            }
        }
    }
}
