//! The code in the READMEs, the manual and the crates' doc comments, as doctests.

#[cfg(doctest)]
mod pages {
    macro_rules! pages {
        ($($name:ident = $path:literal,)*) => {$(
            #[doc = include_str!(concat!("../../../", $path))]
            struct $name;
        )*};
    }

    pages! {
        Readme = "README.md",
        AgentVocabulary = "docs/agent-vocabulary.md",
        Configuration = "docs/configuration.md",
        Emitters = "docs/emitters.md",
        Evaluations = "docs/evaluations.md",
        Filters = "docs/filters.md",
        FromTracing = "docs/coming-from-tracing.md",
        Costs = "docs/costs.md",
        GenAi = "docs/genai.md",
        Instrumenting = "docs/instrumenting.md",
        Jobs = "docs/jobs.md",
        Outages = "docs/outages.md",
        Privacy = "docs/privacy.md",
        Console = "docs/sinks/console.md",
        Json = "docs/sinks/json.md",
        OpenTelemetry = "docs/sinks/opentelemetry.md",
        Sentry = "docs/sinks/sentry.md",
        Writing = "docs/sinks/writing.md",
    }

    #[cfg(feature = "axum")]
    pages! {
        Http = "docs/http.md",
        TowerReadme = "bridges/tower/README.md",
        Tutorial = "docs/tutorial.md",
    }

    #[cfg(feature = "rayon")]
    pages! {
        Guarantees = "docs/guarantees.md",
    }

    // A crate that this one does not depend on includes its own README.
    pages! {
        ConsoleReadme = "sinks/console/README.md",
        CoreReadme = "core/README.md",
        EvalsReadme = "evals/README.md",
        GenAiReadme = "genai/README.md",
        JsonReadme = "sinks/json/README.md",
        LogReadme = "bridges/log/README.md",
        MacrosReadme = "macros/README.md",
        OtelReadme = "sinks/otel/README.md",
        SdkReadme = "sdk/README.md",
        SentryReadme = "sinks/sentry/README.md",
        SinkReadme = "sinks/support/README.md",
        SplunkReadme = "sinks/otel/emitters/splunk/README.md",
        TokioReadme = "context-tokio/README.md",
        TraceloopReadme = "sinks/otel/emitters/traceloop/README.md",
        TracingReadme = "bridges/tracing/README.md",
    }
}

#[cfg(doctest)]
#[allow(non_camel_case_types, reason = "each struct is named after a file")]
mod comments {
    include!(concat!(env!("OUT_DIR"), "/doc_comments.rs"));
}
