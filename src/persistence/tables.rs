//! The store's redb tables, and how each is read and written. Their names, keys and values are part
//! of the format on disk.

use redb::{ReadTransaction, ReadableTable, TableDefinition, WriteTransaction};
use sparflow_compiler::reasoning::RuleLanguage;
use sparflow_compiler::terms::Dictionary;
use sparflow_dataflows::ClockTime;

use super::quads::{self, LOG, SEGMENTS};
use super::{StoredCatalog, StoredRuleSet, StoredShapes, ViewDefinition};
use crate::connectors::SourceOffset;
use crate::engine::{CatalogChange, Snapshot};

/// The version of the format. Format 2 added the table of rule sets, 3 that of libraries, and 4 that of
/// shapes. Format 5 has the [quads] in blocks, and added the clock and the offsets.
pub(super) const FORMAT: u64 = 5;

/// The `format`, the `epoch`, its `time` in microseconds since 1970, and how many `documents` have been loaded.
const METADATA: TableDefinition<&str, u64> = TableDefinition::new("facts");
/// The offset of the next message to apply, by the name of its source and its partition.
const OFFSETS: TableDefinition<(&str, i32), i64> = TableDefinition::new("offsets");
/// Each view's query and base, by its name.
const VIEWS: TableDefinition<&str, (&str, &str)> = TableDefinition::new("views");

/// Each rule set's media type, text and base, by its name.
const RULES: TableDefinition<&str, (&str, &str, Option<&str>)> = TableDefinition::new("rules");
/// Each library's text and base, by its name.
const FUNCTIONS: TableDefinition<&str, (&str, Option<&str>)> = TableDefinition::new("functions");
/// Each shapes graph's media type, text and base, and whether it is enforced, by its name.
const SHAPES: TableDefinition<&str, (&str, &str, Option<&str>, bool)> =
    TableDefinition::new("shapes");

pub(super) type TableResult<T> = std::result::Result<T, redb::Error>;

pub(super) fn read_metadata(transaction: &ReadTransaction, name: &str) -> TableResult<u64> {
    let value = transaction.open_table(METADATA)?.get(name)?.map(|value| value.value());
    value.ok_or_else(|| redb::Error::Corrupted(format!("its {name} is missing")))
}

pub(super) fn read(
    transaction: &ReadTransaction,
    dictionary: &Dictionary,
) -> TableResult<(Snapshot, StoredCatalog)> {
    let mut snapshot = Snapshot {
        epoch: read_metadata(transaction, "epoch")?,
        documents: read_metadata(transaction, "documents")?,
        ..Snapshot::default()
    };
    let mut offsets = Vec::new();
    if read_metadata(transaction, "format")? < 5 {
        snapshot.quads = quads::read_keyed(transaction, dictionary)?;
    } else {
        snapshot.time = read_metadata(transaction, "time")?.cast_signed();
        quads::read(transaction, dictionary, &mut snapshot)?;
        for entry in transaction.open_table(OFFSETS)?.iter()? {
            let (key, next) = entry?;
            let (source, partition) = key.value();
            offsets.push(SourceOffset { source: source.to_owned(), partition, next: next.value() });
        }
    }
    let mut views = Vec::new();
    for entry in transaction.open_table(VIEWS)?.iter()? {
        let (name, definition) = entry?;
        let (text, base) = definition.value();
        views.push((
            name.value().to_owned(),
            ViewDefinition { text: text.to_owned(), base: base.to_owned() },
        ));
    }
    let mut rule_sets = Vec::new();
    if has_rules_table(transaction)? {
        for entry in transaction.open_table(RULES)?.iter()? {
            let (name, rules) = entry?;
            let (media_type, text, base) = rules.value();
            let unknown =
                || redb::Error::Corrupted(format!("a rule set has the type {media_type}"));
            let language = RuleLanguage::of_media_type(media_type).ok_or_else(unknown)?;
            let (name, text, base) =
                (name.value().to_owned(), text.to_owned(), base.map(str::to_owned));
            rule_sets.push(StoredRuleSet { name, language, text, base });
        }
    }
    let mut libraries = Vec::new();
    if has_functions_table(transaction)? {
        for entry in transaction.open_table(FUNCTIONS)?.iter()? {
            let (name, library) = entry?;
            let (text, base) = library.value();
            libraries.push((name.value().to_owned(), text.to_owned(), base.map(str::to_owned)));
        }
    }
    let mut shapes = Vec::new();
    if has_shapes_table(transaction)? {
        for entry in transaction.open_table(SHAPES)?.iter()? {
            let (name, graph) = entry?;
            let (media_type, text, base, is_enforced) = graph.value();
            let [name, media_type, text] = [name.value(), media_type, text].map(str::to_owned);
            shapes.push(StoredShapes {
                name,
                media_type,
                text,
                base: base.map(str::to_owned),
                is_enforced,
            });
        }
    }
    Ok((snapshot, StoredCatalog { views, rule_sets, libraries, shapes, offsets }))
}

fn has_shapes_table(transaction: &ReadTransaction) -> TableResult<bool> {
    Ok(read_metadata(transaction, "format")? > 3)
}

fn has_functions_table(transaction: &ReadTransaction) -> TableResult<bool> {
    Ok(read_metadata(transaction, "format")? > 2)
}

fn has_rules_table(transaction: &ReadTransaction) -> TableResult<bool> {
    Ok(read_metadata(transaction, "format")? > 1)
}

/// Creates the tables of a new store, and fills them with the snapshot.
pub(super) fn write_first(
    transaction: &WriteTransaction,
    first: &Snapshot,
    dictionary: &Dictionary,
) -> TableResult<()> {
    transaction.open_table(METADATA)?.insert("format", FORMAT)?;
    write_position(transaction, first.epoch, first.time, first.documents)?;
    transaction.open_table(VIEWS)?;
    transaction.open_table(RULES)?;
    transaction.open_table(FUNCTIONS)?;
    transaction.open_table(SHAPES)?;
    transaction.open_table(OFFSETS)?;
    transaction.open_table(LOG)?;
    quads::write_first(transaction, &first.quads, dictionary)
}

/// Records the epoch, its time, and the count of documents.
pub(super) fn write_position(
    transaction: &WriteTransaction,
    epoch: u64,
    time: ClockTime,
    documents: u64,
) -> TableResult<()> {
    let mut metadata = transaction.open_table(METADATA)?;
    for (name, value) in
        [("epoch", epoch), ("time", time.cast_unsigned()), ("documents", documents)]
    {
        metadata.insert(name, value)?;
    }
    Ok(())
}

pub(super) fn write_offset(
    transaction: &WriteTransaction,
    offset: &SourceOffset,
) -> TableResult<()> {
    Ok(transaction
        .open_table(OFFSETS)?
        .insert((&*offset.source, offset.partition), offset.next)
        .map(drop)?)
}

pub(super) fn write_view(
    transaction: &WriteTransaction,
    name: &str,
    definition: Option<&ViewDefinition>,
) -> TableResult<()> {
    let mut views = transaction.open_table(VIEWS)?;
    match definition {
        Some(definition) => views.insert(name, (&*definition.text, &*definition.base))?,
        None => views.remove(name)?,
    };
    Ok(())
}

pub(super) fn write_catalog_change(
    transaction: &WriteTransaction,
    change: &CatalogChange,
) -> TableResult<()> {
    let mut rule_sets = transaction.open_table(RULES)?;
    let mut libraries = transaction.open_table(FUNCTIONS)?;
    match change {
        CatalogChange::Rules(name, Some(rules)) => {
            let rules = rules.parsed();
            rule_sets.insert(
                &**name,
                (rules.language.media_type(), &*rules.text, rules.base.as_deref()),
            )?;
        }
        CatalogChange::Rules(name, None) => drop(rule_sets.remove(&**name)?),
        CatalogChange::Functions(name, Some(library)) => {
            libraries.insert(&**name, (library.text().text, library.text().base))?;
        }
        CatalogChange::Functions(name, None) => drop(libraries.remove(&**name)?),
        CatalogChange::Shapes(name, Some(shapes)) => {
            let value =
                (&*shapes.media_type, &*shapes.text, shapes.base.as_deref(), shapes.is_enforced);
            transaction.open_table(SHAPES)?.insert(&**name, value)?;
        }
        CatalogChange::Shapes(name, None) => drop(transaction.open_table(SHAPES)?.remove(&**name)?),
    }
    Ok(())
}

/// Copies every table, for a backup.
pub(super) fn copy(source: &ReadTransaction, target: &WriteTransaction) -> TableResult<()> {
    copy_table(METADATA, source, target)?;
    copy_table(SEGMENTS, source, target)?;
    copy_table(LOG, source, target)?;
    copy_table(OFFSETS, source, target)?;
    copy_definitions(source, target)
}

fn copy_table<K: redb::Key, V: redb::Value>(
    table: TableDefinition<K, V>,
    source: &ReadTransaction,
    target: &WriteTransaction,
) -> TableResult<()> {
    let mut copy = target.open_table(table)?;
    for entry in source.open_table(table)?.iter()? {
        let (key, value) = entry?;
        copy.insert(key.value(), value.value())?;
    }
    Ok(())
}

/// Copies the views, rule sets, libraries and shapes of a store of any format.
pub(super) fn copy_definitions(
    source: &ReadTransaction,
    target: &WriteTransaction,
) -> TableResult<()> {
    if has_rules_table(source)? {
        copy_table(RULES, source, target)?;
    }
    if has_functions_table(source)? {
        copy_table(FUNCTIONS, source, target)?;
    }
    if has_shapes_table(source)? {
        copy_table(SHAPES, source, target)?;
    }
    copy_table(VIEWS, source, target)
}
