//! The secrets in a request's path.

use std::convert::Infallible;

use futures::executor::block_on;
use http::{Request, Response};
use spanbus::testing::capture;
use spanbus_tower::{ClientLayer, ServerLayer};
use tower::{Layer, ServiceExt, service_fn};

#[derive(Clone)]
struct Route(&'static str);

async fn answer(_: Request<String>) -> Result<Response<String>, Infallible> {
    Ok(Response::default())
}

fn recorded_path(route: &'static str, path: &str) -> String {
    let layer = ServerLayer::new().route(|_, extensions| extensions.get().map(|Route(route)| *route));
    let request = Request::get(path).extension(Route(route)).body(String::new()).unwrap();
    let (_, captured) = capture(|| drop(block_on(layer.layer(service_fn(answer)).oneshot(request))));
    let fields = captured.events()[0].payload();
    assert_eq!(fields.get("http.route").unwrap().as_str(), Some(route));
    fields.get("url.path").unwrap().as_str().unwrap().to_owned()
}

#[test]
fn a_parameter_that_the_route_names_as_a_credential_is_masked_and_the_others_stay() {
    let cases = [
        ("/reset/{token}", "/reset/abc", "/reset/[masked]"),
        ("/users/{id}/keys/{apiKey}/", "/users/7/keys/abc/", "/users/7/keys/[masked]/"),
        ("/invite/:invite_token/accept", "/invite/abc/accept", "/invite/[masked]/accept"),
        ("/feed/{secret}.xml", "/feed/abc.xml", "/feed/[masked]"),
        ("/share/{*token}", "/share/a/b/c", "/share/[masked]"),
        ("/dl/<token>/{*file}", "/dl/abc/a/b.txt", "/dl/[masked]/a/b.txt"),
        ("/api/{version}/reset/{token}", "/reset/abc", "/reset/[masked]"),
        ("/reset/{token}", "/elsewhere/abc/7", "[masked]"),
        ("/users/{id}/token", "/users/7/token", "/users/7/token"),
        ("/pages/{page_token}", "/pages/abc", "/pages/abc"),
    ];
    for (route, path, expected) in cases {
        assert_eq!(recorded_path(route, path), expected, "{route}");
    }
}

#[test]
fn a_webhooks_secret_is_masked_in_a_clients_url() {
    let request = Request::post("https://hooks.slack.com/services/T01/B02/abc").body(String::new()).unwrap();
    let (_, captured) =
        capture(|| drop(block_on(ClientLayer::new().layer(service_fn(answer)).oneshot(request))));
    let url = captured.events()[0].payload().get("url.full").unwrap();
    assert_eq!(url.as_str(), Some("https://hooks.slack.com/services/T01/B02/[masked]"));
}
