//! `#[traced]` on each kind of function.
#![deny(warnings)]

use std::fmt::Display;
use std::sync::Arc;

use futures::executor::block_on;
use futures::stream::{self, BoxStream, Stream, StreamExt};
use spanbus::{Operation, emit, payload, traced};

use crate::{pause, test, tree};

type Parsed = Result<u8, std::num::ParseIntError>;
const EMPTY: &str = "[error ParseIntError: cannot parse integer from empty string]";

#[test]
fn sees_a_result_behind_an_alias_and_captures_only_named_fields() {
    #[traced(name = "parse", kind = Client, fields(radix, "length" => text.len()))]
    fn parse(text: &str, radix: u32) -> Parsed {
        let number = u8::from_str_radix(text, radix)?;
        Ok(number)
    }
    let shown = tree(|| assert!(parse("f", 16) == Ok(15) && parse("", 2).is_err()));
    assert_eq!(shown, format!("parse radix=16 length=1\nparse {EMPTY} radix=2 length=0\n"));
}

#[test]
fn works_on_methods_generics_borrows_and_errors_without_display() {
    struct Store(Vec<u8>);
    struct Opaque;
    impl Store {
        #[traced(fields("size" => self.0.len()))]
        fn first(&mut self) -> Option<&mut u8> {
            self.0.first_mut()
        }
        #[traced]
        fn refuse<T: Clone>(self, _: T) -> Result<T, Opaque> {
            Err(Opaque)
        }
        #[traced]
        fn r#show(value: impl Display) -> impl Display {
            value
        }
        #[traced]
        async fn grow(mut self, (by, mut fill): (usize, u8), &extra: &u8) -> Box<dyn Display> {
            fill += extra;
            if by == 0 {
                return Box::new("nothing");
            }
            self.0.resize(by, fill);
            Box::new(self.0[by - 1])
        }
    }
    let shown = tree(|| {
        let mut store = Store(vec![1]);
        *store.first().unwrap() = 2;
        assert!(store.refuse(1).is_err());
        assert_eq!(Store::show(5).to_string(), "5");
        assert_eq!(block_on(Store(vec![]).grow((2, 3), &4)).to_string(), "7");
    });
    assert_eq!(shown, "first size=1\nrefuse [error Opaque]\nshow\ngrow\n");
}

#[test]
fn async_fn_takes_its_parent_from_the_call_and_owns_all_its_arguments() {
    #[traced(fields(text))]
    async fn load(text: String, _guard: Arc<()>, _: Arc<()>) -> Parsed {
        pause().await;
        text.parse()
    }
    let shown = tree(|| {
        let guard = Arc::new(());
        let future: Box<dyn Future<Output = _> + Send> =
            Box::new(Operation::new("caller").run(|| load(String::new(), guard.clone(), guard.clone())));
        assert_eq!(Arc::strong_count(&guard), 3);
        assert!(block_on(Box::into_pin(future)).is_err());
    });
    assert_eq!(shown, format!("caller\n  load {EMPTY} text=\"\"\n"));
}

#[test]
fn works_in_traits() {
    trait Named {
        async fn name(&self) -> &str;
        #[traced]
        async fn greet(&self) -> String {
            format!("hi {}", self.name().await)
        }
    }
    impl Named for String {
        #[traced]
        async fn name(&self) -> &str {
            self
        }
    }
    assert_eq!(tree(|| assert_eq!(block_on(String::from("Ada").greet()), "hi Ada")), "greet\n  name\n");
}

#[cfg(not(target_family = "wasm"))]
#[test]
fn works_under_async_trait() {
    #[async_trait::async_trait]
    trait Source {
        async fn read(&self, text: &str) -> Parsed;
    }
    #[async_trait::async_trait]
    impl Source for () {
        #[traced(fields(text))]
        async fn read(&self, text: &str) -> Parsed {
            pause().await;
            emit("inside", payload! {});
            text.parse()
        }
    }
    assert_eq!(
        tree(|| assert!(block_on(().read("")).is_err())),
        format!("read {EMPTY} text=\"\"\n  · inside\n")
    );
}

#[test]
fn span_lasts_as_long_as_a_returned_iterator_stream_or_future() {
    #[traced]
    fn numbers(text: &str) -> impl DoubleEndedIterator<Item = Parsed> {
        text.split(',').map(str::parse)
    }
    #[traced]
    fn boxed() -> Box<dyn Iterator<Item = u8>> {
        Box::new((0..1).inspect(|_| emit("item", payload! {})))
    }
    #[traced]
    fn letters() -> BoxStream<'static, char> {
        stream::iter(['a', 'b']).boxed()
    }
    #[traced]
    fn later(text: &str) -> impl Future<Output = Parsed> + use<> {
        std::future::ready(text.parse())
    }
    let shown = tree(|| {
        assert_eq!(numbers("1,,3").rev().flatten().collect::<Vec<_>>(), [3, 1]);
        assert_eq!(boxed().count(), 1);
        assert_eq!(block_on(letters().next()), Some('a'));
        assert!(block_on(later("")).is_err());
    });
    assert_eq!(shown, format!("numbers {EMPTY}\nboxed\n  · item\nletters [cancelled]\nlater {EMPTY}\n"));
}

#[test]
fn span_covers_both_the_opening_of_a_stream_and_its_items() {
    #[traced]
    async fn open(count: &str) -> Result<impl Stream<Item = u8> + use<>, std::num::ParseIntError> {
        emit("opening", payload! {});
        Ok(stream::iter(0..count.parse::<u8>()?).inspect(|_| emit("item", payload! {})))
    }
    #[traced]
    fn open_now(count: &str) -> std::io::Result<Box<dyn Iterator<Item = u8>>> {
        Ok(Box::new(0..count.parse().map_err(|_| std::io::Error::other("no count"))?))
    }
    let shown = tree(|| {
        assert_eq!(block_on(block_on(open("1")).unwrap().count()), 1);
        assert!(block_on(open("")).is_err() && open_now("").is_err());
    });
    assert_eq!(
        shown,
        format!(
            "open\n  · opening\n  · item\nopen {EMPTY}\n  · opening\nopen_now [error io::Error: no count]\n"
        )
    );
}

#[test]
fn one_line_bodies_tool_attributes_and_further_bounds_are_no_obstacle() {
    #[traced]
    #[rustfmt::skip]
    async fn one() -> u8 { 1 }
    #[traced]
    fn twice() -> impl Iterator<Item = u8> + Clone {
        0..2
    }
    let shown = tree(|| {
        assert_eq!(block_on(Operation::new("caller").run(one)) + twice().cycle().take(4).sum::<u8>(), 3)
    });
    assert_eq!(shown, "caller\n  one\ntwice\n");
}
