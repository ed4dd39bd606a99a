//! Each word's repositories and languages, laid out for fast bounds and unions.

use std::hint::select_unpredictable;

use hashbrown::HashMap;

use crate::bitset::{self, BitSet, Block};
use crate::count::{Counts, Labels, PROSE, Shard};
use crate::memory::{huge_vec, prefetch};
use crate::{Error, Result, Work};

/// Languages with a lower number fit a mask. The others are listed, as repositories are.
const MASKED_LANGUAGES: u32 = u64::BITS;
/// How many words ahead to start loading.
const AHEAD: usize = 8;
/// Words below this frequency may share a profile.
const RARE: u64 = 32;

#[derive(Debug, Clone, Copy)]
#[repr(align(32))]
struct Profile {
    frequency: u64,
    language_mask: u64,
    repos: u32,
    listed_languages: u32,
    /// The only block of the word's repositories, for most words. Otherwise it has the `LISTED` mark, and tells
    /// where in `lists` to find a header with two lengths, the blocks of repositories, and those of languages.
    place: Block,
}

const LISTED: u32 = 1 << 31;

impl Profile {
    #[inline(always)]
    fn list_start(&self) -> Option<usize> {
        (self.place.index >= LISTED)
            .then_some((u64::from(self.place.index & !LISTED) << 32 | u64::from(self.place.bits)) as usize)
    }

    fn listed_at(self, start: usize) -> Self {
        Self { place: Block { index: LISTED | (start as u64 >> 32) as u32, bits: start as u32 }, ..self }
    }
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

/// The profiles of all words. A word is known here by the number of its profile.
pub(crate) struct Sources {
    profiles: Vec<Profile>,
    lists: Vec<Block>,
    /// The spread of the whole corpus.
    pub total: Spread,
    /// For each shard, the profile of each word.
    pub numbers: Vec<Vec<u32>>,
}

impl Sources {
    /// With `share`, rare words that agree in frequency and source get one profile. That is most words, and
    /// their few profiles then stay in the processor's cache.
    ///
    /// Prose counts as `prose_languages` languages: its own, and more that are numbered after all the others.
    pub fn new(counts: &Counts, share: bool, prose_languages: u32, work: &Work) -> Result<Self> {
        u32::try_from(counts.len()).map_err(|_| Error::TooLarge("it has over 4 billion distinct words"))?;
        let languages = counts.labels.languages();
        let prose = languages.iter().position(|name| name == PROSE).map(|number| number as u32);
        let named = languages.len() as u32;
        let total = Spread {
            repos: counts.labels.repos().len() as u32,
            languages: named + prose.map_or(0, |_| prose_languages.saturating_sub(1)),
        };
        let parts =
            work.map(&counts.shards, |shard| Ok(profile_shard(shard, &counts.labels, prose, total)))?;
        let mut profiles = huge_vec(counts.len())?;
        let mut lists = huge_vec(parts.iter().map(|(_, lists)| lists.len()).sum())?;
        let (mut numbers, mut shared) = (Vec::new(), HashMap::new());
        for (part, part_lists) in parts {
            work.check()?;
            let mut add = |profile| {
                profiles.push(profile);
                profiles.len() as u32 - 1
            };
            let number = |profile: Profile| match profile.list_start() {
                Some(start) => add(profile.listed_at(start + lists.len())),
                None if !share || profile.frequency >= RARE || profile.repos > 1 => add(profile),
                None => *shared
                    .entry((profile.place, profile.frequency, profile.language_mask))
                    .or_insert_with(|| add(profile)),
            };
            numbers.push(part.into_iter().map(number).collect());
            lists.extend(part_lists);
        }
        Ok(Self { profiles, lists, total, numbers })
    }

    #[inline(always)]
    pub fn prefetch(&self, word: u32) {
        prefetch(&self.profiles, word as usize);
    }

    /// The tally of one occurrence in `word`.
    #[inline(always)]
    pub fn of(&self, word: u32) -> Tally {
        let Profile { frequency, language_mask, repos, listed_languages, .. } = self.profiles[word as usize];
        Tally { frequency, language_mask, repos, listed_languages }
    }

    /// The tally of one occurrence for each item of `words`.
    pub fn tally(&self, words: &[u32]) -> Tally {
        let mut tally = Tally::default();
        words.iter().for_each(|&word| tally.add(self.of(word)));
        tally
    }

    /// The exact R and L of `words` together.
    pub fn union(&self, words: &[u32], sets: &mut Sets) -> Spread {
        // Lists are put off to a second loop, which then has no branch to mispredict and can load ahead.
        let (mut language_mask, mut listed, mut previous) = (0, 0, u32::MAX);
        sets.starts.resize(sets.starts.len().max(words.len() + AHEAD), 0);
        for &word in words {
            let profile = &self.profiles[word as usize];
            let is_listed = profile.list_start().is_some();
            language_mask |= profile.language_mask;
            sets.starts[listed] = profile.list_start().unwrap_or(0);
            prefetch(&self.lists, sets.starts[listed]);
            listed += usize::from(is_listed & (std::mem::replace(&mut previous, word) != word));
            sets.repos.insert(&[select_unpredictable(is_listed, Block::default(), profile.place)]);
        }
        for index in 0..listed {
            let ahead = sets.starts[index + AHEAD];
            prefetch(&self.lists, ahead);
            prefetch(&self.lists, ahead + 8);
            let (repos, languages) = self.listed(sets.starts[index]);
            sets.repos.insert(repos);
            sets.languages.insert(languages);
        }
        let languages = language_mask.count_ones() + bitset::len(sets.languages.drain());
        Spread { repos: bitset::len(sets.repos.drain()), languages }
    }

    /// Whether one repository holds `word`, and which.
    #[inline]
    pub fn holders(&self, word: u32) -> Holders {
        let profile = &self.profiles[word as usize];
        if profile.repos > 1 {
            return Holders::Many;
        }
        Holders::One(profile.list_start().map_or(profile.place, |start| self.listed(start).0[0]).first_item())
    }

    #[inline(always)]
    fn listed(&self, start: usize) -> (&[Block], &[Block]) {
        let Block { index: repos, bits: languages } = self.lists[start];
        self.lists[start + 1..][..(repos + languages) as usize].split_at(repos as usize)
    }
}

fn profile_shard(
    shard: &Shard,
    labels: &Labels,
    prose: Option<u32>,
    total: Spread,
) -> (Vec<Profile>, Vec<Block>) {
    let (mut profiles, mut lists, mut sets) = (Vec::with_capacity(shard.len()), Vec::new(), Sets::new(total));
    for word in shard.words() {
        let (mut language_mask, mut in_prose) = (0, false);
        let mut note_language = |language: u32| {
            if language < MASKED_LANGUAGES {
                language_mask |= 1 << language;
            } else {
                sets.languages.insert(&[Block::of(language)]);
            }
        };
        for source in word.sources.iter().map(|&source| labels.sources()[source as usize]) {
            sets.repos.insert(&[Block::of(source.repo)]);
            note_language(source.language);
            in_prose |= Some(source.language) == prose;
        }
        if in_prose {
            (labels.languages().len() as u32..total.languages).for_each(note_language);
        }
        let start = lists.len();
        lists.push(Block::default());
        lists.extend(sets.repos.drain());
        let middle = lists.len();
        lists.extend(sets.languages.drain());
        let (repos, languages) = (&lists[start + 1..middle], &lists[middle..]);
        let profile = Profile {
            frequency: word.frequency,
            language_mask,
            repos: bitset::len(repos.iter().copied()),
            listed_languages: bitset::len(languages.iter().copied()),
            place: repos[0],
        };
        if repos.len() + languages.len() == 1 {
            lists.truncate(start);
            profiles.push(profile);
        } else {
            lists[start] = Block { index: repos.len() as u32, bits: languages.len() as u32 };
            profiles.push(profile.listed_at(start));
        }
    }
    (profiles, lists)
}

/// Room for [`Sources::union`] to work in.
pub(crate) struct Sets {
    repos: BitSet,
    languages: BitSet,
    starts: Vec<usize>,
}

impl Sets {
    pub fn new(total: Spread) -> Self {
        Self { repos: BitSet::new(total.repos), languages: BitSet::new(total.languages), starts: Vec::new() }
    }
}
