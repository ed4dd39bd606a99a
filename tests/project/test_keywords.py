"""An option is declared once, and editors, `help` and the command line all know it."""

import inspect
import re
import shlex
from dataclasses import fields
from importlib import import_module
from importlib.util import find_spec

import pytest
from prerequisites import require

from hf_sabpe import ConfigError, SourceAttributedBpeTrainer, cli
from hf_sabpe.hub._roles import OPTIONS, ROLES, Settings


@pytest.mark.parametrize(
    ("module", "stem", "call"),
    [
        ("corpus._options", "", "corpus.Corpus"),
        ("undertrained._search", "Search", "undertrained.find_undertrained"),
        ("undertrained._search", "Search", "undertrained.UndertrainedTokenCallback"),
        ("pretrain._options", "Pretrain", "pretrain.pretrain_llama"),
        ("pretrain._options", "Pretrain", "pretrain.LlamaPretrainCallback"),
        ("adaptation._options", "Adapt", "adaptation.adapt"),
    ],
)
def test_the_types_and_the_signature_have_every_option(module, stem, call):
    require(not stem or find_spec("torch"), "install the extra `pretrain`")
    declared, (package, name) = import_module(f"hf_sabpe.{module}"), call.split(".")
    names = {option.name for option in fields(getattr(declared, f"{stem}Options"))}
    assert getattr(declared, f"{stem or 'Corpus'}Keywords").__optional_keys__ == names
    assert names < inspect.signature(getattr(import_module(f"hf_sabpe.{package}"), name)).parameters.keys()


def test_the_types_have_every_setting_of_a_saved_tokenizer():
    assert Settings.__optional_keys__ == {*ROLES, *OPTIONS}


def test_a_misspelt_option_of_the_trainer_gets_a_suggestion_and_a_subclass_may_have_its_own():
    class Mine(SourceAttributedBpeTrainer):
        def __init__(self, *, label, **options):
            super().__init__(**options)
            self.label = label

    assert (Mine(label="a", min_repos=2).min_repos, len({Mine(label="a"), Mine(label="a")})) == (2, 2)
    for kind in (ConfigError, TypeError):
        with pytest.raises(kind, match="Did you mean 'min_repos'"):
            Mine(label="a", min_repo=2)


@pytest.mark.parametrize("command", cli._COMMANDS)
def test_help_fits_a_screen_and_tells_the_truth(command, capsys):
    def printed(flag):
        with pytest.raises(SystemExit, match="0"):
            cli.main([command, flag])
        return capsys.readouterr().out

    brief, whole, parser = printed("--help"), printed("--help-all"), cli._parser(command)
    assert len(brief.splitlines()) <= 23 and max(map(len, brief.splitlines())) <= 80
    flags = parser._actions[-1].choices[command]._option_string_actions.keys()
    assert set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", brief)) <= flags <= set(re.findall(r"-[\w-]+", whole))
    examples = re.findall(r"^  hf-sabpe (.*)", brief.replace("\\\n", ""), re.MULTILINE)
    assert examples and all(parser.parse_args(shlex.split(example)).run for example in examples)
