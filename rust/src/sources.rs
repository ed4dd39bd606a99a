//! Each word's frequency, repositories and languages, laid out for fast bounds and unions.
//!
//! Words that agree in all three share a profile. Most words are rare and have one source, so there are few
//! profiles, and they stay in the processor's cache.

use std::hint::select_unpredictable;

use hashbrown::HashMap;

use crate::bitset::{self, BitSet, Block};
use crate::count::{Counts, Labels, PROSE, Postings, Shard};
use crate::memory::prefetch;
use crate::{Error, Result, Work};

/// Languages with a lower number fit a mask. The others are listed, as repositories are.
const MASKED_LANGUAGES: u32 = u64::BITS;
/// How many profiles ahead to start loading.
const AHEAD: usize = 8;
/// How many sets of sources are laid out together.
const PAGE: usize = 512;
const LISTED: u32 = 1 << 31;

#[derive(Debug, Clone, Copy)]
#[repr(align(32))]
struct Profile {
    tally: Tally,
    /// The only block of its repositories, for most. Otherwise the index is `LISTED` and a page, and the bits tell
    /// where on it to find a header with two lengths, the blocks of repositories, and those of languages.
    place: Block,
}

/// Sums over occurrences: the exact F, and upper bounds of R and L that cost no union.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tally {
    pub frequency: u64,
    language_mask: u64,
    repos: u32,
    listed_languages: u32,
}

impl Tally {
    #[inline(always)]
    pub fn add(&mut self, other: Tally) {
        self.frequency += other.frequency;
        self.language_mask |= other.language_mask;
        self.repos = self.repos.saturating_add(other.repos);
        self.listed_languages = self.listed_languages.saturating_add(other.listed_languages);
    }

    /// The bounds, lowered to those of something that holds all these occurrences.
    #[inline]
    pub fn at_most(&self, limit: Spread) -> Spread {
        let languages = self.language_mask.count_ones().saturating_add(self.listed_languages);
        Spread { repos: self.repos.min(limit.repos), languages: languages.min(limit.languages) }
    }
}

/// R and L.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Spread {
    /// Distinct repositories.
    pub repos: u32,
    /// Distinct languages.
    pub languages: u32,
}

/// The repositories that hold something, counted up to two.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Holders {
    None,
    One(u32),
    Many,
}

impl Holders {
    #[inline]
    pub fn add(&mut self, other: Holders) {
        if other != Holders::None && other != *self {
            *self = if *self == Holders::None { other } else { Holders::Many };
        }
    }
}

/// The spread of the whole corpus. Prose counts as `prose_languages` languages: its own, and more that are
/// numbered after all the others.
pub(crate) fn total_spread(counts: &Counts, prose_languages: u32) -> Spread {
    let languages = counts.labels.languages();
    let more = if languages.iter().any(|name| name == PROSE) { prose_languages.saturating_sub(1) } else { 0 };
    Spread { repos: counts.labels.repos().len() as u32, languages: languages.len() as u32 + more }
}

/// The profiles of some words, by number.
pub(crate) struct Sources {
    profiles: Vec<Profile>,
    pages: Vec<Vec<Block>>,
    total: Spread,
}

impl Sources {
    /// Also returns the profile of each word of `shards`.
    pub fn new(shards: &[Shard], labels: &Labels, total: Spread, work: &Work) -> Result<(Self, Vec<u32>)> {
        let prose = labels.languages().iter().position(|name| name == PROSE).map(|number| number as u32);
        let (mut sets, mut kinds) = (Numbering::default(), Numbering::default());
        let mut numbers = Vec::with_capacity(shards.iter().map(Shard::len).sum());
        u32::try_from(numbers.capacity()).map_err(|_| Error::TooLarge("it has too many distinct words"))?;
        for shard in shards {
            work.check()?;
            numbers
                .extend(shard.words().map(|word| kinds.number((sets.number(word.sources), word.frequency))));
        }
        let (sets, kinds) = (sets.into_items(), kinds.into_items());
        let page = |(sets, page)| work.check().map(|()| lay_out(sets, page, labels, prose, total));
        let pages = sets.chunks(PAGE).zip(0..).map(page).collect::<Result<Vec<_>>>()?;
        let profile = |(set, frequency): (u32, u64)| {
            let Profile { tally, place } = pages[set as usize / PAGE].0[set as usize % PAGE];
            Profile { tally: Tally { frequency, ..tally }, place }
        };
        let profiles = kinds.into_iter().map(profile).collect();
        Ok((Self { profiles, pages: pages.into_iter().map(|(_, page)| page).collect(), total }, numbers))
    }

    #[inline(always)]
    pub fn prefetch(&self, profile: u32) {
        prefetch(&self.profiles, profile as usize);
    }

    /// The tally of one occurrence in a word of that profile.
    #[inline(always)]
    pub fn of(&self, profile: u32) -> Tally {
        self.profiles[profile as usize].tally
    }

    /// Adds the union of the repositories of `profiles`, and that of their languages, to `unions`.
    pub fn unite(&self, profiles: &[u32], sets: &mut Sets, unions: &mut Unions) {
        sets.fit(self.total);
        // Lists are put off to a second loop, which then has no branch to mispredict and can load ahead.
        let (mut language_mask, mut listed, mut previous) = (0, 0, Block::default());
        sets.places.resize(sets.places.len().max(profiles.len()), Block::default());
        for &profile in profiles {
            let Profile { tally, place } = self.profiles[profile as usize];
            let is_listed = place.index >= LISTED;
            language_mask |= tally.language_mask;
            sets.places[listed] = place;
            listed += usize::from(is_listed & (std::mem::replace(&mut previous, place) != place));
            sets.repos.insert(&[select_unpredictable(is_listed, Block::default(), place)]);
        }
        let places = &sets.places[..listed];
        let load = |place: &Block| prefetch(self.page(*place), place.bits as usize);
        places.iter().take(AHEAD).for_each(load);
        for (index, &place) in places.iter().enumerate() {
            places.get(index + AHEAD).map(load);
            let (repos, languages) = self.listed(place);
            sets.repos.insert(repos);
            sets.languages.insert(languages);
        }
        unions.blocks.extend(sets.repos.drain());
        let middle = unions.blocks.len();
        unions.blocks.extend(sets.languages.drain());
        unions.ends.push((middle, unions.blocks.len(), language_mask));
        unions.total = self.total;
    }

    /// Whether one repository holds the words of a profile, and which.
    #[inline]
    pub fn holders(&self, profile: u32) -> Holders {
        match self.profiles[profile as usize] {
            Profile { tally, .. } if tally.repos > 1 => Holders::Many,
            Profile { place, .. } if place.index < LISTED => Holders::One(place.first_item()),
            Profile { place, .. } => Holders::One(self.listed(place).0[0].first_item()),
        }
    }

    #[inline(always)]
    fn page(&self, place: Block) -> &[Block] {
        &self.pages[(place.index - LISTED) as usize]
    }

    #[inline(always)]
    fn listed(&self, place: Block) -> (&[Block], &[Block]) {
        let (page, start) = (self.page(place), place.bits as usize);
        let Block { index: repos, bits: languages } = page[start];
        page[start + 1..][..(repos + languages) as usize].split_at(repos as usize)
    }
}

/// Gives distinct items consecutive numbers.
#[derive(Default)]
struct Numbering<T>(HashMap<T, u32>);

impl<T: Copy + Default + Eq + std::hash::Hash> Numbering<T> {
    #[inline]
    fn number(&mut self, item: T) -> u32 {
        let next = self.0.len() as u32;
        *self.0.entry(item).or_insert(next)
    }

    fn into_items(self) -> Vec<T> {
        let mut items = vec![T::default(); self.0.len()];
        self.0.into_iter().for_each(|(item, number)| items[number as usize] = item);
        items
    }
}

/// A profile without a frequency for each set of sources, and the page that they point to.
fn lay_out(
    sources: &[Postings],
    number: u32,
    labels: &Labels,
    prose: Option<u32>,
    total: Spread,
) -> (Vec<Profile>, Vec<Block>) {
    let (mut profiles, mut page, mut sets) = (Vec::with_capacity(sources.len()), Vec::new(), Sets::default());
    sets.fit(total);
    for postings in sources {
        let (mut language_mask, mut in_prose) = (0, false);
        let mut note_language = |language: u32| {
            if language < MASKED_LANGUAGES {
                language_mask |= 1 << language;
            } else {
                sets.languages.insert(&[Block::of(language)]);
            }
        };
        for source in postings.iter().map(|source| labels.sources()[source as usize]) {
            sets.repos.insert(&[Block::of(source.repo)]);
            note_language(source.language);
            in_prose |= Some(source.language) == prose;
        }
        if in_prose {
            (labels.languages().len() as u32..total.languages).for_each(note_language);
        }
        let start = page.len();
        page.push(Block::default());
        page.extend(sets.repos.drain());
        let middle = page.len();
        page.extend(sets.languages.drain());
        let (repos, languages) = (&page[start + 1..middle], &page[middle..]);
        let tally = Tally {
            frequency: 0,
            language_mask,
            repos: bitset::len(repos.iter().copied()),
            listed_languages: bitset::len(languages.iter().copied()),
        };
        if let (&[place], []) = (repos, languages) {
            page.truncate(start);
            profiles.push(Profile { tally, place });
        } else {
            page[start] = Block { index: repos.len() as u32, bits: languages.len() as u32 };
            profiles.push(Profile { tally, place: Block { index: LISTED + number, bits: start as u32 } });
        }
    }
    page.shrink_to_fit();
    (profiles, page)
}

/// Sets of repositories and languages, one after the other.
#[derive(Default)]
pub(crate) struct Unions {
    blocks: Vec<Block>,
    /// For each, where its repositories end, where its listed languages do, and its mask of languages.
    ends: Vec<(usize, usize, u64)>,
    total: Spread,
}

impl Unions {
    pub fn clear(&mut self) {
        self.blocks.clear();
        self.ends.clear();
    }
}

/// Room to unite sets in.
#[derive(Default)]
pub(crate) struct Sets {
    repos: BitSet,
    languages: BitSet,
    places: Vec<Block>,
}

impl Sets {
    /// The exact R and L of the unions at `index` in all `parts` together, and one of their repositories.
    pub fn spread<'a>(
        &mut self,
        parts: impl Iterator<Item = &'a Unions>,
        index: usize,
    ) -> (Spread, Option<u32>) {
        let mut language_mask = 0;
        for Unions { blocks, ends, total } in parts {
            let (start, (middle, end, mask)) =
                (index.checked_sub(1).map_or(0, |before| ends[before].1), ends[index]);
            self.fit(*total);
            self.repos.insert(&blocks[start..middle]);
            self.languages.insert(&blocks[middle..end]);
            language_mask |= mask;
        }
        let languages = language_mask.count_ones() + bitset::len(self.languages.drain());
        let mut repos = self.repos.drain().peekable();
        let first = repos.peek().map(|block| block.first_item());
        (Spread { repos: bitset::len(repos), languages }, first)
    }

    fn fit(&mut self, total: Spread) {
        self.repos.fit(total.repos);
        self.languages.fit(total.languages);
    }
}
