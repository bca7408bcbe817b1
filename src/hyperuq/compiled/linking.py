"""Optimise a kernel once, as a whole.

Numba optimises every function together with all that it calls, and emits machine code for it,
though of a function that Python cannot call only the IR is ever used. This leans on Numba's
internals, so `kernel` imports it only for the releases that it was checked against.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target


class _Library(JITCodeLibrary):
    _final_module: Any
    only_linked = False

    def finalize(self) -> None:
        # Anything else is an entry: a wrapper for Python, C or a ufunc, or Numba's runtime.
        self.only_linked = all(
            function.name.startswith("_ZN") and not function.name.startswith("_ZN7cpython")
            for function in self._final_module.functions
            if not function.is_declaration and function.linkage == llvm.Linkage.external
        )
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        """Only shrink the IR, which is copied into every caller."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.add_refprune_pass()
                passes.run(function, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        if not self.only_linked:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self.only_linked:
            self._finalize_dynamic_globals()
            self._finalized = True
            self._get_module_for_linking()  # which it keeps
            # Numba goes on to store a pointer in the function's environment, so that must exist.
            names = (variable.name for variable in self._final_module.global_variables)
            lines = [f'@"{n}" = common global ptr null' for n in names if "NumbaEnv" in n]
            empty = str(self._codegen._create_empty_module(self.name))
            self._final_module = llvm.parse_assembly("\n".join([empty, *lines]))
        super()._finalize_final_module()


@contextmanager
def optimised_once() -> Iterator[None]:
    with global_compiler_lock:  # what other threads compile stays as it is
        generator = cpu_target.target_context.codegen()
        usual, generator._library_class = generator._library_class, _Library
        try:
            yield
        finally:
            generator._library_class = usual
