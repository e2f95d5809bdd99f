//! Collections whose copies share their memory. A copy costs next to nothing, and a change copies only the piece that
//! it touches, so one configuration can be made from another while that one is being served.

mod list;
mod map;
mod table;
mod tally;

pub(crate) use list::SharedList;
pub(crate) use map::SharedMap;
pub(crate) use table::SharedTable;
pub(crate) use tally::Tally;
