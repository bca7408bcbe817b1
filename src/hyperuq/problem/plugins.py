"""Python files of the user's own, which register models, methods and closures."""

import hashlib
import sys
from contextlib import suppress
from importlib import invalidate_caches
from importlib.util import cache_from_source
from pathlib import Path
from types import ModuleType

from hyperuq.errors import InputError
from hyperuq.models.user_code import describe
from hyperuq.problem.reading import read_text
from hyperuq.runtime.sources import file_text, user_imports, user_state

_loaded: dict[Path, tuple[ModuleType, dict[str, tuple[str, str]]]] = {}


def load_plugin(path: Path) -> str:
    """Run the file, unless it last ran with this very text and imports. Returns a module name."""
    source = read_text(path)
    module, imports = _loaded.get(path, (None, {}))
    edited = any(file_text(file) != text for file, text in imports.values())
    current = module and sys.modules[module.__name__] is module and not edited
    if module and current and module.__plugin_source__ == source:
        return module.__name__
    _forget_imports(path.parent)
    # Named by its content: cached kernels refer to the module, and must never meet an edited one.
    module = ModuleType(f"hyperuq_plugin_{hashlib.sha256(source.encode()).hexdigest()[:16]}")
    module.__dict__.update(__file__=str(path), __plugin_source__=source)
    sys.modules[module.__name__] = module
    sys.path.append(folder := str(path.parent))
    writes, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, str(path), "exec"), module.__dict__)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    except Exception as error:
        raise InputError(describe(error, str(path))) from None
    finally:
        sys.dont_write_bytecode = writes
        sys.path.remove(folder)
    module.__dict__["__plugin_state__"] = user_state(module)
    files = {name: str(other.__file__) for name, other in user_imports(source).items()}
    _loaded[path] = module, {name: (file, file_text(file)) for name, file in files.items()}
    return module.__name__


def _forget_imports(folder: Path) -> None:
    """Python would keep an edited file's old module, or take another folder's of the same name."""
    invalidate_caches()
    for plugin, (_, imports) in _loaded.items():
        edited = any(file_text(file) != text for file, text in imports.values())
        for name, (file, _) in imports.items():
            if edited or (plugin.parent != folder and Path(file).is_relative_to(plugin.parent)):
                sys.modules.pop(name, None)
                with suppress(OSError):  # its bytecode knows only the second of an edit
                    Path(cache_from_source(file)).unlink()
