//! The arguments of the attributes.

use proc_macro2::TokenStream;
use syn::meta::ParseNestedMeta;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Error, Expr, LitStr, Result, Token};

const EXPECTED: &str = "expected `policy`, `cores`, `pinned`, `preemptive`, `latency_target`, `builder`, `worker_threads` or `flavor`";

/// What an attribute asks for, with tokio's arguments put in our terms.
pub(crate) struct Arguments {
    pub(crate) builder: Option<Expr>,
    pub(crate) policy: Option<Expr>,
    pub(crate) cores: Option<Cores>,
    pub(crate) latency_target: Option<Expr>,
    pub(crate) pinned: bool,
    pub(crate) preemptive: bool,
}

impl Arguments {
    pub(crate) fn parse(tokens: TokenStream) -> Result<Self> {
        let mut given = Given::default();
        syn::meta::parser(|argument| given.read(&argument)).parse2(tokens)?;
        let cores = match (given.cores, given.worker_threads, given.flavor) {
            (Some(_), Some(count), _) => {
                let message = "`worker_threads` is another name for `cores`: give only one";
                return Err(Error::new_spanned(count, message));
            }
            (None, Some(count), Some(Flavor::CurrentThread)) => {
                let message = "`worker_threads` needs `flavor = \"multi_thread\"`, or no flavor";
                return Err(Error::new_spanned(count, message));
            }
            (None, Some(count), _) => Some(Cores::Count(Box::new(count))),
            (None, None, Some(Flavor::MultiThread)) => Some(Cores::All),
            (cores, None, _) => cores,
        };
        let (pinned, preemptive) = (given.pinned.is_some(), given.preemptive.is_some());
        Ok(Self {
            builder: given.builder,
            policy: given.policy,
            latency_target: given.latency_target,
            cores,
            pinned,
            preemptive,
        })
    }
}

/// The arguments as they were written.
#[derive(Default)]
struct Given {
    builder: Option<Expr>,
    policy: Option<Expr>,
    cores: Option<Cores>,
    latency_target: Option<Expr>,
    pinned: Option<()>,
    preemptive: Option<()>,
    worker_threads: Option<Expr>,
    flavor: Option<Flavor>,
}

impl Given {
    fn read(&mut self, argument: &ParseNestedMeta<'_>) -> Result<()> {
        match argument.path.get_ident().map(ToString::to_string).as_deref() {
            Some("builder") => read_value(&mut self.builder, argument),
            Some("policy") => read_value(&mut self.policy, argument),
            Some("cores") => read_value(&mut self.cores, argument),
            Some("latency_target") => read_value(&mut self.latency_target, argument),
            Some("pinned") => read_flag(&mut self.pinned, argument),
            Some("preemptive") => read_flag(&mut self.preemptive, argument),
            Some("worker_threads") => read_value(&mut self.worker_threads, argument),
            Some("flavor") => read_value(&mut self.flavor, argument),
            _ => Err(argument.error(EXPECTED)),
        }
    }
}

/// Reads an argument of the form `name = value`.
fn read_value<T: Parse>(place: &mut Option<T>, argument: &ParseNestedMeta<'_>) -> Result<()> {
    set_once(place, argument.value()?.parse()?, argument)
}

/// Reads an argument that is only a name.
fn read_flag(place: &mut Option<()>, argument: &ParseNestedMeta<'_>) -> Result<()> {
    if argument.input.peek(Token![=]) {
        return Err(argument.error("this argument takes no value"));
    }
    set_once(place, (), argument)
}

fn set_once<T>(place: &mut Option<T>, value: T, argument: &ParseNestedMeta<'_>) -> Result<()> {
    match place.replace(value) {
        Some(_) => Err(argument.error("this argument is given twice")),
        None => Ok(()),
    }
}

pub(crate) enum Cores {
    All,
    Count(Box<Expr>),
}

impl Parse for Cores {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        let count: Expr = input.parse()?;
        // An expression may begin with a string, as `"4".parse().unwrap()` does.
        match syn::parse2::<LitStr>(quote::quote!(#count)) {
            Ok(text) if text.value() == "all" => Ok(Self::All),
            Ok(text) => Err(Error::new(text.span(), "expected a number or \"all\"")),
            Err(_) => Ok(Self::Count(Box::new(count))),
        }
    }
}

enum Flavor {
    CurrentThread,
    MultiThread,
}

impl Parse for Flavor {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        let name: LitStr = input.parse()?;
        match name.value().as_str() {
            "current_thread" => Ok(Self::CurrentThread),
            "multi_thread" => Ok(Self::MultiThread),
            _ => Err(Error::new(name.span(), "expected \"current_thread\" or \"multi_thread\"")),
        }
    }
}
