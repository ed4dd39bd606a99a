"""`hf-sabpe export`."""

import argparse

from hf_sabpe._text import visible
from hf_sabpe.export import EXPORT_FORMATS, export_tokenizer

HELP = """\
usage: hf-sabpe export TOKENIZER --format FORMAT -o PATH [options]

Write a tokenizer for another runtime, or say why that one would give other ids.

  --format FORMAT  tiktoken, gguf (for llama.cpp) or merges
  -o PATH          the file to write; for merges, a folder

example:
  hf-sabpe export tokenizer --format tiktoken -o code.tiktoken"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "tokenizer",
        metavar="TOKENIZER",
        help="a folder, a tokenizer.json or a Hub id; as GGUF, a Llama's folder gives the whole model",
    )
    parser.add_argument("--format", required=True, choices=EXPORT_FORMATS, help="gguf is for llama.cpp")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="PATH",
        help="the rank file (PATH.json gets the pattern and special tokens), the GGUF file, or a folder for "
        "vocab.json and merges.txt",
    )
    parser.add_argument("--overwrite", action="store_true", help="write even over a model's files")


def run(args: argparse.Namespace) -> None:
    print(visible(export_tokenizer(args.tokenizer, args.output, args.format, overwrite=args.overwrite)))
