//! Each word's frequency, repositories and languages, laid out for fast bounds and unions.
//!
//! Rare words that agree in all three share a profile. With few repositories that leaves few profiles, and they
//! stay in the processor's cache.

use std::hint::select_unpredictable;

use crate::bitset::{self, BitSet, BitSets, Block};
use crate::count::{Counts, Labels, PROSE, Postings, Shard};
use crate::memory::{huge_vec, prefetch};
use crate::widespread::{Occurrences, Widespread};
use crate::{Error, Result, Work};

/// Languages with a lower number fit a mask. The others are listed, as repositories are.
const MASKED_LANGUAGES: u32 = u64::BITS;
/// How many profiles ahead to start loading.
const AHEAD: usize = 8;
/// Repositories in more blocks than this are read from the counts, where they take less than half the memory.
const MOST_COPIED: usize = 8;
/// How many profiles of small sets are remembered, for later words to share.
const RECENT: usize = 1 << 17;
/// Marks an index that is no block's.
const ELSEWHERE: u32 = 1 << 31;

#[derive(Debug, Clone, Copy)]
#[repr(align(32))]
struct Profile {
    tally: Tally,
    /// The only block of its repositories, for most. Otherwise it is marked, and the rest of it is the position of a
    /// list: a header with two lengths, the blocks of repositories, and those of languages. In place of the first
    /// length, a header may have the marked number of packed sources.
    place: Block,
}

/// Sums over occurrences: the exact weight, and upper bounds of R and L that cost no union.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tally {
    /// What the score rests on. That is F, unless `widespread` damps it.
    pub weight: u64,
    language_mask: u64,
    repos: u32,
    listed_languages: u32,
}

impl Tally {
    #[inline(always)]
    pub fn add(&mut self, other: Tally) {
        self.weight += other.weight;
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
    Spread { repos: counts.labels.repos().count(), languages: languages.count() + more }
}

/// The profiles of some words, by number.
pub(crate) struct Sources<'a> {
    labels: &'a Labels,
    /// By cohort, the index of its block of repositories. Alone, they stay in the processor's cache.
    blocks: Vec<u32>,
    profiles: Vec<Profile>,
    /// By profile, under `widespread`. Otherwise the weight tells.
    occurrences: Vec<Occurrences>,
    widespread: Option<Widespread>,
    lists: Vec<Block>,
    packed: Vec<Postings<'a>>,
    total: Spread,
}

impl<'a> Sources<'a> {
    /// Also returns the profile of each word of `shards`.
    pub fn new(
        shards: &'a [Shard],
        labels: &'a Labels,
        total: Spread,
        widespread: Option<Widespread>,
        work: &Work,
    ) -> Result<(Self, Vec<u32>)> {
        let words: usize = shards.iter().map(Shard::len).sum();
        i32::try_from(words).map_err(|_| Error::TooLarge("it has too many distinct words"))?;
        let prose = labels.languages().iter().position(|name| name == PROSE).map(|number| number as u32);
        let blocks = labels.cohorts().iter().map(|cohort| cohort.repos.index).collect();
        // Pages that stay unused cost nothing.
        let (profiles, lists) = (huge_vec(words)?, huge_vec(2 * words)?);
        let occurrences = huge_vec(widespread.map_or(0, |_| words))?;
        let mut sources =
            Self { labels, blocks, profiles, occurrences, widespread, lists, packed: vec![], total };
        let (mut numbers, mut sets) = (Vec::with_capacity(words), Sets::default());
        sets.fit(total);
        // Two words that could share a profile and do not only cost memory, so the newer one takes the slot.
        let mut recent = vec![((0, 0), 0); words.next_power_of_two().min(RECENT)];
        for shard in shards {
            work.check()?;
            for word in shard.words() {
                let mut add = || sources.add(word.sources, word.frequency, prose, &mut sets);
                let Some(kind) = word.sources.as_number().map(|set| (set, word.frequency)) else {
                    numbers.push(add());
                    continue;
                };
                let hash = (kind.0 ^ kind.1.rotate_right(16)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 47;
                let slot = hash as usize & (recent.len() - 1);
                if recent[slot].0 != kind {
                    recent[slot] = (kind, add());
                }
                numbers.push(recent[slot].1);
            }
        }
        Ok((sources, numbers))
    }

    /// Makes a profile, and returns its number.
    fn add(&mut self, sources: Postings<'a>, frequency: u64, prose: Option<u32>, sets: &mut Sets) -> u32 {
        let (mut language_mask, mut in_prose) = (0, false);
        let mut note_language = |language: u32| {
            if language < MASKED_LANGUAGES {
                language_mask |= 1 << language;
            } else {
                sets.languages.insert([Block::of(language)]);
            }
        };
        sets.repos.insert(sources.blocks().map(|block| {
            let cohort = self.labels.cohorts()[block.index as usize];
            note_language(cohort.language);
            in_prose |= Some(cohort.language) == prose;
            Block { index: cohort.repos.index, ..block }
        }));
        if in_prose {
            (self.labels.languages().count()..self.total.languages).for_each(note_language);
        }
        let (start, lists) = (self.lists.len(), &mut self.lists);
        lists.push(Block::default());
        lists.extend(sets.repos.drain());
        let (mut blocks, repos) = (lists.len() - start - 1, bitset::len(lists[start + 1..].iter().copied()));
        lists[start].index = blocks as u32;
        if blocks > MOST_COPIED {
            lists.truncate(start + 1);
            (lists[start].index, blocks) = (ELSEWHERE + self.packed.len() as u32, 0);
            self.packed.push(sources);
        }
        lists.extend(sets.languages.drain());
        let languages = &lists[start + 1 + blocks..];
        let listed_languages = bitset::len(languages.iter().copied());
        lists[start].bits = languages.len() as u32;
        let place = if (blocks, listed_languages) == (1, 0) {
            lists.drain(start..).next_back().expect("it has one block")
        } else {
            Block { index: ELSEWHERE + (start as u64 >> 32) as u32, bits: start as u32 }
        };
        let weight = self.widespread.map_or(frequency, |rule| rule.weight(frequency));
        self.occurrences.extend(self.widespread.map(|rule| rule.occurrences(frequency, repos)));
        self.profiles
            .push(Profile { tally: Tally { weight, language_mask, repos, listed_languages }, place });
        self.profiles.len() as u32 - 1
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

    /// How often the corpus holds a word of that profile.
    #[inline]
    pub fn occurrences(&self, profile: u32) -> Occurrences {
        let capped = self.occurrences.get(profile as usize).copied();
        capped.unwrap_or_else(|| Occurrences::uncapped(self.of(profile).weight))
    }

    /// The sum of those for some `profiles`.
    pub fn total_occurrences(&self, profiles: &[u32]) -> Occurrences {
        let mut total = Occurrences::default();
        for (index, &profile) in profiles.iter().enumerate() {
            profiles.get(index + 2 * AHEAD).inspect(|&&ahead| prefetch(&self.occurrences, ahead as usize));
            total += self.occurrences(profile);
        }
        total
    }

    /// Adds the repositories and languages of `profiles` to `sets`.
    pub fn unite(&self, profiles: &[u32], sets: &mut Sets) {
        sets.fit(self.total);
        // Lists are put off to a second loop, which then has no branch to mispredict and can load ahead.
        let (mut language_mask, mut listed, mut previous) = (0, 0, Block::default());
        sets.places.resize(sets.places.len().max(profiles.len()), Block::default());
        sets.repos.insert(profiles.iter().enumerate().map(|(index, &profile)| {
            self.prefetch(profiles.get(index + 2 * AHEAD).copied().unwrap_or(profile));
            let Profile { tally, place } = self.profiles[profile as usize];
            let is_listed = place.index >= ELSEWHERE;
            language_mask |= tally.language_mask;
            sets.places[listed] = place;
            listed += usize::from(is_listed & (std::mem::replace(&mut previous, place) != place));
            select_unpredictable(is_listed, Block::default(), place)
        }));
        sets.language_mask |= language_mask;
        let places = &sets.places[..listed];
        let load = |place: &Block| prefetch(&self.lists, position(*place));
        places.iter().take(AHEAD).for_each(load);
        for (index, &place) in places.iter().enumerate() {
            places.get(index + AHEAD).map(load);
            let (repos, packed, languages) = self.listed(place);
            sets.repos.insert(repos.iter().copied());
            sets.languages.insert(languages.iter().copied());
            sets.packed.extend(packed.inspect(|&number| prefetch(&self.packed, number)));
        }
        sets.packed.iter().take(AHEAD).for_each(|&number| self.packed[number].prefetch());
        for (index, &number) in sets.packed.iter().enumerate() {
            sets.packed.get(index + AHEAD).inspect(|&&ahead| self.packed[ahead].prefetch());
            let repos = |block: Block| Block { index: self.blocks[block.index as usize], ..block };
            sets.repos.insert(self.packed[number].blocks().map(repos));
        }
        sets.packed.clear();
    }

    /// Whether one repository holds the words of a profile, and which.
    #[inline]
    pub fn holders(&self, profile: u32) -> Holders {
        match self.profiles[profile as usize] {
            Profile { tally, .. } if tally.repos > 1 => Holders::Many,
            Profile { place, .. } if place.index < ELSEWHERE => Holders::One(place.first_item()),
            Profile { place, .. } => Holders::One(self.listed(place).0[0].first_item()),
        }
    }

    /// The blocks of repositories or the number of their packed sources, and the blocks of languages.
    #[inline(always)]
    fn listed(&self, place: Block) -> (&[Block], Option<usize>, &[Block]) {
        let (&Block { index, bits: languages }, rest) =
            self.lists[position(place)..].split_first().expect("a header");
        let packed = index.checked_sub(ELSEWHERE).map(|number| number as usize);
        let (repos, rest) = rest.split_at(if packed.is_some() { 0 } else { index as usize });
        (repos, packed, &rest[..languages as usize])
    }
}

#[inline(always)]
fn position(place: Block) -> usize {
    (u64::from(place.index - ELSEWHERE) << 32 | u64::from(place.bits)) as usize
}

/// Sets of repositories and languages, one after the other.
#[derive(Default)]
pub(crate) struct Unions {
    repos: BitSets,
    languages: BitSets,
    language_masks: Vec<u64>,
    total: Spread,
}

impl Unions {
    pub fn clear(&mut self) {
        self.repos.clear();
        self.languages.clear();
        self.language_masks.clear();
    }
}

/// A union under construction.
#[derive(Default)]
pub(crate) struct Sets {
    repos: BitSet,
    languages: BitSet,
    language_mask: u64,
    total: Spread,
    places: Vec<Block>,
    packed: Vec<usize>,
}

impl Sets {
    /// Moves the union to the end of `unions`.
    pub fn store(&mut self, unions: &mut Unions) {
        self.repos.store(&mut unions.repos);
        self.languages.store(&mut unions.languages);
        unions.language_masks.push(std::mem::take(&mut self.language_mask));
        unions.total = self.total;
    }

    /// Adds the union at `index`.
    pub fn add(&mut self, unions: &Unions, index: usize) {
        self.fit(unions.total);
        self.repos.add(&unions.repos, index);
        self.languages.add(&unions.languages, index);
        self.language_mask |= unions.language_masks[index];
    }

    /// The union's exact R and L, and its repository if it has only one. It is then empty.
    pub fn take_spread(&mut self) -> (Spread, Option<u32>) {
        let languages = std::mem::take(&mut self.language_mask).count_ones() + self.languages.take_len().0;
        let (repos, sole) = self.repos.take_len();
        (Spread { repos, languages }, sole)
    }

    fn fit(&mut self, total: Spread) {
        self.total = total;
        self.repos.fit(total.repos);
        self.languages.fit(total.languages);
    }
}
