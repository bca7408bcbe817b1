"""Extensions of Numba that let kernels call plain functions and NamedTuple methods, inlined.

A kernel is a compiled function that Python calls; see kernel.py. Models and schemes are
NamedTuples, so their methods are chosen at compile time, and calling them costs nothing.

Numba compiles in two phases, and both are extended here: typing finds the type of each value (a
`kind`), and lowering emits the code. A dispatcher is Numba's compiled form of a function. In the
patches, `usual` is the method of Numba's that is being replaced.
"""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numba
from llvmlite.binding import set_option
from numba import njit, typeof, types, vectorize
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.core.typing import templates
from numba.cpython.tupleobj import namedtuple_getattr
from numba.extending import lower_builtin
from numba.np.ufunc.dufunc import DUFunc

from hyperuq.errors import InputError
from hyperuq.jit.process import replaced
from hyperuq.jit.sources import is_foundation, is_ours

config: Any = numba.config


def check_configuration() -> None:
    """Raise an InputError if the environment has switched Numba's compiler off."""
    config.reload_config()
    if config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but hyperuq's kernels run only when compiled; unset it"
        )


check_configuration()  # before anything below fails obscurely

Class = TypeVar("Class", bound=type)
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


def inline(function: Function) -> Function:
    """Let kernels call the function, inlined. For Python it stays a plain function.

    It must not return an array, as it is compiled without reference counting.
    """
    templates.infer_global(function, _function_type(function, _dispatcher))
    return function


def subroutine(function: Function) -> Function:
    """Let kernels call a function that returns an array or calls NumPy, which `inline` forbids."""
    templates.infer_global(function, _function_type(function, _subroutine_dispatcher))
    return function


_dispatcher = cache(njit(**INLINE))
_subroutine_dispatcher = cache(njit(**{**INLINE, "forceinline": False, "_nrt": True}))


@cache
def _function_type(function: Callable[..., Any], dispatcher: Callable[..., Any]) -> Any:
    """Return a Numba type for the function, whose calls all go to one dispatcher.

    Numba's register_jitable would compile the function anew for each kind of caller.
    """

    class Call(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return typeof(dispatcher(function)).get_call_type(self.context, arguments, keywords)

        def get_impl_key(self, signature: Any) -> Any:
            return typeof(dispatcher(function)).get_overload(signature)

    return types.Function(Call)


def compiled_type(function: Callable[..., Any]) -> Any:
    """Return the Numba type of the function, as compiled for inlining."""
    return typeof(_dispatcher(function))


_subroutines: dict[Any, Any] = {}  # parts of Numba's own functions, as compiled for kernels


class _Compiling(event.Listener):
    """A listener that tracks the modules of the functions being compiled, the innermost last."""

    def __init__(self) -> None:
        self.modules = [__name__]

    def on_start(self, event: Any) -> None:
        self.modules.append(event.data["dispatcher"].py_func.__module__ or "")

    def on_end(self, event: Any) -> None:
        self.modules.pop()


@contextmanager
def kernel_rules() -> Iterator[None]:
    """Patch Numba and LLVM for as long as a kernel is being compiled.

    The patches are undone afterwards, as they must not affect the user's own Numba code.
    """
    typing, target = cpu_target.typing_context, cpu_target.target_context
    with global_compiler_lock:
        target.refresh()  # Numba's runtime, which all code shares, is compiled in the usual way
        with (
            event.install_listener("numba:compile", compiling := _Compiling()),
            replaced(
                typing,
                resolve_value_type=partial(_value_type, typing.resolve_value_type),
                resolve_getattr=partial(_member_type, typing.resolve_getattr, compiling.modules),
            ),
            replaced(
                target,
                get_getattr=partial(_member_reader, target.get_getattr),
                cached_internal_func=_subroutines,
            ),
        ):
            # LLVM vectorises a loop over rows after checking that they do not overlap. By default
            # it gives up at about four components, and the loop is then seven times slower.
            set_option("hyperuq", "-vectorize-memory-check-threshold=4096")
            try:
                yield
            finally:
                set_option("hyperuq", "-vectorize-memory-check-threshold=128")


class _NoCompiling(event.Listener):
    """A listener that raises an error as soon as Numba starts to compile anything."""

    def on_start(self, event: Any) -> None:
        raise LookupError("the kernel is not in the cache")

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def only_loading() -> Iterator[None]:
    """Let Numba load machine code from its cache, but compile nothing.

    It would otherwise first import all that its compiler supports, which takes a fifth of a second.
    The library's own kernels need none of that to run, only Numba's runtime.
    """
    target = cpu_target.target_context
    with global_compiler_lock:
        rtsys.initialize(target)
        with (
            event.install_listener("numba:compile", _NoCompiling()),
            replaced(target, refresh=lambda: None),
        ):
            yield


def _value_type(usual: Callable[[Any], Any], value: Any) -> Any:
    """Return a value's Numba type, also for a plain function of the user's.

    A model can thus call such functions without registering them with Numba.
    """
    if isinstance(value, CPUDispatcher | DUFunc):
        return usual(_private_copy(value))
    try:
        return usual(value)
    except ValueError:
        if not inspect.isfunction(value) or is_foundation(value.__module__):
            raise
        return _function_type(value, _dispatcher)


@cache
def _private_copy(jitted: Any) -> Any:
    """Return a copy of a jitted function, for kernels alone to compile.

    A jitted function takes on the options of its first caller, and keeps them for all others.
    """
    if not isinstance(jitted, CPUDispatcher):
        return jitted if jitted._frozen else vectorize(jitted._dispatcher.py_func)
    if not jitted._can_compile:  # type: ignore[attr-defined]
        return jitted
    return CPUDispatcher(jitted.py_func, jitted.locals, jitted.targetoptions)


def _member_type(usual: Callable[..., Any], modules: list[str], owner: Any, name: str) -> Any:
    """Return the Numba type of an attribute, so that kernels can call a NamedTuple's methods.

    The method is chosen by the class, at compile time. Methods and fields take precedence over
    Numba's overloads, each of which claims its name for every NamedTuple.
    """
    if _is_named_tuple(owner):
        if inspect.isfunction(method := member_for(modules[-1], owner.instance_class, name)):
            return types.BoundFunction(_method_template(method, owner), owner)
        if name in owner.fields:
            return owner[owner.fields.index(name)]
    return usual(owner, name)


def _member_reader(usual: Callable[[Any, str], Any], owner: Any, name: str) -> Any:
    """Return the implementation that reads an attribute, preferring a NamedTuple's own field."""
    return (
        namedtuple_getattr
        if _is_named_tuple(owner) and name in owner.fields
        else usual(owner, name)
    )


def _is_named_tuple(kind: Any) -> bool:
    return isinstance(kind, types.BaseNamedTuple)


@templates.infer_getattr
class _ModelMethods(templates.AttributeTemplate):
    """A typing template that lets the user's Numba code, such as a closure, call model methods."""

    key = types.BaseNamedTuple

    def generic_resolve(self, owner: Any, name: str) -> Any:  # type: ignore[override]
        cls = owner.instance_class
        known = is_ours(cls.__module__) or hasattr(cls, "_is_model")
        if known and inspect.isfunction(method := member_for(cls.__module__, cls, name)):
            return types.BoundFunction(_method_template(method, owner, kernel_rules), owner)
        return None


@cache
def _method_template(method: Callable[..., Any], owner: Any, rules: Any = nullcontext) -> Any:
    """Return the typing template for calls of a method on the NamedTuple type `owner`.

    `rules` gives the context in which the method is compiled.
    """

    class Call(templates.AbstractTemplate):
        key = _lowered(method)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            kinds = (owner, *map(types.unliteral, arguments))
            with rules():
                call = compiled_type(method).get_call_type(self.context, kinds, keywords)
            return call.as_method()

    return Call


@cache
def _lowered(method: Callable[..., Any]) -> Any:
    """Register the code that calls the method, and return the key under which Numba finds it."""

    @lower_builtin(key := (__name__, method), types.BaseNamedTuple, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if len(arguments) < len(signature.args):  # Numba drops a `self` that has no fields
            arguments = [context.get_constant_undef(signature.args[0]), *arguments]
        return context.get_function(compiled_type(method), signature)(builder, arguments)

    return key


ABSENT: Any = object()  # stands for a member that does not exist


class Shared(NamedTuple):
    """A descriptor for a name that both the library and the user's class define.

    The library's code finds its own member under that name, and all other code finds the user's.
    """

    users: Any  # the user's member
    ours: Any  # the library's

    def seen_from(self, module: str) -> Any:
        """Return the member that code in this module finds."""
        return self.ours if is_ours(module) else self.users

    def __get__(self, instance: Any, cls: type) -> Any:
        member = self.seen_from(sys._getframe(1).f_globals.get("__name__", ""))
        if member is ABSENT:
            raise AttributeError("the member is the user's own")
        return member.__get__(instance, cls) if hasattr(member, "__get__") else member


def member_for(module: str, cls: type, name: str) -> Any:
    """Return the member of `cls` that code in `module` finds under this name, or ABSENT."""
    member = inspect.getattr_static(cls, name, ABSENT)
    return member.seen_from(module) if isinstance(member, Shared) else member
