"""Pretraining as the last step of training a tokenizer."""

from collections.abc import Sequence
from typing import Any

from tokenizers import Tokenizer
from typing_extensions import Unpack

from hf_sabpe._callbacks import TrainingCallback
from hf_sabpe._checks import options_from
from hf_sabpe._errors import ConfigError
from hf_sabpe._files import StrPath
from hf_sabpe._outputs import one_job
from hf_sabpe.corpus import Corpus, as_corpus
from hf_sabpe.options import takes_fields_of
from hf_sabpe.pretrain._job import PretrainJob, PretrainResult
from hf_sabpe.pretrain._options import PretrainKeywords, PretrainOptions
from hf_sabpe.pretrain.text import EOS_TOKEN, UNUSED_TOKENS, with_reserved_tokens


class LlamaPretrainCallback(TrainingCallback):
    """In `SourceAttributedBpeTrainer(callbacks=[...])`, pretrain a Llama with the finished tokenizer.

    It reserves EOS and three unused tokens. Its options are checked before the tokenizer is trained.

    Attributes:
        result: The `PretrainResult`, once the model is trained.
    """

    @takes_fields_of(PretrainOptions)
    def __init__(self, output_dir: StrPath, *, data: Any = None, **options: Unpack[PretrainKeywords]) -> None:
        """The options are those of `pretrain_llama`.

        Args:
            output_dir: The folder for the model and its checkpoints.
            data: The model's corpus. By default it is the tokenizer's.
        """
        self.result: PretrainResult | None = None
        self._output_dir, self._data = output_dir, data
        self._options = options_from(PretrainOptions, options)
        self._job: PretrainJob | None = None

    def reserved_tokens(self) -> Sequence[str]:
        return (self._options.eos_token or EOS_TOKEN, *UNUSED_TOKENS)

    def on_begin(self, tokenizer: Tokenizer, corpus: Corpus | None) -> None:
        self.result = None
        self._job = self._new_job(corpus)

    def on_end(self, tokenizer: Tokenizer, corpus: Corpus | None) -> None:
        job, self._job = self._job or self._new_job(corpus), None
        self.result = job.run(with_reserved_tokens(tokenizer, self._options.eos_token))

    @one_job()
    def _new_job(self, corpus: Corpus | None) -> PretrainJob:
        # The tokenizer's corpus is an input even where the model has its own.
        inputs = [as_corpus(data) for data in (self._data, corpus) if data is not None]
        if not inputs:
            raise ConfigError(
                "Word counts hold no documents to pretrain on. Give LlamaPretrainCallback its own data=."
            )
        # A copy, so that the trainer's account of its own pass stays as it is.
        return PretrainJob(inputs[0].replace(), self._output_dir, self._options)
