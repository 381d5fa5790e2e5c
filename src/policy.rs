//! `holdfast policy`: trying a policy without a router.

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context as _;
use bgp_wire::Asn;
use rpl::{AttachPoint, Context, Peer, Trial};

/// For a file without `router bgp`; reserved for documentation by RFC 5398.
const DEFAULT_LOCAL_AS: Asn = Asn(64500);

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a policy on one route and print the result as JSON
    Test(Test),
}

#[derive(clap::Args)]
pub struct Test {
    /// The configuration file that defines the policy
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The policy, with its arguments if it takes any: 'CUSTOMER(200)'
    #[arg(long, value_name = "NAME")]
    policy: String,
    /// Where the policy would be attached, such as neighbor-in
    #[arg(long, value_name = "POINT")]
    attach_point: String,
    /// The route, such as {"prefix":"192.0.2.0/24","as_path":"64496 7"}
    #[arg(long, value_name = "JSON")]
    route: String,
    /// The router's AS [default: that of `router bgp`, or else 64500]
    #[arg(long, value_name = "AS")]
    local_as: Option<Asn>,
    /// The neighbour's AS
    #[arg(long, value_name = "AS", default_value = "64496")]
    peer_as: Asn,
    /// The neighbour's address
    #[arg(long, value_name = "ADDRESS", default_value = "192.0.2.1")]
    peer_address: IpAddr,
    /// Pass over the file's commands that Holdfast lacks
    #[arg(long)]
    skip_unsupported: bool,
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let Self::Test(test) = self;
        writeln!(io::stdout(), "{}", test.result()?)?;
        Ok(ExitCode::SUCCESS)
    }
}

impl Test {
    fn result(&self) -> anyhow::Result<serde_json::Value> {
        let point: AttachPoint = self.attach_point.parse()?;
        let trial: Trial = self.route.parse().context("the route is not valid")?;
        let file = self.config.display();
        let bytes =
            config::read_file(&self.config).with_context(|| format!("cannot read {file}"))?;
        let options = config::Options { skip_unsupported: self.skip_unsupported };
        let loaded = config::load(&bytes, options).with_context(|| file.to_string())?;
        let policy = loaded.document.library()?.compile(&self.policy, point)?;
        Ok(trial.run(&policy, self.context(point, loaded.config.bgp.as_ref())))
    }

    fn context(&self, point: AttachPoint, bgp: Option<&config::Bgp>) -> Context {
        let local_as = self.local_as.or(bgp.map(|bgp| bgp.asn)).unwrap_or(DEFAULT_LOCAL_AS);
        let external = self.peer_as != local_as;
        let peer = Peer { address: self.peer_address, asn: self.peer_as, external };
        let defaults = Context::new(local_as);
        Context {
            default_local_pref: bgp
                .map_or(defaults.default_local_pref, |bgp| bgp.best_path.default_local_pref),
            peer: point.has_peer().then_some(peer),
            source: Some(peer.address),
            learned_externally: external,
            ..defaults
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;
    use serde_json::{Value, json};

    const CONFIG: &str = "route-policy P($weight)
  if med eq 3 then
    prepend as-path own-as
    set community (peeras:1) additive
    set weight $weight
  endif
end-policy
router bgp 65001
";

    fn test(point: &str, route: &str) -> anyhow::Result<Value> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, CONFIG)?;
        let path = file.path().display();
        let line = format!(
            "holdfast policy test --config {path} --policy P(7) --attach-point {point} --route {route}"
        );
        match crate::Command::try_parse_from(line.split(' '))? {
            crate::Command::Policy(super::Command::Test(test)) => test.result(),
            _ => anyhow::bail!("parsed as another command"),
        }
    }

    #[test]
    fn reports_the_verdict_and_the_route() {
        let route = json!({
            "prefix": "192.0.2.0/24", "as_path": "65001", "med": 3, "origin": "igp", "weight": 7,
            "communities": ["64496:1"], "large_communities": [], "extended_communities": [],
        });
        let accepted = test("neighbor-in", r#"{"prefix":"192.0.2.0/24","med":3}"#).unwrap();
        assert_eq!(accepted, json!({ "verdict": "accept", "route": route }));
        assert_eq!(test("neighbor-in", r#"{"prefix":"::/0"}"#).unwrap()["verdict"], "drop");
    }

    #[test]
    fn names_what_is_wrong() {
        let error = |point, route| format!("{:#}", test(point, route).unwrap_err());
        assert!(error("neighbor-out", r#"{"prefix":"::/0"}"#).contains("line 5, column 5"));
        assert!(error("sideways", r#"{"prefix":"::/0"}"#).contains("not an attach point"));
        assert!(error("neighbor-in", r#"{"prefix":"::/0","mde":1}"#).contains("`mde`"));
        assert!(error("neighbor-in", r#"{"prefix":"10.0.0.1/8"}"#).contains("host bits"));
    }
}
