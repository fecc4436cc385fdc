//! A stream's call, kept by a sink that `genai` shows each frame to.
//!
//! The stream owns the sink, so dropping the stream drops the call, which closes it as cancelled.
//! `genai` tells a sink nothing when a body just ends, so a stream that is cut short closes so too.

use std::sync::{Arc, Mutex};

use genai::Error;
use genai::chat::{ChatFrameSink, ChatOptions, FrameCtx, RawFrameRef, StreamEnd};
use spanbus::internal::sync::lock;
use spanbus_genai::internal::call::wants_content;
use spanbus_genai::providers::{Api, ModelCall};

use super::convert;
use crate::exchange::events::{Events, has_finish_reason};

pub(super) struct Watch {
    open: Mutex<Option<(ModelCall, Events)>>,
    /// Whether the frames are of an API that we can read.
    reads_frames: bool,
    /// The sink that the caller gave, which hears all as before.
    callers: Option<Arc<dyn ChatFrameSink>>,
}

impl Watch {
    pub(super) fn attach(call: ModelCall, api: Option<Api>, options: &mut ChatOptions) -> Arc<Self> {
        if api.is_none() && wants_content(&call) {
            options.capture_content.get_or_insert(true);
            options.capture_tool_calls.get_or_insert(true);
        }
        let events = Events::of(&call);
        let watch = Arc::new(Self {
            open: Mutex::new(Some((call, events))),
            reads_frames: api.is_some(),
            callers: options.raw_frame_sink.take(),
        });
        options.raw_frame_sink = Some(watch.clone());
        watch
    }

    pub(super) fn fail(&self, error: &Error) {
        let open = lock(&self.open).take();
        if let Some((call, _)) = open {
            super::fail(call, error);
        }
    }
}

impl Drop for Watch {
    /// Some servers send no `[DONE]` after the finish reason.
    fn drop(&mut self) {
        let open = lock(&self.open).take();
        if let Some((call, _)) = open.filter(|(call, _)| has_finish_reason(call)) {
            call.finish();
        }
    }
}

impl ChatFrameSink for Watch {
    fn on_frame(&self, stream: &FrameCtx, frame: RawFrameRef<'_>) {
        if let Some((call, events)) = &mut *lock(&self.open) {
            if self.reads_frames {
                events.read(call, frame.data.as_bytes());
            } else if frame.index == 0 {
                call.time_to_first_token = call.context().elapsed();
            }
        }
        if let Some(sink) = &self.callers {
            sink.on_frame(stream, frame);
        }
    }

    fn on_end(&self, stream: &FrameCtx, end: &StreamEnd) {
        let open = lock(&self.open).take();
        if let Some((mut call, _)) = open {
            if !self.reads_frames {
                convert::set_stream_end(&mut call, end);
            }
            call.finish();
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
