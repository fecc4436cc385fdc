//! Panics with events still queued. Built with `panic = "abort"`, so no guard is dropped.

use spanbus::Operation;

fn main() -> Result<(), spanbus_sdk::ConfigError> {
    let _guard = spanbus_sdk::builder().service_name("aborts").init()?;
    Operation::new("doomed").run(|| {
        (0..100).for_each(|_| Operation::new("queued").run(|| ()));
        panic!("on purpose, with password=hunter2")
    })
}
