"""Check that real tokenizers stay what they were, as `AutoTokenizer` sees them.

    python -m benchmarks.exactness.fidelity FOLDER... [--also PATH]

Each folder is loaded and saved; extended and saved; and pruned and saved. `AutoTokenizer` must then give
the original's ids, special tokens, padding and chat text. After an edit, texts that hold a new or a removed
token are left out, and pruned ids are read through the id map. `--also` names a folder with another version
of transformers (`pip install --target`), under which the same results are checked too.
"""

import argparse
import json
import os
import subprocess
import sys
import sysconfig
import tempfile
import warnings
from pathlib import Path

EDITED_TOKENS = 200
CHAT = [{"role": "user", "content": "Add 2 and 30."}, {"role": "assistant", "content": "32"}]
ODD_TEXTS = ["", " a", "x =  1234567;\n\n\t\ty .z , it 's", "naïve 日本語 🦀\r\n", "f(<FILL_ME>)"]
SETTINGS = ("special_tokens_map", "padding_side", "truncation_side", "model_max_length", "chat_template")


def standard_library(pattern: str) -> list[Path]:
    return sorted(Path(sysconfig.get_path("stdlib")).glob(pattern))


def write_results(source: Path, output: Path) -> None:
    from hf_sabpe import SourceAttributedBpeTrainer, load_tokenizer, save_pretrained
    from hf_sabpe.editing import prune

    tokenizer = load_tokenizer(source)
    size = tokenizer.get_vocab_size()
    save_pretrained(tokenizer, output / "saved")
    prune(tokenizer, vocab_size=size - EDITED_TOKENS, show_progress=False).save(output / "pruned")
    rows = [(path.read_text(encoding="utf-8"), path.name) for path in standard_library("[a-c]*.py")]
    SourceAttributedBpeTrainer(size + EDITED_TOKENS, show_progress=False).extend(tokenizer, rows)
    save_pretrained(tokenizer, output / "extended")


def differences(original, result, old_to_new: list[int | None] | None) -> tuple[list[str], int, int]:
    """What differs, the number of texts that were compared, and the number of all texts."""
    files = [path.read_text(encoding="utf-8") for path in standard_library("[s-t]*.py")]
    texts = [text[start : start + 200] for text in files for start in range(0, len(text), 2000)]
    texts += sorted(set(files[0].split()))[:500]  # Short texts are likelier to hold no edited token.
    texts += [*ODD_TEXTS, *(f"a{token} b" for token in original.all_special_tokens)]
    size = len(original)

    def moved(ids: list[int]) -> list[int | None]:
        return [old_to_new[index] for index in ids] if old_to_new else list(ids)

    pairs = [(moved(original(text)["input_ids"]), result(text)["input_ids"]) for text in texts]
    compared = [(old, new) for old, new in pairs if None not in old and max(new, default=0) < size]
    found = [name for name in SETTINGS if getattr(original, name) != getattr(result, name)]
    if wrong := sum(old != new for old, new in compared):
        found.append(f"the ids of {wrong} texts")
    if sorted(moved(original.all_special_ids)) != sorted(result.all_special_ids):
        found.append("all_special_ids")
    if original.pad_token:
        old, new = (each(["a", "a b c"], padding=True)["input_ids"] for each in (original, result))
        found += ["padding"] * (list(map(moved, old)) != new)
    if original.chat_template and result.chat_template:
        old, new = (each.apply_chat_template(CHAT, tokenize=False) for each in (original, result))
        found += ["chat text"] * (old != new)
    return found, len(compared), len(texts)


def check(sources: list[Path], results: Path) -> bool:
    import transformers

    transformers.logging.set_verbosity_error()
    passed = True
    for number, source in enumerate(sources):
        original = transformers.AutoTokenizer.from_pretrained(source)
        for step in ("saved", "extended", "pruned"):
            folder = results / str(number) / step
            id_map = json.loads((folder / "id_map.json").read_text()) if step == "pruned" else {}
            result = transformers.AutoTokenizer.from_pretrained(folder)
            found, compared, texts = differences(original, result, id_map.get("old_to_new"))
            verdict = f"DIFFERS in {', '.join(found)}" if found else "same"
            print(f"{transformers.__version__} {source.name} {step}, {compared} of {texts} texts: {verdict}")
            passed &= not found
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--also", action="append", default=[], metavar="PATH")
    parser.add_argument("--results", type=Path, help="only check the results that are in this folder")
    args = parser.parse_args()
    if args.results:
        return not check(args.folders, args.results)
    with tempfile.TemporaryDirectory() as results:
        for number, source in enumerate(args.folders):
            with warnings.catch_warnings(record=True) as seen:
                write_results(source, Path(results, str(number)))
            for message in dict.fromkeys(str(warning.message) for warning in seen):
                print(f"{source.name} warns: {message}")
        failed = not check(args.folders, Path(results))
        for path in args.also:
            sys.stdout.flush()
            command = [sys.executable, __file__, *map(str, args.folders), "--results", results]
            failed |= subprocess.run(command, env=os.environ | {"PYTHONPATH": path}).returncode != 0
    return failed


if __name__ == "__main__":
    sys.exit(main())
