//! The attribute macros of `spanbus` and `spanbus-genai`. Use them through those crates.

mod arguments;
mod genai;
mod instrument;
mod shape;
mod traced;
mod wrap;

use proc_macro::TokenStream;
use quote::quote;

/// Runs a function in a span.
///
/// | argument | meaning |
/// |---|---|
/// | `name = "…"` | the span's name; by default the function's |
/// | `kind = Client` | a variant of `SpanKind` |
/// | `fields(id, "a.b" => expression)` | the payload. No argument is captured unless it is named here |
///
/// A `Result`, under any alias, makes the span fail on `Err`.
///
/// If the function returns an iterator, stream or future, as `impl Trait` or boxed, the span lasts
/// until that is finished or dropped; so too for an iterator or stream that is the `Ok` of a
/// `Result`. With a further bound that a span cannot have, such as `Clone`, it covers only the call.
/// A returned closure needs the types of its arguments written out.
///
/// An `async fn` takes its parent from where it is called. To that end it is compiled as
/// `fn … -> impl Future`, which is the same to its callers. Above another attribute macro, which may
/// need the `async`, it stays as it is and takes its parent from its first poll.
///
/// Above or below `tracing`'s `#[instrument]`, the two make one span on the bus.
#[proc_macro_attribute]
pub fn traced(arguments: TokenStream, item: TokenStream) -> TokenStream {
    let arguments = proc_macro2::TokenStream::from(arguments);
    expand(quote!(::spanbus::traced(#arguments)), item, |function| traced::expand(arguments, function))
}

macro_rules! typed {
    ($($name:ident: $what:literal, $type:literal, $first:literal, [$($more:literal),*];)*) => {$(
        #[doc = concat!("Runs a function as ", $what, ", on any function that `#[spanbus::traced]` takes.")]
        #[doc = ""]
        #[doc = concat!("Each argument calls the setter of that name on `", $type, "`: `", $first, "`, ", $("`", $more, "`, ",)*)]
        #[doc = "`provider`, `framework`, `session_id`, `conversation_id`, `span_name` and `capture`. A `name` is by"]
        #[doc = "default the function's. `fields(…)` adds attributes. Nothing else is captured but by explicit calls."]
        #[proc_macro_attribute]
        pub fn $name(arguments: TokenStream, item: TokenStream) -> TokenStream {
            let arguments = proc_macro2::TokenStream::from(arguments);
            let own = quote!(::spanbus_genai::$name(#arguments));
            expand(own, item, |function| genai::expand($type, &[$first, $($more),*], arguments, function))
        }
    )*};
}

typed! {
    llm: "a model call", "LlmInvocation", "model", ["operation_name"];
    embed: "an embedding call", "EmbeddingInvocation", "model", [];
    retrieve: "a retrieval", "RetrievalInvocation", "data_source_id", [];
    tool: "a tool call", "ToolCall", "name", ["call_id", "description"];
    agent: "an agent", "AgentInvocation", "name", ["agent_id", "description"];
    workflow: "a workflow", "Workflow", "name", ["id"];
    task: "a task", "Task", "name", [];
}

/// On an error the item is kept, so that its users get no errors of their own. `own` is the attribute as it was given.
fn expand(
    own: proc_macro2::TokenStream,
    item: TokenStream,
    f: impl FnOnce(syn::ItemFn) -> syn::Result<proc_macro2::TokenStream>,
) -> TokenStream {
    let item = proc_macro2::TokenStream::from(item);
    let not_a_function = |_| {
        syn::Error::new(
            proc_macro2::Span::call_site(),
            "this attribute goes on a function or method with a body",
        )
    };
    let expanded = syn::parse2(item.clone())
        .map_err(not_a_function)
        .and_then(|function| instrument::move_below(&function, &own).map_or_else(|| f(function), Ok));
    expanded.unwrap_or_else(|error| [error.into_compile_error(), item].into_iter().collect()).into()
}
