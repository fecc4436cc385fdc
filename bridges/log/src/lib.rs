//! Puts the records of the `log` crate on the bus, as point events with a `level` and a `message`.
//!
//! A process has one logger, so the [`Bridge`] takes that place and passes each record on to yours:
//!
//! ```
//! # struct Own;
//! # impl log::Log for Own {
//! #     fn enabled(&self, _: &log::Metadata<'_>) -> bool { true }
//! #     fn log(&self, _: &log::Record<'_>) {}
//! #     fn flush(&self) {}
//! # }
//! spanbus_log::Bridge::new().beside(Own, log::LevelFilter::Debug).install()?;
//! # Ok::<(), log::SetLoggerError>(())
//! ```

mod fields;

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use log::{Level, LevelFilter, Log, Metadata, Record, SetLoggerError};
use spanbus::internal::span::{emit_from, source_at};
use spanbus::{Context, Text, has_subscribers};
use spanbus_genai::internal::logs::{ContentTargets, is_an_echo};

static IS_INSTALLED: AtomicBool = AtomicBool::new(false);

type Filter = Box<dyn Fn(&Metadata<'_>) -> bool + Send + Sync>;

/// A logger that puts records on the bus. Each is named after its target.
#[must_use = "call `install`"]
pub struct Bridge {
    level: LevelFilter,
    filter: Option<Filter>,
    content_targets: ContentTargets,
    own: Option<(Box<dyn Log>, LevelFilter)>,
}

impl Bridge {
    /// One that takes the records from `Info` up.
    pub fn new() -> Self {
        Self { level: LevelFilter::Info, filter: None, content_targets: ContentTargets::default(), own: None }
    }

    /// Sets the least level that goes on the bus.
    pub fn level(self, level: LevelFilter) -> Self {
        Self { level, ..self }
    }

    /// Of those, takes only the records for which `filter` is true.
    pub fn filter(self, filter: impl Fn(&Metadata<'_>) -> bool + Send + Sync + 'static) -> Self {
        Self { filter: Some(Box::new(filter)), ..self }
    }

    /// Treats all text in the `Debug` and `Trace` records of this crate or module as content. Those of rig, `genai`,
    /// `rmcp` and `async-openai` are treated so already.
    pub fn content_target(mut self, target: impl Into<String>) -> Self {
        self.content_targets.add(target.into());
        self
    }

    /// Also gives `logger` every record from `level` up, unchanged, whatever goes on the bus.
    pub fn beside(self, logger: impl Log + 'static, level: LevelFilter) -> Self {
        Self { own: Some((Box::new(logger), level)), ..self }
    }

    /// Makes this the process's logger, and sets `log`'s maximum level.
    ///
    /// # Errors
    /// If it has one already.
    pub fn install(self) -> Result<(), SetLoggerError> {
        let level = self.own.as_ref().map_or(self.level, |(_, own)| self.level.max(*own));
        log::set_boxed_logger(Box::new(self))?;
        log::set_max_level(level);
        IS_INSTALLED.store(true, Relaxed);
        Ok(())
    }

    /// Whether a bridge is the process's logger.
    pub fn is_installed() -> bool {
        IS_INSTALLED.load(Relaxed)
    }

    fn takes(&self, about: &Metadata<'_>) -> bool {
        about.level() <= self.level
            && has_subscribers()
            && !is_an_echo(about.target())
            && self.filter.as_ref().is_none_or(|filter| filter(about))
    }

    fn own_logger_for(&self, about: &Metadata<'_>) -> Option<&dyn Log> {
        self.own.as_ref().filter(|(_, level)| about.level() <= *level).map(|(logger, _)| &**logger)
    }
}

impl Log for Bridge {
    fn enabled(&self, about: &Metadata<'_>) -> bool {
        self.takes(about) || self.own_logger_for(about).is_some_and(|logger| logger.enabled(about))
    }

    fn log(&self, record: &Record<'_>) {
        if let Some(logger) = self.own_logger_for(record.metadata()) {
            logger.log(record);
        }
        let Some(context) = self.takes(record.metadata()).then(Context::current) else { return };
        if !context.is_untraced() {
            let is_content = record.level() >= Level::Debug && self.content_targets.covers(record.target());
            let source = source_at(record.module_path(), record.file(), record.line());
            emit_from(source, &context, Text::new(record.target()), fields::of(record, &context, is_content));
        }
    }

    fn flush(&self) {
        if let Some((logger, _)) = &self.own {
            logger.flush();
        }
    }
}

impl Default for Bridge {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Bridge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bridge").field("level", &self.level).finish_non_exhaustive()
    }
}
