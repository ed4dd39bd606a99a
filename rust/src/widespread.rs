//! What a word counts for under `widespread`. `docs/algorithm.md` gives the reasons.

use std::ops::AddAssign;

/// Weights are whole numbers, so that their sums do not depend on the order. This is the weight of one occurrence.
pub const WEIGHT_UNIT: f64 = 65536.0;

/// How often the corpus must emit a learned token, in capped counts. On a large corpus, also once in so many words.
pub const LEAST_USAGE: u64 = 10;
const WORDS_PER_USE: u64 = 10_000_000;
/// A merge is worth a dead half if it makes its token so often in capped counts, and once in so many words.
const COMMON: u64 = 1000;
const WORDS_PER_COMMON: u64 = 20_000;

/// Occurrences, counted in two ways.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Occurrences {
    /// All of them.
    pub frequency: u64,
    /// Those within each word's cap. Without `widespread` there is no cap.
    pub capped: u64,
}

impl Occurrences {
    pub fn uncapped(frequency: u64) -> Self {
        Self { frequency, capped: frequency }
    }

    pub fn reach(self, least: Self) -> bool {
        self.frequency >= least.frequency && self.capped >= least.capped
    }

    pub fn without(self, other: Self) -> Self {
        Self {
            frequency: self.frequency.saturating_sub(other.frequency),
            capped: self.capped.saturating_sub(other.capped),
        }
    }
}

impl AddAssign for Occurrences {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.frequency += other.frequency;
        self.capped += other.capped;
    }
}

/// The rule, for counts that store each frequency as `scale` times its value.
#[derive(Debug, Clone, Copy)]
pub struct Widespread {
    pub scale: u64,
}

impl Widespread {
    /// F to the power of 3/4. Unlike `powf`, square roots are the same on every machine.
    pub fn weight(self, frequency: u64) -> u64 {
        let frequency = frequency as f64 / self.scale as f64;
        (WEIGHT_UNIT * (frequency * frequency.sqrt()).sqrt()).ceil() as u64
    }

    /// A word's cap is 2R².
    pub fn occurrences(self, frequency: u64, repos: u32) -> Occurrences {
        let cap = u64::from(repos).pow(2).saturating_mul(2).saturating_mul(self.scale);
        Occurrences { frequency, capped: frequency.min(cap) }
    }

    /// What each learned token must be emitted, in a corpus of so many `words`.
    pub fn least_usage(self, words: u64) -> Occurrences {
        Occurrences { frequency: words.div_ceil(WORDS_PER_USE), capped: LEAST_USAGE * self.scale }
    }

    /// The capped count from which a merge may leave a half below that.
    pub fn common(self, words: u64) -> u64 {
        words.div_ceil(WORDS_PER_COMMON).max(COMMON * self.scale)
    }
}

/// What a score is multiplied by. It nears 1, since more repositories tell little once there are many.
pub fn repo_factor(repos: f64) -> f64 {
    let share = repos / (repos + 2.0);
    let square = share * share;
    square * square * square
}

/// What stands for L in a score.
pub fn language_factor(languages: f64) -> f64 {
    let share = languages / (languages + 1.0);
    share * share
}
