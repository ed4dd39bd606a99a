//! Numbers for repositories, languages and their combinations.
//!
//! A source is a repository in one language. The sources of one language whose repositories share a [`Block`] are a
//! cohort, and a set of sources is a list of blocks whose indices are cohorts. So one entry stands for up to 32
//! sources, and its bits are those of their repositories as they are.

use hashbrown::HashMap;

use super::names::Names;
use super::postings::MOST_COHORTS;
use crate::bitset::Block;
use crate::{Error, Result};

/// The language label of all natural-language text.
pub const PROSE: &str = "(prose)";

#[derive(Debug, Clone, Copy)]
pub(crate) struct Cohort {
    /// Those that have text in the language.
    pub repos: Block,
    pub language: u32,
}

/// The labels of some documents.
#[derive(Debug, Default)]
pub struct Labels {
    repos: Names,
    languages: Names,
    cohorts: Vec<Cohort>,
}

impl Labels {
    /// Repository names, by number.
    pub fn repos(&self) -> &Names {
        &self.repos
    }

    /// Language names, by number.
    pub fn languages(&self) -> &Names {
        &self.languages
    }

    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        self.repos.bytes() + self.languages.bytes() + size_of_val(&self.cohorts[..])
    }

    pub(crate) fn cohorts(&self) -> &[Cohort] {
        &self.cohorts
    }

    /// Every source, as a block of its own.
    pub(crate) fn sources(&self) -> impl Iterator<Item = Block> {
        self.cohorts.iter().zip(0..).flat_map(|(cohort, index)| Block { index, ..cohort.repos }.singles())
    }

    /// A function that tells where a source stands among [`Self::sources`].
    pub(crate) fn positions(&self) -> impl Fn(Block) -> usize {
        let start = |total: &mut usize, cohort: &Cohort| {
            Some(std::mem::replace(total, *total + cohort.repos.bits.count_ones() as usize))
        };
        let starts: Vec<_> = self.cohorts.iter().scan(0, start).collect();
        move |Block { index, bits }| {
            let before = self.cohorts[index as usize].repos.bits & (bits - 1);
            starts[index as usize] + before.count_ones() as usize
        }
    }

    /// The repository and the language of a source.
    pub(crate) fn names(&self, source: Block) -> (&str, &str) {
        let Cohort { repos, language } = self.cohorts[source.index as usize];
        (self.repos.get(Block { index: repos.index, ..source }.first_item()), self.languages.get(language))
    }
}

/// Labels that still take more.
#[derive(Default)]
pub(super) struct OpenLabels {
    pub labels: Labels,
    /// By the index of the repositories' block, and the language.
    cohorts: HashMap<(u32, u32), u32>,
}

impl OpenLabels {
    pub fn source(&mut self, repo: &str, language: &str) -> Result<Block> {
        let Labels { repos, languages, cohorts } = &mut self.labels;
        let (repo, language) = (Block::of(repos.number(repo)?), languages.number(language)?);
        let index = *self.cohorts.entry((repo.index, language)).or_insert_with(|| {
            cohorts.push(Cohort { repos: repo, language });
            cohorts.len() as u32 - 1
        });
        cohorts[index as usize].repos.bits |= repo.bits;
        Ok(Block { index, ..repo })
    }

    /// Adds the sources of `other`, and returns what they are here.
    pub fn absorb(&mut self, other: &Labels) -> Result<Vec<Block>> {
        // In their own order, repositories that were neighbours stay so.
        other.repos.iter().try_for_each(|repo| self.labels.repos.number(repo).map(drop))?;
        let names = other.sources().map(|source| other.names(source));
        names.map(|(repo, language)| self.source(repo, language)).collect()
    }

    pub fn close(self) -> Result<Labels> {
        let mut labels = self.labels;
        if labels.cohorts.len() > MOST_COHORTS {
            return Err(Error::TooLarge("it has too many combinations of a repository and a language"));
        }
        labels.repos.close();
        Ok(labels)
    }
}
