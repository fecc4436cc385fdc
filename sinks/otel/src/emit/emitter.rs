//! The trait that an emitter implements: one method for each thing that can happen to an operation.

use spanbus::ErrorInfo;
use spanbus_genai::{EvaluationResult, Invocation};

use super::Emission;

/// Why an emitter failed. It is counted in the metric `genai.emitter.errors`.
pub type EmitError = Box<dyn std::error::Error + Send + Sync>;

/// Makes telemetry of typed operations. It runs on the sink's worker, after the privacy pass, and
/// an error or panic in it stops no other emitter.
///
/// At a start the categories run as span, metrics, content events. At an end or error they run as
/// evaluation, metrics, content events, span, so that the others can add to the span.
/// Within a category the list's order holds, adjusted by each spec's `before` and `after` hints.
///
/// The first failure gives a warning. If no span emitter handles an operation, the standard span is exported, so that
/// its children keep a parent.
#[allow(clippy::missing_errors_doc, reason = "all errors are treated alike")]
pub trait Emitter: Send + 'static {
    /// Whether to be called for this invocation. Evaluation results reach an emitter regardless.
    fn handles(&self, invocation: &Invocation) -> bool {
        let _ = invocation;
        true
    }

    /// An operation has started.
    fn on_start(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        let _ = emission;
        Ok(())
    }

    /// An operation has ended, was cancelled, or was unfinished at shutdown.
    fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        let _ = emission;
        Ok(())
    }

    /// An operation has failed. By default, the same as its end.
    fn on_error(&mut self, error: &ErrorInfo, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        let _ = error;
        self.on_end(emission)
    }

    /// A batch of results for one operation, whose ids and identity `emission` has. Called on
    /// emitters of the evaluation category.
    fn on_evaluation_results(
        &mut self,
        results: &[EvaluationResult],
        emission: &mut Emission<'_>,
    ) -> Result<(), EmitError> {
        let _ = (results, emission);
        Ok(())
    }
}
