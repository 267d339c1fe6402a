//! What cannot be read for certain is refused, with the cause and the remedy.

use super::*;

#[test]
fn a_refusal_names_the_line_the_value_and_what_is_allowed() {
    for (text, flags, expected) in [
        ("size\r\n1\r\n\r\n-2\r\n", "", r#"line 4: invalid size "-2": expected a number that is"#),
        ("1\nabc\n", "", r#"line 2: invalid size "abc""#),
        ("1\nabc\n", "", "--skip-bad-rows"),
        ("NaN\n1\n", "", r#"line 1: invalid size "NaN""#),
        ("N/A\n1\n", "", r#"line 1: invalid size "N/A""#),
        ("1\n#N/A\n", "", r##"line 2: invalid size "#N/A""##),
        ("-5\n1\n", "", r#"line 1: invalid size "-5""#),
        ("1\n\"1\"2\n", "", "line 2: invalid size"),
        ("a,\nb,1\n", "size=2", r#"line 1: invalid size """#),
        ("a,1\nb,\n", "size=2", r#"line 2: invalid size """#),
        ("1,slow\n2,1\n", "size=2", r#"line 1: invalid size "slow""#),
        ("id,size\na,slow\nb,1\n", "size=2", r#"line 2: invalid size "slow""#),
        ("id,size\na,1,200\n", "size=size", "line 2 has 3 columns: expected 2"),
        ("id,size\na,1,200\nb,1,300\n", "size=2", "line 2 has 3 columns: expected 2"),
        ("id,size\n\"a,1\nb,2\n", "size=2 skip", "line 2: a quote is not closed"),
        ("id,size\n\"a,1\n\"b\",2\n", "size=2 skip", "line 2: a quote is not closed"),
        ("1ms\n2\n", "skip", r#"line 2: size "2" is not like those before it"#),
        (
            "id,size\na,1\n",
            "size=cost",
            r#"no column "cost": expected a name or a number from 1 to 2; the first row is ["id", "size"]"#,
        ),
        ("a,1\nb,2\nTotal,3\n", "size=2", "line 3 is the total"),
        ("a,1\nb,2\nSum of all,3\n", "size=2", "line 3 is the total"),
        ("a,1\nb,2\nTotal,3\nMean,1.5\n", "size=2", "line 3 is the total"),
        ("a,1\n", "size=3", "no column 3"),
        ("size\n", "", "no sizes"),
        ("", "", "no sizes"),
        ("size\n-1\n", "skip", "every row is bad"),
        ("{\"a\":1}\n{\"a\":\n", "", "line 2: invalid JSON"),
        ("{\"a\":1}\n{\"a\":null}\n", "", r#"line 2: invalid size "null""#),
        ("{\"a\":1}\n{\"b\":1}\n", "", r#"line 2 has the key "a" 0 times"#),
        ("{\"a\":1}\n{\"a\":1,\"a\":2}\n", "", r#"line 2 has the key "a" 2 times"#),
        ("{\n\"rows\":[{\"a\":1}]\n}\n", "", "expected JSON lines"),
        ("[[1,2],[3,4]]\n", "", "expected JSON lines"),
        ("[\n{\"a\":1},\n{\n\"a\":-1\n}\n]\n", "", r#"line 3: invalid size "-1""#),
        ("[\n{\"a\":1},\n{\"a\":2}\n", "skip", "line 3: the JSON array is not closed"),
        ("[{\"a\":1}]\n{\"a\":2}\n", "skip", "line 2: text follows the JSON array"),
        ("[{\"a\":1} {\"a\":2}]", "size=a", "line 1: invalid JSON"),
        ("[]", "", "no sizes"),
        ("a=1 b=2\n", "size=c", r#"no line has the key "c": expected one such as ["a", "b"]"#),
        ("a=1 b=2\n", "", r#"--size-column; the first lines have ["a", "b"]"#),
        ("a=1\na=2 a=3\n", "size=a", r#"line 2 has the key "a" 2 times"#),
        ("a=1\na=-\n", "size=a", r#"line 2: invalid size "-""#),
        ("q\tms\n\"a\t1\nb\t2\n", "size=ms", "give --quote none"),
        ("Started\n{\"a\":1}\n{\"a\":2}\n", "", "line 1: invalid JSON"),
        ("1\n2\n3\n4\0\n", "", "not plain text"),
        ("PK\x03\x04\x14\0", "", "save a workbook as CSV"),
        ("1\n--\n", "", r#"line 2: invalid size "--""#),
        ("a=5, 3 rows\n", "size=a", r#"line 1: "5, 3" may be a list of times"#),
        ("x 0.5 : 0.25\n", "size=2", r#"line 1: "0.5, 0.25" may be a list of times"#),
        ("a=0.5 / 0.25\n", "size=a", r#"line 1: "0.5, 0.25" may be a list of times"#),
        ("[b=1 a=0.5, 0.25]\n", "size=a", "may be a list of times"),
        ("a=5ms 2ms\n", "size=a", "may be a list of times"),
        ("x 1, 2\n", "size=2 delimiter=space", "may be a list of times"),
        ("a=0.5\na=0.5,0.25\n", "size=a", r#"line 2: invalid size "0.5,0.25""#),
        ("a=0.5\na=-, -\n", "size=a", r#"line 2: invalid size "-, -""#),
        ("a=\"0.5, x\"\n", "size=a", r#"line 1: invalid size "x""#),
        ("x 0/1/15/16\n", "size=2", "give --pattern"),
        ("x 0/1/15/16\n", "size=tr", "give --pattern"),
    ] {
        assert_refused(text, flags, expected);
    }
}

#[test]
fn doubt_names_the_flag_that_settles_it() {
    for (text, flags, expected) in [
        ("a,1\n", "", "choose one with --size-column"),
        ("{\"a\":1,\"b\":2}\n", "", "choose one with --size-column"),
        ("size,SIZE\n1,2\n", "size=size", "several columns have that name"),
        ("Requests\nsize\n1\n", "", "name it with --size-column"),
        ("1,200\n1,300\n", "", "--delimiter none"),
        ("Requests\n1,5\n2,5\n", "size=1", "--delimiter none"),
        ("1,5 2,5\n3,5 4,5\n", "size=1", "--delimiter space"),
        ("a 1,5\nb 2,5\n", "size=2", "--delimiter space"),
        ("size\n900\n1,200\n", "skip", r#"line 3: "1,200" is ambiguous"#),
        ("id,size\na,1.5\nb,\"1,200\"\n", "size=2", "--decimal-mark"),
        ("id;size\na;1.200\n", "size=2", "--decimal-mark"),
        ("id;size\na;1,5\nb;1.200\n", "size=2", "--decimal-mark"),
        ("id;size\na;1,5\nb;1.5\n", "size=2", r#"line 3: "1.5" has another decimal mark"#),
    ] {
        assert_refused(text, flags, expected);
    }
}

#[test]
fn a_cut_gzip_file_is_not_taken_for_a_short_one() {
    let packed = gzip(b"1\n2\n3\n");
    assert_refused(&packed[..packed.len() - 4], "", "cannot unpack the gzip data");
}
