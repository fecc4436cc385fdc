use std::ops::{Deref, DerefMut};

use spanbus::Context;
use tokio::runtime::Handle;
use tokio::task::{AbortHandle, LocalSet};

/// A [`tokio::task::JoinSet`] whose tasks each run in the context they were spawned from. It
/// dereferences to tokio's for joining and aborting.
#[derive(Debug)]
pub struct JoinSet<T>(tokio::task::JoinSet<T>);

macro_rules! spawners {
    ($($name:ident($($on:ident: $place:ty)?) $bind:ident [$($bounds:tt)*];)*) => {$(
        #[doc = concat!("[`tokio::task::JoinSet::", stringify!($name), "`], in the caller's context.")]
        #[track_caller]
        pub fn $name<F>(&mut self, task: F $(, $on: $place)?) -> AbortHandle
        where
            F: 'static,
            $($bounds)*
        {
            self.0.$name(Context::current().$bind(task) $(, $on)?)
        }
    )*};
}

impl<T: 'static> JoinSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self(tokio::task::JoinSet::new())
    }

    spawners! {
        spawn() bind [F: Future<Output = T> + Send, T: Send];
        spawn_on(handle: &Handle) bind [F: Future<Output = T> + Send, T: Send];
        spawn_local() bind [F: Future<Output = T>];
        spawn_local_on(local_set: &LocalSet) bind [F: Future<Output = T>];
        spawn_blocking() bind_once [F: FnOnce() -> T + Send, T: Send];
        spawn_blocking_on(handle: &Handle) bind_once [F: FnOnce() -> T + Send, T: Send];
    }

    /// [`tokio::task::JoinSet::join_all`].
    pub async fn join_all(self) -> Vec<T> {
        self.0.join_all().await
    }
}

impl<T: 'static> Default for JoinSet<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<F: Future<Output: Send> + Send + 'static> FromIterator<F> for JoinSet<F::Output> {
    fn from_iter<I: IntoIterator<Item = F>>(tasks: I) -> Self {
        let mut set = Self::new();
        set.extend(tasks);
        set
    }
}

impl<F: Future<Output: Send> + Send + 'static> Extend<F> for JoinSet<F::Output> {
    fn extend<I: IntoIterator<Item = F>>(&mut self, tasks: I) {
        for task in tasks {
            self.spawn(task);
        }
    }
}

impl<T> Deref for JoinSet<T> {
    type Target = tokio::task::JoinSet<T>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> DerefMut for JoinSet<T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}
