//! Input far past the limits.

use std::collections::BTreeMap;
use std::time::Instant;

use rustix::process::{Resource, Rlimit, setrlimit};
use serde_json::{Value, json};
use spanbus::{Context, Operation, Payload, context, payload, run_with_context};
use spanbus_genai::{LlmInvocation, set_input, set_output};

use crate::child::{self, memory};
use crate::{Finding, Run, require};

/// What the process may have beside its input.
const CAP_MIB: f64 = 64.0;

fn timed(work: impl FnOnce()) -> f64 {
    let began = Instant::now();
    work();
    (began.elapsed().as_secs_f64() * 1e4).round() / 10.0
}

pub fn feed() -> Result<(), Box<dyn std::error::Error>> {
    let guard = spanbus_sdk::builder().service_name("huge").capture_content(true).init()?;
    let text = "x".repeat(100_000_000);
    // Dropping it would overflow the stack in `serde_json` itself.
    let deep = std::mem::ManuallyDrop::new((0..10_000).fold(json!(1), |inner, _| Value::Array(vec![inner])));
    let wide: BTreeMap<_, _> = (0..100_000).map(|index| (format!("key{index}"), index)).collect();
    let cap = |current| setrlimit(Resource::Data, Rlimit { current, maximum: None });
    cap(Some(((memory("VmData") + CAP_MIB) * 1_048_576.0) as u64))?;
    let trace = |fields: Payload| Operation::new("huge").payload(fields).run(|| ());
    let times = json!({
        "100 MB field": timed(|| run_with_context(context! { "text" => text }, || trace(payload! { "text" => text, "prompt" => [&text] }))),
        "100 MB error": timed(|| Operation::new("huge").start().fail(&text)),
        "100 MB prompt": timed(|| LlmInvocation::new("m").operation().run(|| set_input(&text))),
        "10,000 deep": timed(|| LlmInvocation::new("m").attributes(payload! { "deep" => *deep }).operation().run(|| set_output(&*deep))),
        "100,000 keys": timed(|| run_with_context(&wide, || trace((&wide).into()))),
    });
    spanbus::flush(std::time::Duration::from_secs(60));
    cap(None)?;
    let chain = timed(|| {
        let nest = |parent: &mut Context, _| {
            Some(Operation::new("link").parent(parent.clone()).start())
                .inspect(|span| *parent = span.context().clone())
        };
        (0..100_000).scan(Context::current(), nest).collect::<Vec<_>>().into_iter().rev().for_each(drop);
    });
    eprintln!(
        "{}",
        json!({ "times": times, "chain": chain, "ok": guard.shutdown().is_ok(), "cuts": spanbus::stats().values_cut })
    );
    Ok(())
}

pub fn watch(_: &mut Run) -> Finding {
    let process = child::spawn(&["--huge"], vec![("SPANBUS_BACKENDS", "console".into())])?;
    let summary: Value = child::last_line(process)?;
    require(
        summary["ok"] == true && summary["cuts"].as_u64() >= Some(8),
        format!(
            "within {CAP_MIB} MiB beside the input, in ms: {}; 100,000 nested operations opened and dropped in {} ms",
            summary["times"], summary["chain"]
        ),
    )
}
