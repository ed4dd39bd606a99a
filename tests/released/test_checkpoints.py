"""A stopped run goes on as it began, whatever the defaults are today.

The stored records are real. The weights beside them are large, so they are made anew, by spelling out the
defaults of the record's release. A record holds digests of the data and of the tokenizer.
"""

import json
import shutil
import signal
from importlib.util import find_spec
from pathlib import Path

import pytest
from analysis_data import documents
from corpus_samples import write_tree
from prerequisites import require

from hf_sabpe import ConfigError, Corpus

HERE = Path(__file__).parent
OPTIONS = {"add": 5, "steps": 4, "eval_bytes": 200, "eval_lines": 1, "show_progress": False}
OPTIONS |= {"training": {"bf16": False}, "undertrained": {"verify": False}}
RECORD = Path("out/checkpoints/checkpoint-1/resume.json")


def lay_out():
    shutil.copytree(HERE / "version1/llama", "base", ignore=shutil.ignore_patterns("checkpoints"))
    for at, (text, repo, _) in enumerate(documents()):
        write_tree(
            Path("repos", repo), {f"{at}.py": text, "copy.py": "a = 1\n", "vendor/b.py": f"b = {repo}\n"}
        )


def stop_after_a_step(data, **options):
    from transformers import TrainerCallback

    from hf_sabpe.adaptation import adapt

    class Stop(TrainerCallback):
        def on_step_begin(self, *_, **__):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        adapt("base", data, "out", callbacks=[Stop()], **OPTIONS | options)


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    require(find_spec("torch"), "install the extra `pretrain`")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ACCELERATE_MIXED_PRECISION", "no")
    lay_out()


def test_an_adaptation_of_version_1_keeps_its_rows_its_copies_and_its_base():
    from hf_sabpe.adaptation import adapt

    stop_after_a_step(Corpus("repos", skip_vendored=False, deduplicate=False), train="rows", formatted=True)
    shutil.copy(HERE / "version1/resume.json", RECORD)
    with pytest.raises(ConfigError, match="differs in model"):
        adapt(shutil.copytree("base", "other"), "repos", "out", resume=True, **OPTIONS)
    for _ in range(2):  # The second time from a checkpoint that was written today.
        result = adapt("base/", "repos", "out", resume=True, **OPTIONS)
        assert (result.train, result.steps) == ("rows", 4)


def test_a_record_of_version_2_is_still_written_so_and_is_read():
    from hf_sabpe.adaptation import adapt

    stop_after_a_step("repos")
    stored = HERE / "version2/resume.json"
    assert json.loads(RECORD.read_text()).keys() == json.loads(stored.read_text()).keys()
    shutil.copy(stored, RECORD)
    assert adapt("base", "repos", "out", resume=True, **OPTIONS).train == "all"
