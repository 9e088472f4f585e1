"""Lists the modules, public names and arguments of the Santulan that is on the path.

Run it with a release on the path, and keep what it prints as that release's `surface.txt`.
"""

import ast
import importlib
import inspect
import pkgutil

PACKAGES = ("santulan", "santulan_drivers", "santulan_simulators")


def arguments(value):
    """Each argument's name. `=` marks a default, and `:` marks one that is given only by keyword."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(p.kind, ":" * (p.kind is p.KEYWORD_ONLY)) + p.name + "=" * (p.default is not p.empty)
        for p in parameters
    ]


def _defined(body, prefix=""):
    """The public names that these statements define, each with whether it is a function or a class."""
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            if not node.name.startswith("_"):
                yield prefix + node.name, True
                if isinstance(node, ast.ClassDef):
                    yield from (each for each in _defined(node.body, f"{prefix}{node.name}.") if each[1])
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names = (n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
            yield from ((prefix + name, False) for name in names if not name.startswith("_"))


def find(module, name):
    value = importlib.import_module(module)
    for part in name.split("."):
        value = getattr(value, part)
    return value


def surface():
    for package in PACKAGES:
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            if found.name.endswith("__main__"):
                continue
            module = importlib.import_module(found.name)
            yield found.name
            for name, is_callable in _defined(ast.parse(inspect.getsource(module)).body):
                if hasattr(module, name.partition(".")[0]):
                    yield " ".join([" ", name, *(arguments(find(found.name, name)) if is_callable else [])])


if __name__ == "__main__":
    print("\n".join(surface()))
