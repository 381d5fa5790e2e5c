//! The shell on a terminal.

mod console;

use anyhow::Result;
use lab::{Plan, Table};

pub use self::console::Console;
use crate::common::*;

#[test]
fn the_keys_work_as_on_xr() -> Result<()> {
    let _turn = share_machine();
    let lab = Plan::new(holdfast()).configure("banner motd ^C\nKeep out\n^C\n").start()?;
    let (mut console, greeting) = Console::open(lab.router(), &[])?;
    assert!(greeting.starts_with("\nKeep out\n\nRP/0/RP") && greeting.ends_with(":edge#"));
    let prompt = greeting.lines().last().unwrap();

    let bare = format!("term exec prompt no-t\n{prompt}");
    assert_eq!(console.enter("term exec prompt no-t")?, bare);
    console.enter("terminal length 0")?;
    console.press("sh\trun\t", "show running-config ")?;
    assert!(console.press("?", "#show running-config ")?.contains("\n  hostname "));
    assert!(console.enter("hostname")?.contains("\nhostname edge\n"));
    assert!(console.press("\x1B[A\x17router bgp formal\r", "64500 bgp router-id").is_ok());
    console.press("", "#")?;
    let marker = format!("\n{}^\n% Invalid input", " ".repeat(prompt.len() + 9));
    assert!(console.enter("show run nonsense")?.contains(&marker));

    console
        .press("conf\r\ninterface eth9\r\n\tdescription a | b\r\npwd\r\n", "\ninterface eth9\n")?;
    console.press("\x1A", "(yes/no/cancel)? [cancel]:")?;
    assert!(console.enter("yes")?.ends_with(":edge#"));
    assert!(console.enter("sh run int eth9")?.contains("\n description a | b\n"));

    lab.router().kill_active_speaker()?;
    let after = console.enter("show bgp summary")?;
    assert!(after.contains("local AS number") && !after.ends_with(prompt), "{after}");
    Ok(())
}

#[test]
fn a_long_answer_is_paged_and_can_be_stopped() -> Result<()> {
    let _turn = share_machine();
    let lab = feed_and_sink(holdfast()).installs_routes(false).start()?;
    let table = Table::generate(20_000, 1);
    lab.speaker("feed").announce(&table);
    lab.peer("sink").expect_routes(&relayed(&table))?;
    let (mut console, _) = Console::open(lab.router(), &[])?;

    let mut rows_after = |keys| console.press(keys, "--More--").map(|it| it.matches('\n').count());
    assert_eq!([rows_after("show bgp\r")?, rows_after(" ")?, rows_after("\r")?], [24, 23, 1]);
    assert!(!console.press("q", "#")?.contains("*>"));

    console.enter("terminal length 0")?;
    console.press("show bgp\r", "*>")?;
    assert!(console.press("\x03", "#")?.lines().count() < 5_000);
    assert!(console.enter("show bgp")?.lines().count() > 10_000);
    lab.expect_no_session_reset()
}

#[test]
fn a_read_only_login_can_only_look() -> Result<()> {
    let _turn = share_machine();
    let lab = Plan::new(holdfast()).start()?;
    let (mut console, _) = Console::open(lab.router(), &["--read-only"])?;
    for line in ["configure", "rollback configuration last 1", "redundancy switchover"] {
        assert!(console.enter(line)?.contains("% This command is not authorized"), "{line}");
    }
    assert!(console.enter("terminal length 0\nshow running-config")?.contains("hostname edge"));
    Ok(())
}
