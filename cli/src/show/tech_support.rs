//! `show tech-support`: the answers to many commands, as a user who may see no secret gets them.

use std::io::{self, Write};

use config::syntax::{Phrase, Words};
use serde::Serialize;
use serde_json::json;

use super::Output;
use crate::commands::{Action, EXEC};
use crate::error::{Error, Result};
use crate::router::Router;
use crate::{interrupt, running};

/// None of them lists a table, so the report's size does not depend on the number of routes.
const COMMANDS: &[&str] = &[
    "show version",
    "show redundancy",
    "show processes",
    "show running-config",
    "show configuration commit list",
    "show interfaces",
    "show vrf all detail",
    "show route ipv4 summary",
    "show route ipv6 summary",
    "show cef ipv4 summary",
    "show cef ipv6 summary",
    "show bgp process performance-statistics",
    "show bgp nsr",
    "show bgp sessions",
    "show bgp all all summary",
    "show bgp all all update-group",
    "show bgp neighbors",
    "show bgp vrf all ipv4 unicast summary",
    "show bgp vrf all ipv6 unicast summary",
    "show bgp vrf all neighbors",
    "show bgp rpki summary",
    "show bgp rpki server",
    "show bgp bmp summary",
    "show bgp dump",
    "show flowspec afi-all detail",
    "show bfd summary",
    "show bfd session detail",
    "show logging",
];

#[derive(Serialize)]
struct Section {
    command: &'static str,
    output: String,
    error: Option<String>,
}

pub fn report(router: &mut Router, _: &Phrase, mut out: Output<'_>) -> Result {
    let hid_secrets = std::mem::replace(&mut router.hides_secrets, true);
    let sections = gather(router);
    router.hides_secrets = hid_secrets;
    let sections = sections?;
    out.answer(&json!({ "sections": sections }), |_, out| {
        sections.iter().try_for_each(|section| section.write(out))
    })
}

/// The report is wanted most when something is broken, so a command that fails is only noted.
fn gather(router: &mut Router) -> Result<Vec<Section>> {
    let active = router.roles().ok().and_then(|roles| roles.active_node());
    let has_speaker = active.is_some_and(|node| matches!(router.nsr_status(node), Ok(Some(_))));
    let section = |&command: &&'static str| {
        interrupt::check()?;
        let mut output = Vec::new();
        let outcome = match command.starts_with("show bgp") && !has_speaker {
            true => Err(Error::failed("bgp does not answer on the active RP")),
            false => run(router, command, Output { json: false, sink: &mut output }),
        };
        let (output, error) = (String::from_utf8_lossy(&output).into_owned(), outcome.err());
        Ok(Section { command, output, error: error.map(|error| error.to_string()) })
    };
    COMMANDS.iter().map(section).collect()
}

fn run(router: &mut Router, command: &str, out: Output<'_>) -> Result {
    match EXEC.parse(Words::new(command)).map_err(|mismatch| Error::syntax(command, mismatch))? {
        (Action::Show(show), phrase) => show(router, &phrase, out),
        (Action::ShowBgp(scoped), phrase) => scoped.show(router, &phrase, out),
        (_, phrase) => running::Request::parse(&phrase, command)?.show(router, out),
    }
}

impl Section {
    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{:-^78}\n", format!(" {} ", self.command))?;
        out.write_all(self.output.as_bytes())?;
        self.error.iter().try_for_each(|error| writeln!(out, "{error}"))?;
        writeln!(out)
    }
}

#[test]
fn every_command_is_a_show() {
    for command in COMMANDS {
        let action = EXEC.parse(Words::new(command)).map(|(action, _)| action);
        assert!(
            matches!(action, Ok(Action::Show(_) | Action::ShowBgp(_) | Action::ShowRunning)),
            "{command}"
        );
    }
}
