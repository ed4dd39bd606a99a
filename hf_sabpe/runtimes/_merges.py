"""`vocab.json` and `merges.txt`, which hold a BPE model and nothing of its pipeline."""

import json
from pathlib import Path

from hf_sabpe._files import atomic_folder
from hf_sabpe.runtimes._structure import FROM_A_PRESET, WITHOUT_WHOLE_WORDS, Fit, InexactError, Structure
from hf_sabpe.vocabulary import preset_of

MERGES_FILES = ("vocab.json", "merges.txt")
_HEADER = "#version"


def merges_fit(structure: Structure) -> Fit:
    """Return what a reader of the two files must know to give the tokenizer's ids, or `InexactError`."""
    structure.check_merging()
    if (word := structure.whole_word) is not None:
        raise InexactError("it has lookup tokens that no merge makes", WITHOUT_WHOLE_WORDS, word)
    for left, right in structure.model["merges"]:
        if any(map(str.isspace, left + right)):
            raise InexactError("a line of merges.txt cannot hold white space", FROM_A_PRESET, left + right)
    if headers := [left for left, _ in structure.model["merges"] if left.startswith(_HEADER)]:
        raise InexactError(
            "readers would take a token's merges for the header", structure.without(headers), headers[0]
        )
    try:
        structure.check_plain_bytes()
        is_gpt2 = preset_of(structure.spec) == "gpt2" and not any(structure.frame)
    except InexactError:
        is_gpt2 = False
    caveat = (
        "vocab.json and merges.txt hold no pipeline, and most readers assume GPT-2's. This tokenizer's is "
        "another, so give the reader that of tokenizer.json"
    )
    return Fit(caveats=() if is_gpt2 else (caveat,))


def write_merges(folder: Path, structure: Structure) -> None:
    ids = {string: index for index, string in sorted(structure.strings.items())}
    lines = [f"{_HEADER}: 0.2", *map(" ".join, structure.model["merges"]), ""]
    contents = json.dumps(ids, ensure_ascii=False), "\n".join(lines)
    with atomic_folder(folder) as staged:
        for name, content in zip(MERGES_FILES, contents, strict=True):
            (staged / name).write_bytes(content.encode())
