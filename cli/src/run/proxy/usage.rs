//! `--ask-usage`. A stream of OpenAI's Completions has its usage only if the request asks, and then in an extra frame
//! with no choices, at which some clients fail.

use hyper::Uri;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use serde_json::{Map, Value as Json};

/// A frame that is still not whole at this size is not the one, and is passed on.
const MAX_FRAME_BYTES: usize = 16 << 10;

/// The request with `stream_options.include_usage`, and otherwise byte for byte. `None` if it needs no change.
pub(super) fn asking(url: &Uri, body: &[u8]) -> Option<Vec<u8>> {
    #[derive(Deserialize)]
    struct Request<'a> {
        stream: bool,
        #[serde(borrow, default, deserialize_with = "even_if_null")]
        stream_options: Option<&'a RawValue>,
    }

    fn even_if_null<'a, D: serde::Deserializer<'a>>(input: D) -> Result<Option<&'a RawValue>, D::Error> {
        Deserialize::deserialize(input).map(Some)
    }

    if !url.path().trim_end_matches('/').ends_with("/completions") {
        return None;
    }
    let request = serde_json::from_slice::<Request<'_>>(body).ok().filter(|request| request.stream)?;
    let Some(given) = request.stream_options.map(RawValue::get) else {
        let fields = body.trim_ascii_end().strip_suffix(b"}")?;
        return Some([fields, br#","stream_options":{"include_usage":true}}"#].concat());
    };
    let mut options = serde_json::from_str::<Option<Map<String, Json>>>(given).ok()?.unwrap_or_default();
    if options.insert("include_usage".into(), true.into()) == Some(true.into()) {
        return None;
    }
    let start = given.as_ptr().addr() - body.as_ptr().addr();
    Some([&body[..start], Json::from(options).to_string().as_bytes(), &body[start + given.len()..]].concat())
}

/// Takes the extra frame out of a stream. It holds back only a line that is not whole, which no client could use.
#[derive(Default)]
pub(super) struct UsageFrame {
    line: Vec<u8>,
    /// Whether the last line was that frame's, so that its blank line goes too.
    was_last: bool,
}

impl UsageFrame {
    pub(super) fn remove_from(&mut self, data: &[u8]) -> Vec<u8> {
        let mut kept = Vec::with_capacity(data.len());
        for piece in data.split_inclusive(|byte| *byte == b'\n') {
            self.line.extend_from_slice(piece);
            if piece.ends_with(b"\n") || self.line.len() > MAX_FRAME_BYTES {
                let ends_it = self.was_last && self.line.trim_ascii().is_empty();
                self.was_last = is_usage_alone(&self.line);
                if !self.was_last && !ends_it {
                    kept.extend_from_slice(&self.line);
                }
                self.line.clear();
            }
        }
        kept
    }

    pub(super) fn into_rest(self) -> Vec<u8> {
        self.line
    }
}

fn is_usage_alone(line: &[u8]) -> bool {
    #[derive(Deserialize)]
    struct Frame {
        choices: Option<Vec<IgnoredAny>>,
        usage: Option<IgnoredAny>,
        error: Option<IgnoredAny>,
    }

    let frame = line.strip_prefix(b"data:").and_then(|data| serde_json::from_slice::<Frame>(data).ok());
    frame.is_some_and(|frame| {
        frame.usage.is_some() && frame.error.is_none() && frame.choices.unwrap_or_default().is_empty()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_stream_that_has_not_asked_is_changed() {
        let changed = |body: &str| {
            asking(&Uri::from_static("/v1/chat/completions"), body.as_bytes())
                .map(|body| String::from_utf8(body).unwrap())
        };
        for (options, expected) in [
            ("", r#","stream_options":{"include_usage":true}"#),
            (
                r#", "stream_options": null, "z": 1.0"#,
                r#", "stream_options": {"include_usage":true}, "z": 1.0"#,
            ),
            (r#","stream_options":{"a":1}"#, r#","stream_options":{"a":1,"include_usage":true}"#),
        ] {
            assert_eq!(
                changed(&format!(r#"{{"stream": true{options}}}"#)).unwrap(),
                format!(r#"{{"stream": true{expected}}}"#)
            );
        }
        for body in [
            r#"{"stream":true,"stream_options":{"include_usage":true}}"#,
            r#"{"stream":false}"#,
            "{}",
            "[true]",
            "",
        ] {
            assert_eq!(changed(body), None, "{body}");
        }
    }

    #[test]
    fn the_usage_frame_alone_is_removed_however_the_stream_is_cut() {
        let before = "data: {\"choices\":[],\"usage\":null}\n\n: ping\n\ndata: {\"choices\":[{}],\"usage\":{}}\r\n\r\n";
        let stream = format!("{before}data: {{\"choices\":[],\"usage\":{{}}}}\r\n\r\ndata: [DONE]");
        for size in 1..stream.len() {
            let mut frame = UsageFrame::default();
            let mut kept: Vec<u8> =
                stream.as_bytes().chunks(size).flat_map(|data| frame.remove_from(data)).collect();
            kept.extend(frame.into_rest());
            assert_eq!(String::from_utf8(kept).unwrap(), format!("{before}data: [DONE]"));
        }
    }
}
