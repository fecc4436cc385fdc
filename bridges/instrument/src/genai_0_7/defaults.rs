//! The client's own default options, which the options that we add to a call must not override.
//!
//! `genai` shows them only in the client's `Debug` text, so they are read from that, once.

#[derive(Clone, Copy, Debug)]
pub(super) struct Defaults {
    pub(super) captures_raw_body: bool,
    /// Some servers refuse a request for a stream's usage.
    pub(super) declines_usage: bool,
    pub(super) has_frame_sink: bool,
}

impl Defaults {
    pub(super) fn of(client: &genai::Client) -> Self {
        let shown = format!("{client:?}");
        Self {
            captures_raw_body: shown.contains("capture_raw_body: Some(true)"),
            declines_usage: shown.contains("capture_usage: Some(false)"),
            has_frame_sink: shown.contains("raw_frame_sink: Some("),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use genai::chat::{ChatFrameSink, ChatOptions, FrameCtx, RawFrameRef};

    use super::*;

    struct Deaf;

    impl ChatFrameSink for Deaf {
        fn on_frame(&self, _: &FrameCtx, _: RawFrameRef<'_>) {}
    }

    fn read(options: ChatOptions) -> [bool; 3] {
        let defaults = Defaults::of(&genai::Client::builder().with_chat_options(options).build().unwrap());
        [defaults.captures_raw_body, defaults.declines_usage, defaults.has_frame_sink]
    }

    #[test]
    fn each_option_is_seen_only_when_it_is_set() {
        let mut all = ChatOptions::default().with_capture_raw_body(true).with_capture_usage(false);
        all.raw_frame_sink = Some(Arc::new(Deaf));
        assert_eq!((read(ChatOptions::default()), read(all)), ([false; 3], [true; 3]));
    }
}
