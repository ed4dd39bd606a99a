//! `min_token_usage`: a full vocabulary without dead tokens, those that the corpus hardly ever emits.
//!
//! A dead token is a step on the way to others, such as `trieve`. Merging is repeated under growing
//! constraints until none is left. Each dead token gets the cheapest cure that has not failed yet:
//!
//! 1. The whole words that are built on it become tokens in their own right, which `ignore_merges` reaches.
//! 2. It is banned, so that its children are made by another path.
//! 3. Its least frequent child is banned, so that it is emitted where that child was.
//!
//! After a few such rounds, merging also refuses whatever would leave a token dead, which spares the long tail
//! of rounds that each find a few more. Every round adds a constraint and none is lifted, so the search ends.

use hashbrown::{HashMap, HashSet};

use super::emission::{Emissions, Ranks};
use super::engine::{Constraints, Engine};
use super::part::Part;
use super::score::RepoFactor;
use super::settings::Settings;
use super::task::{Learned, Merge, Task};
use crate::Result;
use crate::encode::usage;
use crate::sources::{Holders, Spread};

/// The rounds in which dead tokens may arise, so that a better cure than a refusal is found for them.
const FREE_ROUNDS: usize = 2;
/// A child that is at most this many times as frequent as the last merge costs less to lose than a search for
/// another path does. Between 4 and 8 it makes little difference on real code.
const CHEAP_CHILD: u64 = 8;

/// Also returns the final segmentation, for `required_tokens` to go on from.
pub(super) fn train_without_dead_tokens<'a>(
    task: &'a Task<'a>,
    start: Vec<Part<'a>>,
) -> Result<(Learned, Vec<Part<'a>>)> {
    let mut search = Search {
        task,
        constraints: Constraints::default(),
        start,
        whole_words: HashMap::new(),
        rerouted: HashSet::new(),
    };
    // The opening merges, with how many whole words and which protection they were made under.
    let mut opening: Option<(Engine, _)> = None;
    for round in 1.. {
        task.work.set_round(round);
        let own = task.model.tokens.len();
        let is_free = round <= free_rounds(task);
        search.constraints.protected = task.first_learned()..if is_free { own } else { usize::MAX };
        let terms = (search.whole_words.len(), search.constraints.protected.clone());
        // Most later rounds only ban late tokens, which leaves the opening as it was.
        let kept = opening
            .take()
            .filter(|(engine, old)| *old == terms && !engine.has_any(&search.constraints.banned));
        let engine = match kept {
            Some((engine, _)) => engine,
            None => Engine::open(task, task.work.map(&search.start, Part::copy)?, &search.constraints)?,
        };
        let (mut learned, parts) = engine.copy()?.finish(&search.constraints)?;
        opening = Some((engine, terms));
        let looks_words_up = task.model.ignore_merges || !learned.whole_words.is_empty();
        let eligible = learned.merges.len() - learned.filled;
        let closing = search.close(&mut learned);
        let mut tokens = Emissions::of(task, &learned, &parts, closing)?;
        if let Some(judge) = task.judge {
            tokens.emitted = usage::emitted(judge, &learned.model(task.model), task.work)?;
        }
        let mut dead = search.dead(&learned, &tokens.emitted);
        if looks_words_up && allows_whole_words(task) {
            search.add_lonely(&learned, &learned.merges[..eligible], &tokens, &mut dead);
        }
        if !dead.contains(&true) && !encodes_as_trained(task) {
            tokens.emitted = usage::emitted(task.counts, &learned.model(task.model), task.work)?;
            dead = search.dead(&learned, &tokens.emitted);
        }
        if !dead.contains(&true) {
            let is_ordered = search.whole_words.is_empty();
            return Ok((if is_ordered { learned } else { with_ids_in_merge_order(learned) }, parts));
        }
        let relieved = search.free_whole_words(&learned, &tokens, &dead);
        search.ban(&learned, &tokens, &dead, &relieved);
        search.constraints.whole_words.sort_unstable();
    }
    unreachable!("the rounds have no bound")
}

/// From scratch and by merges alone, refusing from the start compresses as well, and takes one round.
fn free_rounds(task: &Task) -> usize {
    let Settings { widespread, merges_only, extend, .. } = *task.settings;
    if widespread || merges_only && !extend && task.judge.is_none() { 0 } else { FREE_ROUNDS }
}

/// Whether the encoder is sure to segment every word as training did, and a lone token is a whole word.
fn encodes_as_trained(task: &Task) -> bool {
    let knows_every_character =
        task.counts.byte_level || !task.settings.extend && task.settings.limit_alphabet.is_none();
    knows_every_character && !task.model.has_affixes()
}

/// Turning `ignore_merges` on could change how a trained model encodes old text, or take `<0x41>` for a byte.
fn allows_whole_words(task: &Task) -> bool {
    let harmless = !task.settings.extend && !task.model.byte_fallback;
    let merges_only =
        task.settings.merges_only || task.settings.widespread || !task.settings.required_tokens.is_empty();
    encodes_as_trained(task) && !merges_only && (harmless || task.model.ignore_merges)
}

/// A whole word has its id before any merge makes it. tiktoken ranks merges by id, so the two orders must agree.
fn with_ids_in_merge_order(mut learned: Learned) -> Learned {
    let mut places: Vec<u32> = learned.merges.iter().map(|merge| merge.token).collect();
    places.sort_unstable();
    let (mut ids, old): (Vec<u32>, _) = ((0..learned.tokens.len() as u32).collect(), learned.tokens.clone());
    for (merge, place) in learned.merges.iter_mut().zip(places) {
        ids[merge.token as usize] = place;
        learned.tokens[place as usize].clone_from(&old[merge.token as usize]);
        merge.token = place;
    }
    for merge in &mut learned.merges {
        (merge.left, merge.right) = (ids[merge.left as usize], ids[merge.right as usize]);
    }
    learned
}

struct Search<'a> {
    task: &'a Task<'a>,
    constraints: Constraints,
    /// The cells that each round starts from. Whole words are taken out of them.
    start: Vec<Part<'a>>,
    /// Their tokens, each emitted often enough by its own word, with that word's figures.
    whole_words: HashMap<String, (u64, Spread)>,
    /// Tokens that have already lost one path to a ban.
    rerouted: HashSet<String>,
}

impl Search<'_> {
    /// Gives a merge to each whole word that the merges leave in two tokens, and returns how many those are.
    /// tiktoken would join the two anyway, inside longer words too. Other whole words it cannot form there.
    fn close(&self, learned: &mut Learned) -> usize {
        let (mut ranks, before) = (Ranks::of(&learned.merges), learned.merges.len());
        // A trained model's words start from its own merges, and its ids are not ours to order.
        if learned.whole_words.is_empty() || self.task.settings.extend {
            return 0;
        }
        let ids = self.task.model.ids();
        loop {
            let made = learned.merges.len();
            learned.whole_words.retain(|&token| {
                let text = &learned.tokens[token as usize];
                let mut run =
                    text.chars().map(|character| ids[&*character.encode_utf8(&mut [0; 4])]).collect();
                ranks.apply(&mut run);
                let [left, right] = run[..] else { return true };
                let (frequency, spread) = self.whole_words[text];
                let merge = Merge { left, right, token, frequency, weight: frequency, spread };
                ranks.push(&merge);
                learned.merges.push(merge);
                false
            });
            if learned.merges.len() == made {
                return made - before;
            }
        }
    }

    /// Under criteria that allow no token of one repository, marks those that looking words up has made such.
    fn add_lonely(&self, learned: &Learned, eligible: &[Merge], tokens: &Emissions, dead: &mut [bool]) {
        if self.task.settings.priority.repos == RepoFactor::Log || self.task.settings.min_repos > 1 {
            for token in eligible.iter().map(|merge| merge.token as usize) {
                dead[token] |= matches!(tokens.holders[token], Holders::One(_))
                    && !self.whole_words.contains_key(&learned.tokens[token]);
            }
        }
    }

    /// By token id.
    fn dead(&self, learned: &Learned, emitted: &[u64]) -> Vec<bool> {
        let is_dead = |token: usize| {
            token >= learned.initial_size
                && emitted[token] < self.task.settings.min_token_usage
                && !self.whole_words.contains_key(&learned.tokens[token])
        };
        (0..learned.tokens.len()).map(is_dead).collect()
    }

    /// The first cure. Returns, by token id, whether a word built on the token was freed.
    fn free_whole_words(&mut self, learned: &Learned, tokens: &Emissions, dead: &[bool]) -> Vec<bool> {
        let mut built_on_dead = vec![false; dead.len()];
        let mut relieved = vec![false; dead.len()];
        for merge in &learned.merges {
            let token = merge.token as usize;
            built_on_dead[token] = halves(merge).iter().any(|&half| dead[half] || built_on_dead[half]);
            relieved[token] = built_on_dead[token] && self.free_whole_word(learned, tokens, token);
        }
        for merge in learned.merges.iter().rev() {
            for half in halves(merge) {
                relieved[half] |= relieved[merge.token as usize];
            }
        }
        relieved
    }

    /// Frees the word that `token` makes, if it has one and that word alone earns a place.
    fn free_whole_word(&mut self, learned: &Learned, tokens: &Emissions, token: usize) -> bool {
        let (task, text) = (self.task, &learned.tokens[token]);
        let is_free = allows_whole_words(task) && !self.whole_words.contains_key(text);
        let Some((part, profile)) = tokens.word[token].filter(|_| is_free) else { return false };
        let (scorer, tally) = (task.scorer(), self.start[part].sources.of(profile));
        // The bounds of one word are exact.
        let spread = tally.at_most(task.total);
        let score = scorer.score(tally.weight, spread);
        let last = learned.merges.last().map_or(0, |merge| scorer.score(merge.weight, merge.spread));
        if score < last.max(1) || scorer.skips(spread) {
            return false;
        }
        let spells = |run: &[u32]| {
            run.iter().flat_map(|&token| learned.tokens[token as usize].bytes()).eq(text.bytes())
        };
        self.start[part].cells.take_out(profile, spells);
        self.whole_words.insert(text.clone(), (tally.weight, spread));
        self.constraints.whole_words.push((score, text.clone()));
        true
    }

    /// The other two cures.
    fn ban(&mut self, learned: &Learned, tokens: &Emissions, dead: &[bool], relieved: &[bool]) {
        let mut children: Vec<Vec<&Merge>> = vec![Vec::new(); dead.len()];
        // A closing merge is made in spite of a ban.
        for merge in learned
            .merges
            .iter()
            .filter(|merge| !self.constraints.banned.contains(&learned.tokens[merge.token as usize]))
        {
            halves(merge).into_iter().filter(|&half| dead[half]).for_each(|half| children[half].push(merge));
        }
        let text = |merge: &Merge| &learned.tokens[merge.token as usize];
        let mut rerouted = Vec::new();
        let last = learned.merges.last().map_or(0, |merge| merge.frequency);
        for token in (0..dead.len()).filter(|&token| dead[token] && !relieved[token]) {
            let children = &children[token];
            let cheapest = children.iter().min_by_key(|child| child.frequency);
            let main = children.iter().max_by_key(|child| child.frequency);
            let tried = main.is_some_and(|child| self.rerouted.contains(text(child)));
            let cheap = |child: &Merge| children.len() > 1 && child.frequency / CHEAP_CHILD < last;
            match cheapest.filter(|child| tried || cheap(child)) {
                Some(child) => {
                    self.constraints.banned.insert(text(child).clone());
                    self.free_whole_word(learned, tokens, child.token as usize);
                }
                None => {
                    self.constraints.banned.insert(learned.tokens[token].clone());
                    rerouted.extend(children.iter().map(|child| text(child).clone()));
                }
            }
        }
        self.rerouted.extend(rerouted);
    }
}

fn halves(merge: &Merge) -> [usize; 2] {
    [merge.left as usize, merge.right as usize]
}
