//! Live events as flat records, where a start and its closing event can share one.

use std::sync::{Arc, Mutex};

use spanbus::internal::flat::Chunk;
use spanbus::*;

use crate::{Log, test, turn};

/// Spans that close in each way, with and without a child, a point event or a field that came or changed late.
fn every_kind_of_span() {
    let insides: [fn(); 5] = [
        || (),
        || record(payload! { "rows" => 2 }),
        || record(payload! { "id" => 8, "rows" => 2 }),
        || emit("point", payload! {}),
        || Operation::new("child").run(|| ()),
    ];
    let endings: [fn(Span); 3] = [Span::finish, drop, |span| span.fail("it broke")];
    for inside in insides {
        for end in endings {
            let span = Operation::new("op").payload(payload! { "id" => 7 }).link(&Context::current()).start();
            span.run(inside);
            end(span);
        }
    }
}

#[test]
fn a_chunk_and_its_copy_give_back_the_events_that_went_in() {
    let _turn = turn();
    let chunk = Arc::new(Mutex::new(Chunk::with_room(1 << 16)));
    let (log, _log) = Log::attach(&[]);
    let filled = chunk.clone();
    let _filling =
        subscribe(move |event| assert!(filled.lock().unwrap().try_push(event, usize::MAX).is_some()));
    every_kind_of_span();
    run_with_context(context! { "userId" => "ada" }, || Operation::new("root").run(every_kind_of_span));

    let (chunk, heard, mut copy) = (chunk.lock().unwrap(), log.take(), Chunk::default());
    chunk.events().for_each(|event| copy.push_flat(event));
    for flat in [&*chunk, &copy] {
        assert_eq!(flat.events().map(|event| event.to_owned()).collect::<Vec<_>>(), heard.events());
        assert_eq!(flat.len(), heard.events().len());
    }
    // In each round, four spans that did not fail and had at most a new field, and the three children.
    assert_eq!(chunk.len() - chunk.records().count(), 2 * 7);
}
