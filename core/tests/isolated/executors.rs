//! The same requests with no adapter, on other executors and on none.

use futures::executor::{LocalPool, block_on};
use futures::task::SpawnExt;
use spanbus::Context;
use spanbus::testing::capture;

use crate::parents::{TASKS, assert_no_request_is_mixed_up, request};

#[test]
fn on_the_futures_executor() {
    let mut pool = LocalPool::new();
    let (_, captured) = capture(|| {
        (0..TASKS).map(request).for_each(|task| pool.spawner().spawn(async { task.await.unwrap() }).unwrap());
        pool.run();
    });
    assert_no_request_is_mixed_up(&captured);
}

#[test]
fn on_smols_executor_with_tasks_moving_between_threads() {
    let executor = async_executor::Executor::new();
    let (_, captured) = capture(|| {
        let tasks: Vec<_> = (0..TASKS).map(|user| executor.spawn(request(user))).collect();
        let (stop, stopped) = futures::channel::oneshot::channel::<()>();
        let stopped = futures::FutureExt::shared(stopped);
        std::thread::scope(|scope| {
            (0..3).for_each(|_| drop(scope.spawn(|| block_on(executor.run(stopped.clone())))));
            block_on(futures::future::try_join_all(tasks)).unwrap();
            drop(stop);
        });
    });
    assert_no_request_is_mixed_up(&captured);
}

#[test]
fn on_plain_threads() {
    let (_, captured) = capture(|| {
        let share =
            |first| move || (first..TASKS).step_by(8).for_each(|user| block_on(request(user)).unwrap());
        let threads: Vec<_> =
            (0..8).map(|first| std::thread::spawn(Context::current().bind_once(share(first)))).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    assert_no_request_is_mixed_up(&captured);
}
