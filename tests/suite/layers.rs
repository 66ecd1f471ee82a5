//! The folders of the source form layers, as `docs/architecture.md` says.

use std::fs;
use std::path::{Path, PathBuf};

fn rust_files(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        fs::read_dir(path).unwrap().flat_map(|entry| rust_files(&entry.unwrap().path())).collect()
    } else {
        Vec::from_iter(path.extension().is_some_and(|kind| kind == "rs").then(|| path.to_owned()))
    }
}

/// Checks that each module of a crate is one of `layers`, and names only those before it.
fn assert_layered(source: &str, layers: &str) {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(source);
    let layers = Vec::from_iter(layers.split_whitespace());
    for file in rust_files(&source) {
        let top = Path::new(file.strip_prefix(&source).unwrap().iter().next().unwrap());
        let module = top.file_stem().unwrap().to_str().unwrap();
        if matches!(module, "lib" | "main") {
            continue;
        }
        let level = layers.iter().position(|layer| *layer == module).expect(module);
        let text = fs::read_to_string(&file).unwrap();
        for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
            let hides_layer = line.split("crate::").skip(1).any(|path| {
                path.starts_with(|first: char| first == '{' || first.is_ascii_uppercase())
            });
            assert!(!hides_layer, "{} must name the layer in `{line}`", file.display());
            let later =
                layers[level + 1..].iter().find(|later| line.contains(&format!("crate::{later}")));
            assert_eq!(later, None, "{} imports from a later layer", file.display());
        }
    }
}

#[test]
fn no_folder_imports_from_a_later_layer() {
    assert_layered("src", "rdf12 resources formats connectors engine persistence server cli");
    assert_layered(
        "compiler/src",
        "error interrupt limits terms algebra expression syntax program abbreviate lower shapes reasoning \
         estimates rewrite plan interpret proof translate",
    );
}
