//! Context adapters. Each is switched off again, since none can be removed.

use spanbus::*;

use crate::{Log, test, turn};

struct Host {
    ambient: Option<Context>,
    calls: usize,
}

impl ContextAdapter for Host {
    fn current(&self, held: &Context) -> Option<Context> {
        self.ambient.clone().filter(|_| held.span_id().is_none())
    }

    fn enter(&self, _: &Context, run: &mut dyn FnMut()) {
        (0..self.calls).for_each(|_| run());
    }
}

#[test]
fn adapter_supplies_the_ambient_context_and_cannot_skip_or_repeat_the_work() {
    let _turn = turn();
    let (log, _subscription) = Log::attach(&[]);
    for calls in [0, 2, 1] {
        let ambient = Some(Context::default().with_user(context! { "host" => true }));
        configure(Config::new().adapter(Host { ambient, calls }));
        assert_eq!(Operation::new("op").run(|| (emit("once", payload! {}), 7).1), 7);
        assert_eq!(log.take().tree(), "op @host=true\n  · once\n");
    }
    configure(Config::new().adapter(Host { ambient: None, calls: 1 }));
}

#[test]
fn a_future_made_under_an_adapter_is_dropped_once_and_in_its_span_whether_polled_or_not() {
    struct Noisy;

    impl Drop for Noisy {
        fn drop(&mut self) {
            emit("dropped", payload! {});
        }
    }

    let _turn = turn();
    let (log, _subscription) = Log::attach(&[]);
    configure(Config::new().adapter(Host { ambient: None, calls: 1 }));
    let future = || {
        Operation::new("op").run_async(|| {
            let held = Noisy;
            async move { (drop(held), 7).1 }
        })
    };
    assert_eq!(futures::executor::block_on(future()), 7);
    assert_eq!(log.take().tree(), "op\n  · dropped\n");
    drop(future());
    assert_eq!(log.take().tree(), "op [cancelled]\n  · dropped\n");
}
