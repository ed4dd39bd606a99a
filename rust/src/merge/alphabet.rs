//! The single characters that a vocabulary starts with, in the order that `BpeTrainer` gives them.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use hashbrown::{HashMap, HashSet};

use super::settings::Settings;
use crate::count::Counts;
use crate::model::{BYTE_ALPHABET, Place, for_each_character};
use crate::{Model, Result, Work};

/// `model` with the alphabet appended. A trained model gets no character from the corpus.
pub(super) fn with_alphabet(
    model: &Model,
    counts: &Counts,
    settings: &Settings,
    work: &Work,
) -> Result<Model> {
    let required: &[char] = if settings.all_bytes { &BYTE_ALPHABET } else { &[] };
    let mut model = model.clone();
    if settings.extend {
        // Some published vocabularies leave out the bytes that UTF-8 never uses, and have no need of them.
        let usable =
            required.iter().zip(0..=u8::MAX).filter(|(_, byte)| !matches!(byte, 0xC0 | 0xC1 | 0xF5..));
        let wanted: BTreeSet<_> =
            usable.map(|(character, _)| character).chain(&settings.initial_alphabet).collect();
        append(&mut model, wanted.into_iter().map(char::to_string));
        append_required(&mut model, settings);
        return Ok(model);
    }

    // Byte-level words hold nothing but the required characters, so only affixes make it worth reading them.
    let seen = if counts.byte_level && settings.all_bytes && !model.has_affixes() {
        HashMap::new()
    } else {
        count_characters(counts, work)?
    };
    let mut weights: HashMap<char, u64> = HashMap::new();
    for (&(character, _), count) in &seen {
        *weights.entry(character).or_default() += count;
    }
    weights.extend(settings.initial_alphabet.iter().map(|&character| (character, u64::MAX - 1)));
    weights.extend(required.iter().map(|&character| (character, u64::MAX)));
    let mut kept: Vec<char> = weights.keys().copied().collect();
    kept.sort_unstable_by_key(|character| (Reverse(weights[character]), *character));
    kept.truncate(settings.limit_alphabet.unwrap_or(usize::MAX).max(required.len()));
    kept.sort_unstable();
    append(&mut model, kept.iter().map(char::to_string));

    let ids = model.ids();
    let known = seen.keys().filter(|(character, _)| ids.contains_key(character.to_string().as_str()));
    let affixed: BTreeSet<String> =
        known.map(|&(character, place)| model.affixed(character, place)).collect();
    drop(ids);
    append(&mut model, affixed);
    append_required(&mut model, settings);
    Ok(model)
}

/// A required word needs its characters, whether or not the corpus has them.
fn append_required(model: &mut Model, settings: &Settings) {
    let mut needed = BTreeSet::new();
    for word in &settings.required_tokens {
        for_each_character(word.as_bytes(), false, |character, place| {
            needed.insert(model.affixed(character, place));
        });
    }
    if !needed.is_empty() {
        append(model, needed);
    }
}

/// Those that the words hold, in order.
pub fn characters(counts: &Counts, work: &Work) -> Result<BTreeSet<char>> {
    Ok(count_characters(counts, work)?.into_keys().map(|(character, _)| character).collect())
}

fn append(model: &mut Model, tokens: impl IntoIterator<Item = String>) {
    let present: HashSet<String> = model.tokens.iter().cloned().collect();
    model.tokens.extend(tokens.into_iter().filter(|token| !present.contains(token)));
}

fn count_characters(counts: &Counts, work: &Work) -> Result<HashMap<(char, Place), u64>> {
    let parts = work.map(&counts.shards, |shard| {
        let mut seen = HashMap::<_, u64>::new();
        for word in shard.words() {
            for_each_character(word.text, counts.byte_level, |character, place| {
                *seen.entry((character, place)).or_default() += word.frequency;
            });
        }
        Ok(seen)
    })?;
    let mut seen = HashMap::new();
    for (key, count) in parts.into_iter().flatten() {
        *seen.entry(key).or_default() += count;
    }
    Ok(seen)
}
