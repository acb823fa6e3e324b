"""A scenario: the checked description of one auction, from a file or from Python."""

import copy
import os
import pickle
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Never, Self

import numpy as np
import tomli_w
from pydantic import ValidationError

from rlamech.core.errors import InputError, key_path, suggest
from rlamech.core.limits import require_within
from rlamech.io.keys import CODE_KEYS, is_distribution
from rlamech.io.model import Model
from rlamech.io.storage import write_text
from rlamech.io.tables import decode_text, is_frame
from rlamech.io.usercode.pickling import CodePickler
from rlamech.scenario.sections import PER_BIDDER, SCENARIO_FORMAT, ScenarioKeys

if TYPE_CHECKING:
    from rlamech.core.market import Market
    from rlamech.scenario.assembly import Assembly

MAX_SCENARIO_BYTES = 2_000_000  # larger tables go in files of their own
UNSAVABLE = (
    "a scenario can be saved only if its model and its functions are in files, and any "
    "distribution is a named one, such as lognorm(1)"
)
BUILT_IN = Path(__file__).parent / "builtin"
Table = Mapping[str, Any]
Tables = Table | Sequence[Table]  # one for all bidders, or one for each


class Scenario:
    """One auction to audit: who comes, and what the rules are.

    Args:
        bidders: how many. It is needed, as are a mechanism and a prior or a fitted model.
        prior: a scipy.stats distribution, a list with one for each bidder, a frame or an array of
            sampled values, a log of bids, or a function `draw(rng, count)`.
        mechanism: a function `auction(bids, rng)`, a class or a generator.
        items: how many are sold.
        supply: how much there is of each.
        valuation: what a set of items is worth.
        decline: whether a bidder may refuse her outcome.
        model: the archetypes, or a fitted `Model`.
        types: how true types differ from the model.
        bids: which bids are accepted.
        utility: a function `utility(values, allocation, payments)`.
        protocol: which questions are asked.
        robustify: the paper's rounding, mapping and discount.
        repeat: how the auction is repeated.
        context: a function `draw(rng, count)`, of facts that no one can misreport.
        name: a label.
        format: the version of these keys.
        folder: where the files that it names are.
        **keys: any other key is an error, which a type checker finds too.

    Wherever a scenario file has a table, a dict of the same keys serves.

    Examples:
        >>> from scipy.stats import lognorm
        >>> auction = Scenario(bidders=2, prior=lognorm(0.5), mechanism={"kind": "first_price"})
        >>> auction.updated({"bidders": 3, "mechanism.reserve": 1}).to_dict()["mechanism"]
        {'kind': 'first_price', 'reserve': 1.0}
    """

    def __init__(
        self,
        *,
        bidders: int | None = None,
        prior: Any = None,
        mechanism: Table | Callable[..., Any] | None = None,
        items: int | None = None,
        supply: float | str | None = None,
        valuation: str | Table | None = None,
        decline: bool | None = None,
        model: Model | Tables | None = None,
        types: Tables | None = None,
        bids: Tables | None = None,
        utility: Any = None,
        protocol: Table | None = None,
        robustify: Table | None = None,
        repeat: Table | None = None,
        context: Table | Callable[..., Any] | None = None,
        name: str | None = None,
        format: int | None = None,
        folder: str | Path = ".",
        **keys: Never,
    ) -> None:
        named = dict(locals()).items()
        given = {k: v for k, v in named if k in ScenarioKeys.model_fields and v is not None}
        self._read(given | keys, Path(folder))

    def _read(self, keys: dict[str, Any], folder: Path) -> None:
        for table in keys.keys() & {"mechanism", "prior", "utility", "context"}:
            keys[table] = _as_table(keys[table])
        if is_frame(keys.get("prior")) or isinstance(keys.get("prior"), np.ndarray):
            samples = keys["prior"]
            is_flat = isinstance(samples, np.ndarray) and samples.ndim == 1
            keys["prior"] = {"kind": "empirical", "types": samples[:, None] if is_flat else samples}
        if isinstance(keys.get("model"), Model):
            keys["model"] = {"file": keys["model"]}
        version = keys.get("format")
        if isinstance(version, int) and version > SCENARIO_FORMAT:
            raise InputError(
                f"this is scenario format {version}, and this rlamech reads up to "
                f"{SCENARIO_FORMAT}. Upgrade rlamech."
            )
        try:
            self._keys = ScenarioKeys.model_validate(keys)
        except ValidationError as error:
            raise InputError(explain(error, keys)) from None
        self._given = _copy_tables(keys)
        self._origin = ""  # the file, as a prefix for error messages
        self._assembly: Assembly | None = None
        self.folder = folder.resolve()

    @property
    def name(self) -> str:
        return self._keys.name or "scenario"

    @property
    def bidders(self) -> int:
        return self._keys.bidders

    def __deepcopy__(self, memo: object) -> Self:
        return self  # it never changes, and Gymnasium copies an environment's arguments

    def __getstate__(self) -> bytes | dict[str, Any]:
        """Put the user's code inside, since a subprocess may be unable to import it."""
        if self._keys.functions or self._keys.has_objects:
            with suppress(pickle.PicklingError, TypeError):  # then it may still go by name
                return CodePickler().dumps(vars(self))
        return vars(self)

    def __setstate__(self, state: bytes | dict[str, Any]) -> None:
        vars(self).update(pickle.loads(state) if isinstance(state, bytes) else state)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r} with {self.bidders} bidders>"

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that were given, as plain data."""
        keys = self._keys.model_dump(exclude_unset=True)
        for key in keys.keys() & PER_BIDDER:
            keys[key] = keys[key][0] if len(keys[key]) == 1 else list(keys[key])
        if len(keys.get("valuation", ())) == 1:
            keys["valuation"] = keys["valuation"]["kind"]
        return keys

    def updated(self, changes: Mapping[str, Any]) -> "Scenario":
        """Copy it with dotted keys changed, as in {"protocol.queries": 15}. None removes a key."""
        keys = _copy_tables(self._given)
        for dotted, value in changes.items():
            if dotted.startswith("valuation.") and not isinstance(keys.get("valuation"), dict):
                keys["valuation"] = {"kind": keys.get("valuation") or "additive"}
            _assign(keys, dotted.split("."), value, dotted)
        return Scenario(folder=self.folder, **keys)

    def save(self, path: str | Path) -> None:
        """Write a scenario file that runs from where it lies."""
        keys = {"format": SCENARIO_FORMAT, **self.to_dict()}
        target = Path(path).resolve().parent

        def rename(name: str) -> str:
            return Path(os.path.relpath(self.folder / name, target)).as_posix()

        if self._keys.has_objects:
            raise InputError(UNSAVABLE)
        for name, place, key, value in self._keys.file_keys_of_tables():
            if isinstance(value, Model):
                raise InputError(UNSAVABLE)
            table = keys[name][place] if isinstance(keys[name], list) else keys[name]
            _rename_file(table, key, rename)
        write_text(Path(path), tomli_w.dumps(keys))


def assemble(source: "Scenario | str | Path") -> "Assembly":
    """Build the market that a scenario describes, and again only if one of its files changes."""
    from rlamech.scenario.assembly import Assembly

    scenario = as_scenario(source)
    if scenario._assembly is None or scenario._assembly.sources.have_changed():
        try:
            scenario._assembly = Assembly(scenario._keys, scenario.folder)
        except InputError as error:
            raise InputError(f"{scenario._origin}{error}") from None
    return scenario._assembly


def as_market(scenario: "Scenario | str | Path") -> "Market":
    return assemble(scenario).market


def resources_of(scenario: Scenario) -> Mapping[str, float]:
    """Return what its mechanism needs of a cluster, for each worker."""
    return getattr(scenario._keys.mechanism, "resources", {})


def as_scenario(scenario: "Scenario | str | Path") -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def load_scenario(source: str | Path) -> Scenario:
    """Read a scenario.

    Args:
        source: a TOML file, or the name of a built-in scenario.

    Examples:
        >>> load_scenario("third_price")
        <Scenario 'third_price' with 3 bidders>
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario must be a file, a built-in name or a Scenario, not "
            f"{type(source).__name__}. Write Scenario(bidders=..., prior=..., mechanism=...)."
        )
    path = Path(source)
    if not path.is_file():
        built_in = {file.stem: file for file in BUILT_IN.glob("*.toml")}
        if str(source) not in built_in:
            nearby = [str(file) for file in path.parent.glob("*.toml")]
            raise InputError(
                f"{source} is neither a scenario file nor a built-in scenario. "
                + suggest(str(source), [*built_in, *nearby])
            )
        path = built_in[str(source)]
    try:
        require_within(path.stat().st_size, MAX_SCENARIO_BYTES, "bytes in a scenario")
        keys = _parse(decode_text(path.read_bytes(), "the scenario"))
        if reserved := keys.keys() & {"folder", "self"}:
            raise InputError(f"unknown key {min(reserved)!r}")
        scenario = Scenario(folder=path.parent, **{"name": path.stem, **keys})
    except OSError as error:
        raise InputError(f"cannot read the scenario {source}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    scenario._origin = f"{source}: "
    return scenario


def _parse(text: str) -> dict[str, Any]:
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: its brackets are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        hints = {
            "[“”‘’]": ' Use straight quotes (").',
            "\u00a0": " The line has a no-break space; use a plain one.",
            r"=\s*-?\d+,\d+\s*(#|$)": " Use a point, not a comma, for decimals.",
            r'"[^"]*\\': " Write a path with / in place of \\.",
            r"=\s*(True|False|TRUE|FALSE)": " Write true and false in lower case.",
            r"=\s*[A-Za-z]": " Put text in quotes.",
        }
        hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}, in `{line.strip()[:80]}`.{hint}") from None


def explain(error: ValidationError, keys: Mapping[str, Any]) -> str:
    """Describe the first fault that validation found, with its key."""
    fault = error.errors()[0]
    parts = list(fault["loc"])
    if parts[1:2] == [0] and not isinstance(keys[str(parts[0])], list | tuple):
        del parts[1]
    place = key_path(parts)
    if fault["type"] == "missing":
        return f"the key {place!r} is missing"
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "literal_error":
        choices = re.findall(r"'(\w+)'", fault["ctx"]["expected"])
        cause = f"unknown value {fault['input']!r}. {suggest(str(fault['input']), choices)}"
    elif fault["type"] == "model_type":
        cause = f"must be a table of keys, such as a dict, not {fault['input']!r:.60}"
    else:
        cause = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']!r:.60}"
    return f"{place}: {cause}" if place else cause


def _copy_tables(value: Any) -> Any:
    """Copy nested dicts and lists, but share arrays, models and functions."""
    if isinstance(value, Mapping):
        return {key: _copy_tables(part) for key, part in value.items()}
    return [_copy_tables(part) for part in value] if isinstance(value, list | tuple) else value


def _assign(table: Any, path: list[str], value: Any, dotted: str) -> None:
    key, *rest = path
    if isinstance(table, list) and key.isdigit() and int(key) < len(table):
        if rest:
            _assign(table[int(key)], rest, value, dotted)
        else:
            table[int(key)] = value
    elif isinstance(table, list) and not key.isdigit():  # every bidder's table
        for part in table:
            _assign(part, path, value, dotted)
    elif not isinstance(table, dict):
        raise InputError(f"cannot set {dotted}: there is no table or entry for {key!r}")
    elif rest:
        if value is not None or key in table:
            _assign(table.setdefault(key, {}), rest, value, dotted)
    elif value is None:
        table.pop(key, None)
    else:
        table[key] = copy.copy(value) if isinstance(value, dict) else value


def _rename_file(table: dict[str, Any], key: str, rename: Callable[[str], str]) -> None:
    if key in CODE_KEYS:
        if not isinstance(table[key], str):
            return
        file, _, name = table[key].rpartition(":")
        table[key] = f"{rename(file)}:{name}" if file.endswith(".py") else table[key]
    elif isinstance(table[key], dict) and "file" in table[key]:
        table[key] = {**table[key], "file": rename(table[key]["file"])}
    elif isinstance(table[key], str):
        table[key] = rename(table[key])


def _as_table(value: Any) -> Any:
    """Turn a function or a distribution into the table that names it."""
    if isinstance(value, list | tuple):
        return [_as_table(part) for part in value]
    if isinstance(value, type) and value.__module__.startswith("scipy.stats"):
        raise InputError(f"give the distribution its parameters, as in {value.__name__}(...)")
    if is_distribution(value):
        return {"kind": "product", "marginals": [value]}
    return {"python": value} if callable(value) else value
