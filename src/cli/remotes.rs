//! The options that name other servers.

use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use oxrdf::NamedNode;
use url::Url;

use super::arguments::{duration, iri};
use super::wrong_usage;
use crate::connectors::{Mirror, MirrorSettings};
use crate::engine::EngineBuilder;
use crate::resources::Budget;

#[derive(Args)]
#[command(next_help_heading = "Other servers")]
pub(super) struct RemoteOptions {
    /// Mirror the graph of this name from a SPARQL endpoint, such as `http://host:7878/sparql`; repeatable
    #[arg(long, num_args = 2, value_names = ["IRI", "URL"])]
    remote: Vec<String>,
    /// Mirror an endpoint's default graph under this name; repeatable
    #[arg(long, num_args = 2, value_names = ["IRI", "URL"])]
    remote_default: Vec<String>,
    /// The pause between two polls of an endpoint that does not send its changes
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = duration)]
    poll_interval: Duration,
    /// Let SERVICE ask the endpoints under this URL; repeatable
    #[arg(long, value_name = "URL", value_parser = web_url)]
    allow_service: Vec<Url>,
    /// Send what is meant for the SERVICE of this name to a URL; repeatable
    #[arg(long, num_args = 2, value_names = ["IRI", "URL"])]
    service_at: Vec<String>,
}

fn web_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| "it is not an http: or https: URL".to_owned())
}

fn pairs(option: &str, values: &[String]) -> Vec<(NamedNode, Url)> {
    let pair = |pair: &[String]| Ok((iri(&pair[0])?, web_url(&pair[1])?));
    let pairs = values.chunks(2).map(pair).collect::<Result<_, String>>();
    pairs.unwrap_or_else(|cause| {
        wrong_usage(format!("{option} takes an IRI and then a URL, but {cause}"))
    })
}

impl RemoteOptions {
    /// Gives the mirrors, which have contacted nobody yet.
    pub fn apply(
        &self,
        mut builder: EngineBuilder,
        budget: Budget,
    ) -> (EngineBuilder, Vec<Arc<Mirror>>) {
        builder = self
            .allow_service
            .iter()
            .fold(builder, |builder, url| builder.allow_service(url.as_str()));
        for (name, url) in pairs("--service-at", &self.service_at) {
            builder.endpoints().alias(name, url);
        }
        let settings = MirrorSettings {
            permits: builder.endpoints().permits.clone(),
            interval: self.poll_interval,
            budget,
        };
        let mut mirrors: Vec<Arc<Mirror>> = Vec::new();
        for (option, values, is_default) in
            [("--remote", &self.remote, false), ("--remote-default", &self.remote_default, true)]
        {
            for (graph, url) in pairs(option, values) {
                if mirrors.iter().any(|other| other.graph == graph) {
                    wrong_usage(format!("the graph {graph} is given two sources"));
                }
                builder.protect(&graph);
                mirrors.push(Arc::new(Mirror::new(graph, url, is_default, settings.clone())));
            }
        }
        (builder, mirrors)
    }
}
