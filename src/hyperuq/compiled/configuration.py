"""Numba's own settings, as far as they concern kernels."""

import re
from typing import Any

import llvmlite
import numba
from numba.core.registry import cpu_target

from hyperuq.errors import InputError

config: Any = numba.config
# Any other setting counts, so that a new one can only cost a compile.
_HARMLESS = re.compile(r"CACHE|CUDA|THREAD|^DUMP_|^COLOR_|^GDB_|WARN|^CHROME_TRACE")


def check_configuration() -> None:
    config.reload_config()
    if config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but hyperuq's kernels run only when compiled; unset it"
        )


def code_settings() -> str:
    """All that the machine code depends on besides the sources."""
    settings = {
        name: value
        for name, value in sorted(vars(config).items())
        if name.isupper() and isinstance(value, int | str | None) and not _HARMLESS.search(name)
    }
    processor = cpu_target.target_context.codegen().magic_tuple()
    return repr([llvmlite.__version__, llvmlite.binding.llvm_version_info, processor, settings])
