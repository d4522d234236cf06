"""Policy files: a NumPy archive of plain arrays and one JSON text. Nothing in one is ever executed."""

import json
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bm_env.agents.catalogue import LEARNERS, learner_class, learner_name
from bm_env.agents.learner import Learner
from bm_env.agents.population import Member, combined, members_of, seeds
from bm_env.core import limits
from bm_env.core.errors import InputError
from bm_env.core.files import PathLike, check_version, new_file
from bm_env.core.units import Array
from bm_env.envs.engine import Seats

FORMAT_VERSION = 1
POLICY_FILE = "policy.npz"


def _game(seats: Seats) -> dict[str, Any]:
    """What a policy and a market must agree on."""
    return {
        "agents": seats.num_agents,
        "levels": seats.num_levels,
        "action shape": list(seats.action_shape),
        "situations": seats.num_situations,
        "features": list(seats.feature_names),
    }


def save_policy(learner: Learner, path: PathLike) -> None:
    arrays: dict[str, Any] = {}
    members = []
    for number, (member, index, plays) in enumerate(members_of(learner)):
        name = learner_name(type(member))
        members.append(
            {"learner": name, "params": member.params.model_dump(), "agents": index.tolist(), "plays": plays.tolist()}
        )
        for key, array in member.state().items():
            arrays[f"{number}/{key}"] = np.asarray(array)
            if arrays[f"{number}/{key}"].dtype.hasobject:
                raise InputError(f"{name}: state()[{key!r}] must be an array of numbers")
    header = {"format_version": FORMAT_VERSION, "game": _game(learner.seats), "members": members}
    with new_file(Path(path)) as draft, draft.open("wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load_policy(path: PathLike, seats: Seats, seed: int = 0, trusted: Sequence[type[Learner]] = ()) -> Learner:
    """The frozen policy in a file or a run's folder. Only built-in and `trusted` classes are used."""
    path = Path(path) / POLICY_FILE if Path(path).is_dir() else Path(path)
    try:
        header, arrays = _read(path)
        check_version(header["format_version"], FORMAT_VERSION, path)
        for what, here in _game(seats).items():
            if header["game"][what] != here:
                raise InputError(f"{path}: made for {what} {header['game'][what]}, but this market has {here}")
        members = []
        for number, entry in enumerate(header["members"]):
            index, own_seed = np.array(entry["agents"], np.int64), seeds(seed, number + 1)[number]
            learner = _class(entry["learner"], trusted, path)(seats.only(index), own_seed, **entry["params"])
            prefix = f"{number}/"
            learner.restore({k.removeprefix(prefix): array for k, array in arrays.items() if k.startswith(prefix)})
            members.append(Member(learner, index, np.array(entry["plays"], bool)))
        played = np.concatenate([member.agents[member.plays] for member in members])
        if sorted(played) != list(range(seats.num_agents)):
            raise ValueError("its learners do not cover the agents")
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    except (ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not a bm-env policy, or a damaged one ({error})") from None
    policy = combined(seats, members)
    policy.freeze()
    return policy


def _read(path: Path) -> tuple[Any, dict[str, Array]]:
    with zipfile.ZipFile(path) as archive:
        limits.check_memory(f"{path}", sum(member.file_size for member in archive.infolist()), "it is not read")
    with np.load(path, allow_pickle=False) as stored:
        arrays = {name: stored[name] for name in stored.files}
    return json.loads(arrays.pop("header").tobytes()), arrays


def _class(name: str, trusted: Sequence[type[Learner]], path: Path) -> type[Learner]:
    if name in LEARNERS:
        return learner_class(name)
    for kind in trusted:  # by class name, since a script's module is `__main__` only while it runs
        if kind.__qualname__ == str(name).partition(":")[2]:
            return kind
    raise InputError(
        f"{path}: made by {name!r}, and a policy file may not choose code to import; "
        "name that class yourself, with --learner or by calling its load method"
    )
