//! Mutated flag values, from fixed seeds. `QUANTIME_FUZZ_CASES` asks for more of them.

use quantime_model::{Discipline, Sizes, Speed};
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64Mcg;

use super::class::parse_class;
use crate::trace::fuzz::{for_each_case, mutate};
use crate::trace::{Column, printable};
use crate::units::{parse_duration, parse_duration_or_zero, parse_load, parse_seconds_above_zero};

const VALUES: &str = "const:250us exp:1ms bimodal:1ms,9ms,0.1 pareto:1.2,50us,100ms cox:1ms,0.5,2ms \
    discrete:2ms=0.5,14ms=0.5 lognormal:1ms,4 a=exp:1ms,share=9,weight=2,cost=3,priority=1,deadline=5ms \
    fcfs rr las srpt gittins edf ps-fcfs:4 ps-fcfs:1..20 rr:quantum=100us las:quantum=1ms:levels=8 \
    1 ratio:9,8 table:1,0.91 1.5ms 0.8 size";

fn value(random: &mut Pcg64Mcg) -> String {
    let values: Vec<&str> = VALUES.split_whitespace().collect();
    String::from_utf8_lossy(&mutate(values.choose(random).unwrap().as_bytes(), random)).into_owned()
}

/// Each value goes to every parser, as a user may give it to the wrong flag.
#[test]
fn any_value_gives_something_sound_or_a_printable_refusal() {
    for_each_case(value, |text| {
        let is_above_zero = |number: f64| number > 0.0 && number.is_finite();
        let refusals = [
            text.parse().map(|sizes: Sizes| assert!(is_above_zero(sizes.mean()))).err(),
            text.parse::<Speed>().err(),
            text.parse::<Discipline>().err(),
        ];
        let mut texts: Vec<String> = refusals.iter().flatten().map(ToString::to_string).collect();
        texts.push(parse_class(text).map_or_else(|refusal| refusal, |class| class.name));
        let list: Vec<String> = text.split(',').map(str::to_owned).collect();
        texts.extend(crate::policies::expand(&list).err().map(|error| error.to_string()));
        texts.iter().for_each(|text| assert_eq!(printable(text), *text));

        assert!(
            parse_seconds_above_zero(text).into_iter().chain(parse_load(text)).all(is_above_zero)
        );
        if let Ok(span) = parse_duration(text) {
            assert!(!span.is_zero());
            assert_eq!(parse_duration_or_zero(text), Ok(span));
        }
        assert!(!matches!(text.parse(), Ok(Column::Number(0))));
    });
}
