//! How a trained model uses its tokens on a counted corpus.

use hashbrown::HashSet;

use super::words::{Encoder, Piece, Scratch};
use crate::count::{Counts, Shard};
use crate::memory::prefetch;
use crate::sources::{self, Sets, Sources};
use crate::widespread::{WEIGHT_UNIT, Widespread};
use crate::work::PerThread;
use crate::{Model, Result, Work};

/// How many words a thread takes at a time, and how many tokens.
const STRETCH: usize = 2048;
const TOKENS: usize = 32;

/// Figures by token id.
#[derive(Debug, Default)]
pub struct Usage {
    /// How often the token is formed, whether or not a later merge takes it.
    pub frequency: Vec<u64>,
    /// In how many repositories it is formed.
    pub repos: Vec<u32>,
    /// In how many languages it is formed.
    pub languages: Vec<u32>,
    /// How often the encoder's output holds it.
    pub emitted: Vec<u64>,
    /// The number of its repository, if it has only one.
    pub sole_repo: Vec<Option<u32>>,
}

/// What some words show of each token.
struct Found<'a> {
    frequency: Vec<u64>,
    emitted: Vec<u64>,
    sources: Sources<'a>,
    /// The profiles of the words that form each token in turn, and where each token's end.
    profiles: Vec<u32>,
    ends: Vec<usize>,
}

impl Found<'_> {
    fn unite(&self, token: usize, sets: &mut Sets) {
        let start = token.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.sources.unite(&self.profiles[start..self.ends[token]], sets);
    }
}

/// Encodes every distinct word once. Each of `runs` gets figures too, after the last token's: it is formed wherever
/// its tokens end up side by side in a word.
pub fn measure(
    counts: &Counts,
    model: &Model,
    runs: &[Vec<u32>],
    prose_languages: u32,
    work: &Work,
) -> Result<Usage> {
    let (encoder, size) = (Encoder::new(model, counts.byte_level)?, model.tokens.len() + runs.len());
    let parts = work.map(counts.parts(work.threads()), |shards| {
        let (sources, profiles) =
            Sources::new(shards, &counts.labels, sources::total_spread(counts, prose_languages), None, work)?;
        let texts = shards.iter().flat_map(Shard::words).map(|word| word.text);
        // Most words share their profile. Side by side, they name it once for each token.
        let mut words: Vec<(u32, &[u8])> = profiles.into_iter().zip(texts).collect();
        words.sort_unstable_by_key(|&(profile, _)| profile);
        follow(&words, sources, &encoder, runs, size, work)
    })?;
    let threads = PerThread::<Sets>::new(work);
    let spreads = work.map((0..size).step_by(TOKENS), |start| {
        let sets = &mut *threads.own();
        let spread = |token| {
            parts.iter().for_each(|part| part.unite(token, sets));
            sets.take_spread()
        };
        Ok((start..size).take(TOKENS).map(spread).collect::<Vec<_>>())
    })?;
    let mut usage = Usage::default();
    for (token, (spread, repo)) in spreads.into_iter().flatten().enumerate() {
        usage.frequency.push(parts.iter().map(|part| part.frequency[token]).sum());
        usage.emitted.push(parts.iter().map(|part| part.emitted[token]).sum());
        usage.repos.push(spread.repos);
        usage.languages.push(spread.languages);
        usage.sole_repo.push(repo);
    }
    Ok(usage)
}

/// `words` are in order of their profiles.
fn follow<'a>(
    words: &[(u32, &[u8])],
    sources: Sources<'a>,
    encoder: &Encoder,
    runs: &[Vec<u32>],
    size: usize,
    work: &Work,
) -> Result<Found<'a>> {
    let (frequency, emitted) = (vec![0; size], vec![0; size]);
    let mut found = Found { frequency, emitted, sources, profiles: vec![], ends: vec![] };
    // By token, the last profile to form it and the number of all that do. Then those (token, profile) pairs.
    let (mut last, mut named) = (vec![(u32::MAX, 0); size], Vec::new());
    let (mut scratch, mut formed) = (Scratch::default(), Vec::new());
    for (index, &(profile, text)) in words.iter().enumerate() {
        work.check()?;
        words.get(index + 4).inspect(|(_, ahead)| prefetch(ahead, 0));
        let frequency = found.sources.occurrences(profile).frequency;
        let pieces = encoder.encode(text, &mut scratch, work, |token| formed.push(token))?;
        pieces.iter().for_each(|piece| found.emitted[piece.token as usize] += frequency);
        for (run, number) in runs.iter().zip((size - runs.len()) as u32..) {
            formed.extend(std::iter::repeat_n(number, places(pieces, run)));
        }
        let mut len = named.len();
        named.resize(len + formed.len(), (0, 0));
        for token in formed.drain(..) {
            found.frequency[token as usize] += frequency;
            let (previous, count) = &mut last[token as usize];
            let is_new = std::mem::replace(previous, profile) != profile;
            named[len] = (token, profile);
            (len, *count) = (len + usize::from(is_new), *count + u32::from(is_new));
        }
        named.truncate(len);
    }
    let mut total = 0;
    let start = |&(_, count): &(u32, u32)| {
        total += count as usize;
        total - count as usize
    };
    let (mut cursors, mut profiles) = (last.iter().map(start).collect::<Vec<_>>(), vec![0; named.len()]);
    for (token, profile) in named {
        profiles[cursors[token as usize]] = profile;
        cursors[token as usize] += 1;
    }
    Ok(Found { profiles, ends: cursors, ..found })
}

/// Only how often each token is emitted, which costs less.
pub(crate) fn emitted(counts: &Counts, model: &Model, work: &Work) -> Result<Vec<u64>> {
    let (encoder, size) = (Encoder::new(model, counts.byte_level)?, model.tokens.len());
    let threads = PerThread::<(Scratch, Vec<u64>)>::new(work);
    work.map(&counts.shards, |shard| {
        let (scratch, emitted) = &mut *threads.own();
        emitted.resize(size, 0);
        for word in shard.words() {
            let pieces = encoder.encode(word.text, scratch, work, |_| ())?;
            pieces.iter().for_each(|piece| emitted[piece.token as usize] += word.frequency);
        }
        Ok(())
    })?;
    let mut sums = vec![0; size];
    for (_, emitted) in threads.into_values() {
        sums.iter_mut().zip(emitted).for_each(|(sum, more)| *sum += more);
    }
    Ok(sums)
}

/// For each of `runs`, the weight and the capped count of the places where its tokens end up side by side in a word.
pub fn damped(
    counts: &Counts,
    model: &Model,
    runs: &[Vec<u32>],
    scale: u64,
    work: &Work,
) -> Result<Vec<(f64, u64)>> {
    let (encoder, total) = (Encoder::new(model, counts.byte_level)?, sources::total_spread(counts, 1));
    let parts = work.map(counts.parts(work.threads()), |shards| {
        let (sources, profiles) =
            Sources::new(shards, &counts.labels, total, Some(Widespread { scale }), work)?;
        let (mut scratch, mut sums) = (Scratch::default(), vec![(0, 0); runs.len()]);
        for (word, profile) in shards.iter().flat_map(Shard::words).zip(profiles) {
            let pieces = encoder.encode(word.text, &mut scratch, work, |_| ())?;
            for (run, (weight, capped)) in runs.iter().zip(&mut sums) {
                let places = places(pieces, run) as u64;
                *weight += places * sources.of(profile).weight;
                *capped += places * sources.occurrences(profile).capped;
            }
        }
        Ok(sums)
    })?;
    let sum = |run: usize| {
        let (weight, capped) =
            parts.iter().fold((0, 0), |all, part| (all.0 + part[run].0, all.1 + part[run].1));
        (weight as f64 / WEIGHT_UNIT, capped)
    };
    Ok((0..runs.len()).map(sum).collect())
}

/// How often the tokens of `run` stand side by side.
fn places(pieces: &[Piece], run: &[u32]) -> usize {
    pieces.windows(run.len().max(1)).filter(|place| place.iter().map(|piece| &piece.token).eq(run)).count()
}

/// The ids that the model does not give for their own token's text, each with the number of pieces that it gives.
pub fn unmerged(model: &Model, work: &Work) -> Result<Vec<(u32, usize)>> {
    let encoder = Encoder::new(model, false)?;
    let found = work.map(model.tokens.chunks(STRETCH).zip((0..).step_by(STRETCH)), |(tokens, first)| {
        let (mut scratch, mut found) = (Scratch::default(), Vec::new());
        for (token, id) in tokens.iter().zip(first..) {
            match encoder.encode(token.as_bytes(), &mut scratch, work, |_| ())? {
                [piece] if piece.token == id => (),
                pieces => found.push((id, pieces.len())),
            }
        }
        Ok(found)
    })?;
    Ok(found.concat())
}

/// The number of tokens in each of `words`, after each of the `removals` in turn. The words are as the model sees them.
pub fn lengths(model: &Model, words: &[String], removals: &[Vec<u32>], work: &Work) -> Result<Vec<Vec<u32>>> {
    let mut encoder = Encoder::new(model, false)?;
    let mut tokens: Vec<Vec<u32>> = vec![Vec::new(); words.len()];
    let after = |removed: &Vec<u32>| {
        let removed = HashSet::from_iter(removed.iter().copied());
        encoder.remove(&removed);
        work.map(words.chunks(STRETCH).zip(tokens.chunks_mut(STRETCH)), |(words, tokens)| {
            let scratch = &mut Scratch::default();
            // A token goes only after all that are built from it, so a word without one stays as it is.
            for (word, tokens) in words.iter().zip(tokens) {
                if tokens.is_empty() || tokens.iter().any(|token| removed.contains(token)) {
                    let pieces = encoder.encode(word.as_bytes(), scratch, work, |_| ())?;
                    *tokens = pieces.iter().map(|piece| piece.token).collect();
                }
            }
            Ok(())
        })?;
        Ok(tokens.iter().map(|tokens| tokens.len() as u32).collect())
    };
    removals.iter().map(after).collect()
}
