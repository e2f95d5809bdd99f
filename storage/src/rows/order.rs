//! Numbers the entries of a list that the user orders, so that as few rows as possible change.

/// The gap between neighbours, which leaves room for twenty insertions at one place.
const STEP: i64 = 1 << 20;

/// Rising positions for a list whose entries had `old` ones, or are new.
///
/// A list that is only partly there must have its true last entry, and may grow only at its end.
pub fn positions(old: &[Option<i64>]) -> Vec<i64> {
    let mut positions: Vec<i64> = Vec::with_capacity(old.len());
    for kept in longest_rising_run(old) {
        let Some(next) = old[kept] else { continue };
        let count = (kept - positions.len()) as i64;
        let previous = positions.last().copied().unwrap_or(next - (count + 1) * STEP);
        let gap = (next - previous) / (count + 1);
        if gap == 0 {
            return (1..=old.len() as i64).map(|index| index * STEP).collect();
        }
        positions.extend((1..=count).map(|index| previous + index * gap));
        positions.push(next);
    }
    positions
}

/// Gives the entries after those in `positions` theirs. They come after `highest` too, which an entry that has just
/// been deleted may have had.
pub fn extend(positions: &mut Vec<i64>, length: usize, highest: Option<i64>) {
    let mut last = positions.last().copied().max(highest).unwrap_or(0);
    while positions.len() < length {
        last += STEP;
        positions.push(last);
    }
}

/// The places of the most entries that can keep their positions.
fn longest_rising_run(old: &[Option<i64>]) -> Vec<usize> {
    // For each length, the entry that ends the run of that length whose last position is lowest.
    let mut ends: Vec<usize> = Vec::new();
    let mut previous = vec![None; old.len()];
    for (place, position) in old.iter().enumerate().filter(|(_, position)| position.is_some()) {
        let length = ends.partition_point(|&end| old[end] < *position);
        previous[place] = length.checked_sub(1).map(|shorter| ends[shorter]);
        if length == ends.len() {
            ends.push(place);
        } else {
            ends[length] = place;
        }
    }
    let mut run: Vec<usize> = std::iter::successors(ends.last().copied(), |&place| previous[place]).collect();
    run.reverse();
    run
}
