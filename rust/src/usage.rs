//! How a trained model uses its tokens on a counted corpus.

use std::sync::Mutex;

use crate::count::Counts;
use crate::encode::Encoder;
use crate::sources::{Holders, Sets, Sources};
use crate::{Model, Result, Work};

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

/// Encodes every distinct word once.
pub fn measure(counts: &Counts, model: &Model, work: &Work) -> Result<Usage> {
    let (encoder, sources) = (Encoder::new(model, counts.byte_level)?, Sources::new(counts, true, 1, work)?);
    let size = model.tokens.len();
    let sums = Mutex::new((vec![0; size], vec![0; size], vec![Vec::new(); size]));
    Encoder::for_shards(counts.shards.len(), work, |shard, scratch| {
        let (mut formed, mut emitted) = (Vec::new(), Vec::new());
        for (word, &number) in counts.shards[shard].words().zip(&sources.numbers[shard]) {
            let pieces = encoder.encode(word.text, scratch, work, |token| formed.push((number, token)))?;
            emitted.extend(pieces.iter().map(|piece| (number, piece.token)));
        }
        // Rare words share their profiles, so most of a token's entries repeat, and sorting shows which.
        formed.sort_unstable();
        let (frequency, emissions, words_by_token) = &mut *sums.lock().expect("adding up does not panic");
        for run in formed.chunk_by(|a, b| a == b) {
            let (word, token) = run[0];
            frequency[token as usize] += sources.of(word).frequency * run.len() as u64;
            words_by_token[token as usize].push(word);
        }
        emitted.into_iter().for_each(|(word, token)| emissions[token as usize] += sources.of(word).frequency);
        Ok(())
    })?;
    let (frequency, emitted, words_by_token) = sums.into_inner().expect("adding up does not panic");
    let (mut usage, mut sets) = (Usage { frequency, emitted, ..Usage::default() }, Sets::new(sources.total));
    for words in words_by_token {
        work.check()?;
        let spread = sources.union(&words, &mut sets);
        usage.repos.push(spread.repos);
        usage.languages.push(spread.languages);
        usage.sole_repo.push(match words.first().map(|&word| sources.holders(word)) {
            Some(Holders::One(repo)) if spread.repos == 1 => Some(repo),
            _ => None,
        });
    }
    Ok(usage)
}

/// Only how often each token is emitted, which costs far less.
pub(crate) fn emitted(counts: &Counts, model: &Model, work: &Work) -> Result<Vec<u64>> {
    let (encoder, sums) = (Encoder::new(model, counts.byte_level)?, Mutex::new(vec![0; model.tokens.len()]));
    Encoder::for_shards(counts.shards.len(), work, |shard, scratch| {
        let mut own = vec![0; model.tokens.len()];
        for word in counts.shards[shard].words() {
            let pieces = encoder.encode(word.text, scratch, work, |_| ())?;
            pieces.iter().for_each(|piece| own[piece.token as usize] += word.frequency);
        }
        sums.lock()
            .expect("adding up does not panic")
            .iter_mut()
            .zip(own)
            .for_each(|(sum, more)| *sum += more);
        Ok(())
    })?;
    Ok(sums.into_inner().expect("adding up does not panic"))
}
