//! An input that holds several packets or files. A mark parts them, since an insertion would spoil a length.

pub const MARK: &[u8] = b"\x1eNXT";

/// There is always a first piece.
pub fn split(input: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut unread = Some(input);
    std::iter::from_fn(move || {
        let rest = unread?;
        let end = rest.windows(MARK.len()).position(|window| window == MARK);
        unread = end.map(|end| &rest[end + MARK.len()..]);
        Some(&rest[..end.unwrap_or(rest.len())])
    })
}

pub fn join(pieces: &[impl AsRef<[u8]>]) -> Vec<u8> {
    pieces.iter().map(AsRef::as_ref).collect::<Vec<_>>().join(MARK)
}
