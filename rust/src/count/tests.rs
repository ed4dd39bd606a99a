//! Counting against a naive map, and the file reader against damage.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::{Counter, Counts};
use crate::bitset::Block;
use crate::merge::{self, Settings};
use crate::split::Splitter;
use crate::{Model, Work};

type Rows = Vec<(String, String, String)>;
type Plain = BTreeMap<Vec<u8>, (u64, BTreeSet<(String, String)>)>;

fn random_rows(seed: u64, documents: usize, words: usize) -> Rows {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut row = |_| {
        let mut text = String::new();
        for _ in 0..words {
            let length = [1, 2, 3, 6, 13, 14, 15, 40][random.usize(..8)];
            text.push(' ');
            text.extend((0..length).map(|index| if index + 5 < length { 'x' } else { random.lowercase() }));
        }
        (text, format!("repo{}", random.usize(..200)), format!("language{}", random.usize(..3)))
    };
    (0..documents).map(&mut row).collect()
}

fn count(rows: &[(String, String, String)], threads: usize) -> Counts {
    let splitter = Splitter::new(r#"{"pre_tokenizer": {"type": "ByteLevel"}}"#).unwrap();
    let mut counter = Counter::new(Arc::new(splitter), threads, usize::MAX, 0, Some(64 << 10)).unwrap();
    counter.add(Arc::new(rows.to_vec()), 1).unwrap();
    counter.finish(&Work::new(threads)).unwrap().0
}

fn plain(counts: &Counts) -> Plain {
    let names = |source| <[&str; 2]>::from(counts.labels.names(source)).map(str::to_owned).into();
    let words = counts.shards.iter().flat_map(|shard| shard.words());
    words
        .map(|word| (word.text.to_vec(), (word.frequency, word.sources.sources().map(names).collect())))
        .collect()
}

#[test]
fn counts_survive_flushes_merges_and_the_file() {
    // More distinct words than a cache holds.
    let rows = random_rows(1, 2000, 200);
    let mut expected = Plain::new();
    for (text, repo, language) in &rows {
        for word in text.split(' ').skip(1) {
            let entry = expected.entry(format!(" {word}").into_bytes()).or_default();
            entry.0 += 1;
            entry.1.insert((repo.clone(), language.clone()));
        }
    }
    let work = Work::new(2);
    let whole = count(&rows, 1);
    assert!(plain(&whole) == expected);
    assert_eq!(whole.postings(), expected.values().map(|(_, sources)| sources.len()).sum::<usize>());

    let bytes = whole.to_bytes("about", &work).unwrap();
    let merged =
        Counts::merge(&[(&count(&rows[700..], 64), 1), (&count(&rows[..700], 2), 1)], &work).unwrap();
    assert!(merged.to_bytes("about", &work).unwrap() == bytes);
    let (read, metadata) = Counts::from_bytes(&bytes, &work).unwrap();
    assert!(plain(&read) == expected);
    assert_eq!(metadata, "about");
}

#[test]
fn any_cut_or_changed_byte_is_refused() {
    let work = Work::new(1);
    let bytes = count(&random_rows(2, 5, 6), 1).to_bytes("{}", &work).unwrap();
    for at in 0..bytes.len() {
        assert!(Counts::from_bytes(&bytes[..at], &work).is_err());
        let mut changed = bytes.clone();
        changed[at] ^= 1 << (at % 8);
        assert!(Counts::from_bytes(&changed, &work).is_err());
    }
}

/// The checksum is put right after each mutation, so that the parser behind it is what gets fuzzed.
#[test]
fn fuzzed_files_are_refused_or_train_normally() {
    let work = Work::new(1);
    let bytes = count(&random_rows(3, 5, 6), 1).to_bytes("{}", &work).unwrap();
    let settings = Settings { vocab_size: 300, all_bytes: true, ..Settings::default() };
    let mut random = fastrand::Rng::with_seed(4);
    let (mut accepted, mut refused) = (0, 0);
    for _ in 0..30_000 {
        let mut file = bytes[..bytes.len() - 8].to_vec();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(12..file.len());
            match random.usize(..4) {
                0 => file[at] = random.u8(..),
                1 => drop(file.remove(at)),
                2 => file.insert(at, random.u8(..3)),
                _ => drop(file.splice(at..=at, std::iter::repeat_n(0xFF, random.usize(1..11)).chain([1]))),
            }
        }
        file.extend(xxh3_64(&file).to_le_bytes());
        match Counts::from_bytes(&file, &work) {
            Ok((counts, _)) => {
                assert!(counts.len() + counts.postings() <= file.len());
                assert!(
                    merge::train(&counts, None, &Model::default(), &settings, &work).unwrap().tokens.len()
                        >= 256
                );
                accepted += 1;
            }
            Err(_) => refused += 1,
        }
    }
    assert!(accepted > 100 && refused > 100, "{accepted} accepted, {refused} refused");
}

#[test]
fn packed_sources_are_the_set_of_all_that_were_added() {
    let mut random = fastrand::Rng::with_seed(3);
    for highest in [3, 200, 1 << 12, 1 << 20, super::postings::MOST_COHORTS as u32 - 1] {
        let (mut stream, mut expected) = (Vec::new(), BTreeMap::<u32, u32>::new());
        let sources = |blocks: &BTreeMap<u32, u32>| {
            blocks.values().map(|bits| bits.count_ones() as usize).sum::<usize>()
        };
        for _ in 0..200 {
            let (count, before) = (random.usize(..6), sources(&expected));
            let block = |_| {
                let bits = if random.bool() { 1 << random.u32(..32) } else { random.u32(1..) };
                Block { index: random.u32(..=highest), bits }
            };
            let mut more: Vec<_> = (0..count).map(block).collect();
            more.sort_unstable_by_key(|block| std::cmp::Reverse(block.index));
            more.iter().for_each(|block| *expected.entry(block.index).or_default() |= block.bits);
            let old = std::mem::take(&mut stream);
            let added = super::Postings::take(&mut &old[..]).write_with(&more, &mut Vec::new(), &mut stream);
            assert_eq!(added, sources(&expected) - before);
            let blocks = expected.iter().rev().map(|(&index, &bits)| Block { index, bits });
            assert!(super::Postings::take(&mut &stream[..]).blocks().eq(blocks));
        }
    }
}
