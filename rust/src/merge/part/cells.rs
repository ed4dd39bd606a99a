//! The current segmentation of some distinct words, in one array with a cell for each token that they start as.
//!
//! A token keeps the position of its first cell, so a position names a site of a pair. Its first and last cells
//! hold its id, and its number of cells is the same everywhere, which leads to both neighbours in one step.

use std::ops::Range;

use super::rows::{ROW, Rows};
use crate::count::Shard;
use crate::encode::Encoder;
use crate::memory::{huge_vec, prefetch};
use crate::merge::queue::Pair;
use crate::{Error, Result, Work};

/// In place of a token: nothing merges with it or across it. One stands on each side of a word.
pub const GAP: u32 = u32::MAX;

/// A token's place in tables that have one for [`GAP`] too, at 0. Cells hold this number.
#[inline(always)]
pub fn slot(token: u32) -> usize {
    token.wrapping_add(1) as usize
}

fn fits_narrow(token: u32) -> bool {
    slot(token) <= usize::from(u16::MAX)
}

pub struct Cells {
    /// One of the two is empty: the wide one, while every token that stands fits 16 bits.
    narrow: Vec<u16>,
    wide: Vec<u32>,
    rows: Rows,
    /// By slot, how many cells a token covers.
    spans: Vec<u32>,
}

impl Cells {
    /// The words of `shards`, which have those `profiles`, as `encoder` encodes them. It knows so many `tokens`.
    pub fn new(
        shards: &[Shard],
        profiles: &[u32],
        encoder: &Encoder,
        tokens: usize,
        work: &Work,
    ) -> Result<Self> {
        let (words, by_byte) = (|| shards.iter().flat_map(Shard::words).zip(profiles), encoder.byte_tokens());
        // A gap comes before each word, and after a profile's last.
        let mut sizes = vec![1; profiles.iter().max().map_or(0, |&last| last as usize + 1)];
        // Bytes go straight into their cells. Other tokens wait here, after their number.
        let (mut encoded, mut scratch) = (Vec::new(), Default::default());
        for (word, &profile) in words() {
            let mut size = word.text.len();
            work.check()?;
            if by_byte.is_none() {
                let pieces = encoder.encode(word.text, &mut scratch, work, |_| ())?;
                size = pieces.len();
                encoded.push(size as u32);
                encoded.extend(pieces.iter().map(|piece| if piece.stand_in { GAP } else { piece.token }));
            }
            sizes[profile as usize] += size + 1;
        }
        drop(scratch);
        let (mut cells, mut cursors) = Self::of_gaps(&sizes, tokens <= usize::from(u16::MAX), tokens)?;
        drop(sizes);
        let mut encoded = encoded.into_iter();
        for (word, &profile) in words() {
            work.check()?;
            let cursor = &mut cursors[profile as usize];
            match &by_byte {
                Some(tokens) => cells.append(cursor, word.text.iter().map(|&byte| tokens[usize::from(byte)])),
                None => {
                    let size = encoded.next().expect("every word was encoded");
                    cells.append(cursor, encoded.by_ref().take(size as usize));
                }
            }
        }
        Ok(cells)
    }

    /// Takes the number of cells of each profile, and also returns where each starts.
    fn of_gaps(sizes: &[usize], is_narrow: bool, tokens: usize) -> Result<(Self, Vec<u32>)> {
        let (mut starts, mut total) = (Vec::with_capacity(sizes.len()), 0);
        for size in sizes {
            starts.push(total as u32);
            total += size.next_multiple_of(ROW);
        }
        u32::try_from(total)
            .map_err(|_| Error::TooLarge("its distinct words are more than the core can index"))?;
        let (narrow, wide) = if is_narrow { (gaps(total)?, vec![]) } else { (vec![], gaps(total)?) };
        Ok((Self { narrow, wide, rows: Rows::new(sizes, total)?, spans: vec![1; tokens + 1] }, starts))
    }

    pub fn copy(&self) -> Result<Self> {
        let (mut narrow, mut wide) = (huge_vec(self.narrow.len())?, huge_vec(self.wide.len())?);
        narrow.extend(&self.narrow);
        wide.extend(&self.wide);
        Ok(Self { narrow, wide, rows: self.rows.clone(), spans: self.spans.clone() })
    }

    pub fn len(&self) -> u32 {
        self.rows.cells() as u32
    }

    /// Whether every token has one cell.
    pub fn is_packed(&self) -> bool {
        self.spans.iter().all(|&span| span == 1)
    }

    /// Calls `visit` with each run of tokens between gaps, and its profile.
    pub fn for_each_run(&self, work: &Work, mut visit: impl FnMut(&mut Vec<u32>, u32)) -> Result<()> {
        self.walk(0..self.len(), |run, cells| {
            visit(run, self.profile(cells.start));
            work.check()
        })
    }

    /// Calls `visit` with every position but the last, which is a gap's.
    #[inline(always)]
    pub fn for_each_site(&self, work: &Work, mut visit: impl FnMut(u32)) -> Result<()> {
        const BETWEEN_CHECKS: u32 = 1 << 20;
        let end = self.len().saturating_sub(1);
        for start in (0..end).step_by(BETWEEN_CHECKS as usize) {
            work.check()?;
            (start..end.min(start.saturating_add(BETWEEN_CHECKS))).for_each(&mut visit);
        }
        Ok(())
    }

    #[inline]
    fn walk(
        &self,
        cells: Range<u32>,
        mut visit: impl FnMut(&mut Vec<u32>, Range<u32>) -> Result<()>,
    ) -> Result<()> {
        let (mut run, mut position) = (Vec::new(), cells.start);
        while let Some(start) = (position..cells.end).find(|&position| self.at(position) != GAP) {
            position = start;
            while let Some(token) = Some(self.at(position)).filter(|&token| token != GAP) {
                run.push(token);
                position += self.span(token);
            }
            visit(&mut run, start..position)?;
            run.clear();
        }
        Ok(())
    }

    /// Gives every token one cell again, after `edit` has seen its run. Most of the array is then gone, and the
    /// rest is more often in the processor's cache.
    pub fn pack(&mut self, work: &Work, edit: impl Fn(&mut Vec<u32>)) -> Result<()> {
        let profiles = self.len().checked_sub(1).map_or(0, |last| self.profile(last) as usize + 1);
        let (mut sizes, mut tokens) = (vec![1; profiles], Vec::new());
        self.for_each_run(work, |run, profile| {
            edit(run);
            sizes[profile as usize] += run.len() + 1;
            tokens.push(GAP);
            run.iter().for_each(|&token| tokens.push(token));
        })?;
        let is_narrow = tokens.iter().copied().all(fits_narrow);
        (self.narrow, self.wide) = Default::default();
        let (cells, starts) = Self::of_gaps(&sizes, is_narrow, self.spans.len() - 1)?;
        *self = cells;
        let mut tokens = tokens.into_iter();
        for (start, size) in starts.into_iter().zip(sizes) {
            work.check()?;
            tokens
                .by_ref()
                .take(size - 1)
                .zip(start..)
                .for_each(|(token, position)| self.put(position, token));
        }
        Ok(())
    }

    /// Takes out the words of a profile that are `wanted`.
    pub fn take_out(&mut self, profile: u32, wanted: impl Fn(&[u32]) -> bool) {
        let (own, mut found) = (self.rows.start(profile)..self.rows.start(profile + 1), Vec::new());
        let note = |run: &mut Vec<u32>, cells| {
            found.extend(wanted(run).then_some(cells));
            Ok(())
        };
        self.walk(own, note).expect("noting cannot fail");
        found.into_iter().flatten().for_each(|position| self.put(position, GAP));
    }

    #[inline(always)]
    pub fn at(&self, position: u32) -> u32 {
        let slot = match self.narrow.get(position as usize) {
            Some(&cell) => u32::from(cell),
            None => self.wide[position as usize],
        };
        slot.wrapping_sub(1)
    }

    #[inline(always)]
    pub fn profile(&self, position: u32) -> u32 {
        self.rows.profile(position)
    }

    #[inline(always)]
    pub fn span(&self, token: u32) -> u32 {
        self.spans[slot(token)]
    }

    /// Starts loading a cell and its profile's number.
    #[inline(always)]
    pub fn prefetch(&self, position: u32) {
        if self.wide.is_empty() {
            prefetch(&self.narrow, position as usize);
        } else {
            prefetch(&self.wide, position as usize);
        }
        self.rows.prefetch(position);
    }

    /// Gets ready for `token`, which stands nowhere yet. Returns what makes it of `pair` at a site.
    #[inline(always)]
    pub fn joiner(&mut self, pair: Pair, token: u32) -> impl Fn(&mut Self, u32) + use<> {
        let (middle, span) = (self.span(pair.0), self.span(pair.0) + self.span(pair.1));
        self.spans.resize(self.spans.len().max(slot(token) + 1), 1);
        self.spans[slot(token)] = span;
        if !fits_narrow(token) && self.wide.is_empty() {
            self.wide = huge_vec(self.narrow.len()).unwrap_or_default();
            self.wide.extend(std::mem::take(&mut self.narrow).into_iter().map(u32::from));
        }
        move |cells, site| {
            // The right half's first cell must no longer pass for a site.
            cells.put(site + middle, GAP);
            cells.put(site, token);
            cells.put(site + span - 1, token);
        }
    }

    /// In a run such as `aaa`, the merge at one site takes the first half of the next.
    pub fn drop_overlaps(&self, sites: &mut Vec<u32>, (left, right): Pair) {
        if left == right {
            let span = self.span(left);
            sites.dedup_by(|site, kept| *site == *kept + span);
        }
    }

    /// Leaves a gap at `cursor`, and writes a word after it.
    #[inline(always)]
    fn append(&mut self, cursor: &mut u32, tokens: impl Iterator<Item = u32>) {
        let mut position = *cursor + 1;
        for token in tokens {
            self.put(position, token);
            position += 1;
        }
        *cursor = position;
    }

    #[inline(always)]
    fn put(&mut self, position: u32, token: u32) {
        match self.narrow.get_mut(position as usize) {
            Some(cell) => *cell = slot(token) as u16,
            None => self.wide[position as usize] = slot(token) as u32,
        }
    }
}

/// Makes `token` of each `pair` in `run`, from left to right.
pub fn replace(run: &mut Vec<u32>, pair: Pair, token: u32) {
    let (mut read, mut kept) = (0, 0);
    while read < run.len() {
        let found = run[read..].starts_with(&[pair.0, pair.1]);
        run[kept] = if found { token } else { run[read] };
        (read, kept) = (read + 1 + usize::from(found), kept + 1);
    }
    run.truncate(kept);
}

fn gaps<T: Clone + Default>(count: usize) -> Result<Vec<T>> {
    let mut cells = huge_vec(count)?;
    cells.resize(count, T::default());
    Ok(cells)
}
