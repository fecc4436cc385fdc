use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use spanbus::{Config, Context, ContextAdapter};
use tokio::runtime::Builder;
use tokio::task::Id;

thread_local! {
    /// The contexts of the tasks being polled, innermost last. `None` hides those below it.
    static POLLING: RefCell<Vec<Option<Context>>> = const { RefCell::new(Vec::new()) };
}

/// Makes every `tokio::spawn` on the runtime, in any crate, inherit the spawner's context.
///
/// It takes the builder's four task hooks. Tokio does not call them for `spawn_blocking` or a
/// `LocalSet`, so use this crate's functions there. A long-lived task, such as a connection pool's,
/// keeps the context of whoever happened to start it.
pub fn inherit_context(builder: &mut Builder) -> &mut Builder {
    spanbus::configure(Config::new().adapter(TaskContext));
    let tasks = Arc::<Tasks>::default();
    let (spawned, polled) = (tasks.clone(), tasks.clone());
    builder
        .on_task_spawn(move |task| {
            let context = Context::current();
            spawned.shard(task.id()).insert(task.id(), context);
        })
        .on_before_task_poll(move |task| push(polled.shard(task.id()).get(&task.id()).cloned()))
        .on_after_task_poll(|_| pop())
        .on_task_terminate(move |task| {
            let _context = tasks.shard(task.id()).remove(&task.id());
        })
}

#[derive(Default)]
struct Tasks {
    shards: [Mutex<HashMap<Id, Context>>; 32],
    hasher: RandomState,
}

impl Tasks {
    fn shard(&self, id: Id) -> MutexGuard<'_, HashMap<Id, Context>> {
        self.shards[self.hasher.hash_one(id) as usize % self.shards.len()]
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

fn push(context: Option<Context>) {
    let _ = POLLING.try_with(|polling| polling.borrow_mut().push(context));
}

fn pop() {
    let _context = POLLING.try_with(|polling| polling.borrow_mut().pop());
}

struct TaskContext;

impl ContextAdapter for TaskContext {
    fn current(&self, held: &Context) -> Option<Context> {
        POLLING
            .try_with(|polling| polling.borrow().last()?.clone())
            .ok()?
            .filter(|_| held.span_id().is_none())
    }

    fn enter(&self, _: &Context, run: &mut dyn FnMut()) {
        push(None);
        run();
        pop();
    }
}
