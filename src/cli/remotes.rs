//! The options for mirrored graphs and for `SERVICE`.

use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use oxrdf::NamedNode;
use url::Url;

use super::arguments::parse_iri;
use super::exit_with_usage_error;
use crate::connectors::{Mirror, MirrorSettings};
use crate::engine::EngineBuilder;
use crate::formats::parse_duration;
use crate::resources::Budget;

#[derive(Args)]
#[command(next_help_heading = "Other servers")]
pub(super) struct RemoteOptions {
    /// Keep a local copy of the named graph IRI from the SPARQL endpoint at URL, such as
    /// `http://host:7878/sparql`; repeatable
    #[arg(long, num_args = 2, value_names = ["IRI", "URL"])]
    remote: Vec<String>,
    /// Keep a local copy of the default graph of the endpoint at URL, as the named graph IRI;
    /// repeatable
    #[arg(long, num_args = 2, value_names = ["IRI", "URL"])]
    remote_default: Vec<String>,
    /// The pause between two polls of an endpoint that does not send its changes
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_duration)]
    poll_interval: Duration,
    /// Allow SERVICE to query the endpoints under this URL; repeatable
    #[arg(long, value_name = "URL", value_parser = parse_web_url)]
    allow_service: Vec<Url>,
    /// Send the requests for the SERVICE named IRI to URL instead; repeatable
    #[arg(long, num_args = 2, value_names = ["IRI", "URL"])]
    service_at: Vec<String>,
}

fn parse_web_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| "it is not an http: or https: URL".to_owned())
}

/// Parses the values of an option that takes an IRI and a URL. Exits if one is invalid.
fn parse_pairs(option: &str, values: &[String]) -> Vec<(NamedNode, Url)> {
    let pair = |pair: &[String]| Ok((parse_iri(&pair[0])?, parse_web_url(&pair[1])?));
    let pairs = values.chunks(2).map(pair).collect::<Result<_, String>>();
    pairs.unwrap_or_else(|cause| {
        exit_with_usage_error(format!("{option} takes an IRI and then a URL, but {cause}"))
    })
}

impl RemoteOptions {
    /// Configures `SERVICE`, and makes the mirrored graphs read-only. Also returns the mirrors,
    /// which have not contacted their sources yet.
    pub fn apply(
        &self,
        mut builder: EngineBuilder,
        budget: Budget,
    ) -> (EngineBuilder, Vec<Arc<Mirror>>) {
        for url in &self.allow_service {
            builder = builder.allow_service(url.as_str());
        }
        for (name, url) in parse_pairs("--service-at", &self.service_at) {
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
            for (graph, url) in parse_pairs(option, values) {
                if mirrors.iter().any(|other| other.graph == graph) {
                    exit_with_usage_error(format!("the graph {graph} is given two sources"));
                }
                builder.mark_mirrored(&graph);
                mirrors.push(Arc::new(Mirror::new(graph, url, is_default, settings.clone())));
            }
        }
        (builder, mirrors)
    }
}
