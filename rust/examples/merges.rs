//! Counts and trains with the core alone, so that its builds for two processors can be compared.
//!
//!     merges TOKENIZER_JSON DOCUMENTS_JSON SETTINGS_JSON
//!
//! The documents are a list of (text, repository, language). It prints the vector unit, the checksum of the counts
//! file, and then each merge with its figures.

use std::error::Error;
use std::fs::read_to_string;
use std::sync::Arc;

use hf_sabpe_core::count::Counter;
use hf_sabpe_core::merge::{self, Merge};
use hf_sabpe_core::split::Splitter;
use hf_sabpe_core::{Model, Work};

const THREADS: usize = 2;

fn main() -> Result<(), Box<dyn Error>> {
    let files = std::env::args().skip(1).map(read_to_string).collect::<Result<Vec<_>, _>>()?;
    let [tokenizer, documents, settings] = &files[..] else { return Err("it takes three files".into()) };
    let documents: Vec<(String, String, String)> = serde_json::from_str(documents)?;

    let work = Work::new(THREADS);
    let mut counter = Counter::new(Arc::new(Splitter::new(tokenizer)?), THREADS, usize::MAX, 0, None)?;
    counter.add(Arc::new(documents), 1)?;
    let counts = counter.finish(&work)?.0;
    println!("{:?}", fearless_simd::Level::new());
    println!("{:?}", counts.to_bytes("", &work)?.last_chunk::<8>());

    let learned = merge::train(&counts, None, &Model::default(), &serde_json::from_str(settings)?, &work)?;
    for Merge { left, right, frequency, spread, .. } in learned.merges {
        let [left, right] = [left, right].map(|token| &learned.tokens[token as usize]);
        println!("{left} {right} {frequency} {} {}", spread.repos, spread.languages);
    }
    Ok(())
}
