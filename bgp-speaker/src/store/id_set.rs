//! A set of ids at one bit each. Every queue of work is one, so none can outgrow the table.

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use super::Id;

const WORD_BITS: usize = u64::BITS as usize;

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) struct IdSet<T> {
    words: Vec<u64>,
    len: usize,
    /// The word at which [`take`](Self::take) goes on.
    cursor: usize,
    #[serde(skip)]
    kind: PhantomData<fn() -> T>,
}

impl<T> IdSet<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn contains(&self, id: Id<T>) -> bool {
        let (word, bit) = Self::place(id);
        self.words.get(word).is_some_and(|word| word & bit != 0)
    }

    #[inline]
    pub fn insert(&mut self, id: Id<T>) {
        let (word, bit) = Self::place(id);
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
        }
        if self.is_empty() {
            self.cursor = word;
        }
        self.len += usize::from(self.words[word] & bit == 0);
        self.words[word] |= bit;
    }

    /// Returns whether `id` was there.
    #[inline]
    pub fn remove(&mut self, id: Id<T>) -> bool {
        let present = self.contains(id);
        if present {
            let (word, bit) = Self::place(id);
            self.words[word] &= !bit;
            self.len -= 1;
        }
        present
    }

    #[inline]
    pub fn set(&mut self, id: Id<T>, present: bool) {
        if present {
            self.insert(id);
        } else {
            self.remove(id);
        }
    }

    pub fn insert_all(&mut self, other: &Self) {
        if self.is_empty() {
            self.cursor = 0;
        }
        self.words.resize(self.words.len().max(other.words.len()), 0);
        for (word, other) in self.words.iter_mut().zip(&other.words) {
            self.len += (other & !*word).count_ones() as usize;
            *word |= other;
        }
    }

    /// Removes and returns about `count` ids. Each call goes on where the last one stopped and
    /// wraps around, so ids that keep coming back starve no others.
    pub fn take(&mut self, count: usize) -> Vec<Id<T>> {
        let mut taken = Vec::with_capacity(self.len.min(count + WORD_BITS));
        while taken.len() < count && taken.len() < self.len {
            if self.cursor >= self.words.len() {
                self.cursor = 0;
            }
            taken.extend(Self::ids(self.cursor, std::mem::take(&mut self.words[self.cursor])));
            self.cursor += 1;
        }
        self.len -= taken.len();
        taken
    }

    pub fn iter(&self) -> impl Iterator<Item = Id<T>> {
        self.words.iter().enumerate().flat_map(|(at, &word)| Self::ids(at, word))
    }

    /// The ids whose index is `start` or more.
    pub fn iter_from(&self, start: usize) -> impl Iterator<Item = Id<T>> {
        let words = self.words.iter().enumerate().skip(start / WORD_BITS);
        words.flat_map(|(at, &word)| Self::ids(at, word)).skip_while(move |id| id.index() < start)
    }

    fn place(id: Id<T>) -> (usize, u64) {
        (id.index() / WORD_BITS, 1 << (id.index() % WORD_BITS))
    }

    fn ids(at: usize, mut word: u64) -> impl Iterator<Item = Id<T>> {
        std::iter::from_fn(move || {
            let bit = (word != 0).then(|| word.trailing_zeros() as usize)?;
            word &= word - 1;
            Some(Id::from_index(at * WORD_BITS + bit))
        })
    }
}

impl<T> Default for IdSet<T> {
    fn default() -> Self {
        Self { words: Vec::new(), len: 0, cursor: 0, kind: PhantomData }
    }
}

impl<T> Clone for IdSet<T> {
    fn clone(&self) -> Self {
        Self { words: self.words.clone(), ..*self }
    }
}
