//! An emitter's name, its place among the others, and how to make it.

use std::fmt;
use std::sync::Arc;

use opentelemetry::metrics::Meter;
use spanbus_genai::Kind;

use super::{Emission, EmitError, Emitter};

/// Which part of the telemetry an emitter makes. It decides when the emitter runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Category {
    /// Spans.
    Span,
    /// Metrics.
    Metrics,
    /// Log records of content.
    ContentEvents,
    /// Evaluation results.
    Evaluation,
}

/// How an emitter joins its category.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// After the others.
    #[default]
    Append,
    /// Before the others.
    Prepend,
    /// In the place of all the others.
    ReplaceCategory,
    /// In the place of the one of the same name, or else after the others.
    ReplaceSameName,
}

/// What an emitter is made with.
#[derive(Debug)]
#[non_exhaustive]
pub struct Setup {
    /// For its instruments.
    pub meter: Meter,
    pub(super) legacy_evaluation_event: bool,
}

type Factory = dyn Fn(&Setup) -> Result<Box<dyn Emitter>, EmitError> + Send + Sync;

/// A built-in emitter that needs no state and cannot fail. It is called at each end, and reads the flat record.
pub(super) type Direct = fn(&mut Emission<'_>);

#[derive(Clone)]
pub(super) enum Maker {
    Direct(Direct),
    General(Arc<Factory>),
}

/// The calls that an emitter acts on. Each needs the operation read into types, so a built-in one
/// is spared the others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Interest {
    All,
    Ends,
    Results,
}

/// How to make an emitter, and where it goes. Each sink makes its own.
#[derive(Clone)]
#[must_use]
pub struct EmitterSpec {
    pub(super) name: String,
    pub(super) category: Category,
    pub(super) maker: Maker,
    interest: Interest,
    /// An attribute that it gives to spans that are not typed operations.
    pub(super) on_plain_spans: Option<(&'static str, &'static str)>,
    /// Whether it only asks for the span that an operation gets without any emitter.
    pub(super) is_standard_span: bool,
    pub(super) mode: Mode,
    pub(super) before: Vec<String>,
    pub(super) after: Vec<String>,
    kinds: Option<Vec<Kind>>,
    pub(super) replaces_when_alone: bool,
}

impl EmitterSpec {
    /// An emitter that operators choose by `name`, in any letter case.
    pub fn new<E: Emitter>(
        name: impl Into<String>,
        category: Category,
        factory: impl Fn(&Setup) -> Result<E, EmitError> + Send + Sync + 'static,
    ) -> Self {
        let factory: Arc<Factory> = Arc::new(move |setup| Ok(Box::new(factory(setup)?)));
        Self::with_maker(name.into(), category, Maker::General(factory))
    }

    pub(super) fn direct(name: &str, category: Category, direct: Direct) -> Self {
        Self::with_maker(name.into(), category, Maker::Direct(direct)).interest(Interest::Ends)
    }

    fn with_maker(name: String, category: Category, maker: Maker) -> Self {
        Self {
            name,
            category,
            maker,
            interest: Interest::All,
            on_plain_spans: None,
            is_standard_span: false,
            mode: Mode::Append,
            before: Vec::new(),
            after: Vec::new(),
            kinds: None,
            replaces_when_alone: false,
        }
    }

    /// Sets how it joins its category, unless the operator says otherwise.
    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// Makes it run before the emitter of this name, if its category has one.
    pub fn before(mut self, name: impl Into<String>) -> Self {
        self.before.push(name.into());
        self
    }

    /// Makes it run after the emitter of this name, if its category has one.
    pub fn after(mut self, name: impl Into<String>) -> Self {
        self.after.push(name.into());
        self
    }

    /// Limits it to these kinds of operation, which is checked before anything is read for it.
    pub fn only(self, kinds: impl IntoIterator<Item = Kind>) -> Self {
        Self { kinds: Some(kinds.into_iter().collect()), ..self }
    }

    /// Makes it replace its category when the operator names it with no baseline beside it.
    pub fn replaces_when_alone(self) -> Self {
        Self { replaces_when_alone: true, ..self }
    }

    pub(super) fn interest(self, interest: Interest) -> Self {
        Self { interest, ..self }
    }

    pub(super) fn is_called_for(&self, occasion: Occasion<'_>) -> bool {
        matches!(
            (self.interest, occasion),
            (Interest::All, _) | (Interest::Ends, Occasion::End) | (Interest::Results, Occasion::Results(_))
        )
    }

    pub(super) fn allows(&self, kind: Kind) -> bool {
        self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&kind))
    }

    pub(super) fn is_named(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }
}

impl fmt::Debug for EmitterSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EmitterSpec")
            .field("name", &self.name)
            .field("category", &self.category)
            .finish_non_exhaustive()
    }
}

/// What the macro below submits.
#[derive(Debug)]
pub struct Registration(pub fn() -> EmitterSpec);

inventory::collect!(Registration);

/// Lets operators choose, by its name, the [`EmitterSpec`](crate::emit::EmitterSpec) that a function
/// returns. The application only has to link the crate: `use the_crate as _;`.
///
/// It uses `inventory`, which can give an `unexpected_cfgs` warning about `"qnx"` in your crate.
#[macro_export]
macro_rules! register_emitter {
    ($spec:path) => {
        $crate::__inventory::submit! { $crate::emit::Registration($spec) }
    };
}

/// What the emitters are told of.
#[derive(Clone, Copy)]
pub(super) enum Occasion<'a> {
    Start,
    End,
    Results(&'a [spanbus_genai::EvaluationResult]),
}
