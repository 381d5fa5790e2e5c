//! What `holdfast top` shows of one sample.

use std::collections::HashMap;
use std::time::Duration;

use oper::Node;
use oper::bgp::{IdleReason, Neighbor};
use oper::event::{Event, Happening};
use oper::neighbor::name_in;
use oper::nsr::{NsrState, SwitchoverCause};
use oper::process::ProcessName;
use telemetry::{Sample, SpeakerSample};

use super::canvas::Canvas;
use super::canvas::Style::{self, Bad, Doubtful, Good, Heading, Plain};
use crate::show::time::{age, now};

/// The rows that events keep, however many neighbours there are.
const EVENT_ROWS: usize = 5;

pub struct Frame<'a> {
    pub hostname: &'a str,
    pub sample: &'a Sample,
    /// The sample before, and how long before.
    pub earlier: Option<(Duration, &'a Sample)>,
}

/// UPDATEs a second, received and sent.
type Rates = [u64; 2];

impl Frame<'_> {
    pub fn draw(&self, canvas: &mut Canvas) {
        let speaker = self.sample.speaker.as_ref();
        let bgp = speaker.and_then(|it| it.bgp.as_ref());
        let asn = bgp.map(|it| format!("  AS {}", it.as_format.spell(it.local_as)));
        let rest = format!("{}  {}  (q quits)", asn.unwrap_or_default(), now());
        canvas.line(&[(Heading, self.hostname), (Plain, &rest)]);
        canvas.line(&[]);
        [Node::Rp0, Node::Rp1].into_iter().for_each(|node| self.draw_rp(node, canvas));
        let Some(speaker) = speaker else {
            return canvas.line(&[(Bad, "No speaker answers as the active one")]);
        };
        self.draw_nsr(speaker, canvas);
        let rates = self.rates(&speaker.neighbors);
        self.draw_totals(speaker, &rates, canvas);
        draw_neighbors(&speaker.neighbors, &rates, canvas);
        canvas.line(&[]);
        canvas.line(&[(Heading, "Events, newest first")]);
        speaker.recent.events.iter().for_each(|event| draw_event(event, canvas));
    }

    fn draw_rp(&self, node: Node, canvas: &mut Canvas) {
        let mut processes = self.sample.processes.iter();
        let speaker = processes.find(|it| (it.node, it.name) == (node, ProcessName::Bgp));
        let (style, role) = match speaker.and_then(|it| it.pid) {
            _ if self.sample.roles.active_node() == Some(node) => (Good, "ACTIVE"),
            None => (Bad, "DOWN"),
            Some(_) if self.sample.is_nsr_ready() => (Plain, "STANDBY"),
            Some(_) => (Doubtful, "STANDBY"),
        };
        let details = speaker.map_or("the node does not answer".to_owned(), |it| {
            let pid = it.pid.map_or("-".to_owned(), |pid| pid.to_string());
            let exit = it.last_exit.as_ref().map(|exit| format!(", last by {exit}"));
            let (uptime, exit) = (age(it.uptime_seconds), exit.unwrap_or_default());
            format!("bgp pid {pid}, up {uptime}, restarts {}{exit}", it.restarts)
        });
        let (location, role) = (format!("{:14}", node.location()), format!("{role:9}"));
        canvas.line(&[(Heading, &location), (style, &role), (Plain, &details)]);
    }

    fn draw_nsr(&self, speaker: &SpeakerSample, canvas: &mut Canvas) {
        let (style, state) = match speaker.nsr.state {
            _ if self.sample.is_nsr_ready() => (Good, "Ready".to_owned()),
            _ if !self.sample.has_quorum => (Bad, "sysdb has no quorum".to_owned()),
            NsrState::Ready => (Doubtful, NsrState::Synchronizing.to_string()),
            state => (Doubtful, state.to_string()),
        };
        let (lag, switchovers) = (speaker.nsr.lag_us as f64 / 1e3, speaker.recent.switchovers);
        let details = format!("lag {lag:.1} ms, switchovers {switchovers}");
        canvas.line(&[
            (Heading, "NSR           "),
            (style, &format!("{state:8} ")),
            (Plain, &details),
        ]);
    }

    fn draw_totals(&self, speaker: &SpeakerSample, rates: &[Rates], canvas: &mut Canvas) {
        let Some(bgp) = &speaker.bgp else { return };
        let mut row = |name: &str, text: String| {
            canvas.line(&[(Heading, &format!("{name:14}")), (Plain, &text)]);
        };
        let [received, sent] = [0, 1].map(|way| rates.iter().map(|it| it[way]).sum::<u64>());
        let all = speaker.neighbors.len();
        let up = speaker.neighbors.iter().filter(|it| it.session.is_some()).count();
        row("Sessions", format!("{up} of {all} up, UPDATEs {received}/s in, {sent}/s out"));
        for table in &bgp.families {
            let fib = self.sample.fib.iter().find(|(family, _)| *family == table.family);
            let kernel = fib.map(|(_, it)| format!(", {} in the kernel", it.routes));
            let (prefixes, paths, kernel) =
                (table.prefixes, table.paths, kernel.unwrap_or_default());
            row(&table.family.to_string(), format!("{prefixes} prefixes, {paths} paths{kernel}"));
        }
        let (used, limit) = (bgp.memory.used_bytes >> 20, bgp.memory.limit_bytes >> 20);
        row("Memory", format!("{used} of {limit} MiB"));
    }

    fn rates(&self, neighbors: &[Neighbor]) -> Vec<Rates> {
        let counts = |it: &Neighbor| [it.received.updates, it.sent.updates];
        let seconds = self.earlier.map_or(1.0, |(ago, _)| ago.as_secs_f64());
        let earlier = self.earlier.iter().flat_map(|(_, it)| &it.speaker);
        let earlier: HashMap<_, _> =
            earlier.flat_map(|it| &it.neighbors).map(|it| (it.full_name(), counts(it))).collect();
        let rates = |neighbor| {
            let now = counts(neighbor);
            let then = earlier.get(&neighbor.full_name()).unwrap_or(&now);
            [0, 1].map(|way| (now[way].saturating_sub(then[way]) as f64 / seconds).round() as u64)
        };
        neighbors.iter().map(rates).collect()
    }
}

/// Those in trouble come first, and those that are shut down last.
fn draw_neighbors(neighbors: &[Neighbor], rates: &[Rates], canvas: &mut Canvas) {
    let mut rows: Vec<_> = neighbors.iter().zip(rates).collect();
    rows.sort_by_key(|(it, _)| (is_shut_down(it), it.session.is_some()));
    let width = rows.iter().map(|(it, _)| it.full_name().len()).fold("Neighbor".len(), usize::max);
    canvas.line(&[]);
    let titles = "        AS State        Up/Down   PfxRcd   In/s  Out/s    OutQ Description";
    canvas.line(&[(Heading, &format!("{:width$} {titles}", "Neighbor"))]);
    let room = canvas.rows_left().saturating_sub(EVENT_ROWS + 2).max(2);
    let shown = if rows.len() > room { room - 1 } else { rows.len() };
    for &(it, [received, sent]) in &rows[..shown] {
        let style = match it.session {
            Some(_) => Good,
            None if is_shut_down(it) => Plain,
            None => Bad,
        };
        let since = it.up_down_seconds.map_or("never".to_owned(), age);
        let prefixes: u64 = it.families.iter().map(|family| family.prefixes_accepted).sum();
        let queue = it.session.as_ref().map_or(0, |session| session.output_queue_bytes);
        let description = it.description.as_deref().unwrap_or_default();
        canvas.line(&[
            (
                Plain,
                &format!("{:width$} {:>10} ", it.full_name(), it.as_format.spell(it.remote_as)),
            ),
            (style, &format!("{:11}", it.state)),
            (
                Plain,
                &format!(" {since:>8} {prefixes:8} {received:6} {sent:6} {queue:7} {description}"),
            ),
        ]);
    }
    if shown < rows.len() {
        canvas.line(&[(Plain, &format!("and {} more", rows.len() - shown))]);
    }
}

fn is_shut_down(neighbor: &Neighbor) -> bool {
    neighbor.idle_reason == Some(IdleReason::Shutdown)
}

fn draw_event(event: &Event, canvas: &mut Canvas) {
    let time = jiff::Timestamp::from_millisecond(event.unix_ms as i64).unwrap_or_default();
    let (style, text) = describe(&event.what);
    canvas.line(&[(Plain, &time.strftime("%b %e %H:%M:%S  ").to_string()), (style, &text)]);
}

fn describe(what: &Happening) -> (Style, String) {
    match what {
        Happening::NeighborUp { vrf, neighbor, .. } => {
            (Plain, format!("{} is up", name_in(*vrf, neighbor)))
        }
        Happening::NeighborDown { vrf, neighbor, reason, .. } => {
            (Bad, format!("{} is down: {reason}", name_in(*vrf, neighbor)))
        }
        Happening::Switchover(it) if it.cause == SwitchoverCause::ColdStart => {
            (Plain, format!("{} has started from cold", it.to))
        }
        Happening::Switchover(it) => {
            let (to, cause, connections, time) = (it.to, it.cause, it.connections, it.duration_ms);
            (Doubtful, format!("{to} took {connections} connections over in {time} ms: {cause}"))
        }
        Happening::MemoryLow { .. } => (Bad, "Memory is low: nothing is read".to_owned()),
        Happening::MemoryNormal { .. } => (Plain, "Memory is normal again".to_owned()),
    }
}
