//! Users, SSH and logging, as files have them.

use config::{LogHost, Management, Options, SshServer, load};

const SKIP: Options = Options { skip_unsupported: true };

fn management(text: &str) -> Management {
    Management::from_text(&load(text.as_bytes(), SKIP).unwrap().document.to_string()).unwrap()
}

#[test]
fn ssh_is_off_until_it_is_named_and_has_xr_s_defaults() {
    assert_eq!(management("ssh server rate-limit 5\nssh server vrf MGMT\n").ssh, None);
    let defaults = SshServer { port: 22, rate_limit: 60, session_limit: 64 };
    assert_eq!(management("ssh server v2\n").ssh, Some(defaults));
    assert_eq!(management("ssh server v2\nno ssh server\n").ssh, None);
}

#[test]
fn only_a_known_group_makes_an_admin() {
    let text = "username a\n group cisco-support\n group root-lr\nusername b\n group operator\n\
                username c\n group ROOT\nusername d\n";
    let admins: Vec<_> = management(text).users.values().map(|user| user.is_admin).collect();
    assert_eq!(admins, [true, false, false, false]);
}

#[test]
fn a_password_is_never_printed() {
    let loaded = load(b"username a\n secret hunter2\n", SKIP).unwrap();
    let all = format!("{} {} {loaded:?}", loaded.document, loaded.document.to_json());
    assert!(all.contains(" secret 10 $6$") && !all.contains("hunter2"), "{all}");
}

#[test]
fn a_secret_that_is_skipped_lets_nobody_in() {
    for (line, reason) in
        [("secret 5 $1$salt$hunter2", "type 5"), ("secret 10 hunter2", "not valid")]
    {
        let text = format!("username a\n {line}\n");
        let message = load(text.as_bytes(), Options::default()).unwrap_err().to_string();
        assert!(message.contains(reason) && !message.contains("hunter2"), "{message}");
        assert_eq!(management(&text).users["a"].secret, None);
    }
}

#[test]
fn a_filter_on_the_ssh_server_is_never_skipped() {
    for line in ["ssh server ipv4 access-list A", "ssh server vrf default ipv6 access-list A"] {
        let error = load(format!("ssh server\n{line}\n").as_bytes(), SKIP).unwrap_err();
        assert!(error.to_string().contains("never skipped"), "{error}");
    }
}

#[test]
fn a_damaged_public_key_is_refused() {
    for key in ["ssh-ed25519 AAAAC3NzaC1lZDI1NTE5", "ssh-rsa !", "ssh-dss AAAA"] {
        let text = format!("username a\n keystring {key}\n");
        assert!(load(text.as_bytes(), Options::default()).is_err(), "{key}");
    }
}

#[test]
fn a_log_host_has_a_port_and_a_severity() {
    let text = "logging 192.0.2.1 vrf default severity warning port default\nlogging ::1 port 9\n";
    let host = |address: &str, severity| LogHost { address: address.parse().unwrap(), severity };
    assert_eq!(management(text).log_hosts, [host("192.0.2.1:514", 4), host("[::1]:9", 6)]);
}
