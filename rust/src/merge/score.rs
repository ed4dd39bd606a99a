//! The priority criteria.

use serde::Deserialize;

use crate::sources::Spread;

/// How R enters the score.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
pub enum RepoFactor {
    /// Not at all.
    #[default]
    One,
    /// As ln R, which rules out a pair that one repository holds.
    Log,
    /// As ln(R + 1).
    LogPlusOne,
}

/// The score is F, or F·L, times the factor for R. The default is plain BPE.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
pub struct Priority {
    /// The factor for R.
    pub repos: RepoFactor,
    /// Whether F is multiplied by L.
    pub languages: bool,
}

/// Scores pairs, and knows the thresholds.
pub(super) struct Scorer {
    by_languages: bool,
    /// The factor for each R.
    repo_factors: Vec<f64>,
    min_frequency: u64,
    min_spread: Spread,
}

impl Scorer {
    pub fn new(priority: Priority, min_frequency: u64, min_spread: Spread, total: Spread) -> Self {
        let factor = |repos: u32| match priority.repos {
            RepoFactor::One => 1.0,
            RepoFactor::Log => f64::from(repos.max(1)).ln(),
            RepoFactor::LogPlusOne => (f64::from(repos) + 1.0).ln(),
        };
        let repo_factors = (0..=total.repos).map(factor).collect();
        Self { by_languages: priority.languages, repo_factors, min_frequency, min_spread }
    }

    /// The bits of the score, which order as the score does. Zero for a pair that can never be merged.
    #[inline]
    pub fn score(&self, frequency: u64, spread: Spread) -> u64 {
        if frequency < self.min_frequency {
            return 0;
        }
        let languages = if self.by_languages { u64::from(spread.languages) } else { 1 };
        let product = match frequency.checked_mul(languages) {
            Some(product) => product as f64,
            None => (u128::from(frequency) * u128::from(languages)) as f64,
        };
        (product * self.repo_factors[spread.repos as usize]).to_bits()
    }

    pub fn skips(&self, spread: Spread) -> bool {
        spread.repos < self.min_spread.repos || spread.languages < self.min_spread.languages
    }
}
