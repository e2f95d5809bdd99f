//! The tree that an expression compiles to.

use regex::bytes::Regex;

use crate::config::ClassId;

/// Either type of expression.
#[derive(Clone, Debug)]
pub(super) enum Term {
    Test(Test),
    Text(Text),
}

/// Something true or false.
#[derive(Clone, Debug)]
pub(super) enum Test {
    Not(Box<Test>),
    All(Vec<Test>),
    Any(Vec<Test>),
    Equal(Box<[Text; 2]>),
    Matches(Regex, Box<Text>),
    Member(ClassId),
    Exists(Place),
}

/// A string of bytes.
#[derive(Clone, Debug)]
pub(super) enum Text {
    Literal(Box<[u8]>),
    /// The bytes at a place; none if it is absent.
    Bytes(Place),
    /// The same without the trailing NULs that some clients add to text.
    Trimmed(Place),
    Field(Field),
    Concat(Vec<Text>),
    IfElse(Box<Test>, Box<[Text; 2]>),
    Substring {
        of: Box<Text>,
        start: i64,
        length: Option<i64>,
    },
    Split {
        of: Box<[Text; 2]>,
        field: i64,
    },
    Hex(Box<[Text; 2]>),
    Convert(Conversion, Box<Text>),
}

/// A function of one string.
#[derive(Clone, Copy, Debug)]
pub(super) enum Conversion {
    Lower,
    Upper,
    Address,
    Integer { width: usize, signed: bool },
}

/// A part of a packet that may be absent. An enterprise of 0 is any.
#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    Option(u16),
    SubOption(u16, u16),
    RelayOption { level: i8, code: u16 },
    Vendor { class: bool, enterprise: u32 },
    Enterprise { class: bool },
    VendorOption { enterprise: u32, code: u16 },
    VendorClassData { enterprise: u32, index: usize },
}

/// A fixed field of a packet, or a fact about its arrival.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Field {
    Interface,
    Source,
    Destination,
    Length,
    Mac,
    HardwareLength,
    HardwareType,
    Ciaddr,
    Giaddr,
    Yiaddr,
    Siaddr,
    MessageType,
    TransactionId,
    PeerAddress(i8),
    LinkAddress(i8),
}
