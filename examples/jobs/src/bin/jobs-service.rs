//! A service that enqueues jobs for its tenants. It prints its traces, or sends them where the environment says.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Json, Router};
use example_jobs::histogram::{Counts, Histogram};
use example_jobs::queue::Queue;
use spanbus::{OpenOperations, OpenTree, context, emit, payload, record};

struct Service {
    queue: Queue,
    open: OpenOperations,
    durations: Histogram,
}

type Shared = State<Arc<Service>>;

/// The request's span is open by now, and gets the tenant too.
async fn learn_tenant(request: Request, next: Next) -> Response {
    if let Some(tenant) = request.headers().get("x-tenant").and_then(|value| value.to_str().ok()) {
        spanbus::record_context(context! { "tenant" => tenant });
    }
    next.run(request).await
}

/// The mail server is busy at the first attempt.
async fn mail(State(service): Shared) -> Json<u64> {
    let mut answers = [Err("the mail server is busy".into())].into_iter();
    Json(service.queue.enqueue("send mail", move || answers.next().unwrap_or(Ok(()))))
}

/// This job waits ten minutes for a lock.
async fn export(State(service): Shared) -> Json<u64> {
    Json(service.queue.enqueue("export", || {
        for minute in 0..10 {
            record(payload! { "minutes_waited" => minute });
            emit("export", payload! { "level" => "warn", "message" => "the table is locked" });
            std::thread::sleep(Duration::from_secs(60));
        }
        Ok(())
    }))
}

async fn operations(State(service): Shared) -> String {
    service.open.tree().to_string()
}

async fn operations_as_json(State(service): Shared) -> Json<OpenTree> {
    Json(service.open.tree())
}

async fn durations(State(service): Shared) -> Json<Counts> {
    Json(service.durations.counts())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let _guard = spanbus_sdk::builder()
        .defaults("{ service: { name: jobs }, backends: [console] }")
        .backend_type(example_jobs::webhook::backend_type())
        .init()?;
    let open = OpenOperations::new();
    let _watching = spanbus::attach(open.clone());
    let service = Service { queue: Queue::start(), open, durations: Histogram::listen() };

    // The debug routes show every tenant's work. A real service keeps them behind its operators' login.
    let app = Router::new()
        .route("/mail", post(mail))
        .route("/export", post(export))
        .layer(middleware::from_fn(learn_tenant))
        .layer(spanbus_tower::ServerLayer::new())
        .route("/debug/operations", get(operations))
        .route("/debug/operations.json", get(operations_as_json))
        .route("/debug/durations", get(durations))
        .with_state(Arc::new(service));

    let address = std::env::args().nth(1).ok_or("give an address to listen on, such as 127.0.0.1:3000")?;
    let listener = tokio::net::TcpListener::bind(address).await?;
    eprintln!("jobs listens on http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app)
        .with_graceful_shutdown(async { drop(tokio::signal::ctrl_c().await) })
        .await?)
}
