//! The eight tables, in memory.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{RecordBatch, RecordBatchReader};
use datafusion::datasource::MemTable;
use datafusion::error::Result;
use datafusion::prelude::{SessionConfig, SessionContext};
use tpchgen::distribution::Distributions;
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator,
    PartSuppGenerator, RegionGenerator, SupplierGenerator,
};
use tpchgen::text::TextPool;
use tpchgen_arrow::{
    CustomerArrow, LineItemArrow, NationArrow, OrderArrow, PartArrow, PartSuppArrow, RegionArrow,
    SupplierArrow,
};

/// The text that comments are cut from. The standard 300 MiB take too long without optimisation.
static TEXT: LazyLock<TextPool> =
    LazyLock::new(|| TextPool::new(4 << 20, Distributions::static_default()));

pub struct Tables {
    tables: [(&'static str, Vec<RecordBatch>); 8],
    batch_rows: usize,
}

impl Tables {
    pub fn generate(scale: f64, batch_rows: usize) -> Result<Self> {
        let words = Distributions::static_default();
        macro_rules! table {
            ($arrow:ident, $generator:ident $(, $size:expr)*) => {{
                let rows = $generator::new_with_distributions_and_text_pool($($size,)* words, &TEXT);
                batches($arrow::new(rows).with_batch_size(batch_rows))?
            }};
        }
        let partsupp = PartSuppGenerator::new_with_text_pool(scale, 1, 1, &TEXT);
        let tables = [
            ("customer", table!(CustomerArrow, CustomerGenerator, scale, 1, 1)),
            ("lineitem", table!(LineItemArrow, LineItemGenerator, scale, 1, 1)),
            ("nation", table!(NationArrow, NationGenerator)),
            ("orders", table!(OrderArrow, OrderGenerator, scale, 1, 1)),
            ("part", table!(PartArrow, PartGenerator, scale, 1, 1)),
            ("partsupp", batches(PartSuppArrow::new(partsupp).with_batch_size(batch_rows))?),
            ("region", table!(RegionArrow, RegionGenerator)),
            ("supplier", table!(SupplierArrow, SupplierGenerator, scale, 1, 1)),
        ];
        Ok(Self { tables, batch_rows })
    }

    /// A context that has the tables, and plans for this many cores.
    pub fn context(&self, cores: usize) -> Result<SessionContext> {
        let config =
            SessionConfig::new().with_target_partitions(cores).with_batch_size(self.batch_rows);
        let context = SessionContext::new_with_config(config);
        for (name, batches) in &self.tables {
            let partitions = batches.chunks(batches.len().div_ceil(cores)).map(<[_]>::to_vec);
            let table = MemTable::try_new(batches[0].schema(), partitions.collect())?;
            context.register_table(*name, Arc::new(table))?;
        }
        Ok(context)
    }
}

fn batches(table: impl RecordBatchReader) -> Result<Vec<RecordBatch>> {
    Ok(table.collect::<Result<_, _>>()?)
}
