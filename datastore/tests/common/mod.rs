//! Small modules, and short ways to write and read them.
#![allow(dead_code, clippy::unwrap_used)]

mod isolation;

pub use isolation::*;
use nestor_datastore::{Connection, Datastore, DefaultOperation, GetOptions, Repository, Result, print};
use nestor_yang::Module;
use yang5::data::{DataFormat, DataParserFlags, DataPrinterFlags, DataTree, DataValidationFlags};

pub const ONE: Module = Module {
    name: "one",
    revision: "2020-01-01",
    features: &[],
    text: r#"module one { yang-version 1.1; namespace "urn:one"; prefix o; revision 2020-01-01;
        container top {
            leaf number { type uint8; must ". != 13"; }
            list item { key name; leaf name { type string; }
                leaf size { config false; type uint8; }
                action poke { output { leaf poked { type string; } } } }
        }
        container state { config false; leaf asked { type string; } }
        rpc double { input { leaf number { type uint8; } } output { leaf number { type uint16; } } }
        notification rang { leaf times { type uint8; mandatory true; } }
    }"#,
};

pub const TWO: Module = Module {
    name: "two",
    revision: "2020-01-01",
    features: &[],
    text: r#"module two { namespace "urn:two"; prefix t; revision 2020-01-01; leaf word { type string; } }"#,
};

/// Runs `test` on a new repository with the modules `one` and `two`.
pub fn with_modules(test: impl FnOnce(&Repository, &Connection)) {
    in_processes(1, |repository| {
        let connection = Connection::open(repository).unwrap();
        connection.install(&[ONE, TWO], &[], &[]).unwrap();
        test(repository, &connection);
    });
}

pub fn parse<'a>(context: &'a yang5::context::Context, json: &str) -> DataTree<'a> {
    let flags = DataParserFlags::NO_VALIDATION | DataParserFlags::STRICT;
    DataTree::parse_string(context, json, DataFormat::JSON, flags, DataValidationFlags::empty()).unwrap()
}

pub fn json(tree: &DataTree<'_>) -> String {
    print(tree, DataFormat::JSON, DataPrinterFlags::WITH_SIBLINGS | DataPrinterFlags::SHRINK).unwrap()
}

pub fn merge(connection: &Connection, datastore: Datastore, json: &str) -> Result<()> {
    let (schema, mut session) = (connection.schema()?, connection.session(datastore)?);
    session.edit(&parse(&schema, json), DefaultOperation::Merge)?;
    session.apply()
}

pub fn read(connection: &Connection, datastore: Datastore, xpath: &str) -> String {
    let schema = connection.schema().unwrap();
    json(&connection.session(datastore).unwrap().get(&schema, xpath, GetOptions::default()).unwrap())
}
