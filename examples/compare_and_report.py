"""Train three variants from one count, compare them on held-out packages, and write a report."""

from hf_sabpe.analysis import compare, train_sweep
from hf_sabpe.corpus import installed_packages
from hf_sabpe.report import build_report

documents = installed_packages(max_bytes=2_000_000)
unseen = sorted({document.repo for document in documents})[::5]
train = [document for document in documents if document.repo not in unseen]
held_out = [document for document in documents if document.repo in unseen]

variants = {
    "BPE": {"priority": "F"},
    "three repositories": {"priority": "F", "min_repos": 3},
    "SA-BPE": {"priority": "F*logR*L"},
}
sweep = train_sweep(train, variants, vocab_size=2000)

# Anything that encodes text can join: here, one token for each byte.
comparison = compare(sweep.tokenizers | {"bytes": str.encode}, held_out, train_data=sweep.counts)
print(comparison)

report = build_report(comparison, held_out, train_data=sweep.counts, focus="SA-BPE")
print(report.verdict)
print(report.save("report.html"))
