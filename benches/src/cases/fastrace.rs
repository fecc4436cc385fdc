use std::hint::black_box;

use fastrace::collector::{Config, Reporter};
use fastrace::prelude::*;

use super::{count, delivered, run};
use crate::measure::Subject;

type Fields = [(&'static str, std::borrow::Cow<'static, str>); 3];

fn root(index: u64) -> Span {
    let fields = || -> Fields {
        [("index", index.to_string().into()), ("route", "/users".into()), ("cached", "false".into())]
    };
    Span::root("root", SpanContext::random()).with_properties(fields)
}

fn child_fields(step: u64) -> Fields {
    [("step", step.to_string().into()), ("table", "users".into()), ("cached", "true".into())]
}

pub fn sync(index: u64) {
    let root = root(index);
    let _parent = root.set_local_parent();
    for step in 0..9_u64 {
        let _child = LocalSpan::enter_with_local_parent("child").with_properties(|| child_fields(step));
        black_box(step);
    }
}

pub fn asynchronous(index: u64) {
    let children = async {
        for step in 0..9_u64 {
            async move { black_box(step) }
                .in_span(Span::enter_with_local_parent("child").with_properties(|| child_fields(step)))
                .await;
        }
    };
    run(children.in_span(root(index)));
}

struct Counting;

impl Reporter for Counting {
    fn report(&mut self, spans: Vec<SpanRecord>) {
        count(spans.len());
    }
}

pub fn null_reporter(work: fn(u64)) -> Subject {
    fastrace::set_reporter(Counting, Config::default());
    Subject::new(work).drained_by(fastrace::flush).counted_by(delivered)
}
