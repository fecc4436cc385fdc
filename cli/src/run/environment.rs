//! The variables that point the child at the gateway.

use std::env;

use spanbus::Context;
use spanbus_sdk::internal::run::{ADDRESS, EARLIER_PROTOCOL, FED_BACKENDS};
use tokio::process::Command;

use super::gateway::Gateway;

const OTLP: &str = "OTEL_EXPORTER_OTLP_";

pub(super) fn set(command: &mut Command, gateway: &Gateway, port: u16, run: &Context, fed_backends: &[&str]) {
    let host = format!("127.0.0.1:{port}");
    for route in &gateway.routes.all {
        command.env(
            &route.variable,
            format!("http://{}{host}{}{}", route.user, gateway.path_of(route), route.path),
        );
    }
    let receiver = format!("http://{host}{}", gateway.path());
    command.env(ADDRESS, &receiver).env(FED_BACKENDS, fed_backends.join(","));
    command.envs(run.traceparent().map(|parent| ("TRACEPARENT", parent)));
    if gateway.routes.takes_otlp {
        set_otlp(command, &receiver);
    }
    bypass_proxies(command);
}

fn value(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// Traces and logs come to the receiver, which passes them on. Metrics go where they went.
fn set_otlp(command: &mut Command, receiver: &str) {
    let earlier = |name: &str| value(&format!("{OTLP}{name}"));
    if let Some(metrics) = earlier("METRICS_ENDPOINT").or_else(|| earlier("ENDPOINT")) {
        let protocol = earlier("METRICS_PROTOCOL").or_else(|| earlier("PROTOCOL"));
        let is_whole = earlier("METRICS_ENDPOINT").is_some() || protocol.as_deref() == Some("grpc");
        let metrics =
            if is_whole { metrics } else { format!("{}/v1/metrics", metrics.trim_end_matches('/')) };
        command.env(format!("{OTLP}METRICS_ENDPOINT"), metrics);
        command.envs(protocol.map(|protocol| (format!("{OTLP}METRICS_PROTOCOL"), protocol)));
    }
    command.env(EARLIER_PROTOCOL, earlier("PROTOCOL").unwrap_or_default());
    command.env(format!("{OTLP}ENDPOINT"), receiver).env(format!("{OTLP}PROTOCOL"), "http/protobuf");
    for name in ["TRACES_ENDPOINT", "TRACES_PROTOCOL", "LOGS_ENDPOINT", "LOGS_PROTOCOL"] {
        command.env_remove(format!("{OTLP}{name}"));
    }
}

/// Many clients would send even a request for loopback to a proxy, which cannot reach ours.
fn bypass_proxies(command: &mut Command) {
    let in_either_case = |name: &str| value(name).or_else(|| value(&name.to_uppercase()));
    if ["http_proxy", "https_proxy", "all_proxy"].into_iter().all(|name| in_either_case(name).is_none()) {
        return;
    }
    for name in ["no_proxy", "NO_PROXY"] {
        match value(name).or_else(|| in_either_case("no_proxy")) {
            Some(hosts) if hosts.trim() == "*" => command.env(name, hosts),
            Some(hosts) => command.env(name, format!("{hosts},127.0.0.1")),
            None => command.env(name, "127.0.0.1"),
        };
    }
}
