"""How a tokenizer treats line breaks: the tokens that hold one, and the places where a prompt may end.

A prompt is safe if its tokens are the start of those of the text that goes on.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_IN_WORD = bytes(byte > 127 or chr(byte).isalnum() or chr(byte) == "_" for byte in range(256))


class PromptEnds(NamedTuple):
    """For each byte of a text, whether such a place follows it."""

    line_ends: NDArray[np.bool_]
    line_starts: NDArray[np.bool_]
    indentation_ends: NDArray[np.bool_]
    word_ends: NDArray[np.bool_]


def fuses_a_line_break(token: bytes) -> bool:
    """Tell whether it holds a line break and something other than white space, or a part of a character."""
    return (b"\n" in token or b"\r" in token) and not token.decode(errors="replace").isspace()


def prompt_ends(texts: bytes, bounds: ArrayLike) -> PromptEnds:
    """Return the places inside the texts that lie between `bounds`.

    A line ends where a line break directly follows its text, and indentation where text follows it.
    """
    codes, is_bound = np.frombuffer(texts, np.uint8), np.zeros(len(texts) + 1, np.bool_)
    is_bound[np.asarray(bounds)] = True
    opens, goes_on = is_bound[:-1], ~is_bound[1:]

    def preceding(marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.roll(marked, -1) & goes_on

    feeds, blanks = codes == ord("\n"), (codes == ord(" ")) | (codes == ord("\t"))
    breaks = feeds | (codes == ord("\r"))
    written, in_word = ~(breaks | blanks), np.frombuffer(texts.translate(_IN_WORD), np.bool_)
    firsts, lasts = (
        np.flatnonzero(blanks & edge) for edge in (opens | ~np.roll(blanks, 1), ~preceding(blanks))
    )
    indented = np.zeros(len(codes), np.bool_)
    indented[lasts[opens[firsts] | feeds[firsts - 1]]] = True
    return PromptEnds(
        written & preceding(breaks),
        feeds & goes_on,
        indented & preceding(written),
        in_word & preceding(~in_word),
    )
