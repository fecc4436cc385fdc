//! The inner service. It trusts its caller, and learns the user from baggage.

use axum::extract::Path;
use axum::routing::get;
use spanbus_tower::ServerLayer;

#[spanbus::traced(name = "stock.count", fields(item))]
fn count(item: &str) -> u32 {
    [("tea", 12), ("rice", 3)].iter().find(|(known, _)| *known == item).map_or(0, |(_, count)| *count)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let handler = |Path(item): Path<String>| async move { format!("{} in stock\n", count(&item)) };
    let app = axum::Router::new()
        .route("/stock/{item}", get(handler))
        .layer(ServerLayer::new().baggage(["userId"]));
    example_services::serve("stock", app).await
}
