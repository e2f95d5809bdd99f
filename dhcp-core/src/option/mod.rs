//! Option definitions, and the encoding of `option-data` into wire bytes.

mod definition;
mod set;
mod standard4;
mod standard6;

pub use definition::{standard_code, standard_name};
pub use set::{ConfiguredOption, OptionSet, VendorOptions};
