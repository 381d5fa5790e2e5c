//! A sample as Prometheus's text. The `catalogue` says which metrics there are.

mod catalogue;
mod continuity;

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use self::continuity::Continuity;
use crate::Sample;

type Labels = Vec<(&'static str, String)>;

#[derive(Debug)]
struct Metric {
    /// Without `holdfast_`, and without a counter's `_total`.
    name: &'static str,
    help: &'static str,
    kind: Kind,
    series: Vec<(Labels, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Gauge,
    /// Kept by a process that a switchover does not touch.
    Counter,
    /// Kept by both speakers alike.
    ReplicatedCounter,
    /// Each speaker starts at zero when it becomes active.
    SpeakerCounter,
}

#[derive(Default)]
pub struct Exposition {
    continuity: Continuity,
}

impl Exposition {
    pub fn of(&mut self, sample: &Sample) -> String {
        let mut metrics = catalogue::of(sample);
        if let Some(speaker) = &sample.speaker {
            self.continuity.carry_on(speaker.epoch(), &mut metrics);
        }
        let (mut registry, mut text) = (Registry::with_prefix("holdfast"), String::new());
        registry.register_collector(Box::new(Metrics(metrics)));
        // Writing to a string cannot fail.
        let _ = prometheus_text::encode(&mut text, &registry);
        text
    }
}

#[derive(Debug)]
struct Metrics(Vec<Metric>);

impl Collector for Metrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for Metric { name, help, kind, series } in self.0.iter().filter(|it| !it.series.is_empty())
        {
            let is_gauge = *kind == Kind::Gauge;
            let kind = if is_gauge { MetricType::Gauge } else { MetricType::Counter };
            let mut family = encoder.encode_descriptor(name, help, None, kind)?;
            let encode = |value, encoder: prometheus_client::encoding::MetricEncoder| match is_gauge
            {
                true => ConstGauge::new(value).encode(encoder),
                false => ConstCounter::new(value).encode(encoder),
            };
            match &series[..] {
                [(labels, value)] if labels.is_empty() => encode(*value, family)?,
                all => all.iter().try_for_each(|(labels, value)| {
                    encode(*value, family.encode_family(labels)?)
                })?,
            }
        }
        Ok(())
    }
}
