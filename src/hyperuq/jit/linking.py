"""Shorten compile times, by optimising each kernel only once, as a whole.

Numba optimises every function together with all that it calls, and emits machine code for it. But
of an inner function, which Python cannot call, only the LLVM IR is ever used. This module relies
on Numba's internals, so pyproject.toml admits only the release that it was checked against.

A kernel is a compiled function that Python calls. IR is LLVM's intermediate representation, and a
library is Numba's container for the IR and machine code of one function.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from graphlib import CycleError, TopologicalSorter
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba import njit, types
from numba.core.cgutils import true_bit
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from hyperuq.jit.inlining import INLINE, OPTIONS, kernel_rules
from hyperuq.jit.process import replaced
from hyperuq.jit.rows import Code, intrinsic

_LONG = 500  # the most instructions of a short function, before any optimisation
# LLVM keeps to 256 bits on Intel's processors, though these loops gain more than the clock loses.
_PREFER_512_BITS = '"prefer-vector-width"="512"'
_lengths: dict[str, int] = {}  # by function name: the instructions that inlining it adds
_not_inlined: set[str] = set()
_is_usable: bool | None = None  # None until `check_linking` has run


def _is_inner(name: str) -> bool:
    """Tell whether a symbol is an inner function, which only compiled code calls.

    Anything else is an entry point: a wrapper for Python, C or a ufunc, or Numba's runtime.
    """
    if name.startswith("cfunc._ZN5numba"):  # nothing calls Numba's own `max` from C
        return True
    return name.startswith("_ZN") and not name.startswith("_ZN7cpython")


def _successors(block: Any) -> list[Any]:
    """Return the basic blocks to which this one can jump."""
    return [one for one in block.terminator.operands if isinstance(one, ir.Block)]


def _loops_over_arrays(function: Any) -> bool:
    """Tell whether an LLVM function takes an array and contains a loop.

    Such a function is no part of a vectorised loop, and its work far outweighs the cost of a call.
    """
    if not any(isinstance(argument.type, ir.PointerType) for argument in function.args[2:]):
        return False  # the first two are for the result and for an exception
    try:
        TopologicalSorter({block: _successors(block) for block in function.blocks}).prepare()
    except CycleError:
        return True
    return False


def _forbid_inlining_if_long(function: Any) -> None:
    """Keep a long function that loops over arrays from being inlined.

    LLVM's compile time grows faster than a function's length, most of all with nested loops.
    """
    length = sum(
        1 + _lengths.get(instruction.callee.name, 0) if isinstance(instruction, ir.CallInstr) else 1
        for block in function.blocks
        for instruction in block.instructions
    )
    if length > _LONG and _loops_over_arrays(function):
        function.attributes.discard("alwaysinline")
        function.attributes.add("noinline")
        _not_inlined.add(function.name)
    else:
        _lengths[function.name] = length


@intrinsic(lambda: types.none())
def mask_remainders(code: Code) -> None:
    """Let the caller's loops end with a masked vector, if the processor has AVX-512's masks.

    Otherwise up to seven cells remain for a scalar loop, each as costly as a whole vector. Masks
    slow down a loop that only copies.
    """
    if "+avx512f" in code.context.codegen().magic_tuple()[2]:
        code.builder.function.masks_remainders = True


def _mask_loops(block: Any, path: list[Any], seen: set[Any]) -> None:
    """Ask LLVM to mask the remainder of each loop that a depth-first search from `block` finds.

    LLVM reads a loop's options from the jump back to its head, in a metadata node that refers to
    itself.
    """
    seen.add(block)
    for target in _successors(block):
        if target in path:
            module = block.module
            option = module.add_metadata(["llvm.loop.vectorize.predicate.enable", true_bit])
            loop = ir.MDValue(module, [], name=str(len(module.metadata)))
            loop.operands = loop, option
            block.terminator.set_metadata("llvm.loop", loop)
        elif target not in seen:
            _mask_loops(target, [*path, target], seen)


class _Library(JITCodeLibrary):
    """A Numba code library that optimises entry points only, and keeps inner functions as IR."""

    _final_module: Any
    _shared_module: Any
    own_code: Any = None  # an inner function's IR, without its callees; None for an entry point
    small = False

    def add_ir_module(self, module: Any) -> None:
        """Add a module's IR, with hints on vector width, inlining and masks for inner functions."""
        for function in module.functions:
            if function.blocks and _is_inner(function.name):
                # llvmlite takes only the names that it knows.
                set.add(function.attributes, _PREFER_512_BITS)
                _forbid_inlining_if_long(function)
                if hasattr(function, "masks_remainders"):
                    _mask_loops(function.blocks[0], [], set())
        super().add_ir_module(module)

    def finalize(self) -> None:
        """Link and optimise an entry point. For an inner function, only keep the IR."""
        defined = [
            function
            for function in self._final_module.functions
            if not function.is_declaration and function.linkage == llvm.Linkage.external
        ]
        if not all(_is_inner(function.name) for function in defined):
            for function in defined:
                if function.name.startswith("_ZN7cpython"):  # long, and it only unpacks arguments
                    function.add_function_attribute("noinline")
                    function.add_function_attribute("optnone")
            self._link_callees(self._final_module)
            self._linking_libraries = []
            for function in self._final_module.functions:
                if function.name in _not_inlined and function.linkage == llvm.Linkage.linkonce_odr:
                    function.linkage = "internal"  # so that constant arguments still reach it
                if self.small and _is_inner(function.name) and not function.is_declaration:
                    function.add_function_attribute("optsize")
            super().finalize()
            return
        self.own_code = self._final_module
        for function in defined:
            function.linkage = "linkonce_odr"
        for callee in self._linking_libraries:
            self._reload_init.update(callee._reload_init)
            self._dynamic_globals += callee._dynamic_globals
        self._finalize_dynamic_globals()
        # Numba goes on to store a pointer in the function's environment, so that must exist.
        names = [variable.name for variable in self.own_code.global_variables]
        lines = [f'@"{name}" = common global ptr null' for name in names if "NumbaEnv" in name]
        empty = str(self._codegen._create_empty_module(self.name))
        self._final_module = llvm.parse_assembly("\n".join([empty, *lines]))
        self._finalize_final_module()

    def _link_callees(self, module: Any) -> None:
        """Link every function that the module calls, directly or not, into it.

        Each is linked once, and after all its callers, as the linker drops what nothing calls yet.
        """
        found: dict[Any, Any] = {}

        def visit(caller: Any) -> None:
            for callee in caller._linking_libraries:
                if callee not in found:
                    if code := getattr(callee, "own_code", None):
                        visit(callee)
                    found[callee] = code or callee._get_module_for_linking()

        visit(self)
        for callee, code in reversed(found.items()):
            self._reload_init.update(callee._reload_init)
            module.link_in(code, preserve=True)

    def _get_module_for_linking(self) -> Any:
        """Return the IR with its callees, for a caller compiled later in Numba's usual way."""
        if self.own_code and self._shared_module is None:
            self._shared_module = self.own_code.clone()
            self._link_callees(self._shared_module)
        return super()._get_module_for_linking()

    def _optimize_functions(self, module: Any) -> None:
        """Run only the passes that shrink the IR, since it is copied to every call."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.add_refprune_pass()
                passes.run(function, self._codegen._pass_builder())


class _SmallLibrary(_Library):
    """A library whose code is optimised for size."""

    small = True


def _optimised_once(library: type) -> AbstractContextManager[None]:
    """Return a context in which Numba uses this class for its code libraries."""
    return replaced(cpu_target.target_context.codegen(), _library_class=library)


def check_linking() -> None:
    """Try `_Library` on two throwaway functions, and do without it from now on if that fails.

    A fault that showed only later could leave inner functions that no kernel can link.
    """
    global _is_usable
    if _is_usable is not None:
        return
    inner = njit(**INLINE)(lambda x: x + 1.0)
    try:
        with kernel_rules(), _optimised_once(_Library):
            _is_usable = njit(**OPTIONS)(lambda x: 2.0 * inner(x))(1.0) == 4.0
    except Exception:
        _is_usable = False


def with_fast_linking(compile_it: Callable[[], Any], small: bool) -> Any:
    """Return `compile_it()`, run with `_Library`, or in Numba's usual way if that fails.

    With `small`, the code is optimised for size. Use it within `kernel_rules`, whose lock keeps
    other threads from compiling.
    """
    if _is_usable is not False:
        with suppress(Exception), _optimised_once(_SmallLibrary if small else _Library):
            return compile_it()
    return compile_it()  # an error in the function itself is raised here
