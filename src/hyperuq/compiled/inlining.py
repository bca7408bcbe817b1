"""Plain functions and NamedTuple methods that kernels can call at no cost."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from llvmlite.binding import set_option
from numba import extending, njit, typeof, types
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import lower_builtin

# LLVM vectorises a loop over rows after checking that they do not overlap. By default it gives up
# at about four components, and the loop is then seven times slower.
set_option("hyperuq", "-vectorize-memory-check-threshold=4096")
# Unrolling loops of unknown length makes kernels no faster, only longer to compile.
set_option("hyperuq", "-unroll-runtime=false")

Function = TypeVar("Function", bound=Callable[..., Any])

# Only fused multiply-add: other fast-math flags would remove the checks for NaN, or let results
# depend on where in a vector a value falls.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
# Without reference counting, array arguments leave nothing in a loop that stops it vectorising.
INLINE: Any = {**OPTIONS, "forceinline": True, "_nrt": False, "no_cpython_wrapper": True}

# An intrinsic is called without the first argument of its definition, which no type can say.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


def inline(function: Function) -> Function:
    """Let kernels call the function. It stays a plain function for Python.

    It must not return an array, as it does not count references.
    """
    _register(function, _dispatcher)
    return function


def subroutine(function: Function) -> Function:
    """Like `inline`, for a function that returns an array or calls into NumPy."""
    _register(function, _subroutine_dispatcher)
    return function


_dispatcher = cache(njit(**INLINE))
_subroutine_dispatcher = cache(njit(**{**INLINE, "forceinline": False, "_nrt": True}))


def _register(function: Callable[..., Any], dispatcher: Callable[..., Any]) -> None:
    """Numba's register_jitable would compile it anew for each kind of caller."""

    class Call(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return typeof(dispatcher(function)).get_call_type(self.context, arguments, keywords)

        def get_impl_key(self, signature: Any) -> Any:
            return typeof(dispatcher(function)).get_overload(signature)

    infer_global(function, types.Function(Call))


def compiled_type(function: Callable[..., Any]) -> Any:
    return typeof(_dispatcher(function))


@infer_getattr
class _Methods(AttributeTemplate):
    """Lets kernels call a NamedTuple's methods, chosen by its class at compile time.

    Numba's overload_method would claim a name for every NamedTuple, even where it is a field.
    """

    key = types.BaseNamedTuple

    def generic_resolve(self, owner: Any, name: str) -> Any:  # type: ignore[override]
        method: Any = getattr(owner.instance_class, name, None)
        if not inspect.isfunction(method):
            return None
        _lower(name)

        class Call(AbstractTemplate):
            key = (_Methods, name)

            def generic(self, arguments: Any, keywords: Any) -> Any:
                kinds = (owner, *map(types.unliteral, arguments))
                return (
                    compiled_type(method).get_call_type(self.context, kinds, keywords).as_method()
                )

        return types.BoundFunction(Call, owner)


@cache
def _lower(name: str) -> None:
    @lower_builtin((_Methods, name), types.BaseNamedTuple, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        owner = signature.args[0]
        if len(arguments) < len(signature.args):  # Numba drops a `self` that has no fields
            arguments = [context.get_constant_undef(owner), *arguments]
        function = compiled_type(getattr(owner.instance_class, name))
        return context.get_function(function, signature)(builder, arguments)
