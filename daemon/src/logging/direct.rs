//! Writing to a target from the caller's own thread, for a log that may lose nothing.

use std::io;
use std::time::Duration;

use nestor_dhcp_core::config::log_pattern::Pattern;
use nestor_dhcp_core::config::loggers::{Target, Verbosity};
use nestor_dhcp_core::hook::LineWriter;

use super::device::{Device, Rotation};
use super::layout::Layout;
use super::record::Record;

/// A syslog that takes no line for this long has failed, so that the caller can keep the line or divert it.
const STALLED: Duration = Duration::from_secs(1);

pub fn direct(
    target: &Target,
    pattern: Option<Pattern>,
    logger: &'static str,
    program: &str,
) -> io::Result<LineWriter> {
    let (mut device, layout) =
        (Device::open(target, program)?, pattern.map_or_else(|| Layout::kea(target), Layout::Text));
    if let Device::Syslog { socket, .. } = &device {
        socket.set_write_timeout(Some(STALLED))?;
    }
    Ok(Box::new(move |message| {
        let (record, mut line) = (Record::new(Verbosity::Info, logger, message.into(), ("", 0)), String::new());
        layout.write(&record, &mut line);
        device.write(&line, &record, Rotation { max_size: 0, max_versions: 0 })
    }))
}
