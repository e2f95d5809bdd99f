//! The `pattern` of a log output.

/// What may follow `%` in a time format: strftime's letters, and `q` and `Q` for parts of a second.
const TIME_LETTERS: &str = "aAbBcCdDeFgGhHIjklmMnpPqQrRsStTuUVwWxXyYzZ%";
const DEFAULT_TIME: &str = "%Y-%m-%d %H:%M:%S";
const WIDEST: usize = 9999;

/// The layout of a line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pattern(pub Vec<Piece>);

/// One conversion, or the text between two.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    /// What it shows.
    pub field: Field,
    /// It is padded with spaces to this many characters.
    pub width: usize,
    /// The padding comes after it.
    pub aligns_left: bool,
    /// Only this many characters are shown, from its end.
    pub most: Option<usize>,
}

/// What a piece shows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Field {
    /// Itself.
    Text(String),
    /// `%D`, with a format in which every conversion is a known one.
    LocalTime(String),
    /// `%d`, likewise.
    UniversalTime(String),
    /// `%c`, with how many parts from the end of the name.
    Logger(Option<usize>),
    /// `%E`, with the variable's name.
    Environment(String),
    /// `%p`
    Severity,
    /// `%m`
    Message,
    /// `%i`
    Process,
    /// `%t` and `%T`
    Thread,
    /// `%h`
    Host,
    /// `%r`
    Uptime,
    /// `%b` and `%F`
    File,
    /// `%L`
    Line,
    /// `%l`
    FileAndLine,
}

impl Pattern {
    /// Reads a pattern, or says which conversion is at fault.
    pub fn parse(mut rest: &str) -> Result<Self, String> {
        let plain = |text: &str| Piece { field: Field::Text(text.into()), width: 0, aligns_left: false, most: None };
        let mut pieces = Vec::new();
        while let Some((text, tail)) = rest.split_once('%') {
            rest = tail;
            pieces.extend((!text.is_empty()).then(|| plain(text)));
            let aligns_left = skip(&mut rest, '-');
            let width = number(&mut rest)?.unwrap_or(0);
            let most = if skip(&mut rest, '.') { number(&mut rest)? } else { None };
            pieces.push(Piece { field: field(&mut rest)?, width, aligns_left, most });
        }
        pieces.extend((!rest.is_empty()).then(|| plain(rest)));
        Ok(Self(pieces))
    }
}

fn skip(rest: &mut &str, mark: char) -> bool {
    rest.strip_prefix(mark).map(|tail| *rest = tail).is_some()
}

fn number(rest: &mut &str) -> Result<Option<usize>, String> {
    let digits;
    (digits, *rest) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    match digits.parse() {
        Ok(number @ ..=WIDEST) => Ok(Some(number)),
        _ if digits.is_empty() => Ok(None),
        _ => Err(format!("the pattern has the width {digits}; the greatest is {WIDEST}")),
    }
}

fn field(rest: &mut &str) -> Result<Field, String> {
    let letter = rest.chars().next().ok_or("the pattern ends inside a conversion; write %% for a percent sign")?;
    skip(rest, letter);
    let mut argument = None;
    if "cdDE".contains(letter) && skip(rest, '{') {
        let (inside, tail) = rest.split_once('}').ok_or(format!("the pattern's %{letter}{{ has no closing brace"))?;
        (argument, *rest) = (Some(inside).filter(|it| !it.is_empty()), tail);
    }
    Ok(match letter {
        '%' => Field::Text("%".into()),
        'n' => Field::Text("\n".into()),
        'D' => Field::LocalTime(time_format(argument)?),
        'd' => Field::UniversalTime(time_format(argument)?),
        'c' => {
            let parts = argument.map(str::parse).transpose().map_err(|_| "the pattern's %c{} takes a number")?;
            Field::Logger(parts.filter(|&parts| parts > 0))
        }
        'E' => Field::Environment(argument.ok_or("the pattern's %E needs a name, as in %E{HOME}")?.into()),
        'p' => Field::Severity,
        'm' => Field::Message,
        'i' => Field::Process,
        't' | 'T' => Field::Thread,
        'h' => Field::Host,
        'r' => Field::Uptime,
        'b' | 'F' => Field::File,
        'L' => Field::Line,
        'l' => Field::FileAndLine,
        other => return Err(format!("the pattern's conversion %{} is not supported", other.escape_debug())),
    })
}

fn time_format(argument: Option<&str>) -> Result<String, String> {
    let format = argument.unwrap_or(DEFAULT_TIME);
    let mut letters = format.chars();
    while letters.any(|letter| letter == '%') {
        let letter = letters.next().unwrap_or('}');
        if !TIME_LETTERS.contains(letter) {
            return Err(format!("the pattern's time conversion %{} is not supported", letter.escape_debug()));
        }
    }
    Ok(format.to_owned())
}
