//! The operator's choice of emitters, from variables.
//!
//! One variable names a *baseline* of built-in emitters, and any more to add. Each category's own variable
//! then changes that list by *directives*, such as `append:name`.

use super::plan::{insert, order};
use super::{Category, EmitterSpec, Emitters, Mode, Registration, builtin};
use crate::{ConfigError, Env, Setting};

const VARIABLE: &str = "OTEL_INSTRUMENTATION_GENAI_EMITTERS";
/// Each adds one built-in emitter to the one before.
const BASELINES: [&str; 3] = ["span", "span_metric", "span_metric_event"];
const CATEGORIES: [(&str, Category); 4] = [
    ("SPAN", Category::Span),
    ("METRICS", Category::Metrics),
    ("CONTENT_EVENTS", Category::ContentEvents),
    ("EVALUATION", Category::Evaluation),
];
const MODES: [(&str, Mode); 5] = [
    ("append", Mode::Append),
    ("prepend", Mode::Prepend),
    ("replace", Mode::ReplaceCategory),
    ("replace-category", Mode::ReplaceCategory),
    ("replace-same-name", Mode::ReplaceSameName),
];

impl Emitters {
    /// The emitters that `OTEL_INSTRUMENTATION_GENAI_EMITTERS` and its four `_CATEGORY` variables
    /// choose. A name is looked for in `own`, then in linked crates, then among the built-in ones.
    ///
    /// # Errors
    /// For an unknown name or directive, an emitter in the wrong category, or hints in a cycle.
    pub fn from_env(env: &Env, own: &[EmitterSpec]) -> Result<Self, ConfigError> {
        let directives = CATEGORIES.map(|(suffix, _)| env.get(&format!("{VARIABLE}_{suffix}")));
        Self::choose(env.get(VARIABLE), directives, own)
    }

    /// `directives` are in the order of [`CATEGORIES`].
    pub(crate) fn choose(
        baseline_setting: Option<&Setting>,
        directives: [Option<&Setting>; 4],
        own: &[EmitterSpec],
    ) -> Result<Self, ConfigError> {
        let linked = inventory::iter::<Registration>().map(|registration| registration.0());
        let known: Vec<_> = own
            .iter()
            .cloned()
            .chain(linked)
            .chain(builtin::baseline(BASELINES.len()))
            .chain([builtin::openinference::spec()])
            .collect();
        let mut specs = match baseline_setting {
            Some(setting) => baseline(setting, &known)?,
            None => builtin::baseline(1),
        };
        for ((_, category), setting) in CATEGORIES.into_iter().zip(directives) {
            if let Some(setting) = setting {
                for directive in setting.value().split(';') {
                    apply_directive(&setting.with_value(directive), category, &known, &mut specs)?;
                }
                order(&mut specs).map_err(|problem| setting.error(problem))?;
            }
        }
        Ok(Self::of(specs))
    }
}

fn names(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|name| !name.is_empty())
}

fn find(name: &str, known: &[EmitterSpec], setting: &Setting) -> Result<EmitterSpec, ConfigError> {
    known.iter().find(|spec| spec.is_named(name)).cloned().ok_or_else(|| {
        let names: std::collections::BTreeSet<_> = known.iter().map(|spec| spec.name.as_str()).collect();
        let names = names.into_iter().collect::<Vec<_>>().join(", ");
        setting.error(format_args!(
            "no emitter is named `{name:.80}`; the known ones are {names}, and the baselines {}",
            BASELINES.join(", ")
        ))
    })
}

fn baseline(setting: &Setting, known: &[EmitterSpec]) -> Result<Vec<EmitterSpec>, ConfigError> {
    let level = |name: &str| BASELINES.iter().position(|baseline| baseline.eq_ignore_ascii_case(name));
    let chosen = names(setting.value()).filter_map(level).max();
    let mut specs = builtin::baseline(chosen.unwrap_or(0) + 1);
    let extras = names(setting.value())
        .filter(|name| level(name).is_none())
        .map(|name| find(name, known, setting))
        .collect::<Result<Vec<_>, _>>()?;
    if chosen.is_none() {
        specs.retain(|built_in| {
            !extras.iter().any(|extra| extra.replaces_when_alone && extra.category == built_in.category)
        });
    }
    for extra in extras {
        join_by_own_mode(&mut specs, extra);
    }
    order(&mut specs).map_err(|problem| setting.error(problem))?;
    Ok(specs)
}

/// Applies `mode:name,name`. Without a mode, each emitter joins by its own.
fn apply_directive(
    directive: &Setting,
    category: Category,
    known: &[EmitterSpec],
    specs: &mut Vec<EmitterSpec>,
) -> Result<(), ConfigError> {
    let (mode, list) = match directive.value().split_once(':') {
        Some((mode, list)) => (Some(directive.with_value(mode).one_of(&MODES)?), list),
        None => (None, directive.value()),
    };
    let new = names(list).map(|name| find(name, known, directive)).collect::<Result<Vec<_>, _>>()?;
    if let Some(stray) = new.iter().find(|spec| spec.category != category) {
        return Err(directive.error(format_args!(
            "`{}` is an emitter of the category {:?}, not {category:?}",
            stray.name, stray.category
        )));
    }
    match mode {
        Some(mode) => insert(specs, new, mode, category),
        None => {
            for spec in new {
                join_by_own_mode(specs, spec);
            }
        }
    }
    Ok(())
}

fn join_by_own_mode(specs: &mut Vec<EmitterSpec>, spec: EmitterSpec) {
    let EmitterSpec { mode, category, .. } = spec;
    insert(specs, vec![spec], mode, category);
}
