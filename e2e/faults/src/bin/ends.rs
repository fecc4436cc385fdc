//! Queues a few spans for the backends that the environment names, and then goes on as its arguments say.
//!
//! | Argument | Effect |
//! |---|---|
//! | `by-hand` | Attaches the sinks without the SDK, and detaches their subscriptions |
//! | `handler-before`, `handler-after`, `sigwait` | Deals with SIGTERM itself: it makes more spans, and returns |
//! | `fail` | Makes a span that fails, under one that stays open |
//! | `exit`, `wait`, `fork` | Calls `process::exit`, waits for its input to end, or forks. Otherwise it returns |

use std::error::Error;

use spanbus::Operation;

fn is_told(argument: &str) -> bool {
    std::env::args().any(|given| given == argument)
}

fn spans(name: &'static str) {
    for _ in 0..3 {
        Operation::new(name).run(|| ());
    }
}

fn attach_by_hand() -> Result<(), Box<dyn Error>> {
    spanbus::attach(spanbus_json::JsonSink::file(std::env::var("SPANBUS_JSON_PATH")?)?.build()).detach();
    #[cfg(feature = "network")]
    {
        spanbus::attach(spanbus_sdk::otel::OtelSink::from_env()?.build()?).detach();
        spanbus::attach(spanbus_sentry::SentrySink::dsn(std::env::var("SENTRY_DSN")?).build()?).detach();
    }
    Ok(())
}

#[cfg(unix)]
#[allow(unsafe_code, reason = "the standard library has no `fork` and no signals")]
mod unix {
    use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

    use super::{is_told, spans};

    static IS_SIGNALLED: AtomicBool = AtomicBool::new(false);
    static EARLIER_HANDLER: AtomicUsize = AtomicUsize::new(libc::SIG_DFL);

    /// Like tokio's, it calls the handler that was there before it.
    pub(super) fn handle_sigterm() {
        extern "C" fn handle(signal: libc::c_int) {
            let earlier = EARLIER_HANDLER.load(SeqCst);
            if earlier != libc::SIG_DFL {
                // SAFETY: `signal` gave it as a handler, and no one ignores SIGTERM here.
                unsafe { std::mem::transmute::<usize, extern "C" fn(libc::c_int)>(earlier)(signal) };
            }
            IS_SIGNALLED.store(true, SeqCst);
        }

        // SAFETY: the handler touches only atomics.
        let earlier = unsafe { libc::signal(libc::SIGTERM, handle as extern "C" fn(libc::c_int) as usize) };
        EARLIER_HANDLER.store(earlier, SeqCst);
    }

    pub(super) fn await_handler() {
        println!("ready");
        while !IS_SIGNALLED.load(SeqCst) {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        spans("after");
    }

    /// The signal comes while this thread has it blocked, so any thread that has not would be given it.
    pub(super) fn sigwait() {
        // SAFETY: all zeros is a valid `sigset_t`, and the pointers are to locals.
        unsafe {
            let (mut set, mut signal) = (std::mem::zeroed(), 0);
            libc::sigaddset(&raw mut set, libc::SIGTERM);
            libc::pthread_sigmask(libc::SIG_BLOCK, &raw const set, std::ptr::null_mut());
            libc::kill(libc::getpid(), libc::SIGTERM);
            // Time for such a thread to run.
            std::thread::sleep(std::time::Duration::from_millis(50));
            libc::sigwait(&raw const set, &raw mut signal);
        }
        spans("after");
    }

    /// Returns in both processes, and in the parent only once the child has ended. With `raise` the child
    /// ends by SIGTERM instead.
    pub(super) fn fork() {
        // SAFETY: spanbus's are the only other threads, and it promises to cope with their loss.
        let child = unsafe { libc::fork() };
        spans(if child == 0 { "in the child" } else { "in the parent" });
        if std::env::var_os("OTEL_INSTRUMENTATION_GENAI_EVALS_EVALUATORS").is_some() {
            let reply = if child == 0 { "the child's" } else { "the parent's" };
            spanbus_genai::LlmInvocation::new("m").operation().run(|| spanbus_genai::set_output(reply));
        }
        if child == 0 && is_told("raise") {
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
}

fn main() -> Result<(), Box<dyn Error>> {
    #[cfg(unix)]
    if is_told("handler-before") {
        unix::handle_sigterm();
    }
    let _guard = if is_told("by-hand") {
        attach_by_hand()?;
        None
    } else {
        Some(spanbus_sdk::builder().service_name("ends").init()?)
    };
    spans("before");
    let _open = is_told("fail").then(|| {
        let open = Operation::new("open").start();
        open.run(|| Operation::new("last").start().fail("on purpose"));
        open
    });
    #[cfg(unix)]
    {
        if is_told("handler-after") {
            unix::handle_sigterm();
        }
        if is_told("handler-before") || is_told("handler-after") {
            unix::await_handler();
        } else if is_told("sigwait") {
            unix::sigwait();
        } else if is_told("fork") {
            unix::fork();
        }
    }
    if is_told("exit") {
        std::process::exit(7);
    }
    if is_told("wait") {
        println!("ready");
        std::io::stdin().read_line(&mut String::new())?;
    }
    Ok(())
}
