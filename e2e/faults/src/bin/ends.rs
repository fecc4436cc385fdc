//! Queues a few spans for the backends that the environment names, and then goes on as its argument
//! says: `exit`, `wait` for a signal, `fork`, or anything else to return.

use std::error::Error;

use spanbus::Operation;

fn spans(name: &'static str) {
    for _ in 0..3 {
        Operation::new(name).run(|| ());
    }
}

/// Returns in both processes, and in the parent only once the child has ended. With `flush_on_signal`
/// the child ends by SIGTERM instead.
#[cfg(unix)]
#[allow(unsafe_code, reason = "the standard library has no `fork`")]
fn fork() {
    // SAFETY: spanbus's are the only other threads, and it promises to cope with their loss.
    let child = unsafe { libc::fork() };
    spans(if child == 0 { "in the child" } else { "in the parent" });
    if std::env::var_os("OTEL_INSTRUMENTATION_GENAI_EVALS_EVALUATORS").is_some() {
        let reply = if child == 0 { "the child's" } else { "the parent's" };
        spanbus_genai::LlmInvocation::new("m").operation().run(|| spanbus_genai::set_output(reply));
    }
    if child == 0 && std::env::var_os("SPANBUS_FLUSH_ON_SIGNAL").is_some() {
        // SAFETY: it takes no pointer.
        unsafe { libc::raise(libc::SIGTERM) };
        loop {
            std::thread::park();
        }
    }
    if child > 0 {
        // SAFETY: the status is not asked for.
        unsafe { libc::waitpid(child, std::ptr::null_mut(), 0) };
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let _guard = spanbus_sdk::builder().service_name("ends").init()?;
    spans("before");
    match std::env::args().nth(1).as_deref() {
        Some("exit") => std::process::exit(7),
        Some("wait") => {
            println!("ready");
            std::io::stdin().read_line(&mut String::new())?;
        }
        #[cfg(unix)]
        Some("fork") => fork(),
        _ => Operation::new("last").start().fail("on purpose"),
    }
    Ok(())
}
