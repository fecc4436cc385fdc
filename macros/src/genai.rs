//! `#[llm]`, `#[tool]` and the other typed attributes.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::{ItemFn, Result};

use crate::arguments::Arguments;
use crate::wrap::wrap;

const SHARED: [&str; 6] = ["provider", "framework", "session_id", "conversation_id", "span_name", "capture"];

/// The first of the type's `own` arguments goes to its constructor.
pub(crate) fn expand(
    type_name: &str,
    own: &[&str],
    arguments: TokenStream,
    function: ItemFn,
) -> Result<TokenStream> {
    let (core, type_name) = (quote!(::spanbus_genai::__spanbus), format_ident!("{type_name}"));
    let mut arguments = Arguments::read(arguments, &[own, &SHARED].concat())?;
    let default = if own[0] == "name" { function.sig.ident.unraw().to_string() } else { String::new() };
    let first = arguments.take(own[0]).map_or_else(|| quote!(#default), |value| quote!(&(#value)));
    let setters = arguments.values.iter().map(|(name, value)| {
        if name == "capture" { quote!(.#name(#value)) } else { quote!(.#name(&(#value))) }
    });
    let fields = arguments.payload(&core);
    let operation = quote!(if #core::has_subscribers() {
        ::spanbus_genai::#type_name::new(#first) #(#setters)* .attributes(#fields).operation()
    } else {
        #core::Operation::new("")
    });
    wrap(function, &core, &operation)
}
