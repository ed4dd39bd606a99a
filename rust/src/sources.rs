//! Each word's repositories and languages, laid out for fast bounds and unions.

use hashbrown::HashMap;

use crate::count::{Counts, Labels, Shard};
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
    /// Where the word's repositories, and then its listed languages, start in `lists`. Most words have one
    /// repository and no listed language: then this is that repository.
    at: usize,
}

impl Profile {
    fn is_inline(&self) -> bool {
        self.repos == 1 && self.listed_languages == 0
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

/// The profiles of all words. A word is known here by the number of its profile.
pub(crate) struct Sources {
    profiles: Vec<Profile>,
    lists: Vec<u32>,
    /// The spread of the whole corpus.
    pub total: Spread,
    /// For each shard, the profile of each word.
    pub numbers: Vec<Vec<u32>>,
}

impl Sources {
    /// With `share`, rare words that agree in frequency and source get one profile. That is most words, and
    /// their few profiles then stay in the processor's cache.
    pub fn new(counts: &Counts, share: bool, work: &Work) -> Result<Self> {
        u32::try_from(counts.len()).map_err(|_| Error::TooLarge("it has over 4 billion distinct words"))?;
        let total = Spread {
            repos: counts.labels.repos().len() as u32,
            languages: counts.labels.languages().len() as u32,
        };
        let parts = work.map(&counts.shards, |shard| Ok(profile_shard(shard, &counts.labels, total)))?;
        let mut profiles = huge_vec(counts.len());
        let mut lists = huge_vec(parts.iter().map(|(_, lists)| lists.len()).sum());
        let (mut numbers, mut shared) = (Vec::new(), HashMap::new());
        for (part, part_lists) in parts {
            work.check()?;
            let mut add = |profile| {
                profiles.push(profile);
                profiles.len() as u32 - 1
            };
            let number = |profile: Profile| match profile.is_inline() {
                false => add(Profile { at: profile.at + lists.len(), ..profile }),
                true if !share || profile.frequency >= RARE || !profile.language_mask.is_power_of_two() => {
                    add(profile)
                }
                true => {
                    let key = (profile.at as u64) << 32
                        | profile.frequency << 8
                        | u64::from(profile.language_mask.ilog2());
                    *shared.entry(key).or_insert_with(|| add(profile))
                }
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
        let (mut language_mask, mut previous) = (0, None);
        for (index, &word) in words.iter().enumerate() {
            if let Some(&ahead) = words.get(index + AHEAD) {
                prefetch(&self.lists, self.profiles[ahead as usize].at);
            }
            if previous.replace(word) == Some(word) {
                continue;
            }
            let profile = &self.profiles[word as usize];
            language_mask |= profile.language_mask;
            if profile.is_inline() {
                sets.repos.insert(profile.at as u32);
                continue;
            }
            let dense = is_dense(profile.repos, self.total);
            let stored = if dense { blocks(self.total.repos) } else { profile.repos } as usize;
            let (repos, languages) =
                self.lists[profile.at..][..stored + profile.listed_languages as usize].split_at(stored);
            if dense {
                sets.repos.insert_blocks(repos);
            } else {
                sets.repos.insert_all(repos);
            }
            sets.languages.insert_all(languages);
        }
        Spread {
            repos: sets.repos.take_len(),
            languages: language_mask.count_ones() + sets.languages.take_len(),
        }
    }

    /// The repository of a word that has only one.
    pub fn sole_repo(&self, word: u32) -> u32 {
        match self.profiles[word as usize] {
            profile if profile.is_inline() => profile.at as u32,
            profile if is_dense(1, self.total) => {
                let mut blocks = self.lists[profile.at..].iter().zip(0..);
                blocks
                    .find(|(block, _)| **block != 0)
                    .map_or(0, |(block, index)| index * u32::BITS + block.trailing_zeros())
            }
            profile => self.lists[profile.at],
        }
    }
}

fn blocks(items: u32) -> u32 {
    items.div_ceil(u32::BITS)
}

/// A bitmap joins a union so much faster than a list does that it is worth up to four times the room.
fn is_dense(repos: u32, total: Spread) -> bool {
    repos >= blocks(total.repos) / 4
}

fn profile_shard(shard: &Shard, labels: &Labels, total: Spread) -> (Vec<Profile>, Vec<u32>) {
    let (mut profiles, mut lists) = (Vec::with_capacity(shard.len()), Vec::new());
    let (mut sets, mut repos, mut languages) = (Sets::new(total), Vec::new(), Vec::new());
    for word in shard.words() {
        let mut language_mask = 0;
        for source in word.sources.iter().map(|&source| labels.sources()[source as usize]) {
            if sets.repos.insert_new(source.repo) {
                repos.push(source.repo);
            }
            if source.language < MASKED_LANGUAGES {
                language_mask |= 1 << source.language;
            } else if sets.languages.insert_new(source.language) {
                languages.push(source.language);
            }
        }
        let mut profile = Profile {
            frequency: word.frequency,
            language_mask,
            repos: repos.len() as u32,
            listed_languages: languages.len() as u32,
            at: lists.len(),
        };
        if profile.is_inline() {
            profile.at = repos[0] as usize;
        } else {
            lists.extend_from_slice(if is_dense(profile.repos, total) { &sets.repos.blocks } else { &repos });
            lists.extend_from_slice(&languages);
        }
        profiles.push(profile);
        repos.drain(..).for_each(|repo| sets.repos.clear_block_of(repo));
        languages.drain(..).for_each(|language| sets.languages.clear_block_of(language));
    }
    (profiles, lists)
}

/// Empty sets for [`Sources::union`] to work in.
pub(crate) struct Sets {
    repos: BitSet,
    languages: BitSet,
}

impl Sets {
    pub fn new(total: Spread) -> Self {
        Self { repos: BitSet::new(total.repos), languages: BitSet::new(total.languages) }
    }
}

/// A bitmap that notes the blocks it touches, so that a small union stays cheap among millions of repositories.
struct BitSet {
    blocks: Vec<u32>,
    touched: Vec<u32>,
    touched_len: usize,
    all_touched: bool,
}

impl BitSet {
    fn new(items: u32) -> Self {
        let len = blocks(items) as usize;
        Self { blocks: vec![0; len], touched: vec![0; len + 1], touched_len: 0, all_touched: false }
    }

    #[inline(always)]
    fn insert(&mut self, item: u32) {
        let block = &mut self.blocks[(item / u32::BITS) as usize];
        self.touched[self.touched_len] = item / u32::BITS;
        self.touched_len += usize::from(*block == 0);
        *block |= 1 << (item % u32::BITS);
    }

    #[inline(always)]
    fn insert_all(&mut self, items: &[u32]) {
        if self.all_touched {
            items.iter().for_each(|item| self.blocks[(item / u32::BITS) as usize] |= 1 << (item % u32::BITS));
        } else {
            items.iter().for_each(|&item| self.insert(item));
        }
    }

    fn insert_blocks(&mut self, blocks: &[u32]) {
        self.all_touched = true;
        self.blocks.iter_mut().zip(blocks).for_each(|(block, other)| *block |= other);
    }

    /// Empties the set, and returns how many items it had.
    fn take_len(&mut self) -> u32 {
        let touched = &self.touched[..std::mem::take(&mut self.touched_len)];
        if std::mem::take(&mut self.all_touched) {
            self.blocks.iter_mut().map(|block| std::mem::take(block).count_ones()).sum()
        } else {
            touched.iter().map(|&index| std::mem::take(&mut self.blocks[index as usize]).count_ones()).sum()
        }
    }

    /// Inserts without a note: the caller keeps the new items, and clears their blocks itself.
    #[inline(always)]
    fn insert_new(&mut self, item: u32) -> bool {
        let (block, bit) = (&mut self.blocks[(item / u32::BITS) as usize], 1 << (item % u32::BITS));
        std::mem::replace(block, *block | bit) & bit == 0
    }

    fn clear_block_of(&mut self, item: u32) {
        self.blocks[(item / u32::BITS) as usize] = 0;
    }
}
