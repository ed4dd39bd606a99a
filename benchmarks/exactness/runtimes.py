"""Whether the real tiktoken, llama.cpp and transformers.js give the ids and the text of tokenizer.json.

LLAMA_CPP_PREFIX=~/.cache/hf_sabpe/venv-side/llama.cpp-9222 \\
    python -m benchmarks.exactness.runtimes CORPUS FOLDER

`make test-llama-cpp` installs llama.cpp there. The tokenizers are kept in FOLDER, and reused.
"""

import functools
import json
import subprocess
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import gguf
from export.libllama import LlamaCpp
from tokenizers import Tokenizer, models

from benchmarks.inputs import corpus_parser, read_split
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
from hf_sabpe.export import export_tokenizer
from hf_sabpe.vocabulary import BYTE_CHARACTERS

SIZE = 32768
PRESETS = ("code", "gpt2", "gpt4", "qwen2", "o200k", "starcoder2")
ROWS = [(preset, options) for preset in PRESETS for options in ({}, {"min_token_usage": 3})]
ROWS += [("code", {"widespread": True})]
ROWS += [
    (preset, {"superwords": True, "superword_split": kind})
    for preset in ("code", "gpt4")
    for kind in ("lines", "bare-lines", "phrases")
]
# Prints how many of the texts on its input get their ids and come back.
JAVASCRIPT = """
const [module, folder] = process.argv.slice(1);
const read = (file) => JSON.parse(require("fs").readFileSync(file, "utf8"));
import(module).then(({ Tokenizer }) => {
  const tokenizer = new Tokenizer(read(`${folder}/tokenizer.json`), read(`${folder}/tokenizer_config.json`));
  const same = ([text, ids]) =>
    `${tokenizer.encode(text).ids}` === `${ids}` && tokenizer.decode(ids) === text;
  console.log(read(0).filter(same).length);
});
"""


class Runtime(NamedTuple):
    name: str
    encode: Callable[[str], list[int]]
    decoders: tuple[Callable[[list[int]], str], ...]


def in_tiktoken(folder: Path) -> Runtime:
    encoding = to_tiktoken(folder)
    return Runtime("", functools.partial(encoding.encode, allowed_special="all"), (encoding.decode,))


def in_llama_cpp(folder: Path) -> Runtime:
    export_tokenizer(folder, path := folder.with_suffix(".gguf"), "gguf")
    llama, name = LlamaCpp(path), gguf.GGUFReader(path).fields["tokenizer.ggml.pre"].contents()
    return Runtime(name, llama.encode, (llama.decode, llama.detokenize))


def equal_files(runtime: Runtime, texts: list[str], expected: list[Any]) -> list[str]:
    """For each decoder, how many texts get their ids and come back."""
    pairs = [
        (text, row.ids) for text, row in zip(texts, expected, strict=True) if runtime.encode(text) == row.ids
    ]
    return [str(sum(decode(ids) == text for text, ids in pairs)) for decode in runtime.decoders]


def in_javascript(module: Path, folder: Path, texts: list[str], expected: list[Any]) -> str:
    pairs = json.dumps([(text, row.ids) for text, row in zip(texts, expected, strict=True)])
    command = ["node", "-e", JAVASCRIPT, module.resolve().as_uri(), str(folder)]
    return subprocess.run(command, input=pairs, stdout=subprocess.PIPE, text=True).stdout.strip() or "failed"


def held_out_files(corpus: Path, kept: Path, javascript: Path | None) -> None:
    train, texts = read_split(corpus, "train"), read_split(corpus, "eval")["text"].to_pylist()
    counts = functools.lru_cache(1)(lambda preset: count_words(new_tokenizer(preset), train))
    rows = []
    for preset, options in ROWS:
        words = (value if isinstance(value, str) else name for name, value in options.items())
        if not (folder := kept / "-".join([preset, *words])).exists():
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
            except ValueError:
                row.append("does not load")
            else:
                row.append(f"{' / '.join(equal_files(runtime, texts, expected))} {runtime.name}")
        rows.append([*row, in_javascript(javascript, folder, texts, expected) if javascript else ""])
    header = (
        f"equal files of {len(texts)}",
        "tiktoken",
        "llama.cpp: by token / llama_detokenize",
        "JavaScript",
    )
    print(text_table(header, rows), end="\n\n", flush=True)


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
    parser.add_argument("--javascript", type=Path, help="the ES module of @huggingface/tokenizers, for node")
    args = parser.parse_args()
    warnings.simplefilter("ignore", SabpeWarning)
    held_out_files(args.corpus, args.folder, args.javascript)
    characters(args.folder)
