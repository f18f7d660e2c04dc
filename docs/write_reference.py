"""Write reference.md from the docstrings. Run it after changing the public API."""

import inspect
import re
from pathlib import Path

import qpik

PAGE = Path(__file__).with_name("reference.md")
# Their constructors are not for users.
MADE_BY_QPIK = {"IKMethod", "LinkShapes", "Obstacle", "Robot", "State"}
OPENING = """# Reference

| Page | About |
|---|---|
| [Installing](reference/installing.md) | Extras, wheels and compiling |
| [Robot files](reference/robot-files.md) | URDF, xacro, MJCF and DH tables; free joints and closed loops |
| [Servo](reference/servo.md), [IK](reference/ik.md) | Rules that the guides leave out |
| [Collisions](reference/collisions.md) | Which pairs are checked, link shapes, and the search for a path |
| [Command line](reference/command-line.md), [ROS 2](reference/ros.md) | Options, tables and topics |
| [Configs](reference/scenarios.md) | Scenarios and programs in TOML |
| [The formulation](reference/formulation.md), [backends](reference/backends.md) | The QP and its solvers |
| [Classic laws](reference/classic.md), [discrete time](reference/discrete-time.md) | The papers' baselines |
| [Experiments](reference/experiments.md) | `qpik bench` |

Every public name follows. `python docs/write_reference.py` writes this page from the docstrings."""


def signature(thing):
    """The call, without annotations."""
    parameters = inspect.signature(thing).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    text = str(inspect.Signature(plain))
    return re.sub(r"<(?:\w+\.)*(\w+) object at 0x\w+>", r"\1(…)", text)


def prose(thing):
    """The docstring, with its sections as lists."""
    text = inspect.cleandoc(thing.__doc__ or "")
    text = re.sub(r"^(Args|Attributes|Returns|Raises):$", r"\1:\n", text, flags=re.MULTILINE)
    text = re.sub(r"^    (\w+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return text.replace("\n        ", "\n  ")


def entry(name, thing):
    if inspect.isclass(thing) and issubclass(thing, qpik.Status):
        yield f"### {name}\n\n{prose(thing)}\n\n" + ", ".join(f"`{each}`" for each in thing)
        return
    own = not inspect.isclass(thing) or (inspect.isfunction(thing.__init__) and thing is not qpik.Backend)
    call = f"`{name}{signature(thing)}`\n\n" if own and name not in MADE_BY_QPIK else ""
    yield f"### {name}\n\n{call}{prose(thing)}"
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        documented = not member.startswith("_") and value.__doc__
        if documented and inspect.isfunction(value):
            yield f"**`{name}.{member}{signature(value)}`**\n\n{prose(value)}"
        elif documented and isinstance(value, classmethod):
            yield f"**`{name}.{member}{signature(getattr(thing, member))}`**\n\n{prose(value)}"
        elif documented and isinstance(value, property):
            yield f"**`{name}.{member}`**\n\n{prose(value)}"


def reference():
    parts = [OPENING]
    for module in (qpik, qpik.classic):
        parts.append(f"## {module.__name__}")
        for name in sorted(module.__all__, key=str.lower):
            if not inspect.ismodule(thing := getattr(module, name)):
                parts += entry(name, thing)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
