//! Numbers the entries of a list that the user orders, so that as few rows as possible change.

/// The gap between neighbours, which leaves room for twenty insertions at one place.
const STEP: i64 = 1 << 20;

/// Rising positions for a list whose entries had `old` ones, or are new. `highest` is that of the entry that was last,
/// even if it is now gone.
///
/// A list that is only partly there may grow only at its end.
pub fn positions(old: &[Option<i64>], highest: Option<i64>) -> Vec<i64> {
    let mut positions: Vec<i64> = Vec::with_capacity(old.len());
    for kept in longest_rising_run(old) {
        let Some(next) = old[kept] else { continue };
        let count = (kept - positions.len()) as i64;
        let previous = positions.last().copied().unwrap_or(next - (count + 1) * STEP);
        let gap = (next - previous) / (count + 1);
        if gap == 0 {
            return positions_after(None).take(old.len()).collect();
        }
        positions.extend((1..=count).map(|index| previous + index * gap));
        positions.push(next);
    }
    let last = positions.last().copied().max(highest);
    positions.extend(positions_after(last).take(old.len() - positions.len()));
    positions
}

/// The positions for entries that are added at the end of a list.
pub fn positions_after(last: Option<i64>) -> impl Iterator<Item = i64> {
    (1..).map(move |count| last.unwrap_or(0) + count * STEP)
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
