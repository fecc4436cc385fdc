//! Traces that strain a receiver's limits, for the backends that the environment names. With `--kinds`
//! it makes one operation of each kind, and with `--failures` three faults that each happen twice.

use serde_json::json;
use spanbus::{Operation, UserContext, context, emit, payload, run_with_context};
use spanbus_genai::{Invocation, Workflow, set_input, set_model, set_output};

fn kinds() {
    Workflow::new("all").operation().run(|| {
        for operation in ["chat", "embeddings", "retrieval", "execute_tool", "invoke_agent", "task"] {
            Invocation::new(operation).operation().run(|| {
                set_model("m");
                set_input("question");
                set_output("answer");
            });
        }
    });
}

fn strain() {
    let long = "漢\n\"🦀".repeat(20_000);
    let fields = || payload! { "long" => long, "deep" => json!({ "a": [[[[[[[[{ "b": 1 }]]]]]]]] }), "list" => vec![1; 4000], "" => f64::NAN };
    let mut user = UserContext::new();
    for key in ["userId", "email", "username", "type", "a key that is not fit for a tag, and too long"] {
        user.insert(key, &long[..2200]);
    }
    let straggler = Operation::new("root").run(|| {
        (0..1500).for_each(|_| Operation::new("many").run(|| ()));
        run_with_context(user, || {
            (0..150).for_each(|_| emit(long.clone(), fields()));
            (0..5).for_each(|_| Operation::new(long.clone()).payload(fields()).run(kinds));
            Operation::new("failure").payload(fields()).start().fail(&long);
            Operation::new(long.clone()).payload(fields()).start()
        })
    });
    straggler.finish();
}

fn failures() {
    let nothing = || std::hint::black_box(None::<u8>);
    for (user, plan, order) in [("ada", "pro", 17), ("bo", "free", 9000)] {
        run_with_context(context! { "userId" => user, "plan" => plan }, || {
            let _first = std::panic::catch_unwind(|| Operation::new("job").run(|| nothing().unwrap()));
            let _second = std::panic::catch_unwind(|| Operation::new("job").run(|| nothing().unwrap() + 1));
            Operation::new("ship").start().fail(&format!("no order {order}"));
        });
        // The receiver's answer may limit what follows.
        spanbus::flush(std::time::Duration::from_secs(100));
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let guard = spanbus_sdk::builder()
        .service_name("awkward")
        .capture_content(true)
        .shutdown_timeout(std::time::Duration::from_secs(100))
        .init()?;
    match std::env::args().nth(1).as_deref() {
        Some("--kinds") => kinds(),
        Some("--failures") => failures(),
        _ => strain(),
    }
    println!("{}", guard.shutdown());
    Ok(())
}
