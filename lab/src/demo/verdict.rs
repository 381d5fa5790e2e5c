//! What the peers measured, and whether that amounts to nothing.

use std::fmt;
use std::time::Duration;

use anyhow::Result;

use crate::text::grouped;
use crate::{Difference, Lab, Ping};

#[derive(Default)]
pub(super) struct Verdict {
    sessions: usize,
    resets: usize,
    disturbances: usize,
    routes: usize,
    at_customer: Difference,
    in_kernel: Difference,
    packets_sent: usize,
    packets_lost: usize,
    pause: Duration,
}

impl Verdict {
    pub fn gather(
        lab: &Lab,
        pings: Vec<Ping>,
        routes: usize,
        [at_customer, in_kernel]: [Difference; 2],
        pause: Duration,
    ) -> Result<Self> {
        let mut verdict = Self { routes, at_customer, in_kernel, pause, ..Self::default() };
        for ping in pings {
            let report = ping.stop()?;
            verdict.packets_sent += report.sent;
            verdict.packets_lost += report.lost;
        }
        for peer in lab.peers() {
            verdict.sessions += peer.sessions()?.len();
            verdict.resets += peer.resets()? as usize;
            verdict.disturbances += peer.disturbances()?.total() as usize;
        }
        Ok(verdict)
    }

    pub fn is_clean(&self) -> bool {
        self.counts().iter().all(|&(_, count, _)| count == 0)
    }

    /// Each line's label, its count of faults, and what they are counted among.
    fn counts(&self) -> [(&'static str, usize, String); 5] {
        let routes = |difference: &Difference| match difference.is_none() {
            true => format!("of {}", grouped(self.routes)),
            false => format!("of {}: {difference}", grouped(self.routes)),
        };
        let (customer, kernel) = (&self.at_customer, &self.in_kernel);
        [
            ("Session resets", self.resets, format!("in {} sessions", self.sessions)),
            ("RST, FIN or NOTIFICATION", self.disturbances, "on the wire".to_owned()),
            ("Wrong routes at the customer", customer.wrong_routes(), routes(customer)),
            ("Wrong routes in the kernel", kernel.wrong_routes(), routes(kernel)),
            ("Packets lost", self.packets_lost, format!("of {}", grouped(self.packets_sent))),
        ]
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "What the peers measured\n")?;
        for (label, count, among) in self.counts() {
            writeln!(f, "    {label:<30}{:>6} {among}", grouped(count))?;
        }
        writeln!(f, "    {:<30}{:>6} ms\n", "Longest pause in updates", self.pause.as_millis())?;
        f.write_str(match self.is_clean() {
            true => "The speaker was killed, and the peers saw nothing.",
            false => "FAILED: the peers noticed.",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_one_fault_fails_the_demo() {
        let wrong = || {
            let mut difference = Difference::default();
            difference.altered = 1;
            difference
        };
        assert!(Verdict::default().is_clean());
        for verdict in [
            Verdict { resets: 1, ..Verdict::default() },
            Verdict { disturbances: 1, ..Verdict::default() },
            Verdict { at_customer: wrong(), ..Verdict::default() },
            Verdict { in_kernel: wrong(), ..Verdict::default() },
            Verdict { packets_lost: 1, ..Verdict::default() },
        ] {
            assert!(!verdict.is_clean() && verdict.to_string().contains("FAILED"));
        }
    }
}
