//! `#[traced]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{Error, Expr, ItemFn, Result};

use crate::arguments::Arguments;
use crate::wrap::wrap;

const KINDS: [&str; 5] = ["Internal", "Server", "Client", "Producer", "Consumer"];

pub(crate) fn expand(arguments: TokenStream, function: ItemFn) -> Result<TokenStream> {
    let core = quote!(::spanbus);
    let mut arguments = Arguments::read(arguments, &["name", "kind"])?;
    let own_name = function.sig.ident.unraw().to_string();
    let name = arguments.take("name").map_or_else(|| quote!(#own_name), |name| quote!(#name));
    let kind = arguments.take("kind").map(|kind| match &kind {
        Expr::Path(path) if KINDS.iter().any(|known| path.path.is_ident(known)) => {
            Ok(quote!(.kind(#core::SpanKind::#kind)))
        }
        _ => Err(Error::new_spanned(kind, format!("a kind is one of {}", KINDS.join(", ")))),
    });
    let (kind, payload) = (kind.transpose()?, arguments.payload(&core));
    wrap(function, &core, &quote!(#core::Operation::new(#name) #kind .payload(#payload)))
}
