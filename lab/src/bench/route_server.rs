//! `route-server`: an [`Exchange`] through Holdfast or BIRD, neither of which may hide a path.

use anyhow::{Result, ensure};

use super::exchange::{Exchange, SERVER_AS, asn};
use super::row::{Figure, Measurement, Outcome};
use super::sinks::Sinks;
use super::trial::{HOLD_TIME, Stopwatch, Trial, in_lab};
use super::{Contender, Workload};
use crate::crowd::Crowd;
use crate::{Lab, Table, eventually};

/// Every client may announce it. The first does, before the clock starts.
const FIRST_ROUTE: &str = "198.19.0.0/24";

pub(super) fn run(trial: &Trial<'_>) -> Result<Vec<Outcome>> {
    let (sizes, seed) = (&trial.bench.sizes, trial.bench.seed);
    let exchange = Exchange::generate(sizes.clients as usize, sizes.client_prefixes as usize, seed);
    let mut plan = trial.plan(0, 0);
    let for_each = |client: fn(&Exchange, usize) -> String| -> String {
        (0..exchange.clients).map(|number| client(&exchange, number)).collect()
    };
    match trial.router {
        Contender::Bird => {
            plan.bird_filters =
                Some(format!("ipv4 table exchange sorted;\n{}", for_each(for_bird)));
        }
        _ => plan = plan.configure(&for_each(for_holdfast)),
    }
    in_lab(plan, |lab| {
        let measured = trial.undisturbed(lab, || measure(lab, &exchange))?;
        Ok(vec![measured.of(Workload::RouteServer)])
    })
}

fn measure(lab: &Lab, exchange: &Exchange) -> Result<Measurement> {
    let asns: Vec<_> = (0..exchange.clients).map(|client| asn(client).into()).collect();
    let crowd = Crowd::gather(lab.router_host(), &asns, HOLD_TIME)?;
    crowd.connect()?;
    let (clients, first_route) = (&crowd.members, Table::of(&[FIRST_ROUTE], "")?);
    clients[0].announce(&first_route);
    eventually(|| {
        ensure!(clients[1..].iter().all(|it| it.route_count() == 1), "a first route does not pass");
        Ok(())
    })?;
    let scripts = clients.iter().enumerate().map(|(n, it)| it.prepare(&exchange.announced_by(n)));
    let scripts: Vec<_> = scripts.collect();

    let stopwatch = Stopwatch::start(lab)?;
    clients.iter().zip(scripts).for_each(|(client, script)| client.play(script));
    let end = Sinks::new(clients, exchange.paths()).wait_for_each(|client| match client {
        0 => exchange.sent_to(client),
        _ => exchange.sent_to(client).and(&first_route.via(&asns[..1])),
    })?;
    let measured = stopwatch.stop(end)?;
    crowd.expect_undisturbed()?;
    Ok(measured.with(Figure::Paths, exchange.paths() as f64))
}

fn registered(exchange: &Exchange, client: usize) -> String {
    let prefixes = exchange.registered_by(client).map(|prefix| format!(",\n  {prefix}"));
    format!("  {FIRST_ROUTE}{}", prefixes.collect::<String>())
}

fn for_holdfast(exchange: &Exchange, client: usize) -> String {
    let (address, asn, prefixes) =
        (Crowd::address(client), asn(client), registered(exchange, client));
    let keepalive = HOLD_TIME / 3;
    format!(
        "prefix-set AS{asn}
{prefixes}
end-set
route-policy FROM-AS{asn}
  if destination in AS{asn} and as-path neighbor-is '{asn}' then
    pass
  endif
end-policy
route-policy TO-AS{asn}
  if community matches-any (0:{asn}) or as-path neighbor-is '{asn}' then
    drop
  elseif community matches-any (0:{SERVER_AS}) and not community matches-any ({SERVER_AS}:{asn}) then
    drop
  endif
  delete community in (0:*, {SERVER_AS}:*)
  pass
end-policy
router bgp {SERVER_AS}
 neighbor {address}
  remote-as {asn}
  timers {keepalive} {HOLD_TIME}
  advertisement-interval 0
  session-open-mode passive-only
  address-family ipv4 unicast
   route-server-client
   route-policy FROM-AS{asn} in
   route-policy TO-AS{asn} out
   send-community-ebgp
  !
 !
!
"
    )
}

/// One sorted table with `secondary` costs BIRD far less than a table for each client. It passes
/// over a client's own paths without being told.
fn for_bird(exchange: &Exchange, client: usize) -> String {
    let (address, asn, prefixes) =
        (Crowd::address(client), asn(client), registered(exchange, client));
    format!(
        "define AS{asn} = [
{prefixes}
];
protocol bgp client{asn} {{
  local as {SERVER_AS};
  neighbor {address} as {asn};
  rs client;
  passive;
  hold time {HOLD_TIME};
  graceful restart off;
  ipv4 {{
    table exchange;
    secondary;
    import where net ~ AS{asn} && bgp_path.first = {asn};
    export filter {{
      if (0, {asn}) ~ bgp_community then reject;
      if (0, {SERVER_AS}) ~ bgp_community && ({SERVER_AS}, {asn}) !~ bgp_community then reject;
      bgp_community.delete([(0, *), ({SERVER_AS}, *)]);
      accept;
    }};
  }};
}}
"
    )
}
