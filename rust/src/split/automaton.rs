//! Matches a regex with a deterministic automaton, exactly as the library's backtracking engine would.
//!
//! Characters that the regex cannot tell apart are one symbol, so the automaton has few states whatever the
//! regex's Unicode classes. Characters are looked up as texts bring them, and a new symbol brings a new automaton.

use std::hint::select_unpredictable;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use regex_automata::Anchored;
use regex_automata::dfa::{Automaton as _, StartKind, dense};
use regex_automata::nfa::thompson;
use regex_automata::util::primitives::StateID;
use regex_syntax::hir::{Class, ClassBytes, ClassBytesRange, Hir, Repetition};
use tokenizers::utils::SysRegex;

use super::classes::{PAGES, page_text};
use super::pattern::{Atoms, Branch, Count, END, Node, Pattern, first_of};

/// The symbol that is read at the end of a text.
const END_SYMBOL: u8 = 0;
/// A regex that needs more is left to the other engine.
const MOST_BYTES: usize = 4 << 20;

pub(super) struct Automaton {
    branches: Vec<Branch>,
    atoms: Vec<SysRegex>,
    /// The symbol of each code point, in pages of 256.
    pages: Vec<OnceLock<Box<[u8; 256]>>>,
    known: Mutex<Known>,
}

struct Known {
    /// For each symbol, the atoms that match it.
    symbols: Vec<Atoms>,
    /// It knows every symbol of every page that has been made.
    dfa: Option<Arc<Dfa>>,
}

type Dfa = dense::DFA<Vec<u32>>;

impl Automaton {
    pub fn new(regex: &str) -> Option<Self> {
        let Pattern { atoms, branches } = Pattern::new(regex)?;
        let automaton = Self {
            branches,
            atoms: atoms.iter().map(|atom| SysRegex::new(atom).ok()).collect::<Option<_>>()?,
            pages: (0..PAGES).map(|_| OnceLock::new()).collect(),
            known: Mutex::new(Known { symbols: vec![END], dfa: None }),
        };
        automaton.ready_for("")?;
        Some(automaton)
    }

    /// A search for parts of `text`, unless its characters are more than an automaton can tell apart.
    pub fn ready_for(&self, text: &str) -> Option<Search<'_>> {
        if !text.is_ascii() {
            text.chars()
                .filter(|character| !character.is_ascii())
                .for_each(|character| _ = self.symbol(character));
        }
        let ascii = self.page(0);
        let dfa = self.known().dfa.clone()?;
        Some(Search { start: dfa.universal_start_state(Anchored::Yes)?, dfa, ascii, automaton: self })
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn symbol(&self, character: char) -> u8 {
        self.page(character as usize / 256)[character as usize % 256]
    }

    #[inline]
    fn page(&self, number: usize) -> &[u8; 256] {
        self.pages[number].get_or_init(|| Box::new(self.make_page(number)))
    }

    #[cold]
    fn make_page(&self, number: usize) -> [u8; 256] {
        let (text, mut matching) = (page_text(number), [0; 256]);
        for (atom, regex) in self.atoms.iter().enumerate() {
            for character in regex.find_iter(&text).flat_map(|(start, end)| text[start..end].chars()) {
                matching[character as usize % 256] |= 1 << atom;
            }
        }
        let Known { symbols, dfa } = &mut *self.known();
        let before = symbols.len();
        let page = matching.map(|atoms| {
            symbols.iter().position(|&known| known == atoms).unwrap_or_else(|| {
                symbols.push(atoms);
                symbols.len() - 1
            }) as u8
        });
        if symbols.len() > before {
            *dfa = (symbols.len() <= 256)
                .then(|| Symbols(symbols).compile(&self.branches))
                .flatten()
                .map(Arc::new);
        }
        page
    }
}

/// For each symbol, the atoms that match it.
#[derive(Clone, Copy)]
struct Symbols<'a>(&'a [Atoms]);

impl Symbols<'_> {
    /// Each branch is a pattern of its own, which also takes the characters that the branch looks ahead at.
    fn compile(self, branches: &[Branch]) -> Option<Dfa> {
        let patterns: Vec<Hir> = branches.iter().map(|branch| self.branch(branch)).collect::<Option<_>>()?;
        let limit = Some(MOST_BYTES);
        let config = thompson::Config::new().utf8(false).which_captures(thompson::WhichCaptures::None);
        let nfa =
            thompson::Compiler::new().configure(config.nfa_size_limit(limit)).build_many_from_hir(&patterns);
        let config = dense::Config::new().start_kind(StartKind::Anchored).accelerate(false);
        let config = config.dfa_size_limit(limit).determinize_size_limit(limit);
        dense::Builder::new().configure(config).build_from_nfa(&nfa.ok()?).ok()
    }

    fn branch(self, Branch { items, ahead }: &Branch) -> Option<Hir> {
        let allows = |(atoms, wanted): (Atoms, bool), symbol: Atoms| (atoms & symbol != 0) == wanted;
        let (mut parts, mut not_next) = (Vec::new(), 0);
        for (index, item) in items.iter().enumerate() {
            let Node::Repeat(repeated, count @ Count { possessive: true, .. }) = item else {
                parts.push(self.node(item)?);
                continue;
            };
            // Being possessive changes nothing if what follows cannot fail, or cannot take what would be given back.
            let (&Node::One(own), rest) = (&**repeated, &items[index + 1..]) else { return None };
            let look = ahead.first().filter(|_| rest.iter().all(Node::may_be_empty));
            let could_follow =
                |symbol| symbol & first_of(rest) != 0 || look.is_some_and(|&look| allows(look, symbol));
            if rest.is_empty() && count.most.is_none() {
                not_next = own;
            } else if (!ahead.is_empty() || !rest.iter().all(Node::may_be_empty))
                && self.0.iter().any(|&symbol| symbol & own != 0 && could_follow(symbol))
            {
                return None;
            }
            parts.push(self.repeat(repeated, *count)?);
        }
        for &look in ahead {
            let excluded = std::mem::take(&mut not_next);
            parts.push(self.class(|symbol| allows(look, symbol) && symbol & excluded == 0));
        }
        Some(Hir::concat(parts))
    }

    fn node(self, node: &Node) -> Option<Hir> {
        let all = |nodes: &[Node]| nodes.iter().map(|node| self.node(node)).collect::<Option<Vec<_>>>();
        match node {
            Node::One(atoms) => Some(self.class(|symbol| symbol & atoms != 0)),
            Node::Sequence(nodes) => all(nodes).map(Hir::concat),
            // In a group of its own each keeps its turn: the library would draw a common start out of them.
            Node::Either(nodes) => {
                all(nodes).map(|all| Hir::alternation(all.into_iter().map(grouped).collect()))
            }
            Node::Repeat(_, count) if count.possessive => None,
            Node::Repeat(node, count) => self.repeat(node, *count),
        }
    }

    fn repeat(self, node: &Node, Count { least, most, greedy, .. }: Count) -> Option<Hir> {
        Some(Hir::repetition(Repetition { min: least, max: most, greedy, sub: Box::new(self.node(node)?) }))
    }

    fn class(self, holds: impl Fn(Atoms) -> bool) -> Hir {
        let symbols = self.0.iter().zip(0..=u8::MAX).filter(|&(&atoms, _)| holds(atoms));
        Hir::class(Class::Bytes(ClassBytes::new(
            symbols.map(|(_, symbol)| ClassBytesRange::new(symbol, symbol)),
        )))
    }
}

fn grouped(hir: Hir) -> Hir {
    Hir::capture(regex_syntax::hir::Capture { index: 1, name: None, sub: Box::new(hir) })
}

pub(super) struct Search<'a> {
    automaton: &'a Automaton,
    ascii: &'a [u8; 256],
    dfa: Arc<Dfa>,
    start: StateID,
}

impl Search<'_> {
    /// Whether a match can start with this character of the text.
    #[inline]
    pub fn may_start_with(&self, first: char) -> bool {
        let symbol =
            self.ascii.get(first as usize).map_or_else(|| self.automaton.symbol(first), |&known| known);
        !self.dfa.is_dead_state(self.dfa.next_state(self.start, symbol))
    }

    /// Calls `visit` with the start and the end of each match. None is empty.
    #[inline]
    pub fn find(&self, text: &str, mut visit: impl FnMut(usize, usize)) {
        let (dfa, mut start) = (&*self.dfa, 0);
        while start < text.len() {
            let (symbol, next) = self.read(text, start);
            let state = dfa.next_state(self.start, symbol);
            match (!dfa.is_dead_state(state)).then(|| self.match_end(text, next, state)).flatten() {
                Some(end) => visit(std::mem::replace(&mut start, end), end),
                None => start = next,
            }
        }
    }

    /// The automaton tells of a match one symbol late.
    #[inline(always)]
    fn match_end(&self, text: &str, mut at: usize, mut state: StateID) -> Option<usize> {
        let (dfa, mut last) = (&*self.dfa, (0, self.start));
        let mut step = |state: StateID, at| {
            last = select_unpredictable(dfa.is_match_state(state), (at, state), last);
            state
        };
        while at < text.len() && !dfa.is_dead_state(state) {
            let (symbol, next) = self.read(text, at);
            (state, at) = (step(dfa.next_state(state, symbol), at), next);
        }
        if !dfa.is_dead_state(state) {
            state = step(dfa.next_state(state, END_SYMBOL), at);
            step(dfa.next_eoi_state(state), at + 1);
        }
        let (mut end, state) = Some(last).filter(|&(end, _)| end > 0)?;
        for _ in &self.automaton.branches[dfa.match_pattern(state, 0).as_usize()].ahead {
            end = (0..end).rfind(|&at| text.is_char_boundary(at)).expect("a match is not empty");
        }
        Some(end)
    }

    /// The symbol at `at`, and the offset after it.
    #[inline(always)]
    fn read(&self, text: &str, at: usize) -> (u8, usize) {
        match text.as_bytes()[at] {
            byte @ ..0x80 => (self.ascii[usize::from(byte)], at + 1),
            _ => {
                let character = text[at..].chars().next().expect("`at` is within the text");
                (self.automaton.symbol(character), at + character.len_utf8())
            }
        }
    }
}
