//! From an `async fn` to a plain one that builds an executor.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{AttrStyle, Error, ItemFn, LitStr, Result};

use crate::arguments::{Arguments, Cores};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Main,
    Test,
}

pub(crate) fn expand(role: Role, arguments: TokenStream, function: TokenStream) -> TokenStream {
    try_expand(role, arguments, function).unwrap_or_else(Error::into_compile_error)
}

fn try_expand(role: Role, tokens: TokenStream, function: TokenStream) -> Result<TokenStream> {
    let arguments = Arguments::parse(tokens)?;
    let ItemFn { mut attrs, vis, mut sig, block, .. } = syn::parse2(function)?;
    if sig.asyncness.take().is_none() {
        return Err(Error::new_spanned(sig.fn_token, "expected an `async fn`"));
    }
    // Those from inside the body are among them, and all go in front.
    attrs.iter_mut().for_each(|attribute| attribute.style = AttrStyle::Outer);
    let builder = match arguments.builder {
        Some(builder) => quote!((#builder)),
        None => quote!(::quantime::Executor::builder()),
    };
    let or_panic =
        quote!(.unwrap_or_else(|error| ::core::panic!("cannot build the executor: {}", error)));
    let policy =
        arguments.policy.map(|name| quote!(.policy(::quantime::policy::parse(#name) #or_panic)));
    let cores = arguments.cores.map(|cores| match cores {
        Cores::All => quote!(.all_cores()),
        Cores::Count(count) => quote!(.cores(#count)),
    });
    let target = arguments.latency_target.map(|time| match syn::parse2::<LitStr>(quote!(#time)) {
        Ok(text) => {
            let seconds = quote!(::quantime::policy::parse_seconds(#text) #or_panic);
            quote!(.latency_target(::core::time::Duration::try_from_secs_f64(#seconds) #or_panic))
        }
        Err(_) => quote!(.latency_target(#time)),
    });
    let pinning = arguments.pinned.then(|| quote!(.pinned()));
    let preemptive = arguments.preemptive.then(|| quote!(.preemptive()));
    let test = (role == Role::Test).then(|| quote!(#[::core::prelude::v1::test]));
    Ok(quote! {
        #test
        #(#attrs)*
        #vis #sig {
            ::quantime::Builder::build(#builder #policy #cores #pinning #preemptive #target) #or_panic.block_on(async #block)
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_input_is_named() {
        let function = quote!(
            async fn main() {}
        );
        for (arguments, function, message) in [
            (quote!(threads = 4), function.clone(), "`cores`"),
            (quote!(cores = "most"), function.clone(), "a number or \"all\""),
            (quote!(cores = 2, worker_threads = 2), function.clone(), "only one"),
            (quote!(worker_threads = 2, flavor = "current_thread"), function.clone(), "needs"),
            (quote!(pinned, pinned), function.clone(), "twice"),
            (quote!(pinned = false), function.clone(), "takes no value"),
            (quote!(cores = 2, cores = 4), function.clone(), "twice"),
            (quote!(flavor = "local"), function.clone(), "\"multi_thread\""),
            (quote!(policy = "rr", policy = "las"), function, "twice"),
            (
                quote!(),
                quote!(
                    fn main() {}
                ),
                "async fn",
            ),
        ] {
            let error = try_expand(Role::Main, arguments, function).unwrap_err().to_string();
            assert!(error.contains(message), "{error}");
        }
    }
}
