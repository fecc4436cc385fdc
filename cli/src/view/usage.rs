//! Tokens and cost, counted as the console counts them.
//!
//! Only model calls count, since an agent's own figures would repeat theirs.

use serde::Serialize;
use spanbus::{OwnedEvent, Text};
use spanbus_genai::internal::nesting;
use spanbus_genai::{Invocation, Kind};

/// A figure is `None` if no call gave it.
#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Usage {
    #[serde(skip_serializing_if = "Option::is_none")]
    input_tokens: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    output_tokens: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<f64>,
}

impl Usage {
    pub(super) fn of_cost(cost: Option<f64>) -> Self {
        Self { cost, ..Self::default() }
    }

    pub(super) fn cost(self) -> Option<f64> {
        self.cost
    }

    pub(super) fn add(&mut self, more: Self) {
        if let Some(tokens) = more.input_tokens {
            self.input_tokens = Some(self.input_tokens.unwrap_or(0).saturating_add(tokens));
        }
        if let Some(tokens) = more.output_tokens {
            self.output_tokens = Some(self.output_tokens.unwrap_or(0).saturating_add(tokens));
        }
        if let Some(cost) = more.cost {
            // JSON has no infinity.
            self.cost = Some((self.cost.unwrap_or(0.0) + cost).clamp(f64::MIN, f64::MAX));
        }
    }
}

/// A closed call to a model.
pub(super) struct ModelCall {
    pub(super) model: Option<Text>,
    pub(super) reported: Usage,
    pub(super) request: nesting::Usage,
    /// Whether a call inside this one reports the same request. `count_once` sets it.
    pub(super) is_repeat: bool,
    /// What this call adds to a total. `count_once` sets it.
    pub(super) counted: Usage,
}

impl ModelCall {
    pub(super) fn of(event: &OwnedEvent) -> Option<Self> {
        if event.outcome().is_none() || !Kind::of(event)?.is_model_call() {
            return None;
        }
        let call = Invocation::read(event)?;
        Some(Self {
            model: call.model().cloned(),
            reported: Usage {
                input_tokens: call.tokens.input,
                output_tokens: call.tokens.output,
                cost: call.cost,
            },
            request: nesting::Usage::of(&call),
            is_repeat: false,
            counted: Usage::default(),
        })
    }
}
