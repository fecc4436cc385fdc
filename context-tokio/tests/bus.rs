//! The stream and flush, on the global bus. One test, since `shutdown` takes every subscriber off.

use std::time::Duration;

use futures::StreamExt;
use spanbus::{OwnedEvent, emit, payload};
use spanbus_sink::{Batch, ExportError, Exporter, Options, Sink};

struct Accepts;

impl Exporter for Accepts {
    type Item = OwnedEvent;

    fn export(&mut self, _: &mut Batch<'_, OwnedEvent>) -> Result<(), ExportError> {
        Ok(())
    }
}

#[tokio::test(flavor = "current_thread")]
async fn every_flush_works_on_one_thread_and_the_stream_counts_its_lag() {
    const LONG: Duration = Duration::from_secs(60);
    let _sink = spanbus::attach(Sink::new("test", Accepts, Options::new().batch_delay(LONG)));
    let mut events = spanbus_tokio::events(2);
    emit("a", payload! {});
    assert_eq!(spanbus::flush(LONG).sinks[0].delivered, 1);
    emit("b", payload! {});
    assert_eq!(spanbus::flush_async(LONG).await.sinks[0].delivered, 2);
    emit("lost", payload! {});
    assert_eq!(spanbus_tokio::flush(LONG).await.sinks[0].delivered, 3);
    assert_eq!((events.next().await.unwrap().name(), events.lagged()), ("a", 1));
    emit("c", payload! {});
    assert_eq!(spanbus_tokio::shutdown(LONG).await.sinks[1].dropped, 1);
    assert_eq!(events.map(|event| event.name().to_owned()).collect::<Vec<_>>().await, ["b", "c"]);
}
