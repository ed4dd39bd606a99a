"""Whether the real tiktoken and the real llama.cpp give the ids and the text of tokenizer.json.

PYTHONPATH=$(echo ~/.cache/hf_sabpe/venv-side/llama-cpp-*) python benchmarks/runtimes.py CORPUS FOLDER

`make test-llama-cpp` installs llama.cpp there. The tokenizers are kept in FOLDER, and reused.
"""

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import llama_cpp
from inputs import corpus_parser, read_split
from tokenizers import Tokenizer, models

from hf_sabpe import (
    ConfigError,
    SabpeWarning,
    SourceAttributedBpeTrainer,
    count_words,
    load_tokenizer,
    new_tokenizer,
    save_pretrained,
    to_tiktoken,
)
from hf_sabpe._text import text_table
from hf_sabpe.hub import export_tokenizer
from hf_sabpe.vocabulary import BYTE_CHARACTERS

SIZE = 32768
PRESETS = ("gpt2", "gpt4", "qwen2", "o200k", "starcoder2")
ROWS = [(preset, options) for preset in PRESETS for options in ({}, {"min_token_usage": 3})]
ROWS += [("gpt4", {"superwords": True})]


class Runtime(NamedTuple):
    name: str
    encode: Callable[[str], list[int]]
    decode: Callable[[list[int]], str]


def in_tiktoken(folder: Path) -> Runtime:
    encoding = to_tiktoken(folder)
    return Runtime("", functools.partial(encoding.encode, allowed_special="all"), encoding.decode)


def in_llama_cpp(folder: Path) -> Runtime:
    export_tokenizer(folder, path := folder.with_suffix(".gguf"), "gguf")
    llama = llama_cpp.Llama(str(path), vocab_only=True, verbose=False)

    def decode(ids: list[int]) -> str:
        """Through llama_detokenize, which is where some splits lose spaces."""
        text, tokens = bytes(1 << 22), (llama_cpp.llama_token * len(ids))(*ids)
        size = llama_cpp.llama_detokenize(llama._model.vocab, tokens, len(ids), text, len(text), False, True)
        return text[:size].decode()

    name = llama.metadata["tokenizer.ggml.pre"]
    return Runtime(name, lambda text: llama.tokenize(text.encode(), add_bos=True, special=True), decode)


def differing(runtime: Runtime, texts: list[str], expected: list[Any]) -> list[str]:
    return [
        text
        for text, row in zip(texts, expected, strict=True)
        if runtime.encode(text) != row.ids or runtime.decode(row.ids) != text
    ]


def held_out_files(corpus: Path, kept: Path) -> None:
    train, texts = read_split(corpus, "train"), read_split(corpus, "eval")["text"].to_pylist()
    counts = functools.lru_cache(1)(lambda preset: count_words(new_tokenizer(preset), train))
    rows = []
    for preset, options in ROWS:
        if not (folder := kept / "-".join([preset, *options])).exists():
            tokenizer = new_tokenizer(preset)
            trainer = SourceAttributedBpeTrainer(
                SIZE, special_tokens=["<|endoftext|>"], show_progress=False, **options
            )
            trainer.train(tokenizer, train if "superwords" in options else counts(preset))
            save_pretrained(tokenizer, folder)
        expected = load_tokenizer(folder).encode_batch_fast(texts)
        row = [folder.name]
        for load in (in_tiktoken, in_llama_cpp):
            try:
                runtime = load(folder)
            except ConfigError:
                row.append("refused")
            else:
                row.append(f"{len(texts) - len(differing(runtime, texts, expected))} {runtime.name}")
        rows.append(row)
    print(text_table((f"equal files of {len(texts)}", "tiktoken", "llama.cpp"), rows), end="\n\n", flush=True)


def characters(kept: Path) -> None:
    """Which characters the engines class differently. Here `a` joins only a letter, and `!` only a symbol."""
    merges = [(left, right) for left in "a!" for right in BYTE_CHARACTERS]
    tokens = [*BYTE_CHARACTERS, *map("".join, merges)]
    tokenizer: Tokenizer = new_tokenizer("gpt2")
    tokenizer.model = models.BPE({token: index for index, token in enumerate(tokens)}, merges)
    folder = save_pretrained(tokenizer, kept / "characters")
    texts = [f"a{chr(code)}\n!{chr(code)}" for code in range(0x40000) if not 0xD800 <= code < 0xE000]
    expected = tokenizer.encode_batch_fast(texts)
    for name, runtime in (("tiktoken", in_tiktoken(folder)), ("llama.cpp", in_llama_cpp(folder))):
        found = [t[1] for t, row in zip(texts, expected, strict=True) if runtime.encode(t) != row.ids]
        examples = " ".join(f"U+{ord(character):04X}" for character in found[:5])
        print(f"{name} classes {len(found):,} characters of planes 0 to 3 differently. {examples}")


if __name__ == "__main__":
    parser = corpus_parser(__doc__)
    parser.add_argument("folder", type=Path, help="where the tokenizers are kept")
    args = parser.parse_args()
    warnings.simplefilter("ignore", SabpeWarning)
    held_out_files(args.corpus, args.folder)
    characters(args.folder)
