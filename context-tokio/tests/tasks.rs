//! Context across task boundaries.

use spanbus::testing::capture_async;
use spanbus::{Context, Operation, context, emit, payload, run_with_context_async};
use spanbus_tokio::{JoinSet, spawn, spawn_blocking, spawn_local};
use tokio::task::{LocalSet, yield_now};

async fn tree_under_parent(work: impl Future) -> String {
    let parent = || Operation::new("parent").run_async(|| work);
    capture_async(|| run_with_context_async(context! { "user" => 1 }, parent)).await.1.tree()
}

#[tokio::test(flavor = "multi_thread")]
async fn every_way_to_spawn_carries_parent_and_user() {
    let child = |name: &'static str| move || Operation::new(name).run(|| ());
    let work = LocalSet::new();
    let tree = tree_under_parent(work.run_until(async {
        spawn(async move { child("spawn")() }).await.unwrap();
        spawn_blocking(child("blocking")).await.unwrap();
        spawn_local(async move { child("local")() }).await.unwrap();
        let mut set = JoinSet::new();
        set.extend([async move { child("set")() }]);
        set.join_next().await.unwrap().unwrap();
        set.spawn_blocking(child("set blocking"));
        set.join_all().await;
    }));
    assert_eq!(tree.await, "parent @user=1\n  spawn\n  blocking\n  local\n  set\n  set blocking\n");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_thousand_tasks_keep_their_own_user() {
    let request = |user: u64| {
        let seen = async { (yield_now().await, Context::current().user().get("user").unwrap().as_u64()).1 };
        run_with_context_async(context! { "user" => user }, move || async move {
            spawn(seen).await.unwrap() == Some(user)
        })
    };
    assert_eq!((0..1000).map(request).collect::<JoinSet<_>>().join_all().await, [true; 1000]);
}

#[tokio::test]
async fn aborted_and_panicked_tasks_close_their_spans() {
    let tree = tree_under_parent(async {
        let task = tokio::spawn(Operation::new("aborted").run_async(std::future::pending::<()>));
        yield_now().await;
        task.abort();
        assert!(task.await.unwrap_err().is_cancelled());
        assert!(
            tokio::spawn(Operation::new("broken").run_async(|| async { panic!("boom") }))
                .await
                .unwrap_err()
                .is_panic()
        );
    });
    assert_eq!(tree.await, "parent @user=1\n  aborted [cancelled]\n  broken [panicked panic: boom]\n");
}

#[test]
fn plain_spawn_inherits_context_only_with_the_hooks() {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    #[cfg(tokio_unstable)]
    spanbus_tokio::inherit_context(&mut builder);
    let inner = || async { Operation::new("child").run(|| emit("point", payload! {})) };
    let outer = async move { (yield_now().await, tokio::spawn(inner()).await.unwrap()) };
    let tree =
        builder.build().unwrap().block_on(tree_under_parent(async { tokio::spawn(outer).await.unwrap() }));
    assert_eq!(
        tree,
        if cfg!(tokio_unstable) { "parent @user=1\n  child\n    · point\n" } else { "parent @user=1\n" }
    );
}
