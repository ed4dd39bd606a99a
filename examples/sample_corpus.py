"""Read a folder of repositories, hold some out, and save a sample of each side."""

from pathlib import Path

from hf_sabpe import Corpus
from hf_sabpe.corpus import installed_packages

# Stand-in for your own checkouts: one folder for each repository.
for number, document in enumerate(installed_packages(max_bytes=1_000_000)):
    file = Path("checkouts", str(document.repo), f"module_{number}.py")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(document.text.encode())

train = Corpus("checkouts", eval_fraction=0.2, split_method="balanced")
held_out = train.replace(part="eval", max_files_per_repo=2)

for name, corpus in (("train", train), ("eval", held_out)):
    corpus.to_parquet(f"{name}.parquet")
    print(f"{name}.parquet\n{corpus.account}\n")

first = next(iter(Corpus("eval.parquet")))
print(f"The first held-out document is {len(first.text)} characters of {first.language} from {first.repo}.")
