//! Numbers for repositories, languages and their combinations.

use hashbrown::HashMap;

/// The language label of all natural-language text.
pub const PROSE: &str = "(prose)";

/// A repository and a language that occur together. Counting tracks this one number for both.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Source {
    pub repo: u32,
    pub language: u32,
}

/// The labels seen so far. A missing label is the empty name.
#[derive(Debug, Default)]
pub struct Labels {
    repos: Names,
    languages: Names,
    sources: Vec<Source>,
    source_numbers: HashMap<Source, u32>,
}

impl Labels {
    /// Repository names, by number.
    pub fn repos(&self) -> &[String] {
        &self.repos.names
    }

    /// Language names, by number.
    pub fn languages(&self) -> &[String] {
        &self.languages.names
    }

    pub(crate) fn sources(&self) -> &[Source] {
        &self.sources
    }

    /// The repository and the language of a source.
    pub(crate) fn names(&self, source: u32) -> (&str, &str) {
        let Source { repo, language } = self.sources[source as usize];
        (&self.repos()[repo as usize], &self.languages()[language as usize])
    }

    pub(crate) fn number(&mut self, repo: &str, language: &str) -> u32 {
        let source = Source { repo: self.repos.number(repo), language: self.languages.number(language) };
        *self.source_numbers.entry(source).or_insert_with(|| {
            self.sources.push(source);
            self.sources.len() as u32 - 1
        })
    }

    /// Adds the sources of `other`, and returns their numbers here.
    pub(crate) fn absorb(&mut self, other: &Labels) -> Vec<u32> {
        (0..other.sources.len() as u32)
            .map(|source| other.names(source))
            .map(|(repo, language)| self.number(repo, language))
            .collect()
    }
}

#[derive(Debug, Default)]
struct Names {
    names: Vec<String>,
    numbers: HashMap<String, u32>,
}

impl Names {
    fn number(&mut self, name: &str) -> u32 {
        *self.numbers.entry_ref(name).or_insert_with(|| {
            self.names.push(name.to_owned());
            self.names.len() as u32 - 1
        })
    }
}
