//! A function that has `tracing`'s `#[instrument]` too.
//!
//! That attribute is made to expand first, so its span is made inside ours. The operation is told the line that
//! `tracing` will give the span, by which the bridge knows it for the same work.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::{ItemFn, parse_quote};

/// What `#[instrument]` calls its span.
const SPAN_VARIABLE: &str = "__tracing_attr_span";

/// `function` with our `own` attribute put back below `#[instrument]`, if that is yet to expand.
pub(crate) fn move_below(function: &ItemFn, own: &TokenStream) -> Option<TokenStream> {
    let is_instrument = |attribute: &syn::Attribute| {
        attribute.path().segments.last().is_some_and(|name| name.ident == "instrument")
    };
    let place = function.attrs.iter().position(is_instrument)?;
    let mut function = function.clone();
    function.attrs.insert(place + 1, parse_quote!(#[#own]));
    Some(function.into_token_stream())
}

/// `operation`, told of the `#[instrument]` that has expanded in `function`, if one has.
pub(crate) fn tell(operation: &TokenStream, function: &ItemFn, core: &TokenStream) -> TokenStream {
    let Some(span) = find_variable(function.block.to_token_stream()) else { return operation.clone() };
    let line = quote_spanned!(span=> ::core::line!());
    quote!(#core::__private::instrumented_at(#operation, #line))
}

fn find_variable(tokens: TokenStream) -> Option<Span> {
    tokens.into_iter().find_map(|token| match token {
        TokenTree::Ident(name) if name == SPAN_VARIABLE => Some(name.span()),
        TokenTree::Group(group) => find_variable(group.stream()),
        _ => None,
    })
}
