//! Option definitions, and the encoding of `option-data` into wire bytes.

mod custom;
mod data;
mod decode;
mod definition;
mod encode;
mod resolvers;
mod set;
mod standard4;
mod standard6;
mod typed;

pub(crate) use custom::Definitions;
pub(crate) use data::read_options;
pub use definition::{standard_code, standard_name};
pub(crate) use set::with_code;
pub use set::{ConfiguredOption, OptionSet, VendorOptions};
