//! A process of its own, since `tracing`'s global subscriber is set once.

#[test]
fn the_rig_line_leaves_the_global_subscriber_to_the_program() {
    let _http = spanbus_instrument::rig_0_44::http();
    tracing::subscriber::set_global_default(tracing_subscriber::registry()).unwrap();
}
