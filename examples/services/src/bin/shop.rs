//! The public service. It starts each trace, and calls the stock service for its user.

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{Request, StatusCode};
use axum::response::Response;
use axum::routing::get;
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use spanbus::{context, run_with_context_async};
use spanbus_tower::{ClientLayer, ServerLayer};
use tower::{Layer, ServiceExt};

#[derive(Clone)]
struct Stock {
    url: String,
    client: spanbus_tower::Client<Client<HttpConnector, Body>>,
}

async fn order(
    State(stock): State<Stock>,
    Path((user, item)): Path<(String, String)>,
) -> Result<Response, StatusCode> {
    if !item.chars().all(|letter| letter.is_ascii_alphanumeric()) {
        return Err(StatusCode::BAD_REQUEST);
    }
    let request = Request::get(format!("{}/stock/{item}", stock.url))
        .body(Body::empty())
        .map_err(|_| StatusCode::BAD_GATEWAY)?;
    let response =
        run_with_context_async(context! { "userId" => user }, || stock.client.oneshot(request)).await;
    Ok(response.map_err(|_| StatusCode::BAD_GATEWAY)?.map(Body::new))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args().nth(2).ok_or("give an address to listen on, and the stock service's URL")?;
    let client =
        ClientLayer::new().baggage(["userId"]).layer(Client::builder(TokioExecutor::new()).build_http());
    let app = axum::Router::new()
        .route("/users/{user}/orders/{item}", get(order))
        .layer(ServerLayer::new().untrusted());
    example_services::serve("shop", app.with_state(Stock { url, client })).await
}
