"""A run of the training loop on any model: its plan, its checkpoints, and going on after a stop."""

import hashlib
import json
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from accelerate.utils.memory import release_memory, should_reduce_batch_size
from tokenizers import Tokenizer
from transformers import default_data_collator

from hf_sabpe._errors import CorpusError, SabpeWarning
from hf_sabpe._files import StrPath, check_writable
from hf_sabpe._outputs import check_replaceable
from hf_sabpe._signals import Terminated, unwinding_at_sigterm
from hf_sabpe._text import print_message
from hf_sabpe.corpus import Corpus, corpus_of, digest, parts_of
from hf_sabpe.hub import LOADED_FILES, check_destination, check_not_held_here, check_unlocked, locked
from hf_sabpe.models import Footprint
from hf_sabpe.pretrain._checkpoints import CHECKPOINTS, CheckpointMarker, checkpoint_to_resume, unfused
from hf_sabpe.pretrain._clock import Clock
from hf_sabpe.pretrain._compiling import Compiler
from hf_sabpe.pretrain._options import RunOptions
from hf_sabpe.pretrain._packing import PackedSequences
from hf_sabpe.pretrain._plan import Schedule, TrainingPlan, plan_training
from hf_sabpe.pretrain._trainer import HeldOut, PackedTrainer
from hf_sabpe.pretrain._unsupported import check_planned
from hf_sabpe.pretrain.text import DocumentEncoder, Documents, frequent_marker
from hf_sabpe.undertrained import TABLE_FILE

# The stream goes to the checkpoint's position by itself, and the job finds a batch that keeps the step whole.
_DONE_HERE = {"ignore_data_skip": True, "auto_find_batch_size": False}
# What a resumed run may not change. The devices, and how a step is split over them, it may.
_FIXED_ARGUMENTS = (
    *("max_steps", "seed", "data_seed", "learning_rate", "warmup_steps", "lr_scheduler_type"),
    *("lr_scheduler_kwargs", "weight_decay", "max_grad_norm", "adam_beta1", "adam_beta2", "adam_epsilon"),
    *("optim_args", "optim_target_modules", "label_smoothing_factor", "neftune_noise_alpha"),
)


class TrainingJob(NamedTuple):
    """What is trained, and on what."""

    model: Any
    tokenizer: Tokenizer
    documents: Documents
    held_out: list[str]
    # All else that a resumed run may not change.
    identity: Mapping[str, Any]
    # The model's state before the first step.
    first_state: Callable[[], Mapping[str, Any]]
    add_metrics: Callable[[dict[str, float]], object] = lambda _: None
    trainer: Callable[..., PackedTrainer] = PackedTrainer
    minutes: float | None = None
    copy_practice: float = 0.0
    # The modules that are worth compiling.
    compilable: Sequence[Any] = ()


class Run:
    """Making one checks its options and its folder, and reads no data. `record` names a file of figures."""

    def __init__(
        self,
        output_dir: StrPath,
        record: str,
        options: RunOptions,
        schedule: Schedule,
        tokenizer: Tokenizer | None = None,
    ) -> None:
        self.folder, self._options, self._schedule = Path(output_dir), options, schedule
        self._tokenizer = tokenizer
        _check_outputs(self.folder, record)
        check_not_held_here(self.folder)  # A new plan would reset accelerate under the run that holds it.
        self.plan = self._new_plan(options.tokens_per_step, options.training)
        self.is_main = self.plan.arguments.process_index == 0
        if self.is_main:
            check_unlocked(self.folder)
        self._look_into_folder()

    @contextmanager
    def in_progress(self) -> Iterator[None]:
        """Enclose all that writes to the folder.

        No other run can meanwhile, and SIGTERM leaves nothing half done.
        """
        with unwinding_at_sigterm(), locked(self.folder) if self.is_main else nullcontext():
            if self.is_main:  # Another run may have come and gone since this one was made.
                self._look_into_folder()
            yield

    @property
    def began_in_version_1(self) -> bool:
        """Such a run goes on with the data that the defaults of its day chose."""
        return self.checkpoint is not None and self.checkpoint.began_in == 1

    @property
    def formatted(self) -> bool:
        if self._options.formatted is None and self.checkpoint:
            return bool(self.checkpoint.identity["formatted"])
        return bool(self._options.formatted)

    def as_begun(self, corpus: Corpus) -> Corpus:
        if not self.began_in_version_1:
            return corpus
        return corpus_of(
            *(
                part.replace(
                    **{name: bool(getattr(part.options, name)) for name in ("skip_vendored", "deduplicate")}
                )
                for part in parts_of(corpus)
            )
        )

    def fit_to(self, footprint: Footprint) -> None:
        """Plan passes that fill a GPU with such a model. A step keeps its tokens."""
        if self.plan.arguments.device.type == "cuda":
            self._schedule = self._schedule._replace(footprint=footprint)
            self.plan = self._new_plan(self._options.tokens_per_step, self._options.training)

    def documents(self, corpus: Corpus, kind: type[Documents] = Documents, **more: Any) -> Documents:
        options = self._options
        return kind(
            corpus,
            seed=self.plan.data_seed,
            buffer_bytes=options.shuffle_bytes,
            parts=options.shuffle_parts,
            **more,
        )

    def check_same_run(self, job: TrainingJob) -> None:
        if self.checkpoint:
            self.checkpoint.check_same_run(self._identity(job))

    def train(self, job: TrainingJob) -> PackedTrainer:
        """Train from the latest checkpoint, if there is one.

        A signal leaves a checkpoint, and then raises.
        """
        self.check_same_run(job)
        self._warn_of_markers(job)
        while not self._train(trainer := self._trainer(job), job):
            self._start_again_with_smaller_batches(job)
        if trainer.clock.stopped_by:
            if self.is_main:
                print_message(
                    "note", f"A checkpoint is in {self.folder}. To go on, repeat with resume=True (--resume)."
                )
            raise Terminated if trainer.clock.stopped_by == signal.SIGTERM else KeyboardInterrupt
        return trainer

    def tokens_in(self, steps: int) -> int:
        return steps * self.plan.sequences_per_step * self.plan.context

    def _look_into_folder(self) -> None:
        self.checkpoint = checkpoint_to_resume(self.folder, resume=self._options.resume)
        if self.checkpoint is None and self.is_main:
            overwrite = self._options.overwrite
            check_destination(self.folder, overwrite=overwrite, tokenizer=self._tokenizer, with_model=True)

    def _warn_of_markers(self, job: TrainingJob) -> None:
        is_undecided = self._options.formatted is None and self.checkpoint is None and self.is_main
        if is_undecided and (marker := frequent_marker(job.tokenizer, job.documents.some_texts)):
            warnings.warn(
                f"Many documents hold markers such as {marker!r}, which are trained on as text. If the data "
                "is formatted with them, stop now, and set formatted=True (--formatted).",
                SabpeWarning,
                stacklevel=5,
            )

    def _new_plan(self, tokens_per_step: int | None, training: Mapping[str, Any]) -> TrainingPlan:
        evaluation = {"eval_strategy": "steps", "eval_steps": self._schedule.eval_steps}
        options, overrides = self._options, evaluation | dict(training) | _DONE_HERE
        overrides.pop("torch_compile", None)
        plan = plan_training(
            self.folder / CHECKPOINTS,
            self._schedule,
            options.steps,
            tokens_per_step,
            options.context_length,
            overrides,
        )
        check_planned(
            plan.arguments, self._finds_batch, has_fillers=plan.rows_per_step > plan.sequences_per_step
        )
        return plan

    @property
    def _finds_batch(self) -> bool:
        return bool(self._options.training.get("auto_find_batch_size"))

    @property
    def _wants_compiler(self) -> bool | None:
        """`None` leaves it to the length of the run."""
        arguments = self.plan.arguments
        # A backend or a mode makes the Trainer compile. Replicas would all run the first one's layers.
        if arguments.torch_compile or arguments.n_gpu > 1:
            return False
        wanted: bool | None = self._options.training.get("torch_compile")
        return None if wanted is None and arguments.device.type == "cuda" else bool(wanted)

    def _start_again_with_smaller_batches(self, job: TrainingJob) -> None:
        """Go on from the latest checkpoint, with the same sequences in a step."""
        training = dict(self._options.training)
        training.pop("gradient_accumulation_steps", None)
        training.pop("per_device_eval_batch_size", None)
        training["per_device_train_batch_size"] = self.plan.arguments.per_device_train_batch_size // 2
        self.plan = self._new_plan(self.tokens_in(1), training)
        self.checkpoint = checkpoint_to_resume(self.folder, resume=True)
        job.model.zero_grad()
        job.model.load_state_dict(job.first_state())
        release_memory()

    def _trainer(self, job: TrainingJob) -> PackedTrainer:
        plan, clock = self.plan, Clock(job.minutes)
        encoder = DocumentEncoder(job.tokenizer, formatted=self.formatted)
        sequences = PackedSequences(job.documents, encoder, plan, job.copy_practice)
        if checkpoint := self.checkpoint:
            sequences.first_step, sequences.group_sizes = checkpoint.step, checkpoint.group_sizes
            clock.seconds = checkpoint.seconds
        return job.trainer(
            job.add_metrics,
            plan,
            clock,
            model=job.model,
            args=plan.arguments,
            train_dataset=sequences,
            eval_dataset=HeldOut(job.held_out, encoder, plan.context),
            data_collator=default_data_collator,
            callbacks=[
                CheckpointMarker(self._identity(job), sequences, clock, self.checkpoint),
                *self._options.callbacks,
                clock,
            ],
        )

    def _identity(self, job: TrainingJob) -> dict[str, Any]:
        options, arguments = self._options, self.plan.arguments.to_dict()
        spelling = json.dumps(json.loads(job.tokenizer.to_str()), sort_keys=True)
        return {
            "tokenizer": hashlib.blake2b(spelling.encode(), digest_size=16).hexdigest(),
            "data": job.documents.fingerprint,
            "shuffling": [options.shuffle_bytes, options.shuffle_parts],
            "copy_practice": job.copy_practice,
            "formatted": self.formatted,
            "held-out repositories": digest(job.documents.left_out),
            **job.identity,
            "tokens_per_step": self.tokens_in(1),
            **{name: arguments[name] for name in _FIXED_ARGUMENTS},
            "optim": unfused(arguments["optim"]),
        }

    def _train(self, trainer: PackedTrainer, job: TrainingJob) -> bool:
        """Train, and return False if memory ran out, and smaller batches are to be tried."""
        checkpoint = self.checkpoint
        if checkpoint and trainer.clock.progress(checkpoint.step, trainer.args.max_steps) == 1:
            trainer.restore(checkpoint.folder)
            return True
        trainer.add_callback(compiler := Compiler(trainer.clock, wanted=self._wants_compiler))
        try:
            with trainer.clock.catching_signals(), compiler.applied_to(job.compilable):
                trainer.train(resume_from_checkpoint=checkpoint and str(checkpoint.folder))
        except RuntimeError as error:
            if (
                self._finds_batch
                and trainer.args.per_device_train_batch_size > 1
                and should_reduce_batch_size(error)
            ):
                return False
            raise
        return True


def check_reiterable(corpus: Corpus, job: str, other_way: str = "") -> None:
    if not corpus.reiterable:
        raise CorpusError(
            f"{job} reads its data more than once, and a one-pass iterator cannot be read twice. "
            f"Give a list, a dataset or files instead{other_way}."
        )


def _check_outputs(folder: Path, record: str) -> None:
    """Fail now, not after days of training, if the run would replace one of its inputs."""
    for place in (folder, folder / CHECKPOINTS):
        check_writable(place, folder=True)
    for name in (TABLE_FILE, record):
        check_writable(folder / name, folder=False)
    # The Trainer writes and removes checkpoints by itself, those of other programs too.
    for pattern in (*LOADED_FILES, f"{CHECKPOINTS}/checkpoint-*/**/*"):
        for file in folder.glob(pattern):
            check_replaceable(file, with_folder=folder)
