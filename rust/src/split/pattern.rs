//! Reads a regex as Oniguruma, the library's engine, reads it, as far as an automaton can follow that exactly.
//!
//! Only the structure is read here. What one character of the regex matches, an atom, is left to Oniguruma, so
//! that the two cannot differ on Unicode or on letter case. Whatever is in doubt gives `None`.

use regex_syntax::ast::parse::Parser;
use regex_syntax::ast::{self, AssertionKind, Ast, GroupKind, LiteralKind, RepetitionKind, RepetitionRange};

/// A set of atoms, by their numbers.
pub(super) type Atoms = u128;
/// The atom that matches the end of the text, and no character.
pub(super) const END: Atoms = 1 << (Atoms::BITS - 1);

pub(super) enum Node {
    /// One character that any of these match.
    One(Atoms),
    Sequence(Vec<Node>),
    Either(Vec<Node>),
    Repeat(Box<Node>, Count),
}

#[derive(Clone, Copy)]
pub(super) struct Count {
    pub least: u32,
    pub most: Option<u32>,
    pub greedy: bool,
    /// It gives nothing back.
    pub possessive: bool,
}

/// One of a regex's outermost alternatives.
#[derive(Default)]
pub(super) struct Branch {
    pub items: Vec<Node>,
    /// For each character after the match, atoms and whether one of them must match it or none may.
    pub ahead: Vec<(Atoms, bool)>,
}

pub(super) struct Pattern {
    /// Each as a regex of its own.
    pub atoms: Vec<String>,
    pub branches: Vec<Branch>,
}

impl Node {
    pub fn may_be_empty(&self) -> bool {
        match self {
            Self::One(_) => false,
            Self::Sequence(items) => items.iter().all(Self::may_be_empty),
            Self::Either(items) => items.iter().any(Self::may_be_empty),
            Self::Repeat(item, count) => count.least == 0 || item.may_be_empty(),
        }
    }

    /// The atoms that its first character can match.
    pub fn first(&self) -> Atoms {
        match self {
            Self::One(atoms) => *atoms,
            Self::Sequence(items) => first_of(items),
            Self::Either(items) => items.iter().fold(0, |atoms, item| atoms | item.first()),
            Self::Repeat(item, _) => item.first(),
        }
    }
}

pub(super) fn first_of(items: &[Node]) -> Atoms {
    let reached = items.iter().position(|item| !item.may_be_empty()).map_or(items.len(), |last| last + 1);
    items[..reached].iter().fold(0, |atoms, item| atoms | item.first())
}

impl Pattern {
    pub fn new(source: &str) -> Option<Self> {
        // The parser knows no look-ahead. It gets plain groups of the same length, and `source` tells them apart.
        let tree = Parser::new().parse(&source.replace("(?!", "(?:").replace("(?=", "(?:")).ok()?;
        let mut reader = Reader { source, atoms: Vec::new(), any_case: false, last_letter: None };
        let mut branches = Vec::new();
        reader.branches(&tree, &mut branches)?;
        let consumes = |branch: &Branch| !branch.items.iter().all(Node::may_be_empty);
        branches.iter().all(consumes).then_some(Self { atoms: reader.atoms, branches })
    }
}

struct Reader<'a> {
    source: &'a str,
    atoms: Vec<String>,
    any_case: bool,
    /// The literal just before, if case does not count there.
    last_letter: Option<char>,
}

impl Reader<'_> {
    fn text(&self, span: &ast::Span) -> &str {
        &self.source[span.start.offset..span.end.offset]
    }

    fn branches(&mut self, tree: &Ast, branches: &mut Vec<Branch>) -> Option<()> {
        let items = match tree {
            Ast::Alternation(all) => return all.asts.iter().try_for_each(|one| self.branches(one, branches)),
            Ast::Group(group) if self.case_in(group) == Some(false) => {
                return self.branches(&group.ast, branches);
            }
            Ast::Concat(all) => &all.asts[..],
            _ => std::slice::from_ref(tree),
        };
        self.last_letter = None;
        let (last, before) = items.split_last()?;
        let mut branch = Branch { items: self.nodes(before)?, ahead: Vec::new() };
        match last {
            Ast::Group(group) if self.text(&group.span).starts_with("(?!") => {
                branch.ahead.push((self.next_character(&group.ast)?, false));
            }
            Ast::Group(group) if self.text(&group.span).starts_with("(?=") => {
                let characters = if let Ast::Concat(all) = &*group.ast {
                    &all.asts
                } else {
                    std::slice::from_ref(&*group.ast)
                };
                for character in characters {
                    // Nothing follows the end, but `$` may follow it again.
                    let atoms = self
                        .next_character(character)
                        .filter(|atoms| characters.len() == 1 || atoms & END == 0)?;
                    branch.ahead.push((atoms, true));
                }
            }
            Ast::Assertion(_) => branch.ahead.push((self.next_character(last)?, true)),
            _ => branch.items.push(self.node(last)?),
        }
        branches.push(branch);
        Some(())
    }

    /// What a look at one character asks for.
    fn next_character(&mut self, tree: &Ast) -> Option<Atoms> {
        match tree {
            Ast::Alternation(all) => {
                all.asts.iter().try_fold(0, |atoms, one| Some(atoms | self.next_character(one)?))
            }
            Ast::Assertion(end) if end.kind == AssertionKind::EndText => Some(END),
            Ast::Assertion(end) if end.kind == AssertionKind::EndLine => Some(END | self.atom(r"\n".into())?),
            _ => match self.node(tree)? {
                Node::One(atoms) => Some(atoms),
                _ => None,
            },
        }
    }

    fn nodes(&mut self, trees: &[Ast]) -> Option<Vec<Node>> {
        trees.iter().map(|tree| self.node(tree)).collect()
    }

    fn node(&mut self, tree: &Ast) -> Option<Node> {
        match tree {
            Ast::Concat(all) => Some(Node::Sequence(self.nodes(&all.asts)?)),
            Ast::Alternation(all) => {
                let apart = |one| {
                    self.last_letter = None;
                    self.node(one)
                };
                Some(Node::Either(all.asts.iter().map(apart).collect::<Option<_>>()?))
            }
            Ast::Group(group) => {
                let outside = self.any_case;
                self.any_case |= self.case_in(group)?;
                let node = self.node(&group.ast);
                self.any_case = outside;
                node
            }
            Ast::Repetition(repetition) => self.repetition(repetition),
            Ast::Empty(_) | Ast::Flags(_) | Ast::Assertion(_) => None,
            _ => self.character(tree).map(Node::One),
        }
    }

    /// Whether a group switches letter case off. `None` if it does anything else but group.
    fn case_in(&self, group: &ast::Group) -> Option<bool> {
        let text = self.text(&group.span);
        let is_plain = matches!(group.kind, GroupKind::CaptureIndex(_)) || text.starts_with("(?:");
        (is_plain || text.starts_with("(?i:")).then_some(!is_plain)
    }

    fn repetition(&mut self, mut repetition: &ast::Repetition) -> Option<Node> {
        let mut possessive = false;
        if let Ast::Repetition(inner) = &*repetition.ast {
            // To Oniguruma `a++` is possessive, but `a{1,2}+` repeats `a{1,2}`.
            (repetition.op.kind == RepetitionKind::OneOrMore && repetition.greedy && inner.greedy)
                .then_some(())?;
            if !matches!(inner.op.kind, RepetitionKind::Range(_)) {
                (repetition, possessive) = (inner, true);
            }
        }
        let (least, most) = match repetition.op.kind {
            RepetitionKind::ZeroOrOne => (0, Some(1)),
            RepetitionKind::ZeroOrMore => (0, None),
            RepetitionKind::OneOrMore => (1, None),
            // Oniguruma takes a space for text, and `a{2}?` for optional.
            RepetitionKind::Range(_) if self.any_case || !repetition.greedy => return None,
            RepetitionKind::Range(_) if self.text(&repetition.op.span).contains(char::is_whitespace) => {
                return None;
            }
            RepetitionKind::Range(RepetitionRange::Exactly(count)) => (count, Some(count)),
            RepetitionKind::Range(RepetitionRange::AtLeast(least)) => (least, None),
            RepetitionKind::Range(RepetitionRange::Bounded(least, most)) => (least, Some(most)),
        };
        let count = Count { least, most, greedy: repetition.greedy, possessive };
        // Engines differ on a loop that can match nothing, and Oniguruma rewrites a loop right inside another.
        let item = self.node(&repetition.ast)?;
        let is_loop =
            |inner: &Count| !(count.greedy && inner.greedy && inner.least == 1 && !inner.possessive);
        let in_doubt = item.may_be_empty() || matches!(&item, Node::Repeat(_, inner) if is_loop(inner));
        (!in_doubt).then(|| Node::Repeat(Box::new(item), count))
    }

    fn character(&mut self, tree: &Ast) -> Option<Atoms> {
        let text = self.text(tree.span()).to_owned();
        let letter = match tree {
            Ast::Literal(literal) if literal.kind == LiteralKind::Verbatim => {
                Some(literal.c.to_ascii_lowercase())
            }
            _ => None,
        };
        if has_doubtful_escape(&text) {
            return None;
        }
        if !self.any_case {
            self.last_letter = None;
            return self.atom(text);
        }
        // Without case, `ß` matches `ss` and `ff` matches `ﬀ`: one character is then not one atom.
        let pair = (std::mem::replace(&mut self.last_letter, letter), letter);
        let is_ligature = matches!(pair, (Some('s'), Some('s' | 't')) | (Some('f'), Some('f' | 'i' | 'l')));
        let is_plain = text.is_ascii() && !text.contains(['\\', '^', ':', '&']);
        (is_plain && !is_ligature).then(|| self.atom(format!("(?i:{text})")))?
    }

    fn atom(&mut self, regex: String) -> Option<Atoms> {
        let number = self.atoms.iter().position(|known| *known == regex).unwrap_or_else(|| {
            self.atoms.push(regex);
            self.atoms.len() - 1
        });
        (number < END.ilog2() as usize).then(|| 1 << number)
    }
}

/// Whether Oniguruma could take an escape for more than one character, or for a part of one.
fn has_doubtful_escape(atom: &str) -> bool {
    let mut rest = atom.as_bytes();
    while let Some(at) = rest.iter().position(|&byte| byte == b'\\') {
        match rest[at + 1..] {
            [b'p' | b'P' | b'x', b'{', ..] | [b'x', b'0'..=b'7', ..] => {}
            [b'p' | b'P' | b'x' | b'U', ..] | [b'u', b'{', ..] | [] => return true,
            _ => {}
        }
        rest = &rest[at + 2..];
    }
    false
}
