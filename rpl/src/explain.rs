//! Telling which lines a policy runs. This is the router's own program, with reports between steps.

use bgp_wire::RouteDistinguisher;
use ipnet::IpNet;
use serde::Serialize;

use crate::{Context, Policy, Route};

/// Made by [`Library::explainer`](crate::Library::explainer).
pub struct Explainer {
    pub(crate) policy: Policy,
    pub(crate) lines: Vec<Line>,
}

#[derive(Debug, Serialize)]
pub struct Line {
    pub policy: String,
    /// In the configuration's text.
    pub line: usize,
    pub text: String,
    /// For an `if` or `elseif`, what its condition came to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub holds: Option<bool>,
}

impl Explainer {
    /// In order. A condition comes after the lines of the policies that it applies.
    pub fn lines_run(
        &self,
        rd: Option<RouteDistinguisher>,
        prefix: IpNet,
        route: &Route,
        context: Context,
    ) -> Vec<&Line> {
        let mut lines = Vec::new();
        self.policy.judge(route, context).run(rd, prefix, |line| lines.push(&self.lines[line]));
        lines
    }
}
