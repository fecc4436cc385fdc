//! What a span learns after its start, and where it was made.

use spanbus::testing::capture;
use spanbus::{Context, Operation, context, emit, payload, record_context, record_link, run_with_context};

use crate::{test, tree};

#[test]
fn user_context_that_is_recorded_reaches_the_span_and_what_follows_inside_it_only() {
    let (_, captured) = capture(|| {
        run_with_context(context! { "region" => "eu" }, || {
            Operation::new("request").run(|| {
                Operation::new("before").run(|| ());
                record_context(context! { "tenant" => "acme" });
                Operation::new("after").run(|| emit("point", payload! {}));
            });
            Operation::new("next").run(|| ());
        });
    });
    let tenants =
        ["request", "before", "after", "next"].map(|name| captured.span(name).context().get("tenant"));
    assert_eq!(tenants.map(|tenant| tenant.is_some()), [true, false, true, false]);
    let point = captured.events().iter().find(|event| event.name() == "point").unwrap();
    assert_eq!(point.context(), captured.span("request").context());
    assert_eq!(point.context().len(), 2);
}

#[test]
fn recorded_user_context_gets_the_privacy_pass() {
    let shown = tree(|| Operation::new("op").run(|| record_context(context! { "api_key" => "k-1" })));
    assert_eq!(shown, "op @api_key=\"[masked]\"\n");
}

#[test]
fn links_can_be_added_after_the_start_and_show_in_a_snapshot() {
    let shown = tree(|| {
        let [first, second] = ["first", "second"].map(|name| Operation::new(name).run(Context::current));
        Operation::new("batch").link(&first).run(|| record_link(&second));
    });
    assert_eq!(shown, "first\nsecond\nbatch →first →second\n");
}

#[test]
fn a_snapshot_has_no_id_or_time_that_differs_between_runs() {
    let fields =
        || payload! { "gen_ai.response.id" => "r-1", "gen_ai.response.time_to_first_chunk" => 0.2, "n" => 1 };
    assert_eq!(tree(|| Operation::new("chat").payload(fields()).run(|| ())), "chat n=1\n");
}

#[test]
fn each_event_names_its_module_file_and_line() {
    let line = line!() + 1;
    let (_, captured) = capture(|| spanbus::trace_operation("op", payload! { "n" => 1 }, point));
    let sources: Vec<_> = captured.events().iter().map(|event| event.source().unwrap()).collect();
    assert_eq!(sources.iter().map(|source| source.line()).collect::<Vec<_>>(), [line, POINT_LINE, line]);
    for source in sources {
        assert_eq!((source.file(), source.module().unwrap().as_str()), (file!(), module_path!()));
    }
}

const POINT_LINE: u32 = line!() + 2;
fn point() -> Result<(), String> {
    emit("point", payload! {});
    Ok(())
}
