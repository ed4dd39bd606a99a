"""The model card, and telling a generated card from a README that someone wrote."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._text import visible
from hf_sabpe.hub._json import TOKENIZER_FILE
from hf_sabpe.hub._roles import ROLES
from hf_sabpe.runtimes import InexactError, Structure, llama_cpp_fit, tiktoken_fit
from hf_sabpe.vocabulary import SAMPLE_CODE, Provenance, SuperwordSplit, is_spare, safe_in_sample_code

README_FILE = "README.md"
# Where the card goes when the README is the user's.
FALLBACK_CARD_FILE = "SABPE_CARD.md"

_MOST_LISTED_TOKENS = 20
_CORPUS_FIGURES = ("documents", "bytes", "repositories", "languages")
_METHOD = (
    "Source-Attributed BPE ranks each merge by its frequency F and by the numbers of repositories R and "
    "languages L that hold it, so that text which few of them repeat gets no tokens of its own. The method "
    'is from "From Where Words Come: Efficient Regularization of Code Tokenizers Through Source '
    'Attribution" (Chizhov, Bogomolov and Yamshchikov).'
)
_SUPERWORDS = {
    "lines": "Some tokens span words, up to and with a line's break. None crosses the start of a line.",
    "bare-lines": "Some tokens span words, and none of them holds a line break.",
    "phrases": "Some tokens span words inside a line. Indentation and line breaks are cut as for words.",
}
_PROMPT_ENDS = {
    "line_ends": "at a line's end",
    "line_starts": "at a line's start",
    "indentation_ends": "after the indentation",
}


def tokenizer_card(
    structure: Structure,
    options: Mapping[str, Any],
    provenance: Provenance | None,
    *,
    repo_id: str | None = None,
    revision: str | None = None,
    about_model: Sequence[str] = (),
) -> str:
    """Return the signed card.

    Without a training record it claims nothing about how the tokenizer was made.
    """
    tokenizer = structure.tokenizer
    attributed = provenance is not None and _uses_sources(provenance.settings)
    tags = ["tokenizer", "bpe", "sa-bpe"] if attributed else ["tokenizer"]
    size = f"A {type(tokenizer.model).__name__} tokenizer of {tokenizer.get_vocab_size():,} tokens"
    arguments = json.dumps(repo_id or "path/to/this/folder")
    if revision:
        arguments += f", revision={json.dumps(revision)}"
    blocks = [
        "---\nlibrary_name: transformers\ntags:\n" + "".join(f"- {tag}\n" for tag in tags) + "---",
        "# Source-Attributed BPE tokenizer" if attributed else "# Tokenizer",
        f"{size}, trained with `hf_sabpe`. {_METHOD}" if attributed else f"{size}.",
        *(["## The model", *about_model] if about_model else []),
        "## Usage",
        "```python\nfrom transformers import AutoTokenizer\n\n"
        f"tokenizer = AutoTokenizer.from_pretrained({arguments})\n"
        'ids = tokenizer("def add(a, b):\\n    return a + b\\n")["input_ids"]\n'
        "print(tokenizer.decode(ids))\n```",
        *_special_tokens(tokenizer, options),
        *_superwords(structure),
        *_line_breaks(structure),
        *_runtimes(structure),
    ]
    blocks += training_sections(provenance) if provenance else []
    return sign("\n\n".join(blocks) + "\n\n")


def training_sections(provenance: Provenance) -> list[str]:
    settings = {name: value for name, value in provenance.settings.items() if name != "extended_split"}
    totals, corpus = dict(provenance.totals), []
    if isinstance(parts := totals.pop("parts", None), list):
        for name in _CORPUS_FIGURES:  # Their sums would pass documents of prose off as repositories.
            totals.pop(name, None)
        rows = [
            ["Kind", *map(str.title, _CORPUS_FIGURES), "Weight"],
            ["---", *["---:"] * 5],
            *map(_part_row, parts),
        ]
        corpus = ["## The tokenizer's corpus", "\n".join(f"| {' | '.join(row)} |" for row in rows)]
    again = ["`hf-sabpe train` makes it again from the same sources, with `--recipe` and its saved recipe."]
    return [
        *section("The tokenizer's settings", settings),
        *again * bool(provenance.recipe),
        *corpus,
        *section("Totals of the tokenizer's training", totals),
    ]


def _part_row(part: Mapping[str, Any]) -> list[str]:
    unknown = ("repositories", "languages") if part.get("prose") else ()
    figures = (None if name in unknown else part.get(name) for name in (*_CORPUS_FIGURES, "weight"))
    return [
        "prose" if part.get("prose") else "code",
        *("" if each is None else _value(each) for each in figures),
    ]


def sign(card: str) -> str:
    """Append a checksum by which `is_generated` knows the card for as long as nobody edits it."""
    checksum = hashlib.sha256(card.encode()).hexdigest()[:16]
    return f"{card}<!-- hf_sabpe card {checksum}: once edited, this file is never overwritten -->\n"


def is_generated(readme: bytes) -> bool:
    text = readme.decode(errors="replace").replace("\r\n", "\n")  # git may convert line ends.
    return sign(text.rpartition("<!-- hf_sabpe card ")[0]) == text


def is_users_readme(path: Path) -> bool:
    return path.is_file() and not is_generated(path.read_bytes())


def code(text: str) -> str:
    """Return a Markdown code span, inside which nothing is markup."""
    text = visible(text)
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    gap = " " if not text or text[0] in "` " or text[-1] in "` " else ""
    return f"{fence}{gap}{text}{gap}{fence}"


def is_path(name: str) -> bool:
    """Tell a path, which is neither a Hub id nor a label, though both can hold a slash."""
    return os.path.isabs(name) or name.startswith(("./", "../", "~/")) or os.path.exists(name)


def shown_name(name: str) -> str:
    """Keep only a path's last part, since the folders above it can name a person or a client."""
    if not is_path(name):
        return name
    path = Path(os.path.abspath(name))
    return path.parent.name if path.name == TOKENIZER_FILE and os.path.dirname(name) else path.name


def _uses_sources(settings: Mapping[str, Any]) -> bool:
    skips = any(settings.get(name, 1) not in (0, 1) for name in ("min_repos", "min_languages"))
    skips |= bool(settings.get("widespread"))
    return skips or any(settings.get(name, "F") != "F" for name in ("priority", "superword_priority"))


def _special_tokens(tokenizer: Tokenizer, options: Mapping[str, Any]) -> list[str]:
    added = sorted(tokenizer.get_added_tokens_decoder().items())
    spare = {at for at, token in added if is_spare(token.content)}
    roles = {at: [code(role) for role in ROLES if options[role] == token.content] for at, token in added}
    spare -= {at for at in spare if roles[at]}
    others = [at for at, token in added if token.special and not roles[at] and at not in spare]
    listed = [*filter(roles.get, roles), *others[:_MOST_LISTED_TOKENS]]
    lines = [", ".join([f"- {code(tokenizer.id_to_token(at))}: id {at}", *roles[at]]) for at in listed]
    if unlisted := others[_MOST_LISTED_TOKENS:]:
        lines.append(f"- {len(unlisted):,} more in `tokenizer.json`")
    if spare:
        first = tokenizer.id_to_token(min(spare))
        lines.append(f"- Spare slots: {len(spare):,}, from {code(first)} with id {min(spare)} on")
    return ["## Special tokens", "\n".join(lines)] if lines else []


def _superwords(structure: Structure) -> list[str]:
    if not (split := SuperwordSplit.of(structure.outline)):
        return []
    return [
        "## Superwords",
        f"{_SUPERWORDS[split.kind]} A prompt that ends in mid-line can need token healing.",
    ]


def _line_breaks(structure: Structure) -> list[str]:
    lines = [f"- Tokens that join a line break to text: {len(structure.fused):,}"]
    try:
        for kind, place in _PROMPT_ENDS.items():
            lines.append(
                f"- Prompts that are safe {place}: {safe_in_sample_code(structure.tokenizer, kind):.0%}"
            )
    except ConfigError:  # It cannot encode every text.
        return ["## Line breaks", lines[0]]
    size = sum(text.count("\n") for text in SAMPLE_CODE)
    method = (
        "A prompt is safe if its tokens are the start of those of the text that goes on. These shares are "
        f"from {size} lines of Python, JavaScript and Go. `hf-sabpe evaluate` measures them on your code."
    )
    return ["## Line breaks", "\n".join(lines), method]


def _runtimes(structure: Structure) -> list[str]:
    lines = []
    for runtime, export, fit_of in (
        ("tiktoken", "tiktoken", tiktoken_fit),
        ("llama.cpp", "gguf", llama_cpp_fit),
    ):
        try:
            fit = fit_of(structure)
        except InexactError as error:
            lines.append(f"- {runtime}: not exact, because {error.reason}.")
        else:
            name = f", which names the pre-tokenizer {code(fit.split)}" if export == "gguf" else ""
            remarks = "".join(f" {remark}." for remark in (*fit.caveats, *fit.notes))
            lines.append(f"- {runtime}: exact, through `hf-sabpe export --format {export}`{name}.{remarks}")
    return ["## Other runtimes", "\n".join(lines)]


def section(title: str, values: Mapping[str, Any]) -> list[str]:
    lines = [f"- {code(name)}: {_value(value)}" for name, value in sorted(values.items())]
    return [f"## {title}", "\n".join(lines)] if lines else []


def _value(value: object) -> str:
    if value is None or value in ([], (), {}):
        return "none"
    if type(value) is int:
        return f"{value:,}"
    if isinstance(value, list | tuple) and len(value) > _MOST_LISTED_TOKENS:
        return f"{len(value):,} entries"
    return code(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, sort_keys=True))
