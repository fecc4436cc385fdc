//! Joins the trace that started this process, and passes it on to the program that it starts:
//!
//! ```sh
//! cargo run -p spanbus-sdk --example subprocess -- printenv TRACEPARENT
//! ```

use std::env;
use std::error::Error;
use std::process::Command;

use spanbus::{Context, Operation};

fn main() -> Result<(), Box<dyn Error>> {
    let _guard =
        spanbus_sdk::builder().defaults("{ service: { name: subprocess }, backends: [console] }").init()?;
    let mut arguments = env::args().skip(1);
    let mut command = Command::new(arguments.next().ok_or("usage: subprocess PROGRAM [ARGUMENT]…")?);
    command.args(arguments);

    let traceparent = env::var("TRACEPARENT").unwrap_or_default();
    let parent = Context::current().with_traceparent(&traceparent, None).unwrap_or_default();
    let status = Operation::new("delegate").parent(parent).try_run(|| {
        command.envs(Context::current().traceparent().map(|own| ("TRACEPARENT", own))).status()
    })?;
    if status.success() { Ok(()) } else { Err(status.to_string().into()) }
}
