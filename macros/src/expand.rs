//! From an `async fn` to a plain one that builds an executor.

use proc_macro2::TokenStream;
use quote::quote;
use syn::meta::ParseNestedMeta;
use syn::parse::Parser;
use syn::{AttrStyle, Error, Expr, ItemFn, LitStr, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Main,
    Test,
}

#[derive(Default)]
struct Arguments {
    policy: Option<Expr>,
    cores: Option<Expr>,
    builder: Option<Expr>,
}

impl Arguments {
    fn read(&mut self, argument: &ParseNestedMeta<'_>) -> Result<()> {
        let place = if argument.path.is_ident("policy") {
            &mut self.policy
        } else if argument.path.is_ident("cores") {
            &mut self.cores
        } else if argument.path.is_ident("builder") {
            &mut self.builder
        } else if argument.path.is_ident("flavor")
            && argument.value()?.parse::<LitStr>()?.value() == "current_thread"
        {
            return Ok(());
        } else {
            return Err(argument
                .error("expected `policy`, `cores`, `builder` or `flavor = \"current_thread\"`"));
        };
        match place.replace(argument.value()?.parse()?) {
            Some(_) => Err(argument.error("this argument is given twice")),
            None => Ok(()),
        }
    }
}

pub(crate) fn expand(role: Role, arguments: TokenStream, function: TokenStream) -> TokenStream {
    try_expand(role, arguments, function).unwrap_or_else(Error::into_compile_error)
}

fn try_expand(role: Role, tokens: TokenStream, function: TokenStream) -> Result<TokenStream> {
    let mut arguments = Arguments::default();
    syn::meta::parser(|argument| arguments.read(&argument)).parse2(tokens)?;
    let ItemFn { mut attrs, vis, mut sig, block, .. } = syn::parse2(function)?;
    if sig.asyncness.take().is_none() {
        return Err(Error::new_spanned(sig.fn_token, "expected an `async fn`"));
    }
    // Those from inside the body are among them, and all go in front.
    attrs.iter_mut().for_each(|attribute| attribute.style = AttrStyle::Outer);
    let builder = match (arguments.builder, role) {
        (Some(builder), _) => quote!((#builder)),
        (None, Role::Main) => quote!(::quantime::Executor::builder()),
        (None, Role::Test) => quote!(::quantime::Executor::builder().unpinned()),
    };
    let or_panic =
        quote!(.unwrap_or_else(|error| ::core::panic!("cannot build the executor: {}", error)));
    let policy =
        arguments.policy.map(|name| quote!(.policy(::quantime::policy::parse(#name) #or_panic)));
    let cores = arguments.cores.map(|cores| quote!(.cores(#cores)));
    let test = (role == Role::Test).then(|| quote!(#[::core::prelude::v1::test]));
    Ok(quote! {
        #test
        #(#attrs)*
        #vis #sig {
            ::quantime::Builder::build(#builder #policy #cores) #or_panic.block_on(async #block)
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
            (quote!(worker_threads = 4), function.clone(), "`cores`"),
            (quote!(cores = 2, cores = 4), function.clone(), "twice"),
            (quote!(flavor = "multi_thread"), function.clone(), "expected `policy`"),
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
