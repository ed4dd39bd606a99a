"""One adaptation, from a trained model and a corpus to a judged and saved one."""

import copy
import json
import os
import warnings
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import torch
from tokenizers import Tokenizer
from transformers import set_seed
from typing_extensions import Unpack

from hf_sabpe._checks import options_from
from hf_sabpe._errors import ConfigError, SabpeWarning
from hf_sabpe._files import StrPath
from hf_sabpe._inputs import one_job
from hf_sabpe._keywords import takes_fields_of
from hf_sabpe._progress import report_progress
from hf_sabpe._text import print_aside, visible
from hf_sabpe.adaptation._base import RECORD_FILE, Base, check_kind, check_memory, new_tokens
from hf_sabpe.adaptation._data import HeldOutText, Passages, Sides, repositories_in
from hf_sabpe.adaptation._extending import extended
from hf_sabpe.adaptation._judging import (
    Line,
    Measured,
    bits_per_byte,
    in_precision,
    lines_to_continue,
    measure,
)
from hf_sabpe.adaptation._options import AdaptKeywords, AdaptOptions
from hf_sabpe.adaptation._result import AdaptResult
from hf_sabpe.adaptation._student import Student
from hf_sabpe.adaptation._trainer import LEARNING_RATES, StudentTrainer, recipe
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
from hf_sabpe.editing import grow_embeddings, save_together
from hf_sabpe.hub import loading_fault
from hf_sabpe.pretrain import DocumentEncoder, Lesson, PackedSequences, PackedTrainer, Run
from hf_sabpe.undertrained import TABLE_FILE, Search, UndertrainedTable
from hf_sabpe.vocabulary import SuperwordSplit, provenance_of, read_config, token_bytes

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
    return _Job(os.fspath(model), Sides.of(data, checked.eval_data), output_dir, checked).run()


class _Job:
    """Making one loads the model, adds the tokens and reads the held-out text. Any refusal comes then."""

    def __init__(self, source: str, sides: Sides, output_dir: StrPath, options: AdaptOptions) -> None:
        self._source, self._options = source, options
        base = Base.load(source, partial(self._plan_for, output_dir))
        self._model, self._original, plan = base.model, base.original, self._run.plan
        self._shows_progress = options.show_progress and self._run.is_main
        self._text = HeldOutText.read(sides.held_out, options.eval_bytes, plan.context)
        self._documents = self._run.documents(sides.train, Passages, context=plan.context)
        self._warn_of_overlap(sides, base)
        self._tokenizer = extended(base, sides.train, options, show_progress=self._shows_progress)
        if self._tokenizer is not base.tokenizer:
            grow_embeddings(self._model, base.tokenizer, self._tokenizer)
        self._pieces = new_tokens(base.original, self._tokenizer)
        self._warn_of_lost_phrases()
        self._search = self._new_search()
        self._run.check_same_run(self._lesson(self._model))
        self._say(f"Training corpus: {sides.train.account}")

    def run(self) -> AdaptResult | None:
        model, options, arguments = self._model, self._options, self._run.plan.arguments
        dtype = working_dtype(model.dtype, options.train, bf16=arguments.bf16)
        lines = lines_to_continue(self._text.passages, [self._original, self._tokenizer], options.eval_lines)
        with at_work(model, dtype, arguments.device):
            with without_outputs(model, list(self._pieces)):
                base = self._measure("the base", self._original, lines) if self._run.is_main else None
            trainer, outputs = self._train()
        if base is None:
            return None
        # From here on the weights are rounded as they will be saved.
        adapted, tied = self._judge_with(outputs, lines)
        result = self._result(trainer, table := self._undertrained(), (lines, base, adapted, tied))
        texts = {RECORD_FILE: json.dumps(_RECORD_HEADER | _public(result), indent=2) + "\n"}
        save_together(self._run.folder, self._tokenizer, model, texts, card=result.markdown())
        if table:
            table.save(self._run.folder / TABLE_FILE)
        return result

    def _plan_for(self, output_dir: StrPath, loader: Any, config: Any) -> None:
        """Before the weights are loaded."""
        positions = getattr(config.get_text_config(), "max_position_embeddings", None)
        check_kind(self._source, loader, config)
        self._run = Run(output_dir, RECORD_FILE, *recipe(self._options, positions))
        if positions and self._run.plan.context > positions:
            raise ConfigError(
                f"{self._source} reads at most {positions:,} tokens. Lower context_length "
                "(--context-length) to that."
            )
        if self._run.plan.arguments.n_gpu > 1:
            raise ConfigError(
                "One process cannot adapt on several GPUs. Start one for each with torchrun, or choose one "
                "with CUDA_VISIBLE_DEVICES."
            )
        check_memory(self._source, self._options, self._run.plan, loader, config)

    def _warn_of_overlap(self, sides: Sides, base: Base) -> None:
        held_out, remedy = self._text.repositories, "Give eval_data (--eval-data) from other repositories"
        if self._options.eval_data is not None:
            self._text.warn_if_seen(held_out & repositories_in(sides.train), "the training corpus", remedy)
        if provenance := provenance_of(base.tokenizer):
            self._text.warn_if_seen(
                set(filter(provenance.trained_on, held_out)), "the tokenizer's corpus", remedy
            )

    def _warn_of_lost_phrases(self) -> None:
        """Saving would say so too, but only after hours of training."""
        config = json.loads(self._model.config.to_json_string())
        has_phrases = self._pieces and SuperwordSplit.of(read_config(self._tokenizer))
        if has_phrases and (fault := loading_fault(self._tokenizer, config)):
            warnings.warn(
                f"{visible(fault)} If the model will be run with AutoTokenizer, its phrases are lost. "
                "Then stop now, and set tokens='words' (--tokens words).",
                SabpeWarning,
                stacklevel=4,
            )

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

    def _lesson(self, student: Any, **more: Any) -> Lesson:
        options = self._options
        identity = {name: getattr(options, name) for name in ("train", "lora_rank", "keep_tied")}
        identity |= {
            "minutes": options.time_limit,
            "model": self._source,
            "context_length": self._run.plan.context,
        }
        # Only a run that may start again needs it, and it can be as large as the model.
        first = (
            copy.deepcopy(student.state_dict())
            if more and options.training.get("auto_find_batch_size")
            else {}
        )
        return Lesson(
            student,
            self._tokenizer,
            self._documents,
            self._text.passages,
            identity,
            lambda: first,
            minutes=options.time_limit,
            **more,
        )

    def _train(self) -> tuple[PackedTrainer, torch.Tensor | None]:
        """Returns the new output rows, if they are not in the model yet."""
        model, options, plan = self._model, self._options, self._run.plan
        encoder, tied = DocumentEncoder(self._tokenizer), options.keep_tied and is_tied(model)
        rows = zip(
            range(max(_SAMPLED_TOKENS // plan.context, 1)),
            PackedSequences(self._documents, encoder, plan),
            strict=False,
        )
        sample = torch.stack([row["input_ids"] for _, row in rows if row["labels"][0] >= 0])
        set_seed(plan.arguments.seed)
        with trainable(model, options), report_progress("adapt", 100, self._shows_progress) as advance:
            student = Student(
                model, self._pieces, sample, encoder.separator, rate=LEARNING_RATES[options.train], tied=tied
            )
            kind = partial(StudentTrainer, trains_model=options.train != "rows", advance=advance)
            trainer = self._run.train(self._lesson(student, trainer=kind))
        self._never_met = student.never_met()
        if not self._pieces:
            return trainer, None
        layers = model.get_input_embeddings(), model.get_output_embeddings()
        inputs, outputs = map(changed_rows, layers, [student.ids] * 2, student.changes())
        set_rows(layers[0], student.ids, inputs)
        return trainer, None if tied else outputs

    def _judge_with(self, outputs: torch.Tensor | None, lines: list[Line]) -> tuple[Measured, float | None]:
        """Tied tables part only if that measures better. The second figure is then theirs when tied."""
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
            self._options.train,
            len(self._pieces),
            steps,
            self._run.tokens_in(steps),
            trainer.clock.seconds / 60,
            self._text.bytes,
            len(self._text.repositories),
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
    """The folder may be published, so it names no path."""
    return {name: value for name, value in result.summary().items() if name not in ("folder", "source")}
