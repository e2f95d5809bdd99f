//! Builds a tree from tokens, following includes.

use std::io;
use std::path::{Path, PathBuf};

use hashbrown::HashSet;
use serde_json::Value;

use super::source::{Source, Token};
use super::tree::{Content, Item, Position};
use super::{Fault, MAX_SIZE};

const MAX_NESTING: usize = 128;
const MAX_INCLUDE_DEPTH: usize = 10;
/// What opening a file counts for at least, so that tiny files that include each other many times meet the limit soon.
const MIN_FILE_COST: usize = 1024;

pub(super) struct Parser<'a> {
    load: &'a mut dyn FnMut(&Path) -> io::Result<Vec<u8>>,
    /// The file being read, above those that include it.
    open: Vec<Source>,
    size: usize,
    /// The names behind [`Position::file`].
    pub files: Vec<PathBuf>,
    /// Syntax errors whose mending is plain, so that the reading goes on.
    pub slips: Vec<Fault>,
    /// Keys given twice. The tree has only the first.
    pub duplicates: Vec<Fault>,
}

impl<'a> Parser<'a> {
    pub fn new(name: &Path, load: &'a mut dyn FnMut(&Path) -> io::Result<Vec<u8>>) -> Self {
        Self {
            load,
            open: Vec::new(),
            size: 0,
            files: vec![name.to_owned()],
            slips: Vec::new(),
            duplicates: Vec::new(),
        }
    }

    pub fn document(&mut self) -> Result<Item, Fault> {
        let bytes = (self.load)(&self.files[0])
            .map_err(|error| Fault::new(Position::START, format!("cannot read the file: {error}")))?;
        self.enter(Position::START, 0, bytes)?;
        let root = match self.next()? {
            (at, token @ Token::Mark(b'{')) => self.value(at, token, 1)?,
            (at, token) => return Err(unexpected(at, &token, "{ to begin the configuration")),
        };
        match self.next()? {
            (_, Token::End) => Ok(root),
            (at, token) => Err(unexpected(at, &token, "nothing after the closing }")),
        }
    }

    fn enter(&mut self, from: Position, file: usize, bytes: Vec<u8>) -> Result<(), Fault> {
        self.size += bytes.len().max(MIN_FILE_COST);
        if self.size > MAX_SIZE {
            return Err(Fault::new(from, format!("the configuration passes the limit of {} MiB", MAX_SIZE >> 20)));
        }
        self.open.push(Source::new(file as u32, bytes)?);
        Ok(())
    }

    /// Kea looks for a relative name in the working folder; failing that, we look beside the including file.
    fn include(&mut self, at: Position, name: &str) -> Result<(), Fault> {
        if self.open.len() > MAX_INCLUDE_DEPTH {
            let message = format!("includes pass the limit of {MAX_INCLUDE_DEPTH} levels; does a file include itself?");
            return Err(Fault::new(at, message));
        }
        let mut path = PathBuf::from(name);
        let mut loaded = (self.load)(&path);
        if path.is_relative() && loaded.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
            path = self.files[at.file as usize].with_file_name(name);
            loaded = (self.load)(&path);
        }
        let bytes = loaded.map_err(|error| Fault::new(at, format!("cannot include {name:?}: {error}")))?;
        self.files.push(path);
        self.enter(at, self.files.len() - 1, bytes)
    }

    fn next(&mut self) -> Result<(Position, Token), Fault> {
        while let Some(source) = self.open.last_mut() {
            match source.token()? {
                (at, Token::Include(name)) => self.include(at, &name)?,
                (_, Token::End) if self.open.len() > 1 => drop(self.open.pop()),
                other => return Ok(other),
            }
        }
        Ok((Position::START, Token::End))
    }

    fn value(&mut self, at: Position, token: Token, depth: usize) -> Result<Item, Fault> {
        let content = match token {
            Token::Scalar(value) => Content::Scalar(value),
            Token::Miscased(word, value) => {
                self.slips.push(Fault::new(at, format!("write {word} in lower case")));
                Content::Scalar(value)
            }
            Token::Mark(b'[' | b'{') if depth > MAX_NESTING => {
                return Err(Fault::new(at, format!("nesting passes the limit of {MAX_NESTING} levels")));
            }
            Token::Mark(b'[') => {
                Content::List(self.sequence(at, *b"[]", |this, at, token| this.value(at, token, depth + 1))?)
            }
            Token::Mark(b'{') => {
                let mut members = self.sequence(at, *b"{}", |this, at, token| this.member(at, token, depth + 1))?;
                self.drop_duplicates(&mut members);
                Content::Object(members)
            }
            token => return Err(unexpected(at, &token, "a value")),
        };
        Ok(Item { at, content })
    }

    /// Entries up to `close`. Like Kea, this takes any number of commas after an entry.
    fn sequence<T>(
        &mut self,
        start: Position,
        [open, close]: [u8; 2],
        entry: impl Fn(&mut Self, Position, Token) -> Result<T, Fault>,
    ) -> Result<Vec<T>, Fault> {
        let mut entries = Vec::new();
        let mut parted = true;
        loop {
            match self.next()? {
                (_, Token::Mark(mark)) if mark == close => {
                    entries.shrink_to_fit();
                    return Ok(entries);
                }
                (_, Token::Mark(b',')) if !entries.is_empty() => parted = true,
                (at, token) if parted => {
                    entries.push(entry(self, at, token)?);
                    parted = false;
                }
                (at, token) => {
                    let mut fault = unexpected(at, &token, &format!("a comma or {}", char::from(close)));
                    // A string after an element may be the next key, in a list that was never closed.
                    if !matches!((open, &token), (b'{', Token::Scalar(Value::String(_))) | (b'[', Token::Mark(b'{'))) {
                        if start.file == at.file {
                            fault.text += &format!("; the {} of line {} is still open", char::from(open), start.line);
                        }
                        return Err(fault);
                    }
                    self.slips.push(fault);
                    entries.push(entry(self, at, token)?);
                }
            }
        }
    }

    fn member(&mut self, at: Position, token: Token, depth: usize) -> Result<(String, Item), Fault> {
        let Token::Scalar(Value::String(key)) = token else {
            return Err(unexpected(at, &token, "a key in double quotes"));
        };
        match self.next()? {
            (_, Token::Mark(b':')) => {}
            (at, token) => return Err(unexpected(at, &token, &format!("a colon after {key:?}"))),
        }
        let (start, token) = self.next()?;
        Ok((key, Item { at, ..self.value(start, token, depth)? }))
    }

    fn drop_duplicates(&mut self, members: &mut Vec<(String, Item)>) {
        let mut seen = HashSet::with_capacity(members.len());
        let is_first: Vec<_> = members.iter().map(|(key, _)| seen.insert(key.as_str())).collect();
        drop(seen);
        let mut is_first = is_first.into_iter();
        for (key, item) in members.extract_if(.., |_| is_first.next() == Some(false)) {
            self.duplicates.push(Fault::new(item.at, format!("duplicate key {key:?} in one object; keep one of them")));
        }
    }
}

fn unexpected(at: Position, token: &Token, wanted: &str) -> Fault {
    let found = match token {
        Token::Mark(mark) => char::from(*mark).to_string(),
        Token::Scalar(Value::String(_)) => "a string".into(),
        Token::Scalar(value) => value.to_string(),
        Token::Miscased(word, _) => word.clone(),
        Token::Include(_) => "an include".into(),
        Token::End => "the end of the file".into(),
    };
    Fault::new(at, format!("expected {wanted}, found {found}"))
}
