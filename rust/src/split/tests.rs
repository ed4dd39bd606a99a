//! Both forms of each scanner against the `tokenizers` crate.

use serde_json::{Value, json};
use tokenizers::pre_tokenizers::PreTokenizerWrapper;
use tokenizers::{OffsetReferential, OffsetType, PreTokenizedString, PreTokenizer};

use super::scalar::Cursor;
use super::scanner::PATTERNS;
use super::{BOUNDS, Scanner};

const ASCII: [&str; 40] = [
    " ", " ", " ", "    ", "\n", "\n", "\r\n", "\t", "\x0b", "\x1c", "\0", "'", "'", "'s", "'S", "'re",
    "'rE", "'ll", "'l", "'d", "a", "s", "e", "foo", "Bar", "HTTP", "Z", "_", "__", "0", "12", "34567", "/",
    "//", ";", "(", ".", "@", "[", "`{",
];
const OTHER: [&str; 12] = ["é", "É", "ǅ", "中", "ʰ", "\u{301}", "²", "٣", "\u{a0}", "\u{2028}", "ſ", "😀"];

fn references() -> Vec<(Scanner, PreTokenizerWrapper)> {
    let split = |pattern| json!({"type": "Split", "pattern": {"Regex": pattern}, "behavior": "Isolated", "invert": false});
    let digits = json!({"type": "Digits", "individual_digits": true});
    let mut configs: Vec<(Scanner, Value)> =
        PATTERNS.iter().map(|&(scanner, pattern)| (scanner, split(pattern))).collect();
    configs.push((
        Scanner::StarCoder2,
        json!({"type": "Sequence", "pretokenizers": [digits, split(PATTERNS[0].1)]}),
    ));
    configs
        .into_iter()
        .map(|(scanner, config)| (scanner, serde_json::from_str(&config.to_string()).unwrap()))
        .collect()
}

fn assert_same_words(scanner: Scanner, reference: &PreTokenizerWrapper, text: &str) {
    let mut pieces = PreTokenizedString::from(text);
    reference.pre_tokenize(&mut pieces).unwrap();
    let pieces = pieces.get_splits(OffsetReferential::Normalized, OffsetType::None);
    let expected: Vec<&str> = pieces.into_iter().map(|(word, ..)| word).collect();

    let mut fastest = Vec::new();
    let Ok(()) = scanner.scan::<std::convert::Infallible>(text, &mut [0; BOUNDS], |bounds| {
        fastest.extend(bounds.windows(2).map(|word| &text[word[0] as usize..word[1] as usize]));
        Ok(())
    });
    assert_eq!(fastest, expected, "{scanner:?} on {text:?}");

    let (cursor, mut start) = (Cursor::new(scanner, text), 0);
    for word in expected {
        assert_eq!(&text[start..cursor.word_end(start)], word, "scalar {scanner:?} on {text:?}");
        start += word.len();
    }
}

#[test]
fn random_text_splits_as_in_the_library() {
    let mut random = fastrand::Rng::with_seed(1);
    for (scanner, reference) in references() {
        for round in 0..4000 {
            // A few kinds of piece a text make long runs and rare neighbours common.
            let mut pieces = random.choose_multiple(ASCII, 2 + round % 20);
            pieces.extend(random.choose_multiple(OTHER, [0, 0, 1, 6][round / 20 % 4]));
            let text: String =
                (0..random.usize(1..200)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            assert_same_words(scanner, &reference, &text);
        }
    }
}

#[test]
fn every_pair_of_ascii_bytes_splits_as_in_the_library() {
    for (scanner, reference) in references() {
        for first in (0..128u8).map(char::from) {
            let text: String = (0..128u8)
                .map(char::from)
                .map(|second| format!("{first}{second}a'{first}{second} 1"))
                .collect();
            assert_same_words(scanner, &reference, &text);
        }
    }
}
