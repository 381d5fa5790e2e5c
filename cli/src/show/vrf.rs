//! `show vrf`, and the `vrf NAME|all` of the commands that show a table.

use std::io::{self, Write};

use bgp_wire::{Family, VrfName};
use config::syntax::Phrase;
use config::{Config, ForwardingConfig, RdChoice, VrfFamily};
use ipc::fib::{Answer, Query};
use ipc::speaker;
use oper::kernel::VrfState;
use serde::Serialize;
use serde_json::json;

use super::{Output, unexpected_reply, write_obstacle};
use crate::error::{Error, Result};
use crate::router::Router;

const HEAD: &str = "VRF                  RD                  RT                         AFI   SAFI";

const AUTO: &str = "auto";

#[derive(Serialize)]
struct Vrf {
    #[serde(flatten)]
    state: VrfState,
    description: Option<String>,
    vpn_id: Option<String>,
    rd: Option<String>,
    interfaces: Vec<String>,
    families: Vec<Exchange>,
}

/// What one family of a VRF imports and exports.
#[derive(Serialize)]
struct Exchange {
    family: Family,
    import_targets: Vec<String>,
    export_targets: Vec<String>,
    import_policy: Option<String>,
    export_policy: Option<String>,
}

pub fn is_all(phrase: &Phrase) -> bool {
    phrase.text("vrf") == Some("all")
}

/// The default VRF, unless the command names another. As on XR, `all` is all the others.
pub fn named(router: &mut Router, phrase: &Phrase) -> Result<Vec<VrfName>> {
    let vrf = phrase.vrf("vrf").unwrap_or_default();
    if vrf.is_default() {
        return Ok(vec![vrf]);
    }
    let configured = read(router, ForwardingConfig::without_policies)?.vrfs;
    match is_all(phrase) {
        true => Ok(configured.into_iter().collect()),
        false if configured.contains(&vrf) => Ok(vec![vrf]),
        false => Err(Error::failed(format!("VRF {vrf} is not configured"))),
    }
}

fn read<T>(
    router: &mut Router,
    parse: fn(&str) -> std::result::Result<T, config::Invalid>,
) -> Result<T> {
    parse(&router.store.running()?.value.text)
        .map_err(|error| Error::failed(format!("cannot read the configuration: {error}")))
}

/// Runs `show` for the VRF that is named, or for each under a heading.
pub fn for_each(
    router: &mut Router,
    phrase: &Phrase,
    out: Output<'_>,
    mut show: impl FnMut(&mut Router, VrfName, Output<'_>) -> Result,
) -> Result {
    let vrfs = named(router, phrase)?;
    if !is_all(phrase) {
        return show(router, vrfs[0], out);
    }
    out.in_parts("vrfs", vrfs, |vrf| format!("VRF: {vrf}\n\n"), |vrf, out| show(router, vrf, out))
}

/// Fails if the command names a VRF that the kernel lacks.
pub fn programmed(router: &mut Router, phrase: &Phrase) -> Result<Vec<VrfState>> {
    let states = if phrase.has("vrf") { states(router, phrase)? } else { Vec::new() };
    match states.iter().find_map(|it| Some((it.name, it.not_programmed?))) {
        Some((vrf, why)) => Err(Error::failed(format!("VRF {vrf} is not programmed: {why}"))),
        None => Ok(states),
    }
}

/// Those that the command names, as the kernel has them.
fn states(router: &mut Router, phrase: &Phrase) -> Result<Vec<VrfState>> {
    let wanted = named(router, phrase)?;
    let Answer::Vrfs(mut all) = router.fib_agent()?.ask(Query::Vrfs)? else {
        return Err(unexpected_reply());
    };
    all.retain(|state| wanted.binary_search(&state.name).is_ok());
    Ok(all)
}

pub fn vrfs(router: &mut Router, phrase: &Phrase, mut out: Output<'_>) -> Result {
    if phrase.vrf("vrf").is_some_and(|vrf| vrf.is_default()) {
        return Err(Error::failed("the default VRF has no such settings"));
    }
    let config = read(router, Config::from_text)?;
    let states = states(router, phrase)?.into_iter();
    let mut all: Vec<_> = states.filter_map(|state| describe(state, &config)).collect();
    for (name, interface) in &config.interfaces {
        if let Ok(at) = all.binary_search_by_key(&interface.vrf, |vrf| vrf.state.name) {
            all[at].interfaces.push(name.clone());
        }
    }
    fill_in_automatic_rds(router, &mut all);
    out.answer(&json!({ "vrfs": all }), |_, out| match phrase.has("detail") {
        true => all.iter().try_for_each(|vrf| write_detail(vrf, out)),
        false => write_table(&all, out),
    })
}

/// They stay `auto` until BGP has chosen them.
fn fill_in_automatic_rds(router: &mut Router, all: &mut [Vrf]) {
    if all.iter().any(|vrf| vrf.rd.as_deref() == Some(AUTO))
        && let Ok(speaker::Reply::Vrfs(in_bgp)) = router.ask_speaker(speaker::Query::Vrfs)
    {
        for (name, rd) in in_bgp.iter().filter_map(|it| Some((it.name, it.rd?))) {
            if let Ok(at) = all.binary_search_by_key(&name, |vrf| vrf.state.name) {
                all[at].rd = Some(rd.to_string());
            }
        }
    }
}

fn describe(state: VrfState, config: &Config) -> Option<Vrf> {
    let config::Vrf { description, vpn_id, rd, families } = config.vrfs.get(&state.name)?.clone();
    let rd = rd.map(|choice| match choice {
        RdChoice::Auto => AUTO.to_owned(),
        RdChoice::Given(rd) => rd.to_string(),
    });
    let families = families.iter().filter_map(|(family, it)| Some(exchange(family, it.as_ref()?)));
    Some(Vrf {
        state,
        description,
        vpn_id,
        rd,
        interfaces: Vec::new(),
        families: families.collect(),
    })
}

fn exchange(family: Family, config: &VrfFamily) -> Exchange {
    let [import_targets, export_targets] = [&config.import_targets, &config.export_targets]
        .map(|all| all.iter().map(|it| it.to_string().replacen("RT:", "", 1)).collect());
    let [import_policy, export_policy] = [&config.import_policy, &config.export_policy]
        .map(|policy| policy.as_ref().map(|it| it.call().to_owned()));
    Exchange { family, import_targets, export_targets, import_policy, export_policy }
}

impl Exchange {
    fn afi(&self) -> &'static str {
        if self.family == Family::Ipv4Unicast { "IPV4" } else { "IPV6" }
    }
}

fn write_table(all: &[Vrf], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{HEAD}")?;
    for vrf in all {
        writeln!(out, "{:20} {}", vrf.state.name, vrf.rd.as_deref().unwrap_or("not set"))?;
        for it in &vrf.families {
            for (way, targets) in [("import", &it.import_targets), ("export", &it.export_targets)] {
                for target in targets {
                    writeln!(out, "{:41}{way}  {target:19} {}  Unicast", "", it.afi())?;
                }
            }
        }
    }
    let stranded = all.iter().filter_map(|vrf| vrf.state.not_programmed);
    super::write_obstacles(stranded.collect(), "VRFs", out)
}

fn write_detail(vrf: &Vrf, out: &mut dyn Write) -> io::Result<()> {
    let [rd, vpn_id, description] =
        [&vrf.rd, &vrf.vpn_id, &vrf.description].map(|it| it.as_deref().unwrap_or("not set"));
    writeln!(out, "\nVRF {}; RD {rd}; VPN ID {vpn_id}", vrf.state.name)?;
    writeln!(out, "VRF mode: Regular\nDescription {description}")?;
    if let Some((device, table)) = vrf.state.linux_name.as_ref().zip(vrf.state.table) {
        writeln!(out, "Linux device is {device}, table {table}")?;
    }
    write_obstacle("", vrf.state.not_programmed, out)?;
    if !vrf.interfaces.is_empty() {
        writeln!(out, "Interfaces:\n  {}", vrf.interfaces.join("\n  "))?;
    }
    for it in &vrf.families {
        writeln!(out, "Address family {} Unicast", it.afi())?;
        for (way, targets) in [("Import", &it.import_targets), ("Export", &it.export_targets)] {
            match targets.join("\n    RT:").as_str() {
                "" => writeln!(out, "  No {} VPN route-target communities", way.to_lowercase())?,
                list => writeln!(out, "  {way} VPN route-target communities:\n    RT:{list}")?,
            }
        }
        for (way, policy) in [("Import", &it.import_policy), ("Export", &it.export_policy)] {
            match policy {
                Some(policy) => writeln!(out, "  {way} route policy: {policy}")?,
                None => writeln!(out, "  No {} route policy", way.to_lowercase())?,
            }
        }
    }
    Ok(())
}
