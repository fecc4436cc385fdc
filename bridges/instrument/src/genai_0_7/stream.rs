//! A stream's call, kept by a sink that `genai` shows each frame to.
//!
//! The stream owns the sink, so dropping the stream drops the call, which closes it as cancelled.
//! `genai` tells a sink nothing when a body just ends, so a stream that is cut short closes so too.

use std::sync::{Arc, Mutex};

use genai::Error;
use genai::chat::{ChatFrameSink, ChatOptions, FrameCtx, RawFrameRef, StreamEnd};
use spanbus::internal::sync::lock;
use spanbus_genai::internal::call::Reading;
use spanbus_genai::providers::Api;

use super::convert;

pub(super) struct Watch {
    open: Mutex<Option<Reading>>,
    /// Whether the frames are of an API that we can read.
    reads_frames: bool,
    /// The sink that the caller gave, which hears all as before.
    callers: Option<Arc<dyn ChatFrameSink>>,
}

impl Watch {
    pub(super) fn attach(reading: Reading, api: Option<Api>, options: &mut ChatOptions) -> Arc<Self> {
        if api.is_none() && reading.wants_content() {
            options.capture_content.get_or_insert(true);
            options.capture_tool_calls.get_or_insert(true);
        }
        let watch = Arc::new(Self {
            open: Mutex::new(Some(reading)),
            reads_frames: api.is_some(),
            callers: options.raw_frame_sink.take(),
        });
        options.raw_frame_sink = Some(watch.clone());
        watch
    }

    pub(super) fn fail(&self, error: &Error) {
        let open = lock(&self.open).take();
        if let Some(reading) = open {
            super::fail(reading, error);
        }
    }
}

impl Drop for Watch {
    /// Some servers send no `[DONE]` after the finish reason.
    fn drop(&mut self) {
        let open = lock(&self.open).take();
        if let Some(reading) = open {
            reading.leave();
        }
    }
}

impl ChatFrameSink for Watch {
    fn on_frame(&self, stream: &FrameCtx, frame: RawFrameRef<'_>) {
        if let Some(reading) = &mut *lock(&self.open) {
            if self.reads_frames {
                reading.event(frame.data.as_bytes());
            } else if frame.index == 0 {
                reading.call.time_to_first_token = reading.call.context().elapsed();
            }
        }
        if let Some(sink) = &self.callers {
            sink.on_frame(stream, frame);
        }
    }

    fn on_end(&self, stream: &FrameCtx, end: &StreamEnd) {
        let open = lock(&self.open).take();
        match open {
            Some(reading) if self.reads_frames => reading.end_stream(),
            Some(mut reading) => {
                convert::set_stream_end(&mut reading.call, end);
                reading.finish();
            }
            None => {}
        }
        if let Some(sink) = &self.callers {
            sink.on_end(stream, end);
        }
    }

    fn on_error(&self, stream: &FrameCtx, error: &Error) {
        self.fail(error);
        if let Some(sink) = &self.callers {
            sink.on_error(stream, error);
        }
    }
}
