"""Describe the public names and the commands as plain data, and compare two descriptions."""

import dataclasses
import importlib
import inspect
import re
import typing
from importlib.util import find_spec

import typer.main

import alpha_plugin as ap
from alpha_plugin.cli import app

MODULES = ["alpha_plugin", "alpha_plugin.factors", "alpha_plugin.simulate"]
if find_spec("zipline"):
    MODULES.append("alpha_plugin.zipline")
# Users are handed these. Their constructors take internal objects, so they are no promise.
HANDED_OUT = {"History", "ModelFit", "Panel", "Report", "Signals", "Window"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def parameters(function):
    return {
        name: {"kind": one.kind.name}
        | ({} if one.default is one.empty else {"default": _plain(one.default)})
        for name, one in inspect.signature(function).parameters.items()
        if name != "self"
    }


def members(thing):
    """The methods with their parameters, and the attributes, of a class or of an object."""
    kind = thing if isinstance(thing, type) else type(thing)
    names = set(dir(thing)) - set(dir(Exception if issubclass(kind, Exception) else object))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    described = {}
    for name in sorted(names):
        if not name.startswith("_") or name in ("__getitem__", "__iter__", "__len__"):
            member = getattr(kind, name, None)
            described[name] = parameters(member) if callable(member) else None
    return described


def names():
    described = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, entry = getattr(module, name), {}
            if inspect.isfunction(value):
                entry["parameters"] = parameters(value)
            elif isinstance(value, type):
                entry["members"] = members(value)
                if issubclass(value, Exception):
                    entry["bases"] = [base.__name__ for base in value.__mro__]
                elif name not in HANDED_OUT and name != "Estimator":
                    entry["parameters"] = parameters(value)
            elif isinstance(value, tuple):
                entry["value"] = list(value)
            described[f"{module.__name__}.{name}"] = entry
    return described


def results(objects):
    """The members of objects that public functions return, by the way to get each."""
    return {way: {"members": members(thing)} for way, thing in objects.items()}


def hooks():
    specs = importlib.import_module("alpha_plugin.hooks.specs")
    marked = {
        name: value for name, value in vars(specs).items() if hasattr(value, "alpha_plugin_spec")
    }
    assert ap.hookimpl.project_name == "alpha_plugin"
    return {name: {"parameters": parameters(value)} for name, value in marked.items()}


def commands():
    root = typer.main.get_command(app)
    described = {}
    for name, command in {"": root, **root.commands}.items():
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        described[name] = {}
        for one in command.params:
            entry = {
                "default": _plain(one.default),
                "required": one.required,
                "repeats": bool(one.multiple or one.nargs == -1),
                "takes": _takes(typing.get_type_hints(command.callback)[one.name]),
            }
            if one in arguments:
                described[name][f"argument {arguments.index(one) + 1}"] = entry
            else:
                described[name] |= dict.fromkeys([*one.opts, *one.secondary_opts], entry)
    return described


def broken_calls(then, now):
    """The ways in which a call that suited the parameters `then` could fail or differ `now`."""
    order = [name for name, one in now.items() if one["kind"] in POSITIONAL]
    for position, (name, old) in enumerate(then.items()):
        new = now.get(name)
        if new is None:
            yield f"{name} is gone"
        elif old["kind"] in POSITIONAL and order[position : position + 1] != [name]:
            yield f"{name} has moved"
        elif new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {new['kind']}"
        elif "default" in old and not _is_same_default(old["default"], new.get("default")):
            yield f"the default of {name} was {old['default']}"
    for name, new in now.items():
        if name not in then and "default" not in new and not new["kind"].startswith("VAR"):
            yield f"{name} is new, and required"


def broken_entry(then, now):
    yield from broken_calls(then.get("parameters", {}), now.get("parameters", {}))
    yield from (f"it is no {base}" for base in then.get("bases", []) if base not in now["bases"])
    if then.get("value") != now.get("value"):
        yield "its value changed"
    for name, old in then.get("members", {}).items():
        new = now["members"].get(name, "gone")
        if new == "gone" or (old is None) != (new is None):
            yield f"{name} is gone, or is no longer the same kind of member"
        elif old is not None:
            yield from (f"{name}: {problem}" for problem in broken_calls(old, new))


def broken_command(then, now):
    for flag, old in then.items():
        new = now.get(flag)
        if new is None:
            yield f"{flag} is gone"
            continue
        if new["default"] != old["default"]:
            yield f"the default of {flag} was {old['default']}"
        if new["required"] > old["required"] or new["repeats"] < old["repeats"]:
            yield f"{flag} is stricter"
        yield from (f"{flag} lost {one}" for one in old["takes"] if one not in new["takes"])
    yield from (
        f"{flag} is new, and required" for flag in now.keys() - then if now[flag]["required"]
    )


def _is_same_default(then, now):
    if isinstance(then, dict) and isinstance(now, dict):
        return then.items() <= now.items()
    return then == now


def _plain(value):
    if dataclasses.is_dataclass(value):  # field by field, so that the class may gain fields
        return {one.name: _plain(getattr(value, one.name)) for one in dataclasses.fields(value)}
    return re.sub(r"\w+Path\(", "Path(", repr(value))


def _takes(annotation):
    """The types and the literal choices within an annotation."""
    if parts := typing.get_args(annotation):
        return [leaf for part in parts if part is not type(None) for leaf in _takes(part)]
    return [getattr(annotation, "__name__", repr(annotation))]
