//! `holdfast policy`: trying a policy without a router.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context as _, anyhow};
use bgp_wire::Asn;
use rpl::{AttachPoint, Context, Explainer, Peer, Policy, Route, Trial};
use serde_json::{Value, json};

/// For a file without `router bgp`; reserved for documentation by RFC 5398.
const DEFAULT_LOCAL_AS: Asn = Asn(64500);
const DEFAULT_PEER: (IpAddr, Asn) = (IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), Asn(64496));

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a policy on one route or on an MRT file, and print each result as JSON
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
    #[arg(long, value_name = "JSON", required_unless_present = "mrt", conflicts_with = "mrt")]
    route: Option<String>,
    /// Every announcement in an MRT table dump or update stream (plain, gzip or bzip2)
    #[arg(long, value_name = "FILE")]
    mrt: Option<PathBuf>,
    /// Also list each line of the policy that ran
    #[arg(long)]
    explain: bool,
    /// The router's AS [default: that of `router bgp`, or else 64500]
    #[arg(long, value_name = "AS")]
    local_as: Option<Asn>,
    /// The neighbour's AS [default: that of the MRT record, or else 64496]
    #[arg(long, value_name = "AS")]
    peer_as: Option<Asn>,
    /// The neighbour's address [default: that of the MRT record, or else 192.0.2.1]
    #[arg(long, value_name = "ADDRESS")]
    peer_address: Option<IpAddr>,
    /// Pass over the file's commands that Holdfast lacks
    #[arg(long)]
    skip_unsupported: bool,
}

impl Command {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let Self::Test(test) = self;
        let mut out = BufWriter::new(io::stdout().lock());
        let is_read_by_a_person = io::stdout().is_terminal() && test.mrt.is_none();
        let outcome = test.run(|result| match is_read_by_a_person && test.explain {
            true => writeln!(out, "{result:#}"),
            false => writeln!(out, "{result}"),
        });
        match outcome.and_then(|()| Ok(out.flush()?)) {
            Err(error) if !is_closed_pipe(&error) => Err(error),
            _ => Ok(ExitCode::SUCCESS),
        }
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
}

/// The policy, ready to run.
struct Subject {
    policy: Arc<Policy>,
    explainer: Option<Explainer>,
    bgp: Option<config::Bgp>,
}

impl Test {
    fn run(&self, mut print: impl FnMut(Value) -> io::Result<()>) -> anyhow::Result<()> {
        let subject = self.subject()?;
        if let Some(route) = &self.route {
            let trial = route.parse().context("the route is not valid")?;
            print(self.judge(&subject, &trial, DEFAULT_PEER))?;
        }
        self.mrt.iter().try_for_each(|file| self.run_on_mrt(&subject, file, &mut print))
    }

    fn run_on_mrt(
        &self,
        subject: &Subject,
        file: &Path,
        mut print: impl FnMut(Value) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        let (mut routes, mut accepted) = (0u64, 0);
        let warnings = lab::Mrt::for_each_announcement(file, |it| {
            let trial = Trial::new(it.prefix, Route::new(it.attributes, it.next_hop));
            let mut result = self.judge(subject, &trial, (it.peer_address, it.peer_as));
            result["peer"] = json!({ "address": it.peer_address, "as": it.peer_as });
            routes += 1;
            accepted += u64::from(result["verdict"] == "accept");
            Ok(print(result)?)
        })?;
        warnings.iter().for_each(|warning| eprintln!("warning: {}: {warning}", file.display()));
        eprintln!("{routes} routes: {accepted} accepted, {} dropped", routes - accepted);
        Ok(())
    }

    fn subject(&self) -> anyhow::Result<Subject> {
        let point: AttachPoint = self.attach_point.parse()?;
        let file = self.config.display();
        let bytes =
            config::read_file(&self.config).with_context(|| format!("cannot read {file}"))?;
        let options = config::Options { skip_unsupported: self.skip_unsupported };
        let config::Config { library, bgp, .. } =
            config::load(&bytes, options).with_context(|| file.to_string())?.config;
        let policy = library.compile(&self.policy, point).map_err(|it| anyhow!(it.with_quote()))?;
        let explainer = self.explain.then(|| library.explainer(&self.policy, point)).transpose()?;
        Ok(Subject { policy, explainer, bgp })
    }

    /// `peer` gives way to the command line.
    fn judge(&self, subject: &Subject, trial: &Trial, peer: (IpAddr, Asn)) -> Value {
        let bgp = subject.bgp.as_ref();
        let local_as = self.local_as.or(bgp.map(|bgp| bgp.asn)).unwrap_or(DEFAULT_LOCAL_AS);
        let (address, asn) = (self.peer_address.unwrap_or(peer.0), self.peer_as.unwrap_or(peer.1));
        let peer = Peer { address, asn, external: asn != local_as };
        let context = Context {
            default_local_pref: bgp.map(|bgp| bgp.best_path).unwrap_or_default().default_local_pref,
            peer: subject.policy.attach_point().has_peer().then_some(peer),
            source: Some(address),
            learned_externally: peer.external,
            asdot: bgp.is_some_and(|bgp| bgp.as_format == bgp_wire::AsFormat::AsDot),
            ..Context::new(local_as)
        };
        match &subject.explainer {
            Some(explainer) => trial.explain(explainer, context),
            None => trial.run(&subject.policy, context),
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
            crate::Command::Policy(super::Command::Test(test)) => {
                let mut printed = Value::Null;
                test.run(|result| {
                    printed = result;
                    Ok(())
                })?;
                Ok(printed)
            }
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
