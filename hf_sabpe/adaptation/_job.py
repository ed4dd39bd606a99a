"""One adaptation, from a trained model and a corpus to a judged and saved one."""

import copy
import json
import os
import warnings
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from tokenizers import Tokenizer
from transformers import set_seed
from typing_extensions import Unpack

from hf_sabpe._checks import options_from
from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._files import StrPath
from hf_sabpe._outputs import one_job, same_file
from hf_sabpe._text import print_aside, visible
from hf_sabpe.adaptation._base import RECORD_FILE, Base, new_tokens
from hf_sabpe.adaptation._data import HeldOutText, Passages, Sides
from hf_sabpe.adaptation._extending import extended, lost_phrases
from hf_sabpe.adaptation._judging import (
    Line,
    Measured,
    bits_per_byte,
    in_precision,
    lines_to_continue,
    measure,
)
from hf_sabpe.adaptation._model import ModelWithNewRows
from hf_sabpe.adaptation._options import AdaptKeywords, AdaptOptions
from hf_sabpe.adaptation._planning import FIRST_TOKEN_COUNT, outlook, planned
from hf_sabpe.adaptation._result import AdaptResult
from hf_sabpe.adaptation._trainer import LEARNING_RATES, AdaptTrainer
from hf_sabpe.adaptation._weights import (
    at_work,
    changed_rows,
    is_tied,
    set_rows,
    set_tied,
    trainable,
    without_outputs,
    working_dtype,
)
from hf_sabpe.corpus import Corpus, as_corpus
from hf_sabpe.editing import grow_embeddings, save_together
from hf_sabpe.options import takes_fields_of
from hf_sabpe.pretrain import (
    DocumentEncoder,
    PackedSequences,
    PackedTrainer,
    TrainingJob,
    check_reiterable,
    decoder_layers,
)
from hf_sabpe.undertrained import TABLE_FILE, Search, UndertrainedTable
from hf_sabpe.vocabulary import provenance_of, token_bytes

_RECORD_HEADER = {"format": "hf_sabpe.adaptation", "version": 1}
_SAMPLED_TOKENS = 4096


@one_job()
@takes_fields_of(AdaptOptions)
def adapt(
    model: StrPath, data: Any, output_dir: StrPath, **options: Unpack[AdaptKeywords]
) -> AdaptResult | None:
    """Add tokens to a causal language model, teach it them, judge it, and save it as a plain checkpoint.

    Of several processes, only the main one gets a result.

    Args:
        model: A folder or a Hub id, with the model and its tokenizer.
        data: A corpus that can be read more than once. Without `eval_data`, a tenth of it is held out.
        output_dir: The folder for the adapted model and its checkpoints.
    """
    if not isinstance(model, str | os.PathLike):
        raise ConfigError(
            f"adapt takes a model's folder or Hub id, not a {type(model).__name__}. Save the model and its "
            "tokenizer in a folder, and give that."
        )
    checked = options_from(AdaptOptions, options)
    check_reiterable(corpus := as_corpus(data), "Adapting")
    if checked.eval_data is not None:
        check_reiterable(as_corpus(checked.eval_data), "Adapting")
    return _AdaptJob(os.fspath(model), corpus, output_dir, checked).run()


class _AdaptJob:
    """Making one loads the model, adds the tokens and reads the held-out text. Any refusal comes then."""

    def __init__(self, source: str, corpus: Corpus, output_dir: StrPath, options: AdaptOptions) -> None:
        self._source, self._options = source, options
        base = Base.load(source, partial(self._plan_for, output_dir))
        self._model, self._original, run = base.model, base.original, self._run
        self._base_identity = self._identity_of(base)
        if run.began_in_version_1 and options.add is None and not base.is_grown:
            self._options = replace(self._options, add=FIRST_TOKEN_COUNT)
        self._shows_progress = options.show_progress and run.is_main
        sides = Sides.of(corpus, options.eval_data, run)
        self._text = HeldOutText.read(sides, options.eval_bytes, run)
        self._documents = run.documents(sides.train, Passages, context=run.plan.context)
        self._keep_apart(sides, base)
        self._tokenizer = extended(base, sides.train, self._options, show_progress=self._shows_progress)
        if self._tokenizer is not base.tokenizer:
            grow_embeddings(self._model, base.tokenizer, self._tokenizer)
        self._pieces = new_tokens(base.original, self._tokenizer)
        self._loses_phrases = self._warn_of_lost_phrases()
        self._search = self._new_search()
        run.check_same_run(self._training_job(self._model))
        self._say(f"Training corpus: {sides.train.account}")

    def run(self) -> AdaptResult | None:
        with self._run.in_progress():
            return self._adapt()

    def _adapt(self) -> AdaptResult | None:
        model, options, arguments = self._model, self._options, self._run.plan.arguments
        dtype = working_dtype(model.dtype, options.trained, bf16=arguments.bf16)
        lines = lines_to_continue(self._text.passages, [self._original, self._tokenizer], options.eval_lines)
        with at_work(model, dtype, arguments.device):
            if self._shows_progress:
                self._say(outlook(model, options, self._run))
            with without_outputs(model, list(self._pieces)):
                base = self._measure("the base", self._original, lines) if self._run.is_main else None
            trainer, outputs = self._train()
        if base is None:
            return None
        # From here on the weights are rounded as they will be saved.
        adapted, tied = self._judge_with(outputs, lines)
        judged = lines, base, adapted, tied, self._loses_phrases
        result = self._result(trainer, table := self._undertrained(), judged)
        texts = {RECORD_FILE: json.dumps(_RECORD_HEADER | _public(result), indent=2) + "\n"}
        # The run has checked its folder, and holds it.
        save_together(self._run.folder, self._tokenizer, model, texts, card=result.markdown(), overwrite=True)
        if table:
            table.save(self._run.folder / TABLE_FILE)
        return result

    def _plan_for(self, output_dir: StrPath, loader: Any, config: Any) -> None:
        self._options, self._run = planned(self._source, output_dir, self._options, loader, config)

    def _identity_of(self, base: Base) -> dict[str, str]:
        identity = {"the base's weights": base.weights_digest()}
        # Version 1 recorded only where they were.
        if self._run.checkpoint and (place := self._run.checkpoint.identity.get("model")):
            identity["model"] = place if same_file(Path(place), Path(self._source)) else self._source
        return identity

    def _keep_apart(self, sides: Sides, base: Base) -> None:
        held_out = self._text.sample.repositories
        if not self._run.began_in_version_1:
            if self._options.eval_data is not None:
                sides.check_apart(held_out)
            self._documents.leave_out(self._text.sample)
        provenance = provenance_of(base.tokenizer)
        if provenance and (seen := set(filter(provenance.trained_on, held_out))):
            warnings.warn(
                f"{len(seen):,} of the held-out repositories, such as {visible(min(seen))}, are in the "
                "tokenizer's corpus too. That flatters the result. Give eval_data (--eval-data) from other "
                "repositories.",
                SabpeWarning,
                stacklevel=5,
            )

    def _warn_of_lost_phrases(self) -> bool:
        """Warn that loading drops the phrases.

        They were asked for, or came with the base. The verdict says so too, but hours later.
        """
        if fault := self._pieces and lost_phrases(self._tokenizer, self._model):
            warnings.warn(
                f"{visible(fault)} If the model will be run with AutoTokenizer, its phrases are lost. "
                "Then stop now, and set tokens='words' (--tokens words).",
                SabpeWarning,
                stacklevel=5,
            )
        return bool(fault)

    def _new_search(self) -> Search | None:
        try:
            return Search(self._model, self._tokenizer, self._options.search) if self._pieces else None
        except ConfigError as error:
            if self._options.undertrained:
                raise
            message = f"The model will not be asked to repeat its new tokens. {error}"
            warnings.warn(
                message.replace("--reference-tokens", "--undertrained reference_tokens=[...]"),
                SabpeWarning,
                stacklevel=4,
            )
            return None

    def _training_job(self, learner: Any, **more: Any) -> TrainingJob:
        options = self._options
        identity = {name: getattr(options, name) for name in ("minutes", "lora_rank", "keep_tied")}
        identity |= {
            "train": options.trained,
            "context_length": self._run.plan.context,
            **self._base_identity,
        }
        # Only a run that may start again needs it, and it can be as large as the model.
        first = (
            copy.deepcopy(learner.state_dict())
            if more and options.training.get("auto_find_batch_size")
            else {}
        )
        return TrainingJob(
            learner,
            self._tokenizer,
            self._documents,
            self._text.passages,
            identity,
            lambda: first,
            minutes=options.minutes,
            **more,
        )

    def _train(self) -> tuple[PackedTrainer, torch.Tensor | None]:
        """Train, and return the new output rows, if they are not in the model yet."""
        model, options, plan = self._model, self._options, self._run.plan
        encoder = DocumentEncoder(self._tokenizer, formatted=self._run.formatted)
        tied = options.keep_tied and is_tied(model)
        rows = zip(
            range(max(_SAMPLED_TOKENS // plan.context, 1)),
            PackedSequences(self._documents, encoder, plan),
            strict=False,
        )
        sample = torch.stack([row["input_ids"] for _, row in rows if row["labels"][0] >= 0])
        set_seed(plan.arguments.seed)
        with trainable(model, options):
            learner = ModelWithNewRows(
                model,
                self._pieces,
                sample,
                encoder.separator,
                rate=LEARNING_RATES[options.trained],
                tied=tied,
            )
            compilable = [*decoder_layers(model), learner.total_loss]
            kind = partial(
                AdaptTrainer, trains_model=options.trained != "rows", show_progress=self._shows_progress
            )
            trainer = self._run.train(self._training_job(learner, trainer=kind, compilable=compilable))
        self._never_met = learner.never_met()
        if not self._pieces:
            return trainer, None
        layers = model.get_input_embeddings(), model.get_output_embeddings()
        inputs, outputs = map(changed_rows, layers, [learner.ids] * 2, learner.changes())
        set_rows(layers[0], learner.ids, inputs)
        return trainer, None if tied else outputs

    def _judge_with(self, outputs: torch.Tensor | None, lines: list[Line]) -> tuple[Measured, float | None]:
        """Judge the model.

        Tied tables part only if that measures better. The second figure is then theirs when tied.
        """
        model, tied = self._model, None
        if outputs is not None:
            if is_tied(model):
                with self._judging():
                    tied = bits_per_byte(model, self._tokenizer, self._text, self._run.plan)
                set_tied(model, tied=False)
            set_rows(model.get_output_embeddings(), torch.tensor(list(self._pieces)), outputs)
        with self._judging():
            adapted = self._measure("the result", self._tokenizer, lines)
        if tied is None or adapted.bits_per_byte < tied:
            return adapted, tied
        set_tied(model, tied=True)
        return self._judge_with(None, lines)

    def _judging(self) -> AbstractContextManager[None]:
        arguments = self._run.plan.arguments
        return at_work(
            self._model, working_dtype(self._model.dtype, "rows", bf16=arguments.bf16), arguments.device
        )

    def _measure(self, name: str, tokenizer: Tokenizer, lines: list[Line]) -> Measured:
        self._say(f"Judging {name} on {self._text.bytes:,} held-out bytes.")
        return measure(self._model, tokenizer, self._text, lines, self._run.plan)

    def _undertrained(self) -> UndertrainedTable | None:
        if self._search is None:
            return None
        with self._judging(), in_precision(self._run.plan):
            return self._search.table(show_progress=self._shows_progress, among=self._pieces)

    def _result(self, trainer: PackedTrainer, table: UndertrainedTable | None, judged: Any) -> AdaptResult:
        failed = [token.id for token in (table.tokens if table else ()) if token.verified]
        tokens, steps = token_bytes(self._tokenizer), trainer.state.global_step
        return AdaptResult(
            self._run.folder,
            self._source,
            self._options.trained,
            len(self._pieces),
            steps,
            self._run.tokens_in(steps),
            trainer.clock.seconds / 60,
            self._text.bytes,
            len(self._text.sample.repositories),
            len(self._never_met),
            {index: tokens[index] for index in sorted({*self._never_met, *failed})},
            table,
            trainer.state.log_history,
            *judged,
        )

    def _say(self, text: str) -> None:
        if self._shows_progress:
            print_aside(text)


def _public(result: AdaptResult) -> dict[str, Any]:
    """Shorten a path. The folder may be published, so it names no path."""
    return {name: value for name, value in result.summary().items() if name not in ("folder", "source")}
