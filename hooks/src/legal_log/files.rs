//! The outlet to files, of which each covers a period.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::tz::TimeZone;
use jiff::{Timestamp, Zoned, fmt::strtime};
use nestor_dhcp_core::Protocol;
use nestor_dhcp_core::hook::{Environment, Node};
use nix::unistd::{AccessFlags, access};

use super::keeper::{Entry, Outlet};
use crate::support::scripts::{self, Job, Runner, USUAL_TIME};

pub const KEYS: [&str; 7] = ["path", "base-name", "time-unit", "count", "prerotate", "postrotate", "timestamp-format"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Unit {
    Second,
    Day,
    Month,
    Year,
}

#[derive(Clone, Debug)]
pub struct Settings {
    folder: Option<PathBuf>,
    name: String,
    unit: Unit,
    /// 0 is for ever.
    count: u32,
    /// For before and after a rotation.
    scripts: [Option<String>; 2],
    time_format: String,
}

fn stamp(format: &str, time: &Zoned) -> Result<String, jiff::Error> {
    let microseconds = format!("{:06}", time.subsec_nanosecond() / 1000);
    strtime::format(
        format.split("%%").map(|part| part.replace("%Q", &microseconds)).collect::<Vec<_>>().join("%%"),
        time,
    )
}

impl Settings {
    pub fn read(node: &Node<'_>) -> Option<Self> {
        let (name, time_format) = (node.read("base-name").unwrap_or("kea-legal"), node.read("timestamp-format"));
        if name.is_empty() || name.contains(['/', '\0']) {
            node.section("base-name").error("\"base-name\" is the start of a file's name, with no folder");
        }
        let time_format = time_format.unwrap_or("%Y-%m-%d %H:%M:%S %Z").to_owned();
        node.section("timestamp-format").accept(stamp(&time_format, &Timestamp::UNIX_EPOCH.to_zoned(TimeZone::UTC)))?;
        let units = [("second", Unit::Second), ("day", Unit::Day), ("month", Unit::Month), ("year", Unit::Year)];
        let (unit, count) = (node.choice("time-unit", &units).unwrap_or(Unit::Day), node.read("count").unwrap_or(1));
        let scripts = ["prerotate", "postrotate"]
            .map(|key| node.read::<&str>(key).filter(|it| !it.is_empty()).map(str::to_owned));
        Some(Self {
            folder: node.read::<&str>("path").map(PathBuf::from),
            name: name.into(),
            unit,
            count,
            scripts,
            time_format,
        })
    }

    /// The number of the second, day, month or year.
    fn period(&self, time: &Zoned) -> i64 {
        let (year, second) = (i64::from(time.year()), time.timestamp().as_second());
        match self.unit {
            Unit::Second => second,
            Unit::Day => (second + i64::from(time.offset().seconds())).div_euclid(86_400),
            Unit::Month => year * 12 + i64::from(time.month()),
            Unit::Year => year,
        }
    }
}

pub struct Files {
    settings: Settings,
    folder: PathBuf,
    scripts: [Option<PathBuf>; 2],
    runner: Arc<Runner>,
    /// The file in use, and the period in which it was begun.
    current: Option<(File, PathBuf, i64)>,
}

impl Files {
    pub fn open<F: Protocol>(settings: Settings, environment: &Environment<F>) -> Result<Self, String> {
        let usual =
            || ["KEA_LEGAL_LOG_DIR", "LOGS_DIRECTORY"].into_iter().find_map(std::env::var_os).map(PathBuf::from);
        let folder = environment.folder.join(settings.folder.clone().or_else(usual).unwrap_or_default());
        access(&folder.join("."), AccessFlags::W_OK)
            .map_err(|error| format!("cannot write in {folder:?}: {}", error.desc()))?;
        let [before, after] = settings.scripts.each_ref().map(|name| name.as_deref().map(scripts::find).transpose());
        Ok(Self { settings, folder, scripts: [before?, after?], runner: Runner::of(environment)?, current: None })
    }

    fn file_for(&mut self, time: &Zoned) -> std::io::Result<&File> {
        let (Settings { name, unit, count, .. }, period) = (&self.settings, self.settings.period(time));
        let current = match self.current.take() {
            Some(current) if *count == 0 || period < current.2 + i64::from(*count) => current,
            old => {
                let path = self.folder.join(if *unit == Unit::Second || *count == 0 {
                    format!("{name}.T{:020}.txt", time.timestamp().as_second())
                } else {
                    format!("{name}.{}.txt", time.strftime("%Y%m%d"))
                });
                let file = File::options().append(true).create(true).mode(0o640).open(&path)?;
                let calls = old.iter().flat_map(|old| self.scripts.iter().zip([&old.1, &path]));
                for (script, path) in calls.filter_map(|(script, path)| Some((script.clone()?, path))) {
                    drop(self.runner.run(Job {
                        script,
                        argument: path.display().to_string(),
                        variables: Vec::new(),
                        time: USUAL_TIME,
                    }));
                }
                (file, path, period)
            }
        };
        Ok(&self.current.insert(current).0)
    }

    /// Each line has the time before it. Other control characters are escaped, since clients choose some of the text.
    fn lines(&self, entry: &Entry, time: &Zoned) -> String {
        let stamp = stamp(&self.settings.time_format, time).unwrap_or_default();
        let tame = |letter: char| {
            if letter.is_control() && letter != '\t' { letter.escape_default().to_string() } else { letter.into() }
        };
        entry.text.lines().map(|line| format!("{stamp} {}\n", line.chars().map(tame).collect::<String>())).collect()
    }

    fn append(&mut self, entries: &mut Vec<Entry>) -> std::io::Result<()> {
        let zone = TimeZone::system();
        self.file_for(&entries.first().map_or_else(Timestamp::now, |entry| entry.time).to_zoned(zone.clone()))?;
        while let Some(first) = entries.first().map(|entry| entry.time.to_zoned(zone.clone())) {
            let timed = entries.iter().map(|entry| (entry, entry.time.to_zoned(zone.clone())));
            let together = timed.take_while(|it| self.settings.period(&it.1) == self.settings.period(&first));
            let lines: Vec<_> = together.map(|(entry, time)| self.lines(entry, &time)).collect();
            let mut file = self.file_for(&first)?;
            let length = file.metadata()?.len();
            // What a full disk has cut short is taken back, and written again later.
            file.write_all(lines.concat().as_bytes())
                .and_then(|()| file.sync_data())
                .inspect_err(|_| drop(file.set_len(length)))?;
            entries.drain(..lines.len());
        }
        Ok(())
    }
}

impl Outlet for Files {
    fn write(&mut self, entries: &mut Vec<Entry>) -> Result<(), String> {
        self.append(entries).map_err(|error| format!("{:?}: {error}", self.folder))
    }
}
