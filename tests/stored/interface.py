"""All that a program may use, as plain data. `python interface.py` prints it, to pin a release."""

import importlib
import inspect
import json

import gymnasium

from rlamech import Scenario
from rlamech.experiments import audit
from rlamech.experiments.cli import cli
from rlamech.io.keys import Section
from rlamech.scenario.kinds import MECHANISMS, PRIORS, UTILITIES, VALUATIONS
from rlamech.scenario.sections import ScenarioKeys

PACKAGES = ("rlamech", "rlamech.agents", "rlamech.envs", "rlamech.experiments")
# The attributes that the docs offer, beside each name itself.
MEMBERS = {
    "Scenario": "updated to_dict save name bidders",
    "Model": "save",
    "QueryProtocol": "elicit",
    "AuditResult": "mean_regret max_regret summary to_dict save to_frame plot",
    "Arena": "remaining env gains situations log",
    "Situation": "report round imitate",
}
MADE_BY_US = ("Arena", "AuditResult", "Learner", "Situation", "Strategy", "InputError", "RunError")


def parameters(function):
    """For each parameter: how it may be passed, and its default if that is a plain value."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        is_plain = isinstance(each.default, int | float | str | tuple | None)
        default = (
            "required"
            if each.default is each.empty
            else repr(each.default)
            if is_plain
            else "given"
        )
        listed.append(f"{each.name} {each.kind.name.lower()} {default}")
    return listed


def python_names():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            value, dotted = getattr(package, name), f"{package.__name__}.{name}"
            found[dotted] = [] if name in MADE_BY_US else parameters(value)
            for member in MEMBERS.get(name, "").split():
                part = getattr(value, member)
                found[f"{dotted}.{member}"] = parameters(part) if callable(part) else []
    for name in sorted(name for name in gymnasium.registry if name.startswith("rlamech/")):
        found[name] = parameters(
            gymnasium.envs.registration.load_env_creator(gymnasium.spec(name).entry_point)
        )
    return found


def commands():
    def plain(default):
        return repr(default) if isinstance(default, int | float | str) else "none"

    return {
        name: [f"{flag} {plain(each.default)}" for each in command.params for flag in each.opts]
        for name, command in cli.commands.items()
    }


def scenario_keys():
    keys = {
        table.__name__.removesuffix("Section").lower(): list(table.model_fields)
        for table in Section.__subclasses__()
        if table.__name__.endswith("Section")
    }
    parts = {
        "mechanism": MECHANISMS,
        "prior": PRIORS,
        "utility": UTILITIES,
        "valuation": VALUATIONS,
    }
    for name, kinds in parts.items():
        fields = {key for section in kinds.sections() for key in section.model_fields}
        keys[name] = [*sorted(fields), *(f"kind {kind}" for kind in kinds.built_in)]
    return {"top": list(ScenarioKeys.model_fields)} | keys


def result_keys():
    def dotted(value, prefix):
        if isinstance(value, list):
            yield from dotted(value[0], prefix) if value else ()
        elif isinstance(value, dict) and prefix not in ("scenario.", "versions."):
            for key, part in value.items():
                yield prefix + key
                yield from dotted(part, f"{prefix}{key}.")

    keys = {"prior": {"kind": "uniform"}, "mechanism": {"kind": "second_price"}}
    scenario = Scenario(bidders=2, robustify={"discount": 0.3}, **keys)
    return {"audit": list(dotted(audit(scenario, budget=200_000).to_dict(), ""))}


def interface():
    return {
        "python": python_names(),
        "commands": commands(),
        "scenario": scenario_keys(),
        "result": result_keys(),
    }


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
