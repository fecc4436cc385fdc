//! A traced function drops its arguments, locals and temporaries exactly as the plain one does.
#![allow(unused, clippy::all, reason = "the signatures are meant to be odd")]

use std::cell::RefCell;

use futures::executor::block_on;
use spanbus::testing::capture;
use spanbus::traced;

use crate::test;

thread_local! {
    static DROPPED: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

struct Loud(u8);

impl Drop for Loud {
    fn drop(&mut self) {
        DROPPED.with_borrow_mut(|dropped| dropped.push(self.0));
    }
}

struct Pair {
    left: Loud,
    right: Loud,
}

/// Makes an argument, whose parts are numbered from `first`.
trait Made {
    fn made(first: u8) -> Self;
}

impl Made for Loud {
    fn made(first: u8) -> Self {
        Self(first)
    }
}

impl Made for (Loud, Loud) {
    fn made(first: u8) -> Self {
        (Loud(first), Loud(first + 1))
    }
}

impl Made for [Loud; 3] {
    fn made(first: u8) -> Self {
        [0, 1, 2].map(|index| Loud(first + index))
    }
}

impl Made for Pair {
    fn made(first: u8) -> Self {
        Self { left: Loud(first), right: Loud(first + 1) }
    }
}

/// `call` is a function pointer, so that this is not compiled again for each of the many closures below.
fn order<T>(call: fn() -> T) -> Vec<u8> {
    capture(|| drop(call()));
    DROPPED.take()
}

/// Compares one signature and body: sync, async, and as a future that is dropped unpolled.
macro_rules! compare {
    ($arguments:tt => ($($parameters:tt)*) $body:block) => {{
        #[allow(non_local_definitions)]
        struct Own(Loud);
        impl Own {
            fn plain($($parameters)*) -> u8 $body
            #[traced]
            fn traced($($parameters)*) -> u8 $body
            async fn plain_async($($parameters)*) -> u8 $body
            #[traced]
            async fn traced_async($($parameters)*) -> u8 $body
        }
        impl Made for Own {
            fn made(first: u8) -> Self {
                Self(Loud(first))
            }
        }
        let plain = [
            order(|| Own::plain $arguments),
            order(|| block_on(Own::plain_async $arguments)),
            order(|| drop(Own::plain_async $arguments)),
        ];
        let traced = [
            order(|| Own::traced $arguments),
            order(|| block_on(Own::traced_async $arguments)),
            order(|| drop(Own::traced_async $arguments)),
        ];
        assert!(plain[0].len() >= 2);
        assert_eq!(traced, plain, "{}", stringify!(($($parameters)*) $body));
    }};
}

/// Compares each of the first list of parameters before each of the second.
macro_rules! each_pair {
    ([$($first:tt)*] $seconds:tt) => { $(each_pair!(@first $first $seconds);)* };
    (@first $first:tt [$($second:tt)*]) => { $(each_pair!(@both $first $second);)* };
    (@both ($($first:tt)*) ($($second:tt)*)) => {
        compare!((Made::made(10), Made::made(20)) => ($($first)*, $($second)*) {
            let _local = Loud(1);
            Loud(2).0
        })
    };
}

#[test]
fn any_two_patterns_drop_in_the_plain_order() {
    each_pair!(
        [
            (a: Loud)
            (mut a: Loud)
            (_: Loud)
            (ref a: Loud)
            ((a, _): (Loud, Loud))
            (Pair { right, .. }: Pair)
            ([_, a, ..]: [Loud; 3])
        ]
        [(_b: Loud) (_: Loud) ((_, mut b): (Loud, Loud)) (b @ Pair { .. }: Pair)]
    );
}

#[test]
fn used_moved_and_self_arguments_drop_in_the_plain_order() {
    compare!((Loud(10), Loud(20), Loud(30)) => (a: Loud, b: Loud, c: Loud) { c.0 + a.0 + b.0 });
    compare!((Loud(10), Loud(20), Loud(30)) => (a: Loud, b: Loud, c: Loud) { drop(b); a.0 });
    compare!((Loud(10), Loud(20), Loud(30)) => (a: Loud, _: Loud, c: Loud) { let _kept = a; return 1 });
    compare!((Loud(10), Loud(20)) => (a: Loud, b: Loud) { if a.0 > 99 { drop(b) } 1 });
    compare!((Loud(10), Loud(20)) => (mut a: Loud, b: Loud) { a = Loud(3); a.0 });
    compare!((Made::made(10), Loud(20)) => (pair: Pair, b: Loud) { drop(pair.right); b.0 });
    compare!((Made::made(10), Loud(20)) => (self, b: Loud) { b.0 });
    compare!((Made::made(10), Loud(20), Loud(30)) => (mut self, _: Loud, c: Loud) { self.0.0 += 1; c.0 });
    compare!((Made::made(10), Loud(20)) => (self, b: Loud) { drop(self); 1 });
    compare!((Box::new(Made::made(10)), Loud(20)) => (self: Box<Self>, b: Loud) { b.0 + self.0.0 });
    compare!((&Made::made(10), Loud(20), Loud(30)) => (&self, b: Loud, c: impl Sized) { b.0 });
}
