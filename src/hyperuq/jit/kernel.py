"""Kernels: Numba functions that are compiled once for each model and scheme, and cached on disk.

A version of a kernel is its machine code for one combination of argument classes. An entry is the
folder that holds one version in the cache.
"""

import inspect
import os
import platform
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import UserProvidedCacheLocator
from numba.core.registry import cpu_target

from hyperuq.jit.cache import (
    clear,
    find_entry,
    in_home,
    in_temporary,
    is_intact,
    locked,
    prune,
    record_digest,
    writable,
)
from hyperuq.jit.inlining import (
    OPTIONS,
    check_configuration,
    config,
    kernel_rules,
    member_for,
    only_loading,
)
from hyperuq.jit.linking import check_linking, with_fast_linking
from hyperuq.jit.process import gc_disabled, not_counted, replaced
from hyperuq.jit.sources import (
    compiled_from,
    digest,
    fingerprint,
    hash_of_syntax,
    hash_of_text,
    is_ours,
    user_source,
)
from hyperuq.jit.workers import unconfined

# Numba's settings that leave the machine code alone. All others enter the cache key, so an unknown
# one can at worst cost a compilation.
_IRRELEVANT_SETTINGS = re.compile(r"CACHE|CUDA|THREAD|^DUMP_|^COLOR_|^GDB_|WARN|^CHROME_TRACE")


def code_settings() -> str:
    """Return all that the machine code depends on besides the sources, as text."""
    settings = {
        name: value
        for name, value in sorted(vars(config).items())
        if name.isupper()
        and isinstance(value, int | str | None)
        and not _IRRELEVANT_SETTINGS.search(name)
    }
    processor = cpu_target.target_context.codegen().magic_tuple()
    return repr([llvmlite.__version__, llvmlite.binding.llvm_version_info, processor, settings])


_LONGEST_WAIT = 300  # seconds, for a process that compiles the same kernel and may be stopped
_compiling = threading.RLock()
_prune_once = cache(prune)
_first_settings = cache(code_settings)


class CompileError(RuntimeError):
    """Numba could not compile a kernel."""

    pass


def cache_root() -> Path | None:
    """Return the folder of the kernel cache, or None if there is no usable one."""
    if named := os.environ.get("HYPERUQ_CACHE"):
        return Path(named)
    if config.CACHE_DIR:
        return Path(config.CACHE_DIR, "hyperuq")
    return in_home("hyperuq") or in_temporary()


class EntryLocator(UserProvidedCacheLocator):
    """Numba's cache locator, without its use of the source's path, text and line numbers.

    The name of the entry's folder already changes with the code, and only with the code.
    """

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return "numba"

    def get_source_stamp(self) -> int:
        """Return a constant, where Numba hashes the source file to find stale entries."""
        return 0

    def get_disambiguator(self) -> str:
        """Return a constant, where Numba puts the function's line number into file names."""
        return "0"


class kernel:
    """A decorator that compiles a function for each combination of NamedTuple argument classes.

    Numba's own cache misses edits to called functions, and its index is not safe between
    processes. So each compiled version has a folder of its own, named by a hash of the
    syntax trees that it is made from.
    """

    small = False

    def __init__(self, function: Callable[..., Any], variant: str = "") -> None:
        self.function, self.variant = function, variant  # the variant extends the entry's name
        self.versions: dict[tuple[type, ...], Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        classes = _classes(arguments)
        if classes not in self.versions:
            with not_counted(), _compiling, unconfined():
                check_configuration()
                if classes not in self.versions:
                    try:
                        self.versions[classes] = self._compile(classes, arguments)
                    except Exception as error:  # Numba raises many kinds
                        raise CompileError(str(error)) from error
        return self.versions[classes](*arguments)

    def _compile(self, classes: tuple[type, ...], arguments: tuple[Any, ...]) -> Any:
        """Return the compiled version, from the cache if its entry is intact."""
        signature = tuple(numba.typeof(argument) for argument in arguments)
        if folder := self._folder(classes, signature):
            with suppress(OSError), locked(folder, _LONGEST_WAIT):  # a full disk only costs time
                if is_intact(folder):
                    with suppress(Exception):  # pickle may miss a class that the entry names
                        if not all(is_ours(cls.__module__) for cls in classes):
                            return self._compiled(signature, folder)
                        with only_loading(), gc_disabled():
                            return self._dispatcher(signature, folder)
                clear(folder)
                _prune_once(folder.parents[1])
                check_linking()
                return self._compiled(signature, folder)
        check_linking()
        return self._compiled(signature, None)

    def _compiled(self, signature: tuple[Any, ...], folder: Path | None) -> Any:
        """Compile the function, or let Numba load it from `folder`, if one is given."""
        with kernel_rules(), gc_disabled():
            compile_in = partial(self._dispatcher, signature, folder)
            compiled = with_fast_linking(compile_in, self.small)
        if folder and compiled.stats.cache_misses:
            record_digest(folder)
        return compiled

    def _dispatcher(self, signature: tuple[Any, ...], folder: Path | None) -> Any:
        """Return Numba's dispatcher for the function, compiled for this signature."""
        compiled = numba.njit(nogil=True, **OPTIONS)(self.function)
        if folder:
            locator = f"{__name__}.{EntryLocator.__name__}"
            with replaced(config, CACHE_DIR=str(folder), CACHE_LOCATOR_CLASSES=locator):
                compiled.enable_caching()
        compiled.compile(signature)
        compiled.disable_compile()
        return compiled

    def _folder(self, classes: tuple[type, ...], signature: tuple[Any, ...] = ()) -> Path | None:
        """Return the cache folder of this version, or None if it cannot be cached."""
        if (settings := _first_settings()) != code_settings():
            return None  # what it calls may have been compiled under the earlier ones
        modules = [self.function.__module__, *(cls.__module__ for cls in classes)]
        if not all(is_ours(module) or user_source(module) for module in modules):
            return None  # defined in a script or notebook: nothing tells when it changes
        if not (root := cache_root()):
            return None
        modules += [module for cls in classes for module in _modules_of_methods(cls)]
        user_hashes = [compiled_from(cls) for cls in classes if not is_ours(cls.__module__)]
        names = [self.function.__name__ + self.variant, *(cls.__name__ for cls in classes)]
        tool_versions = f"{platform.python_version()}-{numba.__version__}-{np.__version__}"

        def key(hash_of: Callable[[str], str]) -> str:
            return digest([fingerprint(modules, hash_of), settings, str(signature), *user_hashes])

        folder = find_entry(
            root / tool_versions, "-".join(names), key(hash_of_text), partial(key, hash_of_syntax)
        )
        with suppress(OSError):
            os.utime(folder)  # pruning goes by the last use
        return folder if writable(folder) else None


class small_kernel(kernel):
    """A kernel optimised for size, for work on too few cells to repay unrolling and vectorising."""

    small = True


def _classes(arguments: tuple[Any, ...]) -> tuple[type, ...]:
    """Return the classes of the NamedTuple arguments, and of those nested as their first field.

    By convention, a tuple that wraps one with methods of its own, such as a model, has it first.
    """
    found = []
    for argument in arguments:
        while hasattr(argument, "_fields"):
            found.append(type(argument))
            argument = argument[0] if argument else None
    return tuple(found)


def _modules_of_methods(cls: type) -> set[str]:
    """Return the hyperuq modules that define the class's methods.

    A class may have been given methods by modules that its own module never imports.
    """
    members = (member_for(__name__, cls, name) for name in dir(cls))
    modules = (one.__module__ or "" for one in members if inspect.isfunction(one))
    return set(filter(is_ours, modules))
