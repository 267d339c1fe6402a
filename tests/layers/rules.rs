//! The two rules: no cycle among files, and imports between top-level modules go down the layers.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::imports::Imports;

/// Finds a shortest import cycle, and describes each import in it as `a.rs -> b.rs (crate::b::B)`.
pub fn find_cycle(imports: &Imports) -> Option<Vec<String>> {
    let cycles = imports.by_file.keys().filter_map(|file| shortest_cycle_through(imports, file));
    let cycle = cycles.min_by_key(Vec::len)?;
    let describe = |pair: &[&str]| {
        format!("{} -> {} ({})", pair[0], pair[1], imports.by_file[pair[0]][pair[1]])
    };
    Some(cycle.windows(2).map(describe).collect())
}

/// Searches breadth first for a chain of imports that starts and ends with `start`.
fn shortest_cycle_through<'a>(imports: &'a Imports, start: &'a str) -> Option<Vec<&'a str>> {
    let mut seen = BTreeSet::new();
    let mut chains = VecDeque::from([vec![start]]);
    while let Some(chain) = chains.pop_front() {
        for next in imports.by_file.get(*chain.last()?).into_iter().flat_map(BTreeMap::keys) {
            let longer = [&chain[..], &[next.as_str()]].concat();
            if next == start {
                return Some(longer);
            }
            if seen.insert(next) {
                chains.push_back(longer);
            }
        }
    }
    None
}

/// Lists the ways in which the code departs from the table under `## Modules` in `page`.
pub fn layer_faults(imports: &Imports, page: &str) -> Vec<String> {
    let modules = BTreeSet::from_iter(imports.top_modules.values().map(String::as_str));
    let mut faults = Vec::new();
    let mut rows = BTreeMap::new();
    for (row, names) in layers(page).into_iter().enumerate() {
        for name in names {
            if rows.insert(name, row).is_some() {
                faults.push(format!("`{name}` is in the table twice"));
            } else if !modules.contains(name) {
                faults.push(format!(
                    "`{name}` is in the table, but is no top-level module with a file"
                ));
            }
        }
    }
    for module in modules.iter().filter(|module| !rows.contains_key(*module)) {
        faults.push(format!("`{module}` is missing from the table"));
    }
    let row_of = |file: &str| rows.get_key_value(imports.top_modules.get(file)?.as_str());
    for (file, imported) in &imports.by_file {
        for (other, path) in imported {
            if let (Some((from, from_row)), Some((to, to_row))) = (row_of(file), row_of(other))
                && from != to
                && to_row <= from_row
            {
                faults.push(format!("{file} imports {path}, but `{to}` is not below `{from}`"));
            }
        }
    }
    faults
}

/// Reads the names in backticks from the first column of the first table under `## Modules`.
fn layers(page: &str) -> Vec<Vec<&str>> {
    let section = page.lines().skip_while(|line| line.trim_end() != "## Modules").skip(1);
    let section = section.take_while(|line| !line.starts_with("## "));
    let table = section.skip_while(|line| !line.starts_with('|'));
    let first_cells = table.map_while(|line| line.strip_prefix('|')?.split('|').next());
    // The first two lines are the header and its rule.
    first_cells.skip(2).map(|cell| cell.split('`').skip(1).step_by(2).collect()).collect()
}
