//! An error's name and causes.

use std::{fmt, io};

use anyhow::Context as _;
use spanbus::testing::capture;
use spanbus::{ErrorInfo, OwnedEvent, payload, trace_operation};

use crate::test;

#[derive(Debug)]
struct SaveError(io::Error);

impl fmt::Display for SaveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("cannot save")
    }
}

impl std::error::Error for SaveError {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.0)
    }
}

fn save_error() -> SaveError {
    SaveError(io::Error::other("db: password=hunter2 refused"))
}

fn chain(error: &ErrorInfo) -> Vec<&str> {
    [error.name(), error.message()].into_iter().chain(error.causes()).collect()
}

#[test]
fn anyhows_context_chain_is_kept_scrubbed_and_stored() {
    let work = || Err::<(), _>(save_error()).context("step 2: upload");
    let (_, captured) = capture(|| trace_operation("op", payload! {}, work));
    let stored: OwnedEvent = serde_json::from_value(serde_json::json!(captured.span("op"))).unwrap();
    assert_eq!(
        chain(stored.error().unwrap()),
        ["anyhow::Error", "step 2: upload", "cannot save", "db: password=[masked] refused"]
    );
}

#[cfg(feature = "macros")]
#[test]
fn the_attribute_follows_source_in_an_error_and_in_a_boxed_one() {
    #[spanbus::traced]
    fn typed() -> Result<(), SaveError> {
        Err(save_error())
    }
    #[spanbus::traced]
    async fn boxed() -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        Err(save_error().into())
    }
    let (_, captured) = capture(|| (typed(), futures::executor::block_on(boxed())));
    for (span, name) in [("typed", "SaveError"), ("boxed", "Error")] {
        let error = captured.span(span).error().unwrap();
        assert_eq!(chain(error), [name, "cannot save", "db: password=[masked] refused"]);
    }
}

#[test]
fn a_chain_that_loops_ends() {
    #[derive(Debug)]
    struct Loop;
    impl fmt::Display for Loop {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("again")
        }
    }
    impl std::error::Error for Loop {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            Some(&Loop)
        }
    }
    assert!(ErrorInfo::of_error(&Loop).causes().len() <= 16);
}

#[test]
fn a_type_called_error_is_named_with_its_module() {
    let json = serde_json::from_str::<u8>("").unwrap_err();
    let errors = [
        ErrorInfo::of(&io::Error::other("")),
        ErrorInfo::of(&fmt::Error),
        ErrorInfo::of(&Box::new(json)),
        ErrorInfo::of(&save_error()),
    ];
    assert_eq!(
        errors.each_ref().map(ErrorInfo::name),
        ["io::Error", "fmt::Error", "serde_json::Error", "SaveError"]
    );
}

#[test]
fn every_form_of_operation_keeps_the_chain_of_every_usual_error() {
    use std::error::Error;

    use futures::{FutureExt, StreamExt, stream};

    fn each_form<E: spanbus::Failure<How>, How>(error: impl Fn() -> E) {
        let fail = || Err::<(), E>(error());
        let (_, captured) = capture(|| {
            let _ = trace_operation("sync", payload! {}, fail);
            let _ = spanbus::trace_operation_async("async", payload! {}, || async { fail() }).now_or_never();
            spanbus::trace_iter("iter", payload! {}, || [fail()].into_iter()).count();
            spanbus::trace_stream("stream", payload! {}, || stream::iter([fail()])).count().now_or_never();
            let _ = spanbus::Operation::new("built").try_run(fail);
        });
        for name in ["sync", "async", "iter", "stream", "built"] {
            let error = captured.span(name).error().unwrap();
            assert_eq!(chain(error)[1..], ["cannot save", "db: password=[masked] refused"], "{name}");
        }
    }
    each_form(save_error);
    each_form(|| Box::new(save_error()));
    each_form(|| std::sync::Arc::new(save_error()));
    each_form(|| Box::<dyn Error>::from(save_error()));
    each_form(|| Box::<dyn Error + Send + Sync>::from(save_error()));
    each_form(|| std::sync::Arc::<dyn Error + Send + Sync>::from(Box::from(save_error())));
    each_form(|| anyhow::Error::from(save_error()));
}

#[test]
fn a_poorer_err_does_not_replace_a_recorded_error() {
    let closing = |returned: String| {
        let work = || {
            spanbus::record_error(ErrorInfo::of_error(&save_error()));
            Err::<(), _>(returned)
        };
        capture(|| trace_operation("op", payload! {}, work)).1.span("op").error().unwrap().clone()
    };
    assert_eq!(chain(&closing("cannot save".into()))[1..], ["cannot save", "db: password=[masked] refused"]);
    let other = closing("gave up".into());
    assert!(chain(&other).contains(&"db: password=[masked] refused"), "{other:?}");
}
