//! The panic hook. Only it is told where a panic begins, and only it hears of one outside any operation.
//!
//! The first sink adds to the hook, and the earlier hook runs as it did.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::cell::Cell;
use std::panic::PanicHookInfo;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use spanbus::Context;
use spanbus::internal::span::panic_began;

/// The standard library's frames that mark where a program's own begin and end.
const INNERMOST_MARK: &str = "__rust_end_short_backtrace";
const OUTERMOST_MARK: &str = "__rust_begin_short_backtrace";

/// Naming the frames takes long, so it is done only for a sink that shows them.
static WANTS_STACKS: AtomicBool = AtomicBool::new(false);

thread_local! {
    static MUST_REPORT: Cell<bool> = const { Cell::new(false) };
}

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

/// From now on, a panic has its stack.
pub fn watch_with_stacks() {
    WANTS_STACKS.store(true, Relaxed);
    watch();
}

/// For an earlier hook that leaves the panic in hand to us: it becomes an event even if it is then caught.
pub fn insist_on_a_report() {
    MUST_REPORT.set(true);
}

fn note(panic: &PanicHookInfo<'_>) {
    let wants_stack =
        WANTS_STACKS.load(Relaxed) && spanbus::has_subscribers() && !Context::current().is_untraced();
    let stack = if wants_stack { stack() } else { String::new() };
    let location = panic.location().map(ToString::to_string).unwrap_or_default();
    let must_report = MUST_REPORT.take() || cfg!(panic = "abort");
    let formatted = panic.payload().downcast_ref::<String>().map(String::as_str);
    let message = formatted.or_else(|| panic.payload().downcast_ref::<&str>().copied());
    panic_began(message.unwrap_or_default(), &location, &stack, must_report);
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
pub fn function_in(line: &str) -> Option<&str> {
    let (number, function) = line.trim_start().split_once(": ")?;
    number.parse::<u32>().is_ok().then_some(function)
}
