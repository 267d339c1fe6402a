//! Policies that only wrap another.

/// Implements `Policy` for a wrapper, given how to reach the policy inside it.
macro_rules! forward_policy {
    ($wrapper:ty, |$outer:ident| $inner:expr) => {
        const _: () = {
            use std::num::NonZeroUsize;

            use $crate::theory::RankModel;
            use $crate::{Cause, ClassId, JobId, JobState, Nanos, Policy, PolicyError, Settings, Turn};

            #[deny(clippy::missing_trait_methods)]
            impl Policy for $wrapper {
                forward_policy! { @methods |$outer| $inner;
                    enqueue[mut](job: &JobState, cause: Cause);
                    pick[mut](now: Nanos) -> Option<Turn>;
                    remove[mut](job: &JobState);
                    wrapped[]() -> Option<&dyn Policy>;
                    wrapped_mut[mut]() -> Option<&mut dyn Policy>;
                    preempts[](running: &JobState, newcomer: &JobState) -> bool;
                    heeds_size[]() -> bool;
                    shed[mut](now: Nanos) -> Option<JobId>;
                    progressed[mut](checkpoints: u32);
                    handed_over[mut](cost: Nanos);
                    charge[mut](job: &JobState, ran: Nanos);
                    blocked[mut](job: &JobState);
                    left[mut](job: &JobState);
                    configure[mut](settings: &Settings) -> Result<(), PolicyError>;
                    declared_classes[]() -> Vec<String>;
                    class_added[mut](class: ClassId, name: &str);
                    holds_back[]() -> bool;
                    cap[]() -> Option<NonZeroUsize>;
                    set_cap[mut](cap: NonZeroUsize);
                    explain[]() -> Option<$crate::Explanation>;
                    fork[mut]() -> Option<Box<dyn Policy>>;
                    weighs_classes[]() -> bool;
                    used_elsewhere[mut](class: ClassId, time: Nanos, cores: usize);
                    measured_switch_cost[]() -> Option<Nanos>;
                    switch[mut](job: &JobState, ran: Nanos, cause: Cause, now: Nanos) -> Option<Turn>;
                    work_refused[mut](work: Nanos, target: Nanos);
                    rank_model[]() -> Option<&dyn RankModel>;
                }
            }
        };
    };
    (@methods |$outer:ident| $inner:expr;
        $($method:ident[$($mutable:tt)?]($($name:ident: $type:ty),*) $(-> $output:ty)?;)*
    ) => {$(
        #[inline]
        fn $method(&$($mutable)? self, $($name: $type),*) $(-> $output)? {
            let $outer = self;
            $inner.$method($($name),*)
        }
    )*};
}

pub(crate) use forward_policy;

forward_policy!(Box<dyn Policy>, |policy| **policy);
