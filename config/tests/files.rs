//! Files as people save them, and files with commands that we lack.

#[path = "files/flowspec.rs"]
mod flowspec;
#[path = "files/vpn.rs"]
mod vpn;

use std::fs;

use config::{Diagnostic, Document, Options, load};

const SAMPLE: &str = include_str!("sample.cfg");
const SKIP: Options = Options { skip_unsupported: true };

fn lines_of(diagnostics: &[Diagnostic]) -> Vec<usize> {
    diagnostics.iter().map(|it| it.line).collect()
}

/// The errors that remain although unsupported commands are skipped.
fn errors(text: &str) -> Vec<Diagnostic> {
    let diagnostics = load(text.as_bytes(), SKIP).unwrap_err().diagnostics;
    diagnostics.into_iter().filter(Diagnostic::is_error).collect()
}

#[test]
fn every_form_of_a_file_gives_the_same_configuration() {
    let each_line = |change: fn(&str) -> String| -> Vec<u8> {
        SAMPLE.lines().flat_map(|line| (change(line) + "\n").into_bytes()).collect()
    };
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let preamble = "RP/0/RP0/CPU0:edge#show run\nMon Dec 18 11:13:26.959 UTC\n\
                    Building configuration...\n!! Last change\n";
    let forms: [(&str, Vec<u8>); 16] = [
        ("clean", SAMPLE.into()),
        ("CRLF", SAMPLE.replace('\n', "\r\n").into()),
        ("CR", SAMPLE.replace('\n', "\r").into()),
        ("mark", format!("\u{FEFF}{SAMPLE}").into()),
        ("UTF-16LE", utf16(&format!("\u{FEFF}{SAMPLE}"), u16::to_le_bytes)),
        ("UTF-16BE", utf16(SAMPLE, u16::to_be_bytes)),
        ("Latin-1", SAMPLE.chars().map(|it| it as u8).collect()),
        ("tabs", SAMPLE.replace(' ', "\t").into()),
        ("flat", each_line(|line| line.trim().to_owned())),
        ("shifted", each_line(|line| format!("    {line}  "))),
        ("case", SAMPLE.replace("router bgp", "ROUTER Bgp").replace("Null", "null").into()),
        ("short", SAMPLE.replace("interface GigabitEthernet", "int gi ").into()),
        ("clear", SAMPLE.replace("encrypted 02050D480809", "clear cisco").into()),
        ("formal", Document::from_text(SAMPLE).unwrap().formal().to_string().into()),
        ("comments", SAMPLE.replace("\n!\n", "\n!! a remark\n\n! another\n").into()),
        ("pasted", format!("{preamble}{SAMPLE}\nRP/0/RP0/CPU0:edge#").into()),
    ];
    for (name, bytes) in forms {
        let loaded = load(&bytes, Options::default()).unwrap_or_else(|it| panic!("{name}: {it}"));
        assert_eq!(loaded.document.to_string(), SAMPLE, "{name}");
    }
}

#[test]
fn a_banner_is_kept_as_it_was_written() {
    let text =
        "banner motd \x03\r\n  hostname no\r\n\r\n!\r\n\x03\r\nbanner exec #Hi#\r\nhostname r1";
    let document = load(text.as_bytes(), Options::default()).unwrap().document;
    let printed = "hostname r1\nbanner exec #Hi#\nbanner motd ^C\n  hostname no\n\n!\n^C\nend\n";
    assert_eq!(document.to_string(), printed);
    assert!(document.banners().eq(["\n  hostname no\n\n!\n", "Hi"]));
    assert_eq!(lines_of(&errors("hostname r1\nbanner motd ^C\nno end")), [2]);
}

#[test]
fn exit_closes_one_block_however_it_is_indented() {
    for exit in ["exit", " exit"] {
        let text = format!("router bgp 1\n neighbor ::2\n  remote-as 1\n {exit}\n nsr\nexit\n");
        let printed = Document::from_text(&text).unwrap().to_string();
        assert_eq!(printed, "router bgp 1\n nsr\n neighbor ::2\n  remote-as 1\n !\n!\nend\n");
    }
}

#[test]
fn an_unsupported_block_is_skipped_with_all_that_is_in_it() {
    let text = "router ospf 1\n interface eth0\nbanner slip-ppp ^C\nhostname no\n^C\n\
                router bgp 1\n instance A\n  neighbor ::2\n   remote-as 2\n nsr disable\n\
                interface eth1.5\n encapsulation untagged\n ipv4 address 10.0.0.1/8\n";
    let loaded = load(text.as_bytes(), SKIP).unwrap();
    assert_eq!(loaded.document.to_string(), "router bgp 1\n nsr disable\n!\nend\n");
    assert_eq!(lines_of(&loaded.warnings), [1, 2, 3, 7, 8, 9, 12]);
    let strict = load(text.as_bytes(), Options::default()).unwrap_err().diagnostics;
    assert!(strict.iter().all(Diagnostic::is_error));
    assert_eq!(lines_of(&strict), lines_of(&loaded.warnings));
}

#[test]
fn without_indentation_nothing_moves_out_of_an_unsupported_block() {
    assert_eq!(lines_of(&errors("router bgp 1\ninstance A\nneighbor ::2\nremote-as 2\n")), [3]);
    assert_eq!(lines_of(&errors("router ospf 1\narea 0\ninterface eth0\nshutdown\n")), [3]);
    assert!(load(b"router bgp 1\nbgp graceful-restart\nneighbor ::2\nremote-as 2\n", SKIP).is_ok());
}

#[test]
fn filters_authentication_and_mistakes_are_never_skipped() {
    for line in [
        "use neighbor-group G",
        "keychain K",
        "ao K include-tcp-options enable",
        "address-family ipv6 unicast use af-group G",
        "address-family ipv6 unicast route-policy P sideways",
        "timers 1 99999",
    ] {
        let text = format!("router bgp 1\n neighbor ::2\n  remote-as 2\n  {line}\n");
        assert_eq!(lines_of(&errors(&text)), [4], "{line}");
    }
    let no_direction =
        "router bgp 1 neighbor ::2\n address-family ipv6 unicast\n  route-policy P\n";
    assert_eq!(errors(no_direction)[0].message, "'route-policy P' is incomplete");
    assert_eq!(lines_of(&errors("route-policy P\n  pass\n  frobnicate\nend-policy\n")), [3]);
    assert_eq!(lines_of(&errors("hostname a\nprefix-set S\n  10.0.0.0/8\n")), [2]);
}

#[test]
fn secrets_are_not_repeated() {
    let long = format!("password clear {}", "hunter2".repeat(20));
    for line in [
        "password hunter2",
        "password encrypted hunter2",
        "password encrypted 0205 hunter2",
        "pasword clear hunter2",
        "username a\n   secret 7 hunter2",
        &long,
    ] {
        let text = format!("router bgp 1\n neighbor ::2\n  {line}\n");
        let invalid = load(text.as_bytes(), Options::default()).unwrap_err();
        assert!(!format!("{invalid:?}").contains("hunter2"), "{invalid:?}");
    }
}

#[test]
fn an_oversized_file_is_refused() {
    let error = load(&vec![b'\n'; config::MAX_SIZE + 1], SKIP).unwrap_err();
    assert_eq!(error.to_string(), "line 1: the configuration is larger than 32 MiB");
}

/// With the reported lines blanked, a file must read without complaint and mean the same.
#[test]
fn each_line_of_real_files_is_understood_or_reported() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared/data/xr-configs");
    let Ok(files) = fs::read_dir(folder) else { return eprintln!("skipped: no {folder}") };
    for path in files.map(|file| file.unwrap().path()) {
        let text = fs::read_to_string(&path).unwrap();
        let mut document = Document::default();
        let reported = document.merge(text.as_bytes(), SKIP).unwrap_or_else(|it| it.diagnostics);
        assert_eq!(Document::from_text(&document.to_string()).as_ref(), Ok(&document), "{path:?}");
        let _verdict = document.to_config();
        assert_eq!(misread(&text, &reported, &document), [0; 0], "{path:?}");
        if reported.iter().any(|it| it.is_error() || it.message.contains("left out")) {
            continue;
        }
        let blank = lines_of(&reported);
        let kept = (1..).zip(text.lines()).filter(|(number, _)| !blank.contains(number));
        let rest: String = kept.flat_map(|(_, line)| [line, "\n"]).collect();
        let mut again = Document::from_text(&rest).unwrap();
        // Each reading salts a user's secret anew.
        [&mut again, &mut document].into_iter().for_each(Document::hide_secrets);
        assert_eq!(again.to_string(), document.to_string(), "{path:?}");
    }
}

/// The lines that were not reported, and yet are not where their indentation puts them.
fn misread(text: &str, reported: &[Diagnostic], document: &Document) -> Vec<usize> {
    let size = |document: &Document| document.formal().to_string().lines().count();
    let (whole, reported_lines) = (size(document), lines_of(reported));
    let (mut path, mut misread) = (Vec::<(usize, &str)>::new(), Vec::new());
    for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !config::is_clutter(line)) {
        let indent = line.len() - line.trim_start().len();
        path.retain(|&(outer, _)| outer < indent);
        path.push((indent, line.trim()));
        // What does not read alone is reported, or is a piece of a policy or set.
        let alone = Document::from_text(&path.iter().map(|it| it.1).collect::<Vec<_>>().join(" "));
        let Ok(alone) = alone.map(|it| it.to_string()) else { continue };
        let left_out = format!("all of '{}' is left out", alone.lines().next().unwrap());
        if reported_lines.contains(&number)
            || reported.iter().any(|it| it.message.ends_with(&left_out))
        {
            continue;
        }
        // Giving a line again adds none, even if a later one has replaced its value.
        let mut again = document.clone();
        again.merge(alone.as_bytes(), SKIP).unwrap();
        let undoes = |later: &str| later.trim().strip_prefix("no ") == Some(line.trim());
        if size(&again) != whole && !text.lines().skip(number).any(undoes) {
            misread.push(number);
        }
    }
    misread
}

#[test]
fn what_protects_a_neighbor_is_never_lost_to_a_slip() {
    let neighbor = "router bgp 1\n address-family ipv4 unicast\n neighbor ::2\n  remote-as 1\n";
    for lines in
        ["pasword x", "ebgp-multihop 2", "address-family ipv4 unicast\n   route-polcy X in"]
    {
        assert_eq!(errors(&format!("{neighbor}  {lines}\n")).len(), 1, "{lines}");
    }
    let unreported =
        load(format!("{neighbor}  shutdown#later\n").as_bytes(), SKIP).unwrap().warnings;
    assert_eq!(lines_of(&unreported), [5]);
}

#[test]
fn a_policy_without_its_end_does_not_give_a_password_away() {
    let text =
        "route-policy X\n pass\nusername a secret Hunter2\nroute-policy Y\n pass\nend-policy\n";
    let report = format!("{:?}", errors(text));
    assert!(report.contains("username a secret") && !report.contains("Hunter2"), "{report}");
}
