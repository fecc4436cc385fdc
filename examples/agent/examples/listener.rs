//! A listener of your own: `cargo run -p example-agent --example listener`.

use spanbus::{context, payload, run_with_context, trace_operation};

fn main() {
    // A closing event describes its whole span, so this listener needs no state.
    let _subscription = spanbus::subscribe(|event| {
        if let (Some(outcome), Some(duration)) = (event.outcome(), event.duration()) {
            println!("{} {} in {duration:?} for {:?}", event.name(), outcome.as_str(), event.context());
        }
    });

    run_with_context(context! { "userId" => "ada" }, || {
        for text in ["8080", "eighty"] {
            let port = trace_operation("port.parse", payload! { "text" => text }, || text.parse::<u16>());
            println!("  the caller got {port:?}");
        }
    });
}
