//! `min_token_usage`: a full vocabulary without dead tokens, those that the corpus hardly ever emits.
//!
//! A dead token is a step on the way to others, such as `trieve`. Merging is repeated under growing
//! constraints until none is left. Each dead token gets the cheapest cure that has not failed yet:
//!
//! 1. The whole words that are built on it become tokens in their own right, which `ignore_merges` reaches.
//! 2. It is banned, so that its children are made by another path.
//! 3. Its least frequent child is banned, so that it is emitted where that child was.
//!
//! Every round adds a constraint and none is lifted, so the search ends.

use hashbrown::HashSet;

use super::cells::{Cells, GAP};
use super::engine::{self, Constraints};
use super::task::{Learned, Merge, Task};
use crate::sources::Sets;
use crate::{Model, Result, usage};

/// A child that is at most this many times as frequent as the last merge costs less to lose than a search for
/// another path does. Between 4 and 8 it makes little difference on real code.
const CHEAP_CHILD: u64 = 8;

pub(super) fn train_without_dead_tokens(task: &Task) -> Result<Learned> {
    let start = Cells::new(task)?;
    let mut search = Search {
        task,
        constraints: Constraints::default(),
        is_whole_word: vec![false; task.counts.len()],
        whole_words: HashSet::new(),
        rerouted: HashSet::new(),
    };
    let mut rounds = 0;
    loop {
        rounds += 1;
        let cells = start.without(|word| search.is_whole_word[word as usize]);
        let (learned, cells) = engine::run(task, cells, &search.constraints)?;
        let mut tokens = Tokens::of(task, &learned, &cells)?;
        drop(cells);
        let mut dead = search.dead(&learned, &tokens.emitted);
        if !dead.contains(&true) && !encodes_as_trained(task) {
            tokens.emitted = usage::measure(task.counts, &finished_model(task, &learned), task.work)?.emitted;
            dead = search.dead(&learned, &tokens.emitted);
        }
        if !dead.contains(&true) {
            return Ok(Learned { rounds, ..learned });
        }
        let relieved = search.free_whole_words(&learned, &tokens, &dead);
        search.ban(&learned, &tokens, &dead, &relieved);
        search.constraints.whole_words.sort_unstable();
    }
}

/// Whether the encoder is sure to segment every word as training did, and a lone token is a whole word.
fn encodes_as_trained(task: &Task) -> bool {
    let knows_every_character =
        task.counts.byte_level || !task.settings.extend && task.settings.limit_alphabet.is_none();
    knows_every_character && !task.model.has_affixes()
}

/// Turning `ignore_merges` on could change how a trained model encodes old text.
fn allows_whole_words(task: &Task) -> bool {
    encodes_as_trained(task) && (!task.settings.extend || task.model.ignore_merges)
}

fn finished_model(task: &Task, learned: &Learned) -> Model {
    let text = |token: u32| learned.tokens[token as usize].clone();
    let mut model = Model { tokens: learned.tokens.clone(), ..task.model.clone() };
    model.merges.extend(learned.merges.iter().map(|merge| (text(merge.left), text(merge.right))));
    model
}

/// What the final segmentation says of each token.
struct Tokens {
    emitted: Vec<u64>,
    /// The word that it makes alone.
    word: Vec<Option<u32>>,
}

impl Tokens {
    fn of(task: &Task, learned: &Learned, cells: &Cells) -> Result<Self> {
        let mut tokens =
            Self { emitted: vec![0; learned.tokens.len()], word: vec![None; learned.tokens.len()] };
        for shard in 0..cells.shards() {
            task.work.check()?;
            let mut previous = GAP;
            for (position, cell) in cells.tokens(shard) {
                if cell.token != GAP {
                    tokens.emitted[cell.token as usize] += task.sources.of(cell.word).frequency;
                    if previous == GAP && cells.at(cells.next(position)).token == GAP {
                        tokens.word[cell.token as usize] = Some(cell.word);
                    }
                }
                previous = cell.token;
            }
        }
        Ok(tokens)
    }
}

struct Search<'a> {
    task: &'a Task<'a>,
    constraints: Constraints,
    /// By word. These take no part in merging.
    is_whole_word: Vec<bool>,
    /// Their tokens, each emitted often enough by its own word.
    whole_words: HashSet<String>,
    /// Tokens that have already lost one path to a ban.
    rerouted: HashSet<String>,
}

impl Search<'_> {
    /// By token id.
    fn dead(&self, learned: &Learned, emitted: &[u64]) -> Vec<bool> {
        let is_dead = |token: usize| {
            token >= learned.initial_size
                && emitted[token] < self.task.settings.min_token_usage
                && !self.whole_words.contains(&learned.tokens[token])
        };
        (0..learned.tokens.len()).map(is_dead).collect()
    }

    /// The first cure. Returns, by token id, whether a word built on the token was freed.
    fn free_whole_words(&mut self, learned: &Learned, tokens: &Tokens, dead: &[bool]) -> Vec<bool> {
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
    fn free_whole_word(&mut self, learned: &Learned, tokens: &Tokens, token: usize) -> bool {
        let task = self.task;
        let Some(word) =
            tokens.word[token].filter(|&word| allows_whole_words(task) && !self.is_whole_word[word as usize])
        else {
            return false;
        };
        let (scorer, spread) =
            (task.scorer(), task.sources.union(&[word], &mut Sets::new(task.sources.total)));
        let score = scorer.score(task.sources.of(word).frequency, spread);
        let last = learned.merges.last().map_or(0, |merge| scorer.score(merge.frequency, merge.spread));
        if score < last.max(1) || scorer.skips(spread) {
            return false;
        }
        self.is_whole_word[word as usize] = true;
        self.whole_words.insert(learned.tokens[token].clone());
        self.constraints.whole_words.push((score, learned.tokens[token].clone()));
        true
    }

    /// The other two cures.
    fn ban(&mut self, learned: &Learned, tokens: &Tokens, dead: &[bool], relieved: &[bool]) {
        let mut children: Vec<Vec<&Merge>> = vec![Vec::new(); dead.len()];
        for merge in &learned.merges {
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
