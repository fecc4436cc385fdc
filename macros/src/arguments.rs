//! Reads `name = value, …, fields(…)`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Expr, Ident, LitStr, Result, Token};

#[derive(Default)]
pub(crate) struct Arguments {
    pub(crate) values: Vec<(Ident, Expr)>,
    fields: Vec<Field>,
}

struct Field {
    key: LitStr,
    value: TokenStream,
}

impl Parse for Field {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        const FORMS: &str = "a field is an argument's name, or `\"key\" => value`";
        if input.peek(LitStr) {
            let key = input.parse()?;
            input.parse::<Token![=>]>().map_err(|error| Error::new(error.span(), FORMS))?;
            let value: Expr = input.parse()?;
            return Ok(Self { key, value: quote!(#value) });
        }
        let name: Ident = input.parse().map_err(|error| Error::new(error.span(), FORMS))?;
        if !input.is_empty() && !input.peek(Token![,]) {
            return Err(Error::new(name.span(), FORMS));
        }
        Ok(Self { key: LitStr::new(&name.unraw().to_string(), name.span()), value: quote!(#name) })
    }
}

impl Arguments {
    /// Reads `fields(…)` and the `known` names, each at most once.
    pub(crate) fn read(tokens: TokenStream, known: &[&str]) -> Result<Self> {
        let mut arguments = Self::default();
        let expected = || {
            format!(
                "expected {} or `fields(…)`",
                known.iter().map(|name| format!("`{name} = …`")).collect::<Vec<_>>().join(", ")
            )
        };
        let read_all = |input: ParseStream<'_>| {
            while !input.is_empty() {
                let name =
                    input.call(Ident::parse_any).map_err(|error| Error::new(error.span(), expected()))?;
                if name == "fields" {
                    let fields;
                    syn::parenthesized!(fields in input);
                    Punctuated::<Field, Token![,]>::parse_terminated(&fields)?
                        .into_iter()
                        .try_for_each(|field| arguments.add(field))?;
                } else if name == "skip" || name == "skip_all" {
                    return Err(Error::new(
                        name.span(),
                        "nothing needs skipping: only what `fields(…)` names is captured",
                    ));
                } else if !known.iter().any(|known| name == known) {
                    return Err(Error::new(
                        name.span(),
                        format!("unknown argument `{name}`; {}", expected()),
                    ));
                } else if arguments.values.iter().any(|(earlier, _)| *earlier == name) {
                    return Err(Error::new(name.span(), format!("`{name}` is given twice")));
                } else {
                    input.parse::<Token![=]>()?;
                    arguments.values.push((name, input.parse()?));
                }
                if !input.is_empty() {
                    input.parse::<Token![,]>()?;
                }
            }
            Ok(())
        };
        read_all.parse2(tokens)?;
        Ok(arguments)
    }

    fn add(&mut self, field: Field) -> Result<()> {
        if self.fields.iter().any(|earlier| earlier.key.value() == field.key.value()) {
            return Err(Error::new(
                field.key.span(),
                format!("the field `{}` is given twice", field.key.value()),
            ));
        }
        self.fields.push(field);
        Ok(())
    }

    pub(crate) fn take(&mut self, name: &str) -> Option<Expr> {
        let index = self.values.iter().position(|(known, _)| known == name)?;
        Some(self.values.remove(index).1)
    }

    /// The fields as a `payload!` of the crate at `core`.
    pub(crate) fn payload(&self, core: &TokenStream) -> TokenStream {
        let fields = self.fields.iter().map(|Field { key, value }| quote!(#key => #value));
        quote!(#core::payload! { #(#fields),* })
    }
}
