//! `required_tokens`: the last learned merges give way to those that join each required word.
//!
//! These rank behind all that stays, so they change no other token, and every token is still made by its own merge.

use std::borrow::Cow;

use hashbrown::HashSet;

use super::emission::Ranks;
use super::part::Part;
use super::task::{Learned, Merge, Task};
use crate::encode::{Encoder, Scratch};
use crate::sources::{Sets, Spread};
use crate::{Error, Result};

/// `parts` have had all the merges of `free`.
pub(super) fn with_required(task: &Task, free: Learned, parts: &[Part]) -> Result<Learned> {
    let (encoder, scratch) = (Encoder::new(task.model, false)?, &mut Scratch::default());
    let mut words = Vec::new();
    for word in &task.settings.required_tokens {
        let pieces = encoder.encode(word.as_bytes(), scratch, task.work, |_| ())?;
        words.push(pieces.iter().map(|piece| piece.token).collect());
    }
    // Fewer learned merges leave the words in more pieces, so this can take a few tries.
    let mut kept = free.merges.len();
    let mut learned = loop {
        let learned = joining(task, &free, kept, &words)?;
        match learned.tokens.len().saturating_sub(task.settings.vocab_size) {
            0 => break learned,
            _ if kept == 0 => return Err(Error::NoRoom(learned.tokens.len() - task.settings.vocab_size)),
            excess => kept = kept.saturating_sub(excess),
        }
    };
    learned.forced = learned.merges[kept..].iter().map(|merge| merge.token).collect();
    give_back_room(task, &free, kept, &mut learned);
    measure(task, &free, kept, parts, &mut learned)?;
    Ok(learned)
}

/// The first `kept` merges, and then those that make one token of each of `words`.
fn joining(task: &Task, free: &Learned, kept: usize, words: &[Vec<u32>]) -> Result<Learned> {
    let merges = free.merges[..kept].to_vec();
    let size = merges.iter().map(|merge| merge.token as usize + 1).fold(free.initial_size, usize::max);
    let filled = free.filled.saturating_sub(free.merges.len() - kept);
    let Learned { initial_size, skips, had_pairs, .. } = *free;
    let tokens = free.tokens[..size].to_vec();
    let mut learned =
        Learned { tokens, initial_size, merges, skips, filled, had_pairs, ..Learned::default() };
    let mut standing: HashSet<Cow<str>> = free.tokens[..size].iter().map(Cow::from).collect();
    let mut ranks = Ranks::of(&learned.merges);
    for (word, text) in words.iter().zip(&task.settings.required_tokens) {
        task.work.check()?;
        let mut run = word.clone();
        ranks.apply(&mut run);
        while run.len() > 1 {
            // A new way to an old token would wake old merges.
            let (left, right, token) = (run.iter().zip(&run[1..]))
                .map(|(&left, &right)| (left, right, join(task, &learned, left, right)))
                .find(|(.., token)| !standing.contains(token.as_str()) && !task.bans.cover(token))
                .ok_or_else(|| Error::Unreachable(text.clone()))?;
            standing.insert(token.clone().into());
            ranks.push(&push(&mut learned, left, right, token));
            ranks.apply(&mut run);
        }
    }
    Ok(learned)
}

/// Words that come to share a step need less than was cleared for them. The next learned merges get it back.
fn give_back_room(task: &Task, free: &Learned, kept: usize, learned: &mut Learned) {
    for merge in &free.merges[kept..] {
        if learned.tokens.len() == task.settings.vocab_size {
            return;
        }
        let id = |old: u32| learned.tokens.iter().position(|token| *token == free.tokens[old as usize]);
        if let (Some(left), Some(right), None) = (id(merge.left), id(merge.right), id(merge.token)) {
            push(learned, left as u32, right as u32, free.tokens[merge.token as usize].clone());
        }
    }
}

fn join(task: &Task, learned: &Learned, left: u32, right: u32) -> String {
    task.model.join(&learned.tokens[left as usize], &learned.tokens[right as usize])
}

fn push(learned: &mut Learned, left: u32, right: u32, text: String) -> Merge {
    let token = learned.tokens.len() as u32;
    let merge = Merge { left, right, token, frequency: 0, weight: 0, spread: Spread::default() };
    learned.tokens.push(text);
    learned.merges.push(merge);
    merge
}

/// Gives the merges after the first `kept` their figures, and counts how often each token is emitted.
fn measure(task: &Task, free: &Learned, kept: usize, parts: &[Part], learned: &mut Learned) -> Result<()> {
    let (size, late) = (learned.tokens.len(), &mut learned.merges[kept..]);
    let (first, ranks) = (size - late.len(), Ranks::of(late));
    let mut undone = vec![None; free.tokens.len()];
    for merge in free.merges[kept..].iter().rev().filter(|merge| merge.token as usize >= first) {
        undone[merge.token as usize] = Some([merge.left, merge.right]);
    }
    let found = task.work.map(parts, |Part { cells, sources, .. }| {
        let (mut emitted, mut formed) = (vec![0; size], vec![Vec::new(); late.len()]);
        cells.for_each_run(task.work, |run, profile| {
            let mut at = 0;
            while let Some(&token) = run.get(at) {
                match undone[token as usize] {
                    Some(halves) => drop(run.splice(at..=at, halves)),
                    None => at += 1,
                }
            }
            ranks.apply_telling(run, |token| formed[token as usize - first].push(profile));
            let frequency = sources.occurrences(profile).frequency;
            run.iter().for_each(|&token| emitted[token as usize] += frequency);
        })?;
        Ok((sources, emitted, formed))
    })?;
    let sets = &mut Sets::default();
    for (at, merge) in late.iter_mut().enumerate() {
        for (sources, _, formed) in &found {
            merge.frequency +=
                formed[at].iter().map(|&word| sources.occurrences(word).frequency).sum::<u64>();
            sources.unite(&formed[at], sets);
        }
        merge.spread = sets.take_spread().0;
    }
    learned.emitted = (0..size).map(|token| found.iter().map(|(_, own, _)| own[token]).sum()).collect();
    Ok(())
}
