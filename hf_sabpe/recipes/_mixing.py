"""A corpus from sources, options, and the parts that `prose` and `mix` add to it."""

import argparse
import shlex
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from hf_sabpe._checks import items
from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe.corpus import Corpus, Options, added_parts, is_part, options_of
from hf_sabpe.options import add_flags, given_flags
from hf_sabpe.recipes._reading import CORPUS_OPTIONS, beside, check_complete, overridden


class _Given(NamedTuple):
    """A part that still lacks the recipe's options. `text` is how `mix` spelled it."""

    make: Callable[..., Corpus]
    options: dict[str, Any]
    text: str = ""


def mixed_corpus(sources: Sequence[Any], options: Mapping[str, Any]) -> Corpus:
    """Build the corpus.

    The tables of `parts` go to the parts in their order: those among `sources`, `prose`, then `mix`.
    """
    check_complete(options, CORPUS_OPTIONS)
    prose, weight, tables = options.get("prose", False), options.get("prose_weight"), options.get("parts", ())
    own: dict[str, Any] = _of_corpus(options) | {"prose": prose is True or prose == []}
    adds = options.get("mix") or not (prose is False or own["prose"])
    if len(sources) == 1 and isinstance(whole := sources[0], Corpus) and not adds:
        return whole.replace(**own | options_of(whole).changed())
    if any(isinstance(each, Corpus) and added_parts(each) for each in sources):
        raise ConfigError("A corpus with parts must be a recipe's only source. Give the parts one by one.")
    given = [_Given(each.replace, options_of(each).changed()) for each in sources if is_part(each)]
    if not isinstance(prose, bool) and prose != []:
        listed = prose if isinstance(prose, list) else [prose]
        given.append(
            _Given(partial(Corpus, *listed), {"prose": True} | ({} if weight is None else {"weight": weight}))
        )
    elif weight is not None:
        raise ConfigError("--prose-weight weighs the sources after --prose. Name some, or drop it.")
    mixes = items("mix", options.get("mix"))
    given += (_parsed(*mix) if isinstance(mix, tuple) else _parsed(mix, Path()) for mix in mixes)
    if given and "weight" in own:
        raise ConfigError(
            "--weight would scale every part alike. Use --prose-weight, or put --weight inside --mix."
        )
    if tables and len(tables) != len(given):
        problem = f"The recipe has options for {len(tables)} added part{'s' * (len(tables) > 1)}, and"
        remedy = (
            "Give their sources in that order with --prose and --mix, or change the recipe's list `parts`."
        )
        if given:
            raise ConfigError(f"{problem} the number given is {len(given)}. {remedy}")
        warnings.warn(f"{problem} none is given. {remedy}", SabpeWarning, stacklevel=3)
    parts = map(_part, given, tables or [{}] * len(given))
    return Corpus(*(each for each in sources if not is_part(each)), *parts, **own)


def _of_corpus(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in CORPUS_OPTIONS}


def _part(given: _Given, table: Mapping[str, Any]) -> Corpus:
    options = overridden({"weight": 1, **table}, given.options)
    check_complete(options, CORPUS_OPTIONS, " in one of its parts")
    try:
        return given.make(**_of_corpus(options))
    except ValueError as error:
        if not given.text:
            raise
        raise ConfigError(f"In the part {given.text!r}: {error}") from error


class _PartParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def _parsed(text: str, folder: Path) -> _Given:
    parser = _PartParser(add_help=False)
    parser.add_argument("sources", nargs="+", metavar="SOURCE")
    parser.add_argument("--name")
    add_flags(parser, Options)
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""  # Windows paths hold backslashes.
    try:
        args = parser.parse_intermixed_args(list(words))
    except ValueError as error:
        raise ConfigError(f"In the part {text!r}: {error}") from error
    named = {} if args.name is None else {"name": args.name}
    sources = args.sources if folder == Path() else [beside(folder, source) for source in args.sources]
    return _Given(partial(Corpus, *sources), given_flags(args, Options) | named, text)
