"""Tries an FMU's saved state in other processes, where a false claim cannot harm the run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cosim.errors import InputError, RunError, Unsaveable
from cosim.fmi.archive import TOLERANCE, Archive, Value, Variable
from cosim.fmi.isolated import FmuProcess, IsolatedInstance
from cosim.fmi.unzip import extract
from cosim.system.folders import temporary_folder

STEPS = 3  # before the state is saved, and again after


@dataclass(frozen=True)
class Replica:
    """How to start a copy of an instance, and to step it with its inputs held."""

    name: str
    archive: Archive
    files: Mapping[str, Path]
    starts: Sequence[tuple[Variable, Value]]
    outputs: Sequence[Variable]
    step_s: float
    stop_s: float | None
    inputs: Sequence[tuple[Variable, float]] = ()

    def start(self, process: FmuProcess) -> IsolatedInstance:
        instance = IsolatedInstance(process, self.name)
        instance.initialise([v for v, _ in self.starts], [x for _, x in self.starts], self.stop_s)
        return instance

    def advance(self, instance: IsolatedInstance, step: int) -> list[float]:
        variables, values = [v for v, _ in self.inputs], [x for _, x in self.inputs]
        instance.pass_event()
        return instance.advance(variables, values, step * self.step_s, self.step_s, self.outputs)


class StateTrials:
    """What a plant does before it relies on the states of users' FMUs."""

    def __init__(self) -> None:
        self._passed = False

    def before_saving(self, replicas: Iterable[Replica]) -> None:
        """Tries one instance of each FMU, once."""
        if not self._passed:
            kinds = {(r.archive.source, r.archive.exchange): r for r in replicas}
            for replica in sorted(kinds.values(), key=lambda r: r.archive.saveable):
                check_claim(replica)
            self._passed = True

    def before_restoring(
        self, replicas: Iterable[Replica], states: Mapping[str, bytes], step: int | None
    ) -> None:
        """A state that crashes its FMU in the next step would otherwise do so at every resume."""
        if self._passed:
            return
        if step is None:
            self.before_saving(replicas)
            return
        groups: dict[object, list[Replica]] = {}
        for replica in replicas:
            archive = replica.archive
            alone = archive.single or replica.files
            key = replica.name if alone else (archive.source, archive.exchange)
            groups.setdefault(key, []).append(replica)
        for group in groups.values():
            with _process(group[0]) as process:
                for replica in group:
                    instance = replica.start(process)
                    instance.set_state(states[replica.name])
                    if replica.stop_s is None or (step + 0.5) * replica.step_s < replica.stop_s:
                        replica.advance(instance, step)
        self._passed = True


@contextmanager
def _process(replica: Replica) -> Iterator[FmuProcess]:
    """Unpacked afresh, as it is for a resumed run."""
    with temporary_folder() as folder:
        extract(replica.archive.source, folder)
        with closing(FmuProcess(replace(replica.archive, folder=folder), replica.files)) as process:
            yield process


def check_claim(replica: Replica) -> None:
    """Raises `Unsaveable` unless a state saved in one process goes on alike in another."""
    archive = replica.archive
    if not archive.saveable:
        raise Unsaveable(f"{replica.name}: {archive.source.name} cannot serialise its state")
    if replica.stop_s is not None:
        replica = replace(replica, stop_s=max(replica.stop_s, (2 * STEPS + 1) * replica.step_s))
    claim = f"{archive.source.name} says that it can save its state, but"
    try:
        with _process(replica) as first, _process(replica) as second:
            original = replica.start(first)
            before = [replica.advance(original, step) for step in range(STEPS)]
            state, restored = original.get_state(), replica.start(second)
            restored.set_state(state)
            expected, found = (
                np.array([replica.advance(instance, STEPS + step) for step in range(STEPS)])
                for instance in (original, restored)
            )
    except (InputError, RunError, Unsaveable) as error:
        raise Unsaveable(f"{claim} failed a trial in another process. {error}") from None
    # A solver inside the FMU may start afresh from a state, which shows at its tolerance.
    movement = np.ptp(np.nan_to_num([*before, *expected], posinf=0, neginf=0), axis=0)
    tolerance = archive.tolerance or TOLERANCE
    alike = np.isclose(found, expected, 10 * tolerance, 1e-12 + 1e-3 * movement, equal_nan=True)
    for step, column in np.argwhere(~alike)[:1]:
        raise Unsaveable(
            f"{claim} restored in another process it gave {found[step, column]:.9g} for "
            f"'{replica.outputs[column].name}' in place of {expected[step, column]:.9g}"
        )
