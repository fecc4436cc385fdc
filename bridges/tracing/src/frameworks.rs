//! Making sure that a framework's `tracing` spans are heard, for an integration that depends on them.

use std::sync::OnceLock;

use spanbus::{Diagnostic, diagnose};
use tracing::subscriber::NoSubscriber;
use tracing::{Level, Metadata};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::SubscriberExt;

use crate::{BusLayer, layer};

/// The framework for which the global subscriber was installed here, and which is all that it hears.
pub static ONLY_FRAMEWORK: OnceLock<&str> = OnceLock::new();

/// Has the layer keep the framework's runs in their callers' traces. If there is no subscriber yet, it
/// installs one for the targets that begin with `name`.
pub fn hear_framework(name: &'static str) {
    let dispatch = tracing::dispatcher::get_default(Clone::clone);
    if let Some(installed) = dispatch.downcast_ref::<BusLayer>() {
        return installed.start_keeping_runs_whole();
    }
    if dispatch.is::<NoSubscriber>() {
        let is_wanted =
            move |about: &Metadata<'_>| about.target().starts_with(name) && *about.level() <= Level::INFO;
        let only_it = layer().keep_runs_whole(true).with_filter(filter_fn(is_wanted));
        if tracing::subscriber::set_global_default(tracing_subscriber::registry().with(only_it)).is_ok() {
            ONLY_FRAMEWORK.get_or_init(|| name);
            return;
        }
    }
    let advice = format!(
        "{name}'s runs and tools are not traced: add `.with(spanbus_tracing::layer())` to the program's `tracing` subscriber"
    );
    diagnose(Diagnostic::warning("tracing", advice));
}
