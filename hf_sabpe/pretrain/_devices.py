"""What the device can do, and how much of a step fits on it at once."""

import torch

from hf_sabpe.models import Footprint, gpu_memory

# On a CPU, more only costs memory.
_CPU_PASS_TOKENS = 512
# Where the model or the memory is not known. The paper's A100s, with 80 GB, held 16 of its sequences.
_USUAL_PASS_TOKENS, _LARGE_GPU_PASS_TOKENS, _LARGE_GPU_BYTES = 4 * 2048, 16 * 2048, 70e9
# The rest is for the allocator's gaps, the libraries' workspaces and evaluation.
_USABLE_SHARE = 0.75


def pass_tokens(device: torch.device, footprint: Footprint | None) -> int:
    """Return the tokens of one pass through the model. A power of two divides a usual step."""
    if device.type != "cuda":
        return _CPU_PASS_TOKENS if device.type == "cpu" else _USUAL_PASS_TOKENS
    if footprint is None:
        return _LARGE_GPU_PASS_TOKENS if gpu_memory(device) > _LARGE_GPU_BYTES else _USUAL_PASS_TOKENS
    room = _USABLE_SHARE * gpu_memory(device) - footprint.fixed
    return 1 << (max(int(room / footprint.per_token), 1).bit_length() - 1)


def has_accelerator() -> bool:
    backends = (torch.cuda, torch.backends.mps, torch.xpu)
    return any(backend.is_available() for backend in backends)


def has_bf16(*, cpu: bool) -> bool:
    """Tell whether there is bf16 in hardware. Emulated, it is slower than fp32."""
    if cpu:
        return any(
            getattr(torch.cpu, f"_is_{name}_supported", bool)() for name in ("avx512_bf16", "amx_tile")
        )
    return bool(torch.cuda.is_available() and torch.cuda.is_bf16_supported(including_emulation=False))
