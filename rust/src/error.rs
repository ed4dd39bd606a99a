//! Every way in which the core can fail.

use crate::count::Documents;

/// The result of a call into the core.
pub type Result<T> = std::result::Result<T, Error>;

/// A failure, worded for the user.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    /// The caller asked the job to stop.
    #[error("The job was cancelled.")]
    Cancelled,
    /// The tokenizer's configuration is not one that the core can load.
    #[error("Cannot use this tokenizer: {0}. Check that `Tokenizer.from_str(tokenizer.to_str())` loads it.")]
    Tokenizer(String),
    /// The vocabulary lacks so many places for the required tokens.
    #[error(
        "The required tokens and the steps toward them do not fit, even with no other merge. Raise vocab_size \
         (--vocab-size) by at least {0}, or require fewer."
    )]
    NoRoom(usize),
    /// No merge that is allowed leads to this required token, which is spelled as in the vocabulary.
    #[error(
        "The required token {0:?} cannot be made: each way to it leads through a token that is banned, or that \
         the vocabulary holds for another purpose. Lift the ban, or leave the token out."
    )]
    Unreachable(String),
    /// One document cannot be counted.
    #[error("Document {document} (counted from 0{}) {problem}", .repo.as_ref().map_or(String::new(), |repo| format!(", repository {repo:?}")))]
    Document {
        /// The document's position in the stream.
        document: u64,
        /// Its repository, if it has one.
        repo: Option<String>,
        /// What is wrong with it.
        problem: DocumentProblem,
    },
    /// The distinct words or their counts are more than the core can index.
    #[error("The corpus is too large: {0}. Train on a sample of it, or use a finer pre-tokenizer.")]
    TooLarge(&'static str),
    /// The system refused memory or a thread.
    #[error(
        "Memory ran out. It follows the corpus's distinct words, so read less with fraction (--fraction) or \
         max_files_per_repo (--max-files-per-repo), use fewer threads, or allow more memory."
    )]
    OutOfMemory,
    /// The bytes do not start as a counts file does.
    #[error("it is not a counts file. Make one with `hf-sabpe count`.")]
    NotCounts,
    /// A later release wrote this counts file.
    #[error("it has format version {0}, which is newer than this release reads. Upgrade hf_sabpe.")]
    NewerCounts(u32),
    /// A counts file was cut short or changed.
    #[error("it is truncated or corrupt ({0}). Copy it again, or count again.")]
    CorruptCounts(&'static str),
}

impl Error {
    /// The `problem` of one of `documents`, of which the first has that `position` in its stream.
    pub(crate) fn in_document(
        documents: &dyn Documents,
        index: usize,
        position: u64,
        problem: DocumentProblem,
    ) -> Self {
        let repo = Some(documents.labels(index).0.to_owned()).filter(|repo| !repo.is_empty());
        Self::Document { document: position + index as u64, repo, problem }
    }
}

/// Why a document cannot be counted.
#[derive(Debug, Clone, thiserror::Error)]
pub enum DocumentProblem {
    /// Its bytes are not text.
    #[error("is not valid UTF-8 at byte {0}. Decode it, or leave it out.")]
    NotUtf8(usize),
    /// Offsets within a document are 32-bit.
    #[error("is 4 GiB or larger. Cut it into parts, or leave it out.")]
    TooLong,
    /// It holds a word above the limit.
    #[error(
        "holds a word of {bytes} bytes, and the limit is {limit}. Leave the document out, use a pre-tokenizer \
         that splits it, or raise `max_word_bytes`."
    )]
    LongWord {
        /// The word's size.
        bytes: usize,
        /// The largest size allowed.
        limit: usize,
    },
    /// The `tokenizers` library failed on it.
    #[error("made the normalizer or pre-tokenizer fail: {0}. Leave it out, or use a preset split.")]
    Split(String),
}
impl From<std::str::Utf8Error> for DocumentProblem {
    fn from(error: std::str::Utf8Error) -> Self {
        Self::NotUtf8(error.valid_up_to())
    }
}
