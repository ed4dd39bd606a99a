//! Character classes, read from the library's own regex engine so that Unicode versions cannot differ.

use std::sync::{LazyLock, OnceLock};

use tokenizers::utils::SysRegex;

pub(super) type Class = u16;

pub(super) const LETTER: Class = 1;
pub(super) const NUMBER: Class = 1 << 1;
pub(super) const SPACE: Class = 1 << 2;
pub(super) const NEWLINE: Class = 1 << 3;
pub(super) const SYMBOL: Class = 1 << 4;
/// What o200k lets open a word, and what it lets continue one. Marks and caseless letters are both.
pub(super) const UPPER: Class = 1 << 5;
pub(super) const LOWER: Class = 1 << 6;
pub(super) const UNDERSCORE: Class = 1 << 7;
pub(super) const SLASH: Class = 1 << 8;
/// A symbol other than the underscore.
pub(super) const OPERATOR: Class = 1 << 9;
/// What the `Digits` pre-tokenizer isolates. It asks Rust, not the regex engine.
pub(super) const NUMERIC: Class = 1 << 10;

const PATTERNS: [(Class, &str); 10] = [
    (LETTER, r"\p{L}"),
    (NUMBER, r"\p{N}"),
    (SPACE, r"\s"),
    (NEWLINE, r"[\r\n]"),
    (SYMBOL, r"[^\s\p{L}\p{N}]"),
    (UPPER, r"[\p{Lu}\p{Lt}\p{Lm}\p{Lo}\p{M}]"),
    (LOWER, r"[\p{Ll}\p{Lm}\p{Lo}\p{M}]"),
    (UNDERSCORE, "_"),
    (SLASH, "/"),
    (OPERATOR, r"[^\s\p{L}\p{N}_]"),
];

pub(super) const PAGES: usize = 0x1100;

pub(super) type Page = [Class; 256];

/// The classes of the code points `256 * number` and up. A corpus touches few pages, so each is made on demand.
#[inline]
pub(super) fn page(number: usize) -> &'static Page {
    static MADE: [OnceLock<Box<Page>>; PAGES] = [const { OnceLock::new() }; PAGES];
    MADE[number].get_or_init(|| Box::new(classify_page(number)))
}

/// The characters of a page.
pub(super) fn page_text(number: usize) -> String {
    (0..256).filter_map(|low| char::from_u32(number as u32 * 256 + low)).collect()
}

#[cold]
fn classify_page(number: usize) -> Page {
    static REGEXES: LazyLock<[(Class, SysRegex); PATTERNS.len()]> = LazyLock::new(|| {
        PATTERNS.map(|(class, pattern)| (class, SysRegex::new(pattern).expect("the pattern is valid")))
    });
    let text = page_text(number);
    let mut page = [0; 256];
    for (class, regex) in REGEXES.iter() {
        for character in regex.find_iter(&text).flat_map(|(start, end)| text[start..end].chars()) {
            page[character as usize % 256] |= class;
        }
    }
    for character in text.chars().filter(|character| character.is_numeric()) {
        page[character as usize % 256] |= NUMERIC;
    }
    page
}
