//! A sink on the global bus. One test, since `shutdown` takes every subscriber off.

use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use spanbus::{Operation, emit, payload};
use spanbus_sink::{Batch, ExportError, Exporter, Options, Record, Sink};

struct Sends(Sender<Record>);

impl Exporter for Sends {
    type Item = Record;

    fn export(&mut self, batch: &mut Batch<'_, Record>) -> Result<(), ExportError> {
        Operation::new("the sink's own work").run(|| emit("echo", payload! {}));
        for record in batch.items() {
            self.0.send(record.clone())?;
        }
        Ok(())
    }
}

#[test]
fn spans_cross_threads_in_order_and_shutdown_leaves_live_handles_harmless() {
    let (sender, records) = channel();
    let subscription = spanbus::attach(Sink::new("test", Sends(sender), Options::new()));
    let alive = Operation::new("alive").start();
    let (handles, handed) = channel::<spanbus::Span>();
    let closer = std::thread::spawn(move || {
        handed.iter().for_each(|span| (span.context().emit("there", payload! {}), span.finish()).1)
    });
    for _ in 0..2000 {
        let span = Operation::new("crossing").start();
        span.context().emit("here", payload! {});
        handles.send(span).unwrap();
    }
    drop(handles);
    closer.join().unwrap();

    let report = futures::executor::block_on(spanbus::shutdown_async(Duration::from_secs(60)));
    alive.finish();
    drop(subscription);
    assert!(report.is_ok() && report.sinks[0].delivered == 8001, "{report}");
    let records: Vec<_> = records.iter().collect();
    let (last, crossing) = records.split_last().unwrap();
    assert!(last.as_span().unwrap().is_unfinished() && crossing.len() == 2000);
    for record in crossing {
        assert!(
            record.as_span().unwrap().point_events().iter().map(|event| event.name()).eq(["here", "there"])
        );
    }
}
