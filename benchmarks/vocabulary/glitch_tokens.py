"""How many of a model's known under-trained tokens `Audit.ranked()` puts first, without the model's weights.

python -m benchmarks.vocabulary.glitch_tokens TOKENIZER LIST SOURCE...

LIST is a JSON file whose "verified" holds token ids, or a table from `hf-sabpe undertrained`, whose flagged
tokens are taken. SOURCE is an attributed corpus or a counts file.
"""

import argparse
import json
from pathlib import Path

from hf_sabpe._text import text_table
from hf_sabpe.analysis import UndertrainedTable, audit

HEADS = (100, 300, 1000, 3000)


def known_ids(path: Path) -> set[int]:
    content = json.loads(path.read_bytes())
    if "verified" in content:
        return set(content["verified"])
    return {token.id for token in UndertrainedTable.load(path).flagged}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tokenizer")
    parser.add_argument("list", type=Path)
    parser.add_argument("sources", type=Path, nargs="+")
    args = parser.parse_args()
    known = known_ids(args.list)
    result = audit(args.tokenizer, args.sources, show_progress=False)
    orders = {
        "ranked()": result.ranked(),
        "fewest repositories, then longest": sorted(result.tokens, key=lambda t: (t.repos, -len(t.token))),
    }
    rows = [
        [name, *(sum(token.id in known for token in order[:head]) for head in HEADS)]
        for name, order in orders.items()
    ]
    print(f"{len(known):,} known tokens among {len(result.tokens):,}")
    print(text_table(["Known tokens among the first", *map(str, HEADS)], rows))


if __name__ == "__main__":
    main()
