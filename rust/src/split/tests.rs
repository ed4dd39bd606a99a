//! Every form of each scanner, and the automata, against the `tokenizers` crate.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fearless_simd::Level;
use serde_json::{Value, json};
use tokenizers::pre_tokenizers::PreTokenizerWrapper;
use tokenizers::{OffsetReferential, OffsetType, PreTokenizedString, PreTokenizer};

use super::scalar::Cursor;
use super::scanner::PATTERNS;
use super::{BOUNDS, Scanner, Splitter};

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

fn library_words(reference: &PreTokenizerWrapper, text: &str) -> Vec<String> {
    let mut pieces = PreTokenizedString::from(text);
    reference.pre_tokenize(&mut pieces).unwrap();
    let pieces = pieces.get_splits(OffsetReferential::Normalized, OffsetType::None);
    pieces.into_iter().map(|(word, ..)| word.to_owned()).collect()
}

fn assert_same_words(scanner: Scanner, reference: &PreTokenizerWrapper, text: &str) {
    let expected = library_words(reference, text);
    // The baseline has 128 bits: SSE2 here, or NEON.
    for level in [Level::new(), Level::baseline()] {
        let mut words = Vec::new();
        let Ok(()) = scanner.scan::<std::convert::Infallible>(level, text, &mut [0; BOUNDS], |bounds| {
            words.extend(bounds.windows(2).map(|word| &text[word[0] as usize..word[1] as usize]));
            Ok(())
        });
        assert_eq!(words, expected, "{scanner:?} with {level:?} on {text:?}");
    }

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

/// A regex with all that an automaton takes, and some that it must leave to the library's engine.
fn random_regex(random: &mut fastrand::Rng, depth: u32) -> String {
    const ATOMS: [&str; 22] = [
        "a",
        "a",
        "s",
        "t",
        "b",
        " ",
        "é",
        r"\n",
        r"\s",
        r"\S",
        r"\w",
        r"\d",
        ".",
        r"\p{L}",
        r"\p{Lu}",
        "[ab]",
        r"[^a\s]",
        "[a-t&&[^b]]",
        r"\(",
        "!",
        "[(?!]",
        "[[:alpha:]]",
    ];
    const COUNTS: [&str; 18] =
        ["", "", "", "", "", "", "?", "*", "+", "+", "?+", "*+", "++", "+?", "*?", "{2}", "{1,2}", "{1,2}+"];
    let alternatives = (0..random.usize(1..4)).map(|_| {
        let mut items = String::new();
        for _ in 0..random.usize(1..4) {
            match random.choice(["(", "(?:", "(?i:"]).filter(|_| depth > 0 && random.u8(..5) == 0) {
                Some(open) => items += &format!("{open}{})", random_regex(random, depth - 1)),
                None => items += random.choice(ATOMS).unwrap(),
            }
            items += random.choice(COUNTS).unwrap();
        }
        let (first, second) = (random.choice(ATOMS).unwrap(), random.choice(ATOMS).unwrap());
        match random.u8(..16) {
            0 | 1 => format!("{items}(?!{first})"),
            2 => format!("{items}(?={first})"),
            3 => format!("{items}(?={first}{second})"),
            4 => format!("{items}(?={first}|$)"),
            5 => format!("{items}$"),
            _ => items,
        }
    });
    alternatives.collect::<Vec<_>>().join("|")
}

#[test]
fn random_regexes_split_as_in_the_library() {
    const BEHAVIORS: [&str; 5] =
        ["Isolated", "Removed", "Contiguous", "MergedWithPrevious", "MergedWithNext"];
    let letters: Vec<char> = "aaabstAS  \n(!1éÉßſ中ﬆ".chars().collect();
    let (mut random, mut automata, rounds) = (fastrand::Rng::with_seed(2), 0, 4000);
    for _ in 0..rounds {
        let step = json!({
            "type": "Split",
            "pattern": {"Regex": random_regex(&mut random, 2)},
            "behavior": random.choice(BEHAVIORS),
            "invert": random.bool(),
        });
        let Ok(reference) = serde_json::from_str(&step.to_string()) else { continue };
        let splitter = Splitter::new(&json!({"pre_tokenizer": step}).to_string()).unwrap();
        automata += usize::from(splitter.engines() == ["automaton"]);
        for _ in 0..20 {
            let text: String = (0..random.usize(..12)).map(|_| *random.choice(&letters).unwrap()).collect();
            // Its engine gives up on a few.
            let Ok(expected) = catch_unwind(AssertUnwindSafe(|| library_words(&reference, &text))) else {
                break;
            };
            let mut words = Vec::new();
            let gather = |piece: &str, bounds: &[u32]| {
                words.extend(
                    bounds.windows(2).map(|word| piece[word[0] as usize..word[1] as usize].to_owned()),
                );
                Ok(())
            };
            splitter.split(&text, gather).unwrap();
            assert_eq!(words, expected, "{step} on {text:?}");
        }
    }
    assert!(automata > rounds / 5, "only {automata} became automata");
}
