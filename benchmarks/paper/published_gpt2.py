"""Set the under-trained tokens that we verify in GPT-2 beside those that Land and Bartolo published.

    python -m benchmarks.paper.published_gpt2 TABLE

TABLE is a .json file. If it does not exist, GPT-2 is examined with the default options, which takes a few
minutes, and its table is saved there.
"""

import argparse
from pathlib import Path

from hf_sabpe._text import text_table
from hf_sabpe.undertrained import UndertrainedTable, find_undertrained

MODEL = "openai-community/gpt2"
# From Sander Land and Max Bartolo, "Fishing for Magikarp": results/reports/openai_community_gpt2.md in
# cohere-ai/magikarp at 0d466b27. They prompted 967 learned tokens, and these stayed below 1%. The first
# group are also below their indicator's threshold.
CLEAREST = (40241, 30905, 39752, 40240, 30898, 45544, 36173, 30212, 42089, 30897, 30208, 23090, 37574)
CLEAREST += (31573, 14827, 42066, 9364, 39749, 39142, 39714, 40219, 30899, 13150, 17629, 39655)
OTHERS = (15272, 27013, 30439, 25618, 4690, 11548, 20554, 8438)


def compare(table: UndertrainedTable) -> str:
    if table.verified is None:
        return f"The verdict is {table.verdict}, so nothing can be compared."
    theirs, ours = {*CLEAREST, *OTHERS}, {token.id for token in table.verified}
    ranks = {token.id: rank for rank, token in enumerate(table.candidates, 1)}
    groups = {"their clearest": set(CLEAREST), "their others": set(OTHERS), "their whole list": theirs}
    totals = [[name, len(ids), len(ids & ranks.keys()), len(ids & ours)] for name, ids in groups.items()]
    differing = [
        [
            f'"{token.text}"',
            token.id,
            "they" if token.id in theirs else "we",
            ranks.get(token.id, "none"),
            "not asked" if token.probability is None else f"{token.probability:.2g}",
        ]
        for token in sorted((table.tokens[index] for index in theirs ^ ours), key=lambda token: token.cosine)
    ]
    return "\n\n".join(
        [
            f"We verify {len(ours)} of {len(ranks):,} candidates. They do not list {len(ours - theirs)}.",
            text_table(["", "tokens", "among our candidates", "verified by us"], totals),
            text_table(["token", "id", "verified by", "our rank", "our probability"], differing),
        ]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", type=Path)
    path = parser.parse_args().table
    if not path.exists():
        find_undertrained(MODEL).save(path)
    print(compare(UndertrainedTable.load(path)))
