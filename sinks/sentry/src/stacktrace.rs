//! Where a fault began, as Sentry's frames: a panic's stack, or else the place of the operation or the line.

use sentry::protocol::{Frame, Stacktrace};
use spanbus_sink::internal::panics::function_in;

use crate::failures::Fault;
use crate::fit;

const MAX_FRAMES: usize = 64;
const LIBRARIES: [&str; 7] =
    ["std::", "core::", "alloc::", "spanbus::", "tokio::", "__rust", "rust_begin_unwind"];

pub(crate) fn of(fault: &Fault) -> Option<Stacktrace> {
    of_panic(fault).or_else(|| {
        let source = fault.source.as_ref()?;
        let frame = Frame {
            module: source.module().map(|module| fit::line(&module, 256)),
            package: source
                .library()
                .map(|library| fit::line(&format!("{}@{}", library.name, library.version), 256)),
            filename: Some(fit::line(source.file(), 256)),
            lineno: Some(source.line().into()),
            in_app: Some(true),
            ..Frame::default()
        };
        Some(Stacktrace { frames: vec![frame], ..Stacktrace::default() })
    })
}

/// The frames of a panic, outermost first. Where the stack names no file, the location does.
fn of_panic(fault: &Fault) -> Option<Stacktrace> {
    let mut frames: Vec<Frame> = Vec::new();
    for line in fault.stack.as_deref().unwrap_or_default().lines() {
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
        set_place(&mut frame, fault.location.as_deref()?);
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
