//! Every setting: its place in the file, its variables, and its method on the builder.

use std::time::Duration;

use crate::Builder;

pub(crate) struct Key {
    pub(crate) path: &'static str,
    /// The first that is set wins.
    pub(crate) variables: &'static [&'static str],
}

macro_rules! settings {
    ($($(#[$doc:meta])* $key:ident = $path:literal [$($variable:expr),+] $method:ident($($type:tt)+);)*) => {
        $(pub(crate) const $key: Key = Key { path: $path, variables: &[$($variable),+] };)*

        pub(crate) const SETTINGS: &[Key] = &[$($key),*];

        impl Builder {$(
            $(#[$doc])*
            #[doc = ""]
            #[doc = concat!("Overrides `", $path, "`", $(" and `", $variable, "`",)+ ".")]
            pub fn $method(self, value: settings!(@type $($type)+)) -> Self {
                self.set(&$key, settings!(@text value $($type)+))
            }
        )*}
    };
    (@type text) => { impl AsRef<str> };
    (@type path) => { impl AsRef<std::path::Path> };
    (@type $type:ty) => { $type };
    (@text $value:ident text) => { $value.as_ref() };
    (@text $value:ident path) => { $value.as_ref().display() };
    (@text $value:ident Duration) => { format_args!("{}us", $value.as_micros()) };
    (@text $value:ident $type:ty) => { $value };
}

/// The settings that are also OpenTelemetry's resource attributes.
pub(crate) const RESOURCE: [(&str, Key); 3] = [
    ("service.name", SERVICE_NAME),
    ("service.version", SERVICE_VERSION),
    ("deployment.environment.name", ENVIRONMENT),
];

macro_rules! genai {
    ($name:literal) => {
        concat!("OTEL_INSTRUMENTATION_GENAI_", $name)
    };
}

settings! {
    /// Names the service. It is required wherever traces are sent.
    SERVICE_NAME = "service.name" ["SPANBUS_SERVICE_NAME", "OTEL_SERVICE_NAME"] service_name(text);
    /// Sets the service's version.
    SERVICE_VERSION = "service.version" ["SPANBUS_SERVICE_VERSION"] service_version(text);
    /// Sets where it runs, such as `production`.
    ENVIRONMENT = "service.environment" ["SPANBUS_ENVIRONMENT"] environment(text);

    /// Captures prompts, replies and other content. Default off.
    CAPTURE = "privacy.capture_content" ["SPANBUS_CAPTURE_CONTENT"] capture_content(bool);
    /// Sets where OTLP gets captured content: `span`, `events` (the default), `both` or `none`.
    CONTENT_PLACE = "privacy.content_place" ["SPANBUS_CONTENT_PLACE"] content_place(text);
    /// With `false`, errors keep only their name. Default on.
    ERROR_MESSAGES = "privacy.error_messages" ["SPANBUS_ERROR_MESSAGES"] error_messages(bool);
    /// Keeps values under these keys, set apart by commas, that would be taken for credentials.
    EXEMPT_KEYS = "privacy.exempt_keys" ["SPANBUS_EXEMPT_KEYS"] exempt_keys(text);
    /// Keys the fingerprints of prompts, so that several processes' can be compared. Default: random for each process.
    FINGERPRINT_KEY = "privacy.fingerprint_key" ["SPANBUS_FINGERPRINT_KEY"] fingerprint_key(text);
    /// Sets what goes before the keys of custom attributes. Default `custom`.
    NAMESPACE = "custom_attributes.namespace" ["SPANBUS_CUSTOM_NAMESPACE"] custom_namespace(text);

    /// Leaves names out for all backends, as in `-cache.*, cache.miss`: see [`spanbus::Filter`].
    FILTER = "filter" ["SPANBUS_FILTER"] filter(text);
    /// Sets the share of traces that are recorded at all. Default 1.
    RATIO = "sampling.ratio" ["SPANBUS_SAMPLING_RATIO"] sampling_ratio(f64);
    /// Turns tail sampling on, keeping this share of the traces that neither failed nor were slow.
    TAIL_RATIO = "sampling.tail.ratio" ["SPANBUS_TAIL_RATIO"] tail_ratio(f64);
    /// Turns tail sampling on, keeping each trace with a span that takes this long.
    TAIL_SLOW = "sampling.tail.slow" ["SPANBUS_TAIL_SLOW"] tail_slow(Duration);

    /// Sets how typed operations are checked: `permissive` (the default) or `strict`.
    VALIDATION = "validation.mode" ["SPANBUS_VALIDATION_MODE"] validation_mode(text);
    /// Makes validation warnings fail the shutdown report. Default off.
    FAIL_ON_WARNINGS = "validation.fail_on_warnings" ["SPANBUS_FAIL_ON_WARNINGS"] fail_on_warnings(bool);

    /// Keeps events in memory, for [`Guard::captured`](crate::Guard::captured), and exports nothing.
    /// Guards in test mode on several threads take turns.
    TEST_MODE = "test_mode" ["SPANBUS_TEST_MODE"] test_mode(bool);
    /// Sets how long dropping the guard may wait. Default 5 s.
    SHUTDOWN_TIMEOUT = "shutdown_timeout" ["SPANBUS_SHUTDOWN_TIMEOUT"] shutdown_timeout(Duration);
    /// On SIGTERM, SIGINT and SIGHUP, shuts the backends down before the signal ends the process. A signal
    /// that the program handles or ignores is left to it. Default on.
    FLUSH_ON_SIGNAL = "flush_on_signal" ["SPANBUS_FLUSH_ON_SIGNAL"] flush_on_signal(bool);
    /// Keeps in this folder what OTLP receivers and Sentry cannot take now, to send it later. Default: none.
    SPOOL_DIR = "spool.dir" ["SPANBUS_SPOOL_DIR"] spool_dir(path);
    /// Bounds the spool's folder. Default 256 MiB.
    SPOOL_MAX_BYTES = "spool.max_bytes" ["SPANBUS_SPOOL_MAX_BYTES"] spool_max_bytes(u64);

    /// Chooses OTLP's emitters: `span` (the default), `span_metric` or `span_metric_event`, and more by name.
    EMITTERS = "emitters.use" [genai!("EMITTERS")] emitters(text);
    /// Changes the span emitters, as in `append:name`.
    SPAN_EMITTERS = "emitters.span" [genai!("EMITTERS_SPAN")] span_emitters(text);
    /// Changes the metric emitters.
    METRIC_EMITTERS = "emitters.metrics" [genai!("EMITTERS_METRICS")] metric_emitters(text);
    /// Changes the content event emitters.
    CONTENT_EMITTERS = "emitters.content_events" [genai!("EMITTERS_CONTENT_EVENTS")] content_event_emitters(text);
    /// Changes the evaluation emitters.
    EVALUATION_EMITTERS = "emitters.evaluation" [genai!("EMITTERS_EVALUATION")] evaluation_emitters(text);
    /// Also emits each evaluation result as `gen_ai.evaluation`. Default off.
    LEGACY_EVENT = "emitters.legacy_evaluation_event" ["OTEL_GENAI_EVALUATION_EVENT_LEGACY"] legacy_evaluation_event(bool);

    /// Chooses evaluators, as in `Length,Judge(LLMInvocation(bias))`.
    EVALUATORS = "evaluations.evaluators" [genai!("EVALS_EVALUATORS")] evaluators(text);
    /// Sends an operation's results as one batch. Default off.
    AGGREGATION = "evaluations.aggregation" [genai!("EVALS_RESULTS_AGGREGATION")] evaluation_aggregation(bool);
    /// Sets the longest that a result waits for the rest of its batch. Default 5 s.
    INTERVAL = "evaluations.interval" [genai!("EVALS_INTERVAL")] evaluation_interval(Duration);
    /// Sets the share of traces that are evaluated. Default 1.
    EVALUATION_RATE = "evaluations.sample_rate" [genai!("EVALUATION_SAMPLE_RATE")] evaluation_sample_rate(f64);
    /// Sets the time for one evaluation. Default 30 s.
    EVALUATION_TIMEOUT = "evaluations.timeout" ["SPANBUS_EVALUATION_TIMEOUT"] evaluation_timeout(Duration);
    /// Sets how many evaluations run at once. Default 4.
    CONCURRENCY = "evaluations.concurrency" ["SPANBUS_EVALUATION_CONCURRENCY"] evaluation_concurrency(usize);
    /// Sets how many operations may wait for each evaluator. Default 1,024.
    EVALUATION_QUEUE = "evaluations.queue" ["SPANBUS_EVALUATION_QUEUE"] evaluation_queue(usize);
    /// Sets the base URL of the judge's OpenAI-compatible API. There is no default.
    JUDGE_ENDPOINT = "evaluations.judge.endpoint" ["SPANBUS_JUDGE_ENDPOINT"] judge_endpoint(text);
    /// Sets the judge's model.
    JUDGE_MODEL = "evaluations.judge.model" ["SPANBUS_JUDGE_MODEL"] judge_model(text);
    /// Sets the key for the judge's API.
    JUDGE_KEY = "evaluations.judge.api_key" ["SPANBUS_JUDGE_API_KEY"] judge_api_key(text);
    /// Sets how the judge is held to JSON: `schema` (the default), `json` or `text`.
    JUDGE_FORMAT = "evaluations.judge.format" ["SPANBUS_JUDGE_FORMAT"] judge_format(text);
    /// Sets the judge's temperature. Default 0.
    JUDGE_TEMPERATURE = "evaluations.judge.temperature" ["SPANBUS_JUDGE_TEMPERATURE"] judge_temperature(f64);
    /// Sets the most tokens of the judge's answer. Default 1,024.
    JUDGE_MAX_TOKENS = "evaluations.judge.max_tokens" ["SPANBUS_JUDGE_MAX_TOKENS"] judge_max_tokens(u64);
}
