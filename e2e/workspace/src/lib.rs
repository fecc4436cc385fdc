//! The code in the README and the manual, as doctests.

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
        FromTracing = "docs/coming-from-tracing.md",
        GenAi = "docs/genai.md",
        Guarantees = "docs/guarantees.md",
        Http = "docs/http.md",
        Instrumenting = "docs/instrumenting.md",
        Outages = "docs/outages.md",
        Privacy = "docs/privacy.md",
        Console = "docs/sinks/console.md",
        Json = "docs/sinks/json.md",
        OpenTelemetry = "docs/sinks/opentelemetry.md",
        Sentry = "docs/sinks/sentry.md",
        Writing = "docs/sinks/writing.md",
    }
}
