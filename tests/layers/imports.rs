//! Works out which files of a crate import which.
//!
//! 1. Follow the `mod` lines from lib.rs, under every `cfg` but those of tests and loom models. A
//!    module may have several files, one for each `cfg`.
//! 2. Collect the paths that each module mentions, and the names that its `use` items bind.
//! 3. Resolve each path to the longest prefix that is a module, and count an import of that
//!    module's files. A name that lib.rs re-exports counts as its source.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use quote::ToTokens;
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, ExprLit, ImplItem, Item, ItemMod, Lit, Meta, MetaList, Token};

use crate::paths::{WrittenPath, paths_in};

pub const ROOT_FILE: &str = "lib.rs";

/// The imports among a crate's files, which are named by their paths from its source directory.
#[derive(Default)]
pub struct Imports {
    /// For each file, the other files that it imports, each with a path by which it does.
    pub by_file: BTreeMap<String, BTreeMap<String, String>>,
    /// For each file but lib.rs, the top-level module that it belongs to.
    pub top_modules: BTreeMap<String, String>,
}

impl Imports {
    /// Reads the crate whose lib.rs is in `source`.
    pub fn read(source: &Path) -> Self {
        let mut tree = Tree { source, modules: BTreeMap::new() };
        tree.add_file(&[], Path::new(ROOT_FILE), Path::new(""));
        let mut imports = Self::default();
        for (name, module) in &tree.modules {
            if let Some(top) = name.first() {
                let files = module.files.iter().filter(|file| *file != ROOT_FILE);
                imports.top_modules.extend(files.map(|file| (file.clone(), top.clone())));
            }
            for (file, path) in &module.paths {
                let imported = imports.by_file.entry(file.clone()).or_default();
                // A file does not import the one that replaces it under another `cfg`.
                let targets = tree.resolve(name, &path.segments).into_iter();
                for target in targets.filter(|target| !target.files.contains(file)) {
                    for other in &target.files {
                        imported.entry(other.clone()).or_insert_with(|| path.segments.join("::"));
                    }
                }
            }
        }
        imports
    }
}

#[derive(Default)]
struct Module {
    files: BTreeSet<String>,
    /// Each path that the module mentions, with the file in which it does.
    paths: Vec<(String, WrittenPath)>,
    /// The leaves of the module's `use` items.
    uses: Vec<WrittenPath>,
}

struct Tree<'a> {
    source: &'a Path,
    /// The modules by their paths from the crate's root, whose own path is empty.
    modules: BTreeMap<Vec<String>, Module>,
}

impl Tree<'_> {
    /// Reads `file` as the module `name`, whose children's files are in `directory`.
    fn add_file(&mut self, name: &[String], file: &Path, directory: &Path) {
        let text = fs::read_to_string(self.source.join(file));
        let text = text.unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        let code =
            syn::parse_file(&text).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        if !is_for_tests(&code.attrs) {
            self.add_items(name, file, [directory, file.parent().unwrap()], code.items);
        }
    }

    /// Adds `items` to the module `name`. See `add_child` for the `directories`.
    fn add_items(
        &mut self,
        name: &[String],
        file: &Path,
        directories: [&Path; 2],
        items: Vec<Item>,
    ) {
        let file_name = file.to_str().unwrap().replace('\\', "/");
        self.modules.entry(name.to_vec()).or_default().files.insert(file_name.clone());
        for mut item in items.into_iter().filter(|item| !is_for_tests(attributes(item))) {
            if let Item::Mod(child) = item {
                self.add_child(name, file, directories, child);
                continue;
            }
            if let Item::Impl(block) = &mut item {
                block
                    .items
                    .retain(|item| !matches!(item, ImplItem::Fn(f) if is_for_tests(&f.attrs)));
            }
            let paths = paths_in(item.to_token_stream());
            let module = self.modules.get_mut(name).unwrap();
            if matches!(item, Item::Use(_)) {
                module.uses.extend(paths.clone());
            }
            module.paths.extend(paths.into_iter().map(|path| (file_name.clone(), path)));
        }
    }

    /// Adds a child of `parent`. Its file is in `directory`, or a `path` attribute gives it from `base`.
    fn add_child(
        &mut self,
        parent: &[String],
        file: &Path,
        [directory, base]: [&Path; 2],
        child: ItemMod,
    ) {
        let name = [parent, &[child.ident.to_string()]].concat();
        let directory = directory.join(child.ident.to_string());
        if let Some((_, items)) = child.content {
            return self.add_items(&name, file, [&directory, &directory], items);
        }
        let given = child.attrs.iter().flat_map(|attribute| given_paths(&attribute.meta));
        let given = Vec::from_iter(given.map(|path| base.join(path)));
        for file in &given {
            self.add_file(&name, file, file.parent().unwrap());
        }
        if !child.attrs.iter().any(|attribute| attribute.path().is_ident("path")) {
            let usual = [directory.with_extension("rs"), directory.join("mod.rs")];
            match usual.iter().find(|file| self.source.join(file).exists()) {
                Some(file) => self.add_file(&name, file, &directory),
                None => assert!(!given.is_empty(), "no file for the module {}", name.join("::")),
            }
        }
    }

    /// Finds the modules that `path` leads to from the module `from`: none if it leaves the crate.
    fn resolve(&self, from: &[String], path: &[String]) -> Vec<&Module> {
        if self.is_within_crate(from, path) {
            return self.descend(from.to_vec(), path);
        }
        // After `use crate::a;`, the path `a::b::C` imports the file of `b`.
        let uses = self.modules[from].uses.iter();
        uses.filter(|used| used.name == path[0] && self.is_within_crate(from, &used.segments))
            .flat_map(|used| self.descend(from.to_vec(), &[&used.segments, &path[1..]].concat()))
            .collect()
    }

    /// Whether `path` starts with `crate`, `super`, `self` or a child of the module `from`.
    fn is_within_crate(&self, from: &[String], path: &[String]) -> bool {
        matches!(path[0].as_str(), "crate" | "super" | "self")
            || self.modules.contains_key(&[from, &path[..1]].concat())
    }

    /// Follows `path` from the module `at` for as long as it names modules.
    fn descend(&self, mut at: Vec<String>, path: &[String]) -> Vec<&Module> {
        let module = &self.modules[&at];
        let [segment, rest @ ..] = path else { return vec![module] };
        match segment.as_str() {
            "self" => {}
            "crate" => at.clear(),
            "super" => _ = at.pop(),
            _ => {
                let child = [&at, &path[..1]].concat();
                let is_module = self.modules.contains_key(&child);
                // The last segment may name both a module and a re-exported function.
                let may_be_reexport =
                    module.files.contains(ROOT_FILE) && (!is_module || rest.is_empty());
                let sources = module
                    .uses
                    .iter()
                    .filter(|used| may_be_reexport && used.name == *segment && used.name != "*");
                let sources = Vec::from_iter(sources);
                if !is_module && sources.is_empty() {
                    return vec![module];
                }
                let mut found = if is_module { self.descend(child, rest) } else { Vec::new() };
                for source in sources {
                    found.extend(self.resolve(&at, &[&source.segments, rest].concat()));
                }
                return found;
            }
        }
        self.descend(at, rest)
    }
}

/// Returns the attributes of the kinds of item that can mention a path.
fn attributes(item: &Item) -> &[Attribute] {
    match item {
        Item::Const(item) => &item.attrs,
        Item::Enum(item) => &item.attrs,
        Item::Fn(item) => &item.attrs,
        Item::Impl(item) => &item.attrs,
        Item::Macro(item) => &item.attrs,
        Item::Mod(item) => &item.attrs,
        Item::Static(item) => &item.attrs,
        Item::Struct(item) => &item.attrs,
        Item::Trait(item) => &item.attrs,
        Item::Type(item) => &item.attrs,
        Item::Use(item) => &item.attrs,
        _ => &[],
    }
}

/// Whether an item with these attributes is compiled only for tests or loom models.
fn is_for_tests(attributes: &[Attribute]) -> bool {
    attributes
        .iter()
        .any(|attribute| attribute.path().is_ident("cfg") && needs_test(&attribute.meta))
}

/// Whether a `cfg` condition can hold only under `test` or `quantime_loom`.
fn needs_test(condition: &Meta) -> bool {
    match condition {
        Meta::Path(name) => name.is_ident("test") || name.is_ident("quantime_loom"),
        Meta::List(list) if list.path.is_ident("any") => arguments(list).iter().all(needs_test),
        Meta::List(list) if !list.path.is_ident("not") => arguments(list).iter().any(needs_test),
        _ => false,
    }
}

/// Lists the files that a `path` attribute names, also from inside a `cfg_attr` that is not for tests.
fn given_paths(attribute: &Meta) -> Vec<String> {
    match attribute {
        Meta::NameValue(pair) if pair.path.is_ident("path") => match &pair.value {
            Expr::Lit(ExprLit { lit: Lit::Str(file), .. }) => vec![file.value()],
            _ => Vec::new(),
        },
        Meta::List(list) if list.path.is_ident("cfg_attr") => match &arguments(list)[..] {
            [condition, attributes @ ..] if !needs_test(condition) => {
                attributes.iter().flat_map(given_paths).collect()
            }
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}

fn arguments(list: &MetaList) -> Vec<Meta> {
    Vec::from_iter(list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated).unwrap())
}
