//! Evaluation results, as point events on the span that they are about.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use spanbus::internal::privacy::without_quotes;
use spanbus::{Context, ErrorInfo, Event, Payload, Text, Value};

use crate::capturing::Capturing;
use crate::state::State;
use crate::wire::{self, keyed, setters};
use crate::{Completed, Invocation, keys};

/// The labels that clearly say whether a check passed.
const VERDICTS: [(&str, bool); 6] = [
    ("pass", true),
    ("passed", true),
    ("success", true),
    ("fail", false),
    ("failed", false),
    ("failure", false),
];

/// What a result repeats of the operation that it is about.
static IDENTITY: [spanbus::Key; 11] = [
    keys::OPERATION,
    keys::PROVIDER,
    keys::REQUEST_MODEL,
    keys::RESPONSE_MODEL,
    keys::RESPONSE_ID,
    keys::CONVERSATION_ID,
    keys::TOOL_NAME,
    keys::AGENT_NAME,
    keys::AGENT_ID,
    keys::WORKFLOW_NAME,
    keys::WORKFLOW_ID,
];

keyed! {
    /// One measure of an operation's quality.
    ///
    /// Its event repeats the operation's name, provider, models, response id, conversation, tool, agent and workflow,
    /// where those are known.
    #[derive(Clone, Debug, Default, PartialEq)]
    pub struct EvaluationResult {
        /// What was measured, such as `relevance`.
        metric: Text,
        /// The reason for the score. It is content: withheld unless captured.
        explanation: Option<String>,
        /// Why there is no score.
        error: Option<ErrorInfo>,
        /// Any other fields.
        attributes: Payload,
        ---
        /// The score.
        score: f64 = EVALUATION_SCORE if FINITE,
        /// The score in a word, such as `pass`.
        label: Text = EVALUATION_LABEL,
        /// What the score counts; `score` if it is not set.
        units: Text = EVALUATION_UNITS,
        /// Who measured it.
        evaluator: Text = EVALUATOR,
        /// How long the evaluator took.
        latency: Duration = EVALUATOR_LATENCY_MS,
        /// The model that the evaluator asked. One result of an evaluation has this and the next three, for all of them.
        model: Text = EVALUATOR_MODEL,
        /// The input tokens that the evaluator used.
        input_tokens: u64 = EVALUATOR_INPUT_TOKENS,
        /// The output tokens that the evaluator used.
        output_tokens: u64 = EVALUATOR_OUTPUT_TOKENS,
        /// What those cost, in US dollars.
        cost: f64 = EVALUATOR_COST if NOT_NEGATIVE,
    }
}

impl EvaluationResult {
    /// A result for `metric`, with nothing in it yet.
    pub fn new(metric: impl AsRef<str>) -> Self {
        Self { metric: Text::new(metric.as_ref()), ..Self::default() }
    }

    setters! {
        /// Sets the score.
        score(f64) => score;
        /// Sets the score in a word.
        label(str) => label;
        /// Sets what the score counts.
        units(str) => units;
        /// Sets who measured it. `user` marks a person's feedback.
        evaluator(str) => evaluator;
        /// Sets why there is no score.
        error(ErrorInfo) => error;
    }

    /// Sets the reason for the score.
    #[must_use]
    pub fn explanation(self, explanation: impl Into<String>) -> Self {
        Self { explanation: Some(explanation.into()), ..self }
    }

    /// Adds fields of any name.
    #[must_use]
    pub fn attributes(mut self, attributes: impl Into<Payload>) -> Self {
        self.attributes.merge(attributes.into());
        self
    }

    /// Whether it passed, if the label clearly says: `pass`, `passed` or `success`, or their opposites.
    pub fn passed(&self) -> Option<bool> {
        let label = self.label.as_ref()?.trim();
        VERDICTS.iter().find(|(known, _)| known.eq_ignore_ascii_case(label)).map(|(_, passed)| *passed)
    }

    /// The result that a `gen_ai.evaluation.result` event carries.
    pub fn read(event: &Event<'_>) -> Option<Self> {
        if event.name() != keys::EVALUATION_EVENT {
            return None;
        }
        let fields = event.payload();
        let text = |key: &str| fields.get(key).and_then(Value::as_str);
        let mut result = Self {
            metric: wire::read(fields, &keys::EVALUATION_NAME)?,
            explanation: text(&keys::EVALUATION_EXPLANATION).map(str::to_owned),
            error: wire::read::<Text>(fields, &keys::ERROR_TYPE)
                .map(|name| ErrorInfo::new(name, text(&keys::ERROR_MESSAGE).unwrap_or_default())),
            attributes: fields
                .get(&keys::EVALUATION_ATTRIBUTES)
                .and_then(Value::as_map)
                .cloned()
                .unwrap_or_default()
                .into(),
            ..Self::default()
        };
        for (key, value) in fields.iter() {
            result.read_keyed(key, value);
        }
        Some(result)
    }

    fn payload(&self, capturing: Capturing) -> Payload {
        let mut payload = Payload::new();
        payload.insert(keys::EVALUATION_NAME, &self.metric);
        // The default, which units of its own then replace.
        payload.insert(keys::EVALUATION_UNITS, &self.score.map(|_| "score"));
        self.write_keyed(&mut payload);
        payload.insert(keys::EVALUATION_PASSED, &self.passed());
        payload.insert(
            keys::EVALUATION_EXPLANATION,
            &self.explanation.as_ref().map(|text| capturing.mark(text)),
        );
        payload.insert(keys::ERROR_TYPE, &self.error.as_ref().map(ErrorInfo::name));
        payload.insert(
            keys::EVALUATION_ATTRIBUTES,
            &Some(&self.attributes).filter(|attributes| !attributes.fields().is_empty()),
        );
        payload
    }
}

/// Emits `results`, as one batch, on the span of `context`: one that is open, one that has closed,
/// or one known only by its ids through [`Context::with_remote_parent`].
///
/// The results carry the user context of `context`, or if it has none, the current one.
pub fn submit_evaluations(context: &Context, results: &[EvaluationResult]) {
    let mut context = context.clone();
    if context.user().is_empty() {
        context = context.with_user(Context::current().user().clone());
    }
    let context = &context;
    let state = context.value::<State>();
    let mut about = Invocation::default();
    if let Some(state) = state {
        state.fill_identity(&mut about);
    }
    let mut identity = Payload::new();
    about.write_keyed(&mut identity);
    submit(context, identity, state.and_then(State::capture_of_results), results);
}

impl Completed {
    /// [`submit_evaluations`] on this operation, whose model and response id the results then carry.
    pub fn submit_evaluations(&self, results: &[EvaluationResult]) {
        let mut identity = Payload::from(self.event().payload().clone());
        identity.retain(|key, _| IDENTITY.iter().any(|known| known.as_str() == key));
        submit(self.context(), identity, self.invocation().capture, results);
    }
}

fn submit(context: &Context, mut shared: Payload, capture: Option<bool>, results: &[EvaluationResult]) {
    static BATCHES: AtomicU64 = AtomicU64::new(1);
    shared.insert(keys::EVALUATION_EXECUTED, &true);
    shared.insert(keys::BATCH_ID, &BATCHES.fetch_add(1, Relaxed));
    shared.insert(keys::BATCH_SIZE, &results.len());
    shared.insert(keys::BATCH_ERRORS, &results.iter().filter(|result| result.error.is_some()).count());
    for result in results {
        let mut payload = result.payload(Capturing::of(capture));
        if let Some(error) = &result.error {
            // A judge's refusal can quote what it was asked to judge.
            payload.insert(keys::ERROR_MESSAGE, without_quotes(error, context).message());
        }
        payload.merge(shared.clone());
        spanbus::internal::span::emit_about_span(context, keys::EVALUATION_EVENT, payload);
    }
}
