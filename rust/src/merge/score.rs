//! The priority criteria.

use serde::Deserialize;

use crate::sources::Spread;
use crate::widespread::{language_factor, repo_factor};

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
    /// The factor for each R, and for each L.
    repo_factors: Vec<f64>,
    language_factors: Vec<f64>,
    min_weight: u64,
    min_spread: Spread,
}

impl Scorer {
    pub fn new(
        priority: Priority,
        widespread: bool,
        min_weight: u64,
        min_spread: Spread,
        total: Spread,
    ) -> Self {
        let by_repos = |repos: f64| {
            let factor = match priority.repos {
                RepoFactor::One => 1.0,
                RepoFactor::Log => repos.max(1.0).ln(),
                RepoFactor::LogPlusOne => (repos + 1.0).ln(),
            };
            if widespread { factor * repo_factor(repos) } else { factor }
        };
        let by_languages = |languages: f64| match (priority.languages, widespread) {
            (false, _) => 1.0,
            (true, false) => languages,
            (true, true) => language_factor(languages),
        };
        Self {
            repo_factors: (0..=total.repos).map(f64::from).map(by_repos).collect(),
            language_factors: (0..=total.languages).map(f64::from).map(by_languages).collect(),
            min_weight,
            min_spread,
        }
    }

    /// The bits of the score, which order as the score does. Zero for a pair that can never be merged.
    #[inline]
    pub fn score(&self, weight: u64, spread: Spread) -> u64 {
        if weight < self.min_weight {
            return 0;
        }
        let languages = self.language_factors[spread.languages as usize];
        (weight as f64 * languages * self.repo_factors[spread.repos as usize]).to_bits()
    }

    pub fn skips(&self, spread: Spread) -> bool {
        spread.repos < self.min_spread.repos || spread.languages < self.min_spread.languages
    }
}
