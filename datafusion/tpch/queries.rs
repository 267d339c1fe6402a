//! The SQL of the queries.

use datafusion::arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::prelude::SessionContext;

/// The values with which the specification validates each query, in the order of its placeholders.
const PARAMETERS: [&[&str]; 22] = [
    &["90"],
    &["15", "BRASS", "EUROPE"],
    &["BUILDING", "1995-03-15"],
    &["1993-07-01"],
    &["ASIA", "1994-01-01"],
    &["1994-01-01", "0.06", "24"],
    &["FRANCE", "GERMANY"],
    &["BRAZIL", "AMERICA", "ECONOMY ANODIZED STEEL"],
    &["green"],
    &["1993-10-01"],
    &["GERMANY", "0.0001"],
    &["MAIL", "SHIP", "1994-01-01"],
    &["special", "requests"],
    &["1995-09-01"],
    &["1996-01-01"],
    &["Brand#45", "MEDIUM POLISHED", "49", "14", "23", "45", "19", "3", "36", "9"],
    &["Brand#23", "MED BOX"],
    &["300"],
    &["Brand#12", "Brand#23", "Brand#34", "1", "10", "20"],
    &["forest", "1994-01-01", "CANADA"],
    &["SAUDI ARABIA"],
    &["13", "31", "23", "29", "30", "18", "17"],
];

/// The TPC-H query of this number, from 1 to 22.
pub fn query(number: usize) -> String {
    let template = tpchgen::q_and_a::queries::query(number as i32).expect("there are 22 queries");
    // DataFusion takes no precision after an interval, and `:s` is the number of a client.
    let mut sql = template.replace("day (3)", "day").replace(":s", "0");
    // The last goes first, since `:10` begins with `:1`.
    for (index, value) in PARAMETERS[number - 1].iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", index + 1), value);
    }
    sql
}

/// A query for one row of `orders`, which has 1,500,000 rows for each unit of scale.
pub fn look_up(row: u64) -> String {
    // Keys start at 1, and only the first 8 of every 32 are used.
    let key = (row + 1) / 8 * 32 + (row + 1) % 8;
    format!("select o_custkey, o_orderstatus, o_totalprice from orders where o_orderkey = {key}")
}

/// Runs each statement of `sql`, and returns their rows. Query 15 has three statements.
pub async fn run(context: &SessionContext, sql: &str) -> Result<Vec<RecordBatch>> {
    let mut batches = Vec::new();
    for statement in sql.split_terminator(';') {
        batches.extend(context.sql(statement).await?.collect().await?);
    }
    Ok(batches)
}
