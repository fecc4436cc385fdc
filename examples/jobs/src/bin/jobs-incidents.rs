//! Makes one thing go wrong, to show what someone on call gets: `SENTRY_DSN=... jobs-incidents gives-up`.

use std::error::Error;
use std::io;

use example_jobs::queue::{Outcome, Queue};
use spanbus::{Operation, context, payload, run_with_context, trace_operation};

#[derive(Debug, thiserror::Error)]
#[error("could not send mail")]
struct MailError(#[from] io::Error);

fn send_mail() -> Outcome {
    Err(MailError(io::Error::new(io::ErrorKind::ConnectionRefused, "connection refused")).into())
}

fn checkout(result: Result<(), &str>, cache: Operation) {
    let _ = trace_operation("checkout", payload! {}, || {
        let _ = cache.try_run(|| Err::<(), _>("cache miss"));
        result
    });
}

fn cause(incident: &str, queue: &Queue) -> Result<(), String> {
    let cache = || Operation::new("cache.get");
    match incident {
        "recovers" => {
            let mut outcomes = [send_mail(), send_mail()].into_iter();
            queue.enqueue("send mail", move || outcomes.next().unwrap_or(Ok(())));
        }
        "gives-up" => drop(queue.enqueue("send mail", send_mail)),
        "checkout-fails" => {
            checkout(Err("card declined"), cache());
            checkout(Err("database is down"), cache());
        }
        "survives" => checkout(Ok(()), cache()),
        "expects" => checkout(Ok(()), cache().expect_failures()),
        "logs" => {
            queue.enqueue("balance", || {
                tracing::warn!("two entries are late");
                tracing::error!("ledger out of balance");
                Ok(())
            });
        }
        "logs-and-fails" => {
            queue.enqueue("send mail", || send_mail().inspect_err(|error| tracing::error!("{error}")));
        }
        "job-panics" => drop(queue.enqueue("import", || panic!("no such column"))),
        "thread-panics" => drop(std::thread::spawn(|| panic!("the cleaner died")).join()),
        "captures" => {
            Operation::new("refund").run(|| sentry::capture_error(&io::Error::other("no such payment")));
        }
        other => return Err(format!("there is no incident `{other}`")),
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let incident = std::env::args().nth(1).ok_or("give an incident, such as gives-up")?;
    let has_own_sentry = std::env::args().any(|argument| argument == "--own-sentry");
    let _own_sentry = has_own_sentry.then(|| sentry::init(()));
    let _guard = spanbus_sdk::builder()
        .defaults("{ service: { name: jobs }, backends: [console] }")
        .backend_type(example_jobs::webhook::backend_type())
        .init()?;

    assert!(incident != "main-panics", "the settings make no sense");
    let queue = Queue::start();
    run_with_context(context! { "userId" => "ada", "tenant" => "acme" }, || cause(&incident, &queue))?;
    queue.finish();
    Ok(())
}
