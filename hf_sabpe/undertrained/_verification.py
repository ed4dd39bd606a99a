"""Verification by prompting: can the model say a token back?"""

import inspect
from collections.abc import Sequence
from statistics import median
from typing import Any

import torch
from tokenizers import Tokenizer

from hf_sabpe._errors import ConfigError
from hf_sabpe._progress import report_progress
from hf_sabpe.models import evaluating, input_device
from hf_sabpe.vocabulary import encode_texts, opening_ids, plain_copy

PLACEHOLDER = "{token}"
# None ends in the token itself: with tied embeddings even an untrained model echoes its last input.
PROMPTS = (
    # Input and output trials.
    '>>> echo("river")\n"river"\n>>> echo("x_7")\n"x_7"\n'
    '>>> echo("{token}")\n"{token}"\n>>> echo("{token}")\n"',
    # A question about the token.
    'Question: Where does the string "{token}" come from, and what does "{token}" stand for?\n'
    'Answer: The string "',
    # Plain repetition.
    "{token}\n" * 12,
)

_GREEDY_STEPS = 3
_USUAL_BATCH, _LARGEST_BATCH = 32, 1024
# A verdict needs nearly all controls to pass the candidates' test, and the typical one to pass it by far.
_CONTROLS_PASSING = 0.9
_CONTROL_MEDIAN = 0.1


def check_prompts(prompts: Sequence[str]) -> None:
    if isinstance(prompts, str) or not prompts:
        raise ConfigError(f"prompts must be a list of one or more texts that hold {PLACEHOLDER}.")
    for prompt in prompts:
        if not isinstance(prompt, str) or PLACEHOLDER not in prompt:
            raise ConfigError(f"The prompt {prompt!r} does not say where the token goes. Add {PLACEHOLDER}.")


def controls_pass(probabilities: Sequence[float], threshold: float) -> bool:
    """Tell whether the model repeats well-trained tokens reliably enough for a failure to mean something."""
    if not probabilities:
        return False
    passing = sum(probability >= threshold for probability in probabilities) / len(probabilities)
    return passing >= _CONTROLS_PASSING and median(probabilities) >= _CONTROL_MEDIAN


def repeat_probabilities(
    model: Any,
    tokenizer: Tokenizer,
    ids: Sequence[int],
    prompts: Sequence[str],
    batch_size: int | None,
    show_progress: bool | None,
) -> list[float]:
    """Return each token's highest probability over all prompts and the first greedy steps of each answer.

    With `show_progress=None`, the bar is drawn only where it can be erased.
    """
    encoder = plain_copy(tokenizer)
    limit = getattr(model.config, "max_position_embeddings", None)
    device = input_device(model)
    templates = [_template(prompt, encoder, limit).to(device) for prompt in prompts]
    batch_size = batch_size or _batch_size(model, device, max(template.numel() for template in templates))
    best: list[float] = []
    progress = report_progress("verify", len(ids), show_progress is not False, passing=show_progress is None)
    with evaluating(model), progress as advance:
        for batch in torch.tensor(ids, device=device).split(batch_size):
            # Ids are put in, never text, so all rows of a prompt are equally long and need no padding.
            tokens = batch[:, None]
            filled = (torch.where(template < 0, tokens, template) for template in templates)
            answers = [_best_probability(model, rows, tokens) for rows in filled]
            best += torch.stack(answers).amax(dim=0).tolist()
            advance(len(best))
    return best


def _batch_size(model: Any, device: torch.device, length: int) -> int:
    """Choose, on a GPU, as many prompts of that length as half of its free memory holds."""
    if device.type != "cuda":
        return _USUAL_BATCH
    rows, hidden = model.get_input_embeddings().weight.shape
    layers = getattr(model.config.get_text_config(), "num_hidden_layers", 1)
    has_all_logits = "logits_to_keep" not in inspect.signature(model.forward).parameters
    # Keys and values in float32 for each layer, what one layer works with, and the logits.
    prompt_bytes = length * hidden * (8 * layers + 100) + 8 * rows * (length if has_all_logits else 1)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return max(1, min(int(torch.cuda.mem_get_info(device)[0] + cached) // 2 // prompt_bytes, _LARGEST_BATCH))


def _template(prompt: str, encoder: Tokenizer, limit: int | None) -> torch.Tensor:
    """Return the prompt's ids, with -1 where the token goes. One too long for the model loses its start."""
    opening = opening_ids(encoder)
    pieces = encode_texts(encoder, prompt.split(PLACEHOLDER))
    body = [index for piece in pieces for index in (-1, *piece)][1:]
    if limit:
        body = body[max(0, len(opening) + len(body) + _GREEDY_STEPS - 1 - limit) :]
    if -1 not in body:
        raise ConfigError(
            f"The prompt {prompt!r} does not fit the model's context of {limit} tokens. Give shorter prompts."
        )
    return torch.tensor([opening + body])


def _best_probability(model: Any, rows: torch.Tensor, tokens: torch.Tensor) -> torch.Tensor:
    accepted = inspect.signature(model.forward).parameters
    # The logits of a whole prompt would take gigabytes with a large vocabulary.
    last_only = {"logits_to_keep": 1} if "logits_to_keep" in accepted else {}
    # The name changed during transformers 5. A model with neither is given the whole text again.
    cache_name = next((name for name in ("cache", "past_key_values") if name in accepted), None)
    best = torch.zeros(len(rows), device=rows.device)
    inputs = {"input_ids": rows}
    for _ in range(_GREEDY_STEPS):
        output = model(**inputs, attention_mask=torch.ones_like(rows), use_cache=True, **last_only)
        probabilities = output.logits[:, -1].float().softmax(dim=-1).to(rows.device)
        best = torch.maximum(best, probabilities.gather(1, tokens)[:, 0])
        rows = torch.cat([rows, probabilities.argmax(dim=-1, keepdim=True)], dim=1)
        inputs = {"input_ids": rows}
        if cache_name and (cache := getattr(output, cache_name, None)) is not None:
            inputs = {"input_ids": rows[:, -1:], cache_name: cache}
    return best
