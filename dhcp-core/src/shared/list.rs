//! A list that is kept in pieces, which its copies share.

use std::ops::Index;
use std::sync::{Arc, OnceLock};

/// Replacing an item copies one pointer for each piece, and one for each item of its own piece.
const PIECE: usize = 128;

#[derive(Debug)]
pub(crate) struct SharedList<T> {
    pieces: Vec<Arc<[Arc<T>]>>,
    /// Copies of the items side by side, made only if somebody asks for a slice.
    flat: OnceLock<Vec<T>>,
}

impl<T> SharedList<T> {
    pub fn new(items: Vec<Arc<T>>) -> Self {
        let mut pieces = Vec::new();
        let mut items = items.into_iter();
        while items.len() > 0 {
            pieces.push(items.by_ref().take(PIECE).collect());
        }
        Self { pieces, flat: OnceLock::new() }
    }

    pub fn len(&self) -> usize {
        match self.pieces.last() {
            Some(last) => (self.pieces.len() - 1) * PIECE + last.len(),
            None => 0,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<T>> + Clone {
        self.pieces.iter().flat_map(|piece| piece.iter())
    }
}

impl<T: Clone> SharedList<T> {
    /// The item at `index`, which is copied first if another list has it too.
    pub fn make_mut(&mut self, index: usize) -> &mut T {
        self.flat.take();
        let piece = Arc::make_mut(&mut self.pieces[index / PIECE]);
        Arc::make_mut(&mut piece[index % PIECE])
    }

    pub fn push(&mut self, item: T) {
        self.flat.take();
        let mut last = Vec::new();
        if !self.len().is_multiple_of(PIECE)
            && let Some(piece) = self.pieces.pop()
        {
            last.extend_from_slice(&piece);
        }
        last.push(Arc::new(item));
        self.pieces.push(last.into());
    }

    /// Every item. The first call copies them all.
    pub fn as_slice(&self) -> &[T] {
        self.flat.get_or_init(|| self.iter().map(|item| T::clone(item)).collect())
    }
}

impl<T> Default for SharedList<T> {
    fn default() -> Self {
        Self::new(Vec::new())
    }
}

impl<T> Clone for SharedList<T> {
    fn clone(&self) -> Self {
        Self { pieces: self.pieces.clone(), flat: OnceLock::new() }
    }
}

impl<T> Index<usize> for SharedList<T> {
    type Output = T;

    fn index(&self, index: usize) -> &T {
        &self.pieces[index / PIECE][index % PIECE]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_keeps_its_items_while_the_list_changes() {
        let mut list = SharedList::new((0..PIECE - 2).map(Arc::new).collect());
        let mut model: Vec<usize> = (0..PIECE - 2).collect();
        for number in 0..2 * PIECE {
            let (copy, model_of_copy) = (list.clone(), model.clone());
            list.push(number);
            model.push(number);
            assert_eq!(list.as_slice(), model);

            *list.make_mut(number) += 1000;
            model[number] += 1000;
            assert_eq!(list.as_slice(), model);
            assert_eq!((list.len(), list[number]), (model.len(), model[number]));
            assert_eq!(copy.as_slice(), model_of_copy);
        }
    }
}
