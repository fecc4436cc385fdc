//! Where panics begin. Only the panic hook is told that, so the sink adds to the hook.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::panic::PanicHookInfo;
use std::sync::Once;

use sentry::protocol::{Frame, Stacktrace};
use spanbus::internal::span::{can_fail, note_panic};
use spanbus::{Context, ErrorInfo};

use crate::fit;

const MAX_FRAMES: usize = 64;
/// The standard library's frames that mark where a program's own begin and end.
const INNERMOST_MARK: &str = "__rust_end_short_backtrace";
const OUTERMOST_MARK: &str = "__rust_begin_short_backtrace";
const LIBRARIES: [&str; 7] =
    ["std::", "core::", "alloc::", "spanbus::", "tokio::", "__rust", "rust_begin_unwind"];

/// Adds to the panic hook, once. The earlier hook runs as it did.
pub(crate) fn watch() {
    static HOOK: Once = Once::new();
    // The hook cannot be changed during a panic.
    if !std::thread::panicking() {
        HOOK.call_once(|| {
            let earlier = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                earlier(panic);
                note(panic);
            }));
        });
    }
}

fn note(panic: &PanicHookInfo<'_>) {
    // Naming the frames takes long, so a panic outside any span is spared it.
    let stack = if can_fail(&Context::current()) { stack() } else { String::new() };
    let location = panic.location().map(ToString::to_string).unwrap_or_default();
    note_panic(panic.payload_as_str().unwrap_or_default(), &location, &stack);
}

/// The backtrace as it prints, between the two marks.
fn stack() -> String {
    let backtrace = Backtrace::force_capture();
    if backtrace.status() != BacktraceStatus::Captured {
        return String::new();
    }
    let printed = backtrace.to_string();
    let own = printed.split_once(INNERMOST_MARK).map_or(&printed[..], |(_, after)| after);
    let lines = own.lines().skip_while(|line| function_in(line).is_none());
    lines.take_while(|line| !line.contains(OUTERMOST_MARK)).collect::<Vec<_>>().join("\n")
}

/// The function on a line such as `  12: app::main`.
fn function_in(line: &str) -> Option<&str> {
    let (number, function) = line.trim_start().split_once(": ")?;
    number.parse::<u32>().is_ok().then_some(function)
}

/// The frames of a panic, outermost first. Where the stack names no file, the location does.
pub(crate) fn stacktrace(error: &ErrorInfo) -> Option<Stacktrace> {
    let mut frames: Vec<Frame> = Vec::new();
    for line in error.stack().unwrap_or_default().lines() {
        if let Some(function) = function_in(line) {
            let is_library =
                LIBRARIES.iter().any(|prefix| function.trim_start_matches('<').starts_with(prefix));
            frames.push(Frame {
                function: Some(fit::line(function, 256)),
                in_app: Some(!is_library),
                ..Frame::default()
            });
        } else if let (Some(place), Some(frame)) = (line.trim_start().strip_prefix("at "), frames.last_mut())
        {
            set_place(frame, place);
        }
    }
    frames.truncate(MAX_FRAMES);
    if frames.iter().all(|frame| frame.filename.is_none() || frame.in_app != Some(true)) {
        let mut frame = Frame { in_app: Some(true), ..Frame::default() };
        set_place(&mut frame, error.location()?);
        frames.insert(0, frame);
    }
    frames.reverse();
    Some(Stacktrace { frames, ..Stacktrace::default() })
}

/// Reads `file:line:column`, where the column may be missing.
fn set_place(frame: &mut Frame, place: &str) {
    let mut file = place;
    while frame.colno.is_none()
        && let Some((before, number)) = file.rsplit_once(':')
        && let Ok(number) = number.parse()
    {
        frame.colno = frame.lineno.replace(number);
        file = before;
    }
    frame.filename = Some(fit::line(file, 256));
}
