//! The kinds of usage that a provider bills, each with its field and its names in the price list.
//!
//! Kinds overlap as the conventions' do: audio tokens are among the input tokens too.

use spanbus::Key;

use crate::{Invocation, keys};

macro_rules! units {
    ($($unit:ident = $key:ident [$($listed:literal),*],)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Unit {
            $($unit,)*
        }

        impl Unit {
            pub(crate) const ALL: &[Self] = &[$(Self::$unit),*];

            pub(crate) fn key(self) -> Key {
                match self {
                    $(Self::$unit => keys::$key,)*
                }
            }

            #[cfg(feature = "prices")]
            pub(crate) fn names_in_price_list(self) -> &'static [&'static str] {
                match self {
                    $(Self::$unit => &[$($listed),*],)*
                }
            }
        }
    };
}

units! {
    Input = INPUT_TOKENS ["input_tokens"],
    Output = OUTPUT_TOKENS ["output_tokens"],
    CacheRead = CACHE_READ_TOKENS ["cache_read_tokens"],
    CacheWrite = CACHE_WRITE_TOKENS ["cache_write_tokens"],
    Reasoning = REASONING_TOKENS ["output_reasoning_tokens"],
    HourCacheWrite = HOUR_CACHE_WRITE_TOKENS ["cache_write_1h_tokens"],
    AudioInput = AUDIO_INPUT_TOKENS ["input_audio_tokens"],
    AudioOutput = AUDIO_OUTPUT_TOKENS ["output_audio_tokens"],
    AudioCacheRead = AUDIO_CACHE_READ_TOKENS ["cache_audio_read_tokens"],
    ImageInput = IMAGE_INPUT_TOKENS ["input_image_tokens"],
    ImageOutput = IMAGE_OUTPUT_TOKENS ["output_image_tokens"],
    ImageCacheRead = IMAGE_CACHE_READ_TOKENS ["cache_image_read_tokens"],
    VideoInput = VIDEO_INPUT_TOKENS ["input_video_tokens"],
    VideoOutput = VIDEO_OUTPUT_TOKENS ["output_video_tokens"],
    AudioSeconds = AUDIO_SECONDS ["audio_seconds", "input_audio_seconds"],
    Characters = CHARACTERS ["input_characters"],
    Pages = PAGES ["input_document_pages"],
    WebSearches = WEB_SEARCHES ["web_searches"],
    FileSearches = FILE_SEARCHES ["storage_searches"],
    RerankSearches = RERANK_SEARCHES ["rerank_searches"],
    CodeExecutions = CODE_EXECUTIONS ["code_executions"],
    GeneratedImages = GENERATED_IMAGES [],
}

impl Unit {
    #[cfg(feature = "prices")]
    pub(crate) fn is_tokens(self) -> bool {
        self.key().ends_with("_tokens")
    }

    /// Whether it is the use of a tool that the provider ran, which comes on top of the tokens.
    pub(crate) fn is_tool(self) -> bool {
        matches!(self, Self::WebSearches | Self::FileSearches | Self::CodeExecutions | Self::GeneratedImages)
    }

    /// Raises the call's count to `count`. Providers send running totals, so a count never falls.
    pub(crate) fn raise(self, call: &mut Invocation, count: f64) {
        let tokens = match self {
            Self::Input => &mut call.tokens.input,
            Self::Output => &mut call.tokens.output,
            Self::CacheRead => &mut call.tokens.cache_read,
            Self::CacheWrite => &mut call.tokens.cache_write,
            Self::Reasoning => &mut call.tokens.reasoning,
            _ => return self.raise_attribute(call, count),
        };
        *tokens = (*tokens).max(Some(count as u64));
    }

    fn raise_attribute(self, call: &mut Invocation, count: f64) {
        let known = call.attributes.fields().get(&self.key()).and_then(spanbus::Value::as_f64);
        if count <= known.unwrap_or(0.0) {
            return;
        }
        if self == Self::AudioSeconds {
            call.attributes.insert(self.key(), &count);
        } else {
            call.attributes.insert(self.key(), &(count as u64));
        }
    }
}
