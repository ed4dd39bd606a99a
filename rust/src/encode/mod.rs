//! Encoding with a trained model: a word, whole documents, or all the words of a count.

mod documents;
mod memo;
pub mod usage;
mod words;

pub use documents::{Encoded, TextEncoder};
pub(crate) use words::{Encoder, Scratch};
