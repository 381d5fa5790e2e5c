//! VRFs and the provider's families: what they come to, and what is refused.

use std::fs;

use bgp_wire::Family::*;
use bgp_wire::{Label, VrfName};
use config::{Config, Document, LabelModeChoice, Options, RdChoice, Selection, load};
use rpl::LabelMode;

use super::{SKIP, lines_of};

const EDGE: &str = include_str!("provider-edge.cfg");

fn vrf(name: &str) -> VrfName {
    name.parse().unwrap()
}

#[test]
fn a_provider_edge_prints_as_it_was_written_however_it_was_typed() {
    let inline = EDGE.replace("route-target\n  ", "route-target").replace("\n  !", "");
    let flat: String = EDGE.lines().flat_map(|line| [line.trim(), "\n"]).collect();
    for text in [EDGE, &inline, &flat] {
        assert_eq!(Document::from_text(text).unwrap().to_string(), EDGE);
    }
}

#[test]
fn the_views_have_what_was_configured() {
    let config = Config::from_text(EDGE).unwrap();
    let (bgp, red) = (config.bgp.as_ref().unwrap(), &config.vrfs[&vrf("red")]);
    assert_eq!(red.rd, Some(RdChoice::Given("64496:1".parse().unwrap())));
    assert_eq!(bgp.vrfs[&vrf("red")].vrf.as_ref(), Some(red));
    assert_eq!(config.vrfs[&vrf("a")].rd, Some(RdChoice::Auto));
    let family = red.families[Ipv4Unicast].as_ref().unwrap();
    let imported: Vec<_> = family.import_targets.iter().map(ToString::to_string).collect();
    assert_eq!(imported, ["RT:192.0.2.1:7"]);
    assert!(
        family.advertise_as_vpn && family.export_policy.is_some() && family.to_default.is_none()
    );

    assert_eq!(bgp.label_range, Label::new(100)..=Label::new(199));
    assert_eq!(bgp.family(Ipv4LabeledUnicast).unwrap().allocate_label, Some(Selection::All));
    assert!(matches!(
        bgp.family(Vpnv4Unicast).unwrap().retained_targets,
        Some(Selection::ByPolicy(_))
    ));
    let reflector = bgp.neighbors.values().next().unwrap();
    assert!(reflector.families[Vpnv4Unicast].as_ref().unwrap().accept_own);
    let mode = |name| &bgp.vrfs[&vrf(name)].family(Ipv4Unicast).unwrap().label_mode;
    assert_eq!(mode("a"), &LabelModeChoice::Always(LabelMode::PerCe));
    assert!(matches!(mode("red"), LabelModeChoice::ByPolicy(_)));
    let points: Vec<_> = config
        .attachments()
        .iter()
        .map(|it| format!("{} {}", it.vrf, it.policy.attach_point()))
        .collect();
    assert_eq!(points, ["red vrf-export", "red vrf-import", "default retain-rt", "red label-mode"]);
}

#[test]
fn a_vrf_inherits_groups_timers_and_what_it_cannot_say_itself() {
    let bgp = Config::from_text(EDGE).unwrap().bgp.unwrap();
    let red = &bgp.vrfs[&vrf("red")];
    let [customer] = red.neighbors.values().collect::<Vec<_>>()[..] else { panic!("one") };
    assert!(customer.internal_vpn_client && customer.conduct.restart.enabled);
    assert_eq!((customer.remote_as, customer.timers.hold), (bgp.asn, 30));
    assert!(red.best_path.compare_router_id && !bgp.best_path.compare_router_id);
    assert!(!red.best_path.med_always && !red.unsafe_ebgp_policy && red.router_id.is_none());
    assert!(red.families[Vpnv4Unicast].is_none() && red.vrfs.is_empty());
}

#[test]
fn what_cannot_work_is_refused_once_at_its_line() {
    let (reflector, customer) =
        ("router bgp 64496 neighbor 192.0.2.2", "router bgp 64496 vrf red neighbor 192.0.2.2");
    for (command, reason) in [
        ("vrf default", "cannot be called"),
        ("router bgp 64496 vrf all", "cannot be called"),
        (&format!("vrf {}", "x".repeat(33)), "is not valid"),
        ("vrf red vpn id 1234567:1", "6 hex digits"),
        ("vrf red rd 64496:2", "another rd"),
        ("vrf blue rd 64496:1", "in use by vrf red"),
        ("vrf red address-family ipv4 unicast import route-target 65536:65536", "is not valid"),
        ("vrf red address-family ipv4 unicast import route-policy MODE", "vrf-import"),
        ("mpls label range 200 100", "ends before"),
        ("router bgp 64496 timers bgp 1 2", "3 seconds"),
        ("router bgp 64496 address-family vpnv4 unicast network 10.0.0.0/8", "does not apply"),
        ("router bgp 64496 address-family ipv4 unicast retain route-target all", "does not apply"),
        ("router bgp 64496 vrf red address-family ipv4 unicast redistribute kernel", "to a VRF"),
        ("router bgp 64496 vrf red address-family ipv6 unicast", "vpnv6 unicast"),
        ("router bgp 64496 vrf red bgp cluster-id 1", "not for a VRF"),
        (&format!("{reflector} address-family ipv6 labeled-unicast"), "ipv6 unicast' must also"),
        (&format!("{reflector} address-family vpnv4 unicast default-originate"), "does not apply"),
        (&format!("{reflector} internal-vpn-client"), "in a VRF"),
        (&format!("{customer} address-family ipv4 labeled-unicast"), "cannot have both"),
        (&format!("{customer} address-family vpnv4 unicast"), "in a VRF cannot"),
        (&format!("{customer} bmp-activate server 1"), "BMP does not"),
        ("router bgp 64496 session-group INSIDE bmp-activate server 1", "BMP does not"),
        (&format!("{customer} use session-group NONE"), "does not exist"),
    ] {
        let errors = load(format!("{EDGE}{command}").as_bytes(), Options::default())
            .expect_err(command)
            .diagnostics;
        assert_eq!(lines_of(&errors), [EDGE.lines().count() + 1], "{command}: {errors:?}");
        assert!(errors[0].message.contains(reason), "{command}: {errors:?}");
    }
}

#[test]
fn an_indented_line_strays_neither_into_a_vrf_nor_out_of_one() {
    for text in [
        "router bgp 1\n vrf A\n  bgp cluster-id 1\n",
        "router bgp 1\n vrf A\n  address-family vpnv4 unicast\n",
        "router bgp 1\n rpki server 192.0.2.1\n  vrf A\n",
        "router bgp 1\n address-family vpnv4 unicast\n  bgp origin-as validation enable\n",
        "bmp server 1\n host 192.0.2.1 port 1\n vrf A\n",
    ] {
        assert_eq!(lines_of(&load(text.as_bytes(), SKIP).unwrap().warnings), [3], "{text}");
    }
}

#[test]
fn a_vrf_after_an_empty_block_is_not_taken_into_it() {
    for text in ["router bgp 1\n!\nvrf A\n", "router bgp 1\nvrf A\n rd auto\n"] {
        let config = Config::from_text(text).unwrap();
        assert_eq!((config.vrfs.len(), config.bgp.unwrap().vrfs.len()), (1, 0), "{text}");
    }
}

/// All that is skipped under `vrf` and `router bgp` in real files, blocks counted by their heads.
#[test]
fn real_vpn_configurations_lose_only_what_is_out_of_scope() {
    const OUT_OF_SCOPE: [&str; 4] = ["segment-routing", "link-state", "mvpn", "l2vpn"];
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared/data/xr-configs");
    let Ok(files) = fs::read_dir(folder) else { return eprintln!("skipped: no {folder}") };
    let (mut checked, mut faults) = (0, Vec::new());
    for path in files.map(|file| file.unwrap().path()) {
        // What was made anonymous for publication is no longer valid.
        let text = fs::read_to_string(&path)
            .unwrap()
            .replace("password encrypted PLACEHOLDER", "password clear x")
            .replace("cd00.0.0.0/", "cd00/");
        let mut heads = text.lines().map(str::trim_end);
        if !heads
            .any(|it| it.starts_with(" vrf ") && text.contains("router bgp") || it.contains("vpnv"))
        {
            continue;
        }
        checked += 1;
        let reported =
            load(text.as_bytes(), SKIP).map_or_else(|it| it.diagnostics, |it| it.warnings);
        let lines: Vec<_> = text.lines().collect();
        for it in reported.iter().filter(|it| !it.message.contains("inside line")) {
            let mut above = lines[..it.line].iter().rev();
            let head = above.find(|line| line.starts_with(char::is_alphabetic)).unwrap();
            let is_ours = head.starts_with("vrf ") || head.starts_with("router bgp");
            let is_excused = OUT_OF_SCOPE.iter().any(|word| lines[it.line - 1].contains(word));
            let was_anonymised = it.message.contains("netconanRemoved");
            if it.is_error() && !was_anonymised || !it.is_error() && is_ours && !is_excused {
                faults.push(format!("{}:{}: {}", path.display(), it.line, it.message));
            }
        }
    }
    assert!(checked >= 10 && faults.is_empty(), "{checked} files: {faults:#?}");
}
