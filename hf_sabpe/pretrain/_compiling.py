"""Compiling a model's layers and its loss for training, where that pays and works.

Each layer is compiled on its own. All share one program, which is far sooner made than a whole model's.
The masks stay outside: traced, transformers would build one that rules out the fastest attention.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any

import torch
from torch import nn
from transformers import TrainerCallback

from hf_sabpe._text import print_message
from hf_sabpe.pretrain._clock import Clock

# A shorter rest of a run would not win back the compiler's time.
_WORTH_SECONDS = 120


def decoder_layers(model: Any) -> list[nn.Module]:
    """List them, or none if the model keeps no plain list of them."""
    count = getattr(model.config.get_text_config(), "num_hidden_layers", None)
    lists = (each for each in model.modules() if isinstance(each, nn.ModuleList) and len(each) == count)
    return list(next(lists, ()))


class Compiler(TrainerCallback):  # type: ignore[misc]
    """Compiles from the first step if it is `wanted`. With `None`, only once the run proves long."""

    def __init__(self, clock: Clock, *, wanted: bool | None) -> None:
        self._clock, self._is_on = clock, wanted

    @contextmanager
    def applied_to(self, modules: Sequence[nn.Module]) -> Iterator[None]:
        """Compile the layers.

        Their hooks, their weights' names and their use without gradients stay as they are.
        """
        with ExitStack() as undo:
            for module in modules if self._is_on is not False else ():
                # accelerate gives a model that it offloads a `forward` of its own.
                if "forward" not in vars(module):
                    module.forward = self._switching(module.forward)
                    undo.callback(delattr, module, "forward")
            yield

    def on_step_begin(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        if self._is_on is None and (left := self._clock.seconds_left(state.global_step, state.max_steps)):
            self._is_on = left > _WORTH_SECONDS

    def _switching(self, plain: Callable[..., Any]) -> Callable[..., Any]:
        compiled: Callable[..., Any] | None = None

        @wraps(plain)
        def forward(*given: Any, **named: Any) -> Any:
            nonlocal compiled
            if self._is_on and torch.is_grad_enabled():
                try:
                    compiled = compiled or torch.compile(plain, dynamic=False)
                    return compiled(*given, **named)
                except torch.OutOfMemoryError:
                    raise
                except RuntimeError as error:  # The compiler's are all such. A model's own comes again below.
                    self._is_on, cause = False, str(error).strip().partition("\n")[0]
                    print_message(
                        "note", f"Training goes on more slowly, since torch.compile failed: {cause}"
                    )
            return plain(*given, **named)

        return forward
