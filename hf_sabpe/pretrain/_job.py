"""One pretraining run, from a tokenizer and a corpus to a saved model."""

import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from tokenizers import Tokenizer
from transformers import LlamaForCausalLM, set_seed
from typing_extensions import Unpack

from hf_sabpe._checks import options_from
from hf_sabpe._errors import SabpeWarning
from hf_sabpe._files import StrPath
from hf_sabpe._outputs import one_job
from hf_sabpe._table import counted
from hf_sabpe._text import paragraph, print_message
from hf_sabpe.corpus import Corpus, as_corpus, parts_of
from hf_sabpe.hub import check_repo_for_model, reserve_repo, save_pretrained
from hf_sabpe.options import takes_fields_of
from hf_sabpe.pretrain._compiling import decoder_layers
from hf_sabpe.pretrain._loss import use_chunked_loss
from hf_sabpe.pretrain._options import PretrainKeywords, PretrainOptions
from hf_sabpe.pretrain._plan import llama_config, llama_footprint, size_named
from hf_sabpe.pretrain._publish import FIGURES_FILE, push_model, save_model
from hf_sabpe.pretrain._run import Run, TrainingJob, check_reiterable
from hf_sabpe.pretrain._trainer import PackedTrainer
from hf_sabpe.pretrain.text import BY_DOCUMENTS, Documents, HeldOutSample, read_held_out, with_reserved_tokens
from hf_sabpe.undertrained import TABLE_FILE, Search, UndertrainedTable


@dataclass(frozen=True)
class PretrainResult:
    """What a run gave. With several processes, only the main one has `undertrained` and `commit_url`.

    Attributes:
        folder: Where the model is saved.
        parameters: The size of the model.
        steps, tokens: How long it was trained.
        held_out_bytes: How much text it was measured on.
        held_out_repositories: How many repositories were kept out of training. With 0, single documents were.
        held_out_loss: Its loss per token on that text.
        bits_per_byte: The same loss per byte, which compares across tokenizers.
        log_history: The Trainer's logs.
        undertrained: Its `UndertrainedTable`.
        commit_url: The commit on the Hub, if it was pushed.
    """

    folder: Path
    parameters: int
    steps: int
    tokens: int
    held_out_bytes: int
    held_out_loss: float
    bits_per_byte: float
    log_history: list[dict[str, Any]] = field(repr=False)
    undertrained: UndertrainedTable | None = None
    commit_url: str | None = None
    held_out_repositories: int = 0

    def summary(self) -> dict[str, Any]:
        """Return the figures, as JSON values."""
        values = {name: value for name, value in vars(self).items() if name != "log_history"}
        return values | {
            "folder": str(self.folder),
            "undertrained": self.undertrained and self.undertrained.summary(),
        }

    def __str__(self) -> str:
        repos = self.held_out_repositories
        sources = f" from {counted(repos, 'repository', 'repositories')}" if repos else ""
        parts = [
            f"Trained {self.parameters:,} parameters for {self.steps:,} steps, on {self.tokens:,} tokens\n"
            f"Held out: {self.bits_per_byte:.4f} bits per byte, loss {self.held_out_loss:.4f}, "
            f"on {self.held_out_bytes:,} bytes{sources}",
            None if sources else paragraph(BY_DOCUMENTS),
            self.undertrained and self.undertrained.describe(top=0),
            self.commit_url,
        ]
        return "\n\n".join(part for part in parts if part)


@one_job()
@takes_fields_of(PretrainOptions)
def pretrain_llama(
    tokenizer: Any, data: Any, output_dir: StrPath, **options: Unpack[PretrainKeywords]
) -> PretrainResult:
    """Pretrain a Llama from scratch, and save it with its tokenizer and its under-trained tokens.

    Args:
        tokenizer: Anything that `load_tokenizer` takes. A copy gets EOS and unused tokens if it lacks them.
        data: A corpus that can be read more than once.
        output_dir: The folder for the model and its checkpoints.
    """
    corpus, checked = as_corpus(data), options_from(PretrainOptions, options)
    tokenizer = with_reserved_tokens(tokenizer, checked.eos_token)
    return PretrainJob(corpus, output_dir, checked, tokenizer).run(tokenizer)


class PretrainJob:
    """Making a job checks all that can be checked without the tokenizer, and reads no data."""

    def __init__(
        self,
        corpus: Corpus,
        output_dir: StrPath,
        options: PretrainOptions,
        tokenizer: Tokenizer | None = None,
    ) -> None:
        check_reiterable(corpus, "Pretraining", ", or give LlamaPretrainCallback its own data=")
        _warn_of_weights(corpus)
        self._corpus, self._folder, self._options = corpus, Path(output_dir), options
        self._eval_corpus = None if options.eval_data is None else as_corpus(options.eval_data)
        in_context = replace(options, context_length=options.context)
        self._run = Run(output_dir, FIGURES_FILE, in_context, size_named(options.size).schedule, tokenizer)
        self._repo_id = None
        if options.push_to and self._run.is_main:
            self._repo_id = reserve_repo(options.push_to, private=options.private, token=options.token)
            if not options.overwrite:
                check_repo_for_model(self._repo_id, self._folder, token=options.token)

    def run(self, tokenizer: Tokenizer) -> PretrainResult:
        """Pretrain. `tokenizer` has the reserved tokens."""
        with self._run.in_progress():
            return self._pretrain(tokenizer)

    def _pretrain(self, tokenizer: Tokenizer) -> PretrainResult:
        # First of all, so that a failure from here on does not lose it. A checkpoint's run already has.
        if self._run.is_main and self._run.checkpoint is None:
            save_pretrained(tokenizer, self._folder, overwrite=True)  # The run has checked its folder.
        model = self._new_model(tokenizer)
        compilable = decoder_layers(model)
        if self._run.plan.arguments.n_gpu <= 1:  # Replicas in one process need the stock `forward`.
            self._run.fit_to(llama_footprint(model.config))
            compilable.append(use_chunked_loss(model))
        search = Search(model, tokenizer, self._options.search)
        documents = self._run.documents(self._run.as_begun(self._corpus))
        held_out = self._hold_out(documents)
        job = self._training_job(model, tokenizer, search, documents, held_out.texts)
        trainer = self._run.train(job._replace(compilable=compilable))
        figures = self._figures(trainer) | {"held_out_repositories": len(held_out.repositories)}
        model.config.use_cache = True  # The Trainer switched it off.

        table = url = None
        if self._run.is_main:
            save_model(self._folder, model, tokenizer, figures)
        trainer.accelerator.wait_for_everyone()
        if self._run.is_main:
            table = search.table()
            table.save(self._folder / TABLE_FILE)
            if self._repo_id:
                url = push_model(
                    self._repo_id,
                    model,
                    tokenizer,
                    figures,
                    saved_in=self._folder,
                    private=self._options.private,
                    token=self._options.token,
                    overwrite=self._options.overwrite,
                )
        history = trainer.state.log_history
        return PretrainResult(
            self._folder, **figures, log_history=history, undertrained=table, commit_url=url
        )

    def _new_model(self, tokenizer: Tokenizer) -> LlamaForCausalLM:
        set_seed(self._run.plan.arguments.seed)
        return LlamaForCausalLM(llama_config(tokenizer, self._options.size, **self._options.model_settings))

    def _hold_out(self, documents: Documents) -> HeldOutSample:
        run, max_bytes = self._run, self._options.eval_bytes
        if self._eval_corpus is None:
            return documents.hold_out(max_bytes, by_repository=not run.began_in_version_1)
        sample = read_held_out(run.as_begun(self._eval_corpus), max_bytes)
        if run.began_in_version_1:
            return HeldOutSample(sample.texts)
        sample = documents.leave_out(sample)
        if documents.left_out and run.is_main:
            print_message(
                "note",
                f"The repositories of eval_data that the corpus has too, such as {documents.left_out[0]!r}, "
                "are left out of training.",
            )
        return sample

    def _training_job(
        self,
        model: LlamaForCausalLM,
        tokenizer: Tokenizer,
        search: Search,
        documents: Documents,
        held_out: list[str],
    ) -> TrainingJob:
        options = self._options
        identity = {
            "held-out sample": options.eval_bytes if self._eval_corpus is None else None,
            "size": options.size,
            "config": {name: str(value) for name, value in options.model_settings.items()},
        }
        return TrainingJob(
            model,
            tokenizer,
            documents,
            held_out,
            identity,
            lambda: self._new_model(tokenizer).state_dict(),
            search.add_metrics,
            copy_practice=float(options.practised_share),
        )

    def _figures(self, trainer: PackedTrainer) -> dict[str, Any]:
        metrics = trainer.evaluate()
        return {
            "parameters": trainer.model.num_parameters(),
            "steps": trainer.state.global_step,
            "tokens": self._run.tokens_in(trainer.state.global_step),
            "held_out_bytes": trainer.eval_dataset.bytes,
            "held_out_loss": metrics["eval_loss"],
            "bits_per_byte": metrics["eval_bits_per_byte"],
        }


def _warn_of_weights(corpus: Corpus) -> None:
    weights = {part.name: part.weight for part in parts_of(corpus)}
    if len(set(weights.values())) > 1:
        shown = ", ".join(f"{name} {float(weight):g}" for name, weight in weights.items())
        warnings.warn(
            f"The weights of the parts ({shown}) shape a vocabulary only: the model sees each document once "
            "a pass. Give the model a corpus without weights (in LlamaPretrainCallback, as data=). To show "
            "it less of a part, set fraction (--fraction) on that part.",
            SabpeWarning,
            stacklevel=5,
        )
