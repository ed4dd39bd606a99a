//! How a trained model uses its tokens on a counted corpus.

use crate::count::Counts;
use crate::encode::{Encoder, Scratch};
use crate::sources::{Sets, Sources};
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
    let (encoder, sources) = (Encoder::new(model, counts.byte_level)?, Sources::new(counts, true, work)?);
    let parts = work.map(counts.shards.iter().zip(&sources.numbers), |(shard, numbers)| {
        let (mut scratch, mut formed, mut emitted) = (Scratch::default(), Vec::new(), Vec::new());
        for (word, &number) in shard.words().zip(numbers) {
            let pieces =
                encoder.encode(word.text, &mut scratch, work, |token| formed.push((token, number)))?;
            emitted.extend(pieces.iter().map(|piece| (piece.token, number)));
        }
        Ok((formed, emitted))
    })?;
    let mut usage = Usage { emitted: vec![0; model.tokens.len()], ..Usage::default() };
    let mut words_by_token = vec![Vec::new(); model.tokens.len()];
    for (formed, emitted) in parts {
        work.check()?;
        formed.into_iter().for_each(|(token, word)| words_by_token[token as usize].push(word));
        emitted
            .into_iter()
            .for_each(|(token, word)| usage.emitted[token as usize] += sources.of(word).frequency);
    }
    let mut sets = Sets::new(sources.total);
    for words in words_by_token {
        work.check()?;
        let spread = sources.union(&words, &mut sets);
        usage.frequency.push(sources.tally(&words).frequency);
        usage.repos.push(spread.repos);
        usage.languages.push(spread.languages);
        usage.sole_repo.push((spread.repos == 1).then(|| sources.sole_repo(words[0])));
    }
    Ok(usage)
}
