//! A route as JSON, for trying a policy offline.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use bgp_wire::{
    AspaState, Attributes, Community, InvalidText, Origin, OriginState, RouteDistinguisher,
    Validity,
};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::error::{Error, Result};
use crate::sets::{Set, SetKind, add_values, not_a};
use crate::{Context, Explainer, LabelMode, NextHopChoice, Policy, Route};

/// A route to try a policy on. Parses from a JSON object in which only `prefix` is required.
#[derive(Clone, Debug)]
pub struct Trial {
    pub prefix: IpNet,
    pub route: Route,
    rd: Option<RouteDistinguisher>,
    tag: u32,
    has_label: bool,
}

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    prefix: IpNet,
    rd: Option<String>,
    #[serde(default)]
    as_path: String,
    med: Option<u32>,
    local_pref: Option<u32>,
    #[serde(default)]
    origin: Origin,
    #[serde(default)]
    communities: Vec<String>,
    #[serde(default)]
    large_communities: Vec<String>,
    #[serde(default)]
    extended_communities: Vec<String>,
    next_hop: Option<IpAddr>,
    #[serde(default)]
    weight: u16,
    tag: Option<u32>,
    has_label: Option<bool>,
    aigp: Option<u64>,
    validation_state: Option<OriginState>,
    aspa_state: Option<AspaState>,
}

impl Trial {
    pub fn new(prefix: IpNet, route: Route) -> Self {
        Self { prefix, route, rd: None, tag: 0, has_label: false }
    }

    fn within(&self, context: Context) -> Context {
        Context { tag: self.tag, has_label: self.has_label, ..context }
    }

    /// As [`run`](Self::run), with the lines that ran under `explain`.
    pub fn explain(&self, explainer: &Explainer, context: Context) -> serde_json::Value {
        let mut result = self.run(&explainer.policy, context);
        let lines = explainer.lines_run(self.rd, self.prefix, &self.route, self.within(context));
        result["explain"] = json!(lines);
        result
    }

    /// `{"verdict": ..., "route": ...}`. A dropped route is shown as it came.
    pub fn run(&self, policy: &Policy, context: Context) -> serde_json::Value {
        match policy.evaluate_under(self.rd, self.prefix, &self.route, self.within(context)) {
            Some(route) => json!({ "verdict": "accept", "route": self.describe(&route) }),
            None => json!({ "verdict": "drop", "route": self.describe(&self.route) }),
        }
    }

    fn describe(
        &self,
        Route { attributes, next_hop, weight, validity, effects }: &Route,
    ) -> serde_json::Value {
        let by_name = |it: &Community| it.well_known_name().map_or(it.to_string(), str::to_owned);
        let mut route = json!(Fields {
            prefix: self.prefix,
            rd: self.rd.map(|rd| rd.to_string()),
            as_path: attributes.as_path.to_string(),
            med: attributes.med,
            local_pref: attributes.local_pref,
            origin: attributes.origin,
            communities: attributes.communities.iter().map(by_name).collect(),
            large_communities: texts(&attributes.large_communities),
            extended_communities: texts(&attributes.extended_communities),
            next_hop: Some(*next_hop).filter(|address| !address.is_unspecified()),
            weight: *weight,
            tag: Some(self.tag).filter(|&tag| tag != 0),
            has_label: self.has_label.then_some(true),
            aigp: attributes.aigp,
            validation_state: validity.origin(),
            aspa_state: validity.aspa(),
        });
        route["next_hop_action"] = json!(match effects.next_hop {
            Some(NextHopChoice::Own) => Some("self"),
            Some(NextHopChoice::Unchanged) => Some("unchanged"),
            Some(NextHopChoice::Discard) => Some("discard"),
            Some(NextHopChoice::Explicit) | None => None,
        });
        route["rib_metric"] = json!(effects.rib_metric);
        route["distance"] = json!(effects.distance);
        route["suppress"] = json!(effects.suppress.then_some(true));
        route["unsuppress"] = json!(effects.unsuppress.then_some(true));
        route["dampening"] = json!(effects.dampening);
        route["label"] = json!(effects.label);
        route["label_mode"] = json!(effects.label_mode.map(LabelMode::name));
        route["path_selection"] =
            json!(Some(effects.path_selection).filter(|it| *it != Default::default()));
        if let Some(fields) = route.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        route
    }
}

impl FromStr for Trial {
    type Err = Error;

    fn from_str(json: &str) -> Result<Self> {
        let fields: Fields = serde_json::from_str(json).map_err(invalid)?;
        if fields.prefix != fields.prefix.trunc() {
            return Err(Error::invalid(format!("{} has host bits set.", fields.prefix)));
        }
        let mut attributes = Attributes {
            origin: fields.origin,
            as_path: fields.as_path.parse().map_err(invalid)?,
            med: fields.med,
            local_pref: fields.local_pref,
            aigp: fields.aigp,
            communities: parse_each(&fields.communities)?.into(),
            large_communities: parse_each(&fields.large_communities)?,
            ..Attributes::default()
        };
        for text in &fields.extended_communities {
            add_extended(&mut attributes, text)
                .ok_or_else(|| not_a(text, "an extended community such as RT:64500:1"))?;
        }
        let next_hop = fields.next_hop.unwrap_or(match fields.prefix {
            IpNet::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpNet::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        });
        let validity = Validity::new(fields.validation_state, fields.aspa_state);
        let route = Route { weight: fields.weight, validity, ..Route::new(attributes, next_hop) };
        Ok(Self {
            prefix: fields.prefix,
            route,
            rd: fields.rd.map(|rd| rd.parse()).transpose().map_err(invalid)?,
            tag: fields.tag.unwrap_or(0),
            has_label: fields.has_label.unwrap_or(false),
        })
    }
}

/// Reads what extended communities print as: `RT:...`, `SoO:...` or eight bytes in hex.
fn add_extended(attributes: &mut Attributes, text: &str) -> Option<()> {
    if let Some(hex) = text.strip_prefix("0x") {
        let bytes = u64::from_str_radix(hex, 16).ok()?.to_be_bytes();
        attributes.extended_communities.push(bgp_wire::ExtendedCommunity(bytes));
        return Some(());
    }
    let (kind, value) = text.split_once(':')?;
    let kind = match kind.to_ascii_lowercase().as_str() {
        "rt" => SetKind::RouteTarget,
        "soo" => SetKind::SiteOfOrigin,
        _ => return None,
    };
    let Set::Values(set) = Set::of_one(kind, value).and_then(Set::settable).ok()? else {
        return None;
    };
    add_values(kind, attributes, set.concrete(None));
    Some(())
}

fn texts(values: &[impl ToString]) -> Vec<String> {
    values.iter().map(ToString::to_string).collect()
}

fn parse_each<T: FromStr<Err = InvalidText>>(texts: &[String]) -> Result<Vec<T>> {
    texts.iter().map(|text| text.parse().map_err(invalid)).collect()
}

fn invalid(cause: impl ToString) -> Error {
    Error::invalid(cause.to_string())
}
