"""Loading of plugins: the user's Python files that register models, methods and closures.

A registry holds the classes of one kind by name, and an "entry" is one registration: (registry,
name, class). A plugin's "state" is a text of its source, the user's code that it uses, and their
numeric globals.
"""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import invalidate_caches
from importlib.util import cache_from_source
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from hyperuq.errors import InputError
from hyperuq.flows.user_calls import describe
from hyperuq.io.problem.reading import read_text
from hyperuq.jit.process import replaced
from hyperuq.jit.sources import digest, file_text, user_imports, user_state
from hyperuq.registry import METHODS, MODELS, Entries, Registry, recording


class _Plugin(NamedTuple):
    """A loaded plugin, with the user's modules that it imports and the classes it registers."""

    module: ModuleType
    imports: dict[str, tuple[str, str]]  # by a module's name, its file and text
    entries: Entries
    homes: list[str]  # for each entry, the file that defines it

    def imports_edited(self) -> bool:
        """Tell whether one of the user's modules that it imports has changed since loading."""
        return any(file_text(file) != text for file, text in self.imports.values())


_loaded: dict[Path, _Plugin] = {}
_loading = threading.RLock()


def use_plugins(paths: Iterable[str], as_loaded: bool = False) -> list[str]:
    """Load the plugins, register their classes, and return the names of their modules.

    Names that the calling script has registered are restored, unless these plugins define them,
    since another problem's plugins may have taken them meanwhile. With `as_loaded`, a loaded
    plugin is not read again, even if its file has changed.
    """
    with _loading:
        plugins = [
            _loaded[path] if as_loaded and path in _loaded else _load_plugin(path)
            for path in map(Path, paths)
        ]
        from_script = {
            (registry, name): entry
            for registry in (MODELS, METHODS)
            for name, entry in registry.without_plugins.items()
        }
        for (registry, name), entry in (from_script | _entries_of(plugins)).items():
            registry.registered[name] = entry
        sys.modules.update({plugin.module.__name__: plugin.module for plugin in plugins})
        return [plugin.module.__name__ for plugin in plugins]


def _entries_of(plugins: list[_Plugin]) -> dict[tuple[Registry, str], type]:
    """Return the plugins' classes by registry and name. Refuse a name that is registered twice."""
    found: dict[tuple[Registry, str], tuple[type, str, str]] = {}
    for plugin in plugins:
        state = plugin.module.__plugin_state__
        for (registry, name, entry), file in zip(plugin.entries, plugin.homes, strict=True):
            first, first_file, first_state = found.get((registry, name), (entry, file, state))
            # A file may be both listed and imported, or be listed in two copies.
            same_source = file == first_file or state == first_state
            same_module = file == first_file and entry.__module__ == first.__module__
            twice = same_module and entry is not first
            if twice or not same_source:
                raise InputError(
                    f"the {registry.kind} {name!r} is registered twice, in {first_file} and "
                    f"{'again there' if twice else f'in {file}'}; rename one"
                )
            found[registry, name] = entry, file, state
    return {key: entry for key, (entry, _, _) in found.items()}


def _load_plugin(path: Path) -> _Plugin:
    """Return the loaded plugin. Its file runs only if it is new, or it or an import has changed."""
    source, previous = read_text(path), _loaded.get(path)
    if previous and previous.module.__plugin_source__ == source and not previous.imports_edited():
        return previous
    _forget_imports(path.parent)
    # Named by its content: cached kernels refer to the module, and must never meet an edited one.
    module = ModuleType(f"hyperuq_plugin_{digest([source])}")
    module.__dict__.update(__file__=str(path), __plugin_source__=source)
    sys.modules[module.__name__] = module
    try:
        with _importing_from(path.parent), recording() as entries:
            exec(compile(source, str(path), "exec"), module.__dict__)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    except Exception as error:
        raise InputError(describe(error, str(path))) from None
    module.__dict__["__plugin_state__"] = user_state(module)
    files = {name: str(other.__file__) for name, other in user_imports(source).items()}
    imports = {name: (file, file_text(file)) for name, file in files.items()}
    defining_files = [
        str(Path(files.get(entry.__module__, path)).resolve()) for _, _, entry in entries
    ]
    _loaded[path] = _Plugin(module, imports, entries, defining_files)
    return _loaded[path]


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let imports find the modules in `folder` within this context, and write no bytecode."""
    sys.path.append(added := str(folder))
    try:
        with replaced(sys, dont_write_bytecode=True):
            yield
    finally:
        sys.path[:] = [entry for entry in sys.path if entry is not added]  # keeps an equal entry


def _forget_imports(folder: Path) -> None:
    """Unload the plugins' imports that were edited, or that belong to another plugin folder.

    Python would otherwise keep an edited file's old module, or take another folder's module of the
    same name.
    """
    invalidate_caches()
    for path, plugin in _loaded.items():
        edited = plugin.imports_edited()
        for name, (file, _) in plugin.imports.items():
            if edited or (path.parent != folder and Path(file).is_relative_to(path.parent)):
                sys.modules.pop(name, None)
                with suppress(OSError):  # bytecode dates its source only to the second
                    Path(cache_from_source(file)).unlink()
