"""Takes one problem through its truncations, with a checkpoint after each rule."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from lcmpi.errors import InputError, Interrupted
from lcmpi.fit import OutOfReach
from lcmpi.quadrature import uncertainties
from lcmpi.quadrature.checks import CheckedModel
from lcmpi.quadrature.mesh import Rule
from lcmpi.quadrature.plan import RULES
from lcmpi.quadrature.refinement import BELOW_SHARE, Progression, Refinement
from lcmpi.runtime.collective import on_root
from lcmpi.runtime.monitor import Monitor
from lcmpi.runtime.stack import versions
from lcmpi.storage.atomic import checkpoint_name
from lcmpi.storage.quadrature import SOURCES, QuadratureResult, read_checkpoint, write_checkpoint
from lcmpi.storage.result import check_same_problem


class Truncations:
    """Those to one boson, two and so on, up to the problem's own. Methods are collective."""

    def __init__(
        self,
        checked: CheckedModel,
        model_digest: str,
        tolerance: float,
        transfers: Sequence[float],
        monitor: Monitor,
        output: Path | None,
        checkpoint_after: float,
    ) -> None:
        self._checked, self._parameters = checked, checked.model.parameters
        self._digest, self._tolerance, self._transfers = model_digest, tolerance, list(transfers)
        self._monitor, self._output, self._checkpoint_after = monitor, output, checkpoint_after
        refused = checked.model.__refuses__
        self._physics = {n: v for n, v in self._parameters.physics().items() if n not in refused}
        self._top = self._parameters.max_bosons or 0
        self.states = {bosons: Progression() for bosons in range(1, self._top + 1)}
        self._lacks_memory = False

    def take_up_checkpoint(self, resume: bool, overwrite: bool) -> None:
        """Go on from the output's checkpoint if asked to, and never replace one unasked."""
        comm, path = self._monitor.comm, self._output and checkpoint_name(self._output)
        if path is None or not on_root(comm, path.exists) or (overwrite and not resume):
            return
        if not resume:
            raise InputError(
                f"{path} holds the work of a stopped run; add --resume to go on from it, or "
                "--overwrite to start afresh"
            )
        parameters, saved = on_root(comm, partial(read_checkpoint, path))
        theirs, ours = (parameters, saved["model_sha256"]), (self._parameters, self._digest)
        if not overwrite:
            check_same_problem(path, *theirs, *ours)
        is_ours = not parameters.differences(self._parameters) and theirs[1] == ours[1]
        if not is_ours or (saved["tolerance"], saved["Q2"]) != (self._tolerance, self._transfers):
            self._monitor.warn(f"{path} was made with other options; starting afresh")
            return
        self.states = {int(n): Progression.from_json(each) for n, each in saved["states"].items()}
        self._monitor.say(f"resuming from {path}")

    def refine(self, rules: Mapping[int, Sequence[Rule]]) -> None:
        """The problem's own truncation comes as soon as it can, since it may be refused."""
        for bosons in sorted(self.states, key=lambda bosons: bosons == 1):
            share = BELOW_SHARE if bosons == 2 < self._top else 1
            refinement = Refinement(
                self._checked,
                bosons,
                rules[bosons],
                share * self._tolerance,
                self._transfers,
                self.states[bosons],
                self.states[2] if bosons == 3 else None,
                self._monitor,
                self._progress,
                self._save,
            )
            try:
                refinement.run()
            except OutOfReach as refusal:
                if bosons > 1 or self._top == 1:
                    self._discard()
                    raise
                self._monitor.say(f"the values with one boson are left out: {refusal}")
            self._lacks_memory |= refinement.state.rule == rules[bosons][-1] != RULES[bosons][-1]

    def result(self) -> QuadratureResult:
        monitor, effect = self._monitor, None
        found = {n: (s.history[-1], s.budget) for n, s in self.states.items() if s.budget}
        if 3 in found:
            (two, of_two), (added, of_added) = found[2], found[3]
            effect = uncertainties.as_estimates(added, of_added, self._transfers)
            budget = {
                source: {n: np.hypot(of_two[source][n], of_added[source][n]) for n in added}
                for source in SOURCES
            }
            found[3] = {name: np.array(two[name] + added[name]) for name in added}, budget
        values, budget = found[self._top]
        excess = uncertainties.excess(
            [*budget.values()], uncertainties.allowed_errors(values, self._tolerance)
        )
        by_bosons = {
            n: uncertainties.as_estimates(*each, self._transfers) for n, each in found.items()
        }
        limit = "that memory allows" if self._lacks_memory else "that this tolerance calls for"
        provenance = versions() | {
            "model_sha256": self._digest,
            **{f"rule_{n}": list(state.rule) for n, state in self.states.items() if state.rule},
            "finest_rules": limit,
            "ranks": monitor.comm.size,
            "seconds": monitor.comm.bcast(monitor.elapsed),
            "peak_memory_bytes": max(monitor.peaks.values()),
        }
        return QuadratureResult(
            **vars(by_bosons[self._top]),
            physics=self._physics,
            tolerance=self._tolerance,
            unmet=tuple(name for name, ratio in excess.items() if not ratio <= 1),
            by_bosons=by_bosons,
            third_boson=effect,
            provenance=provenance,
            path=self._output,
        )

    def _progress(self, text: str) -> None:
        self._monitor.tick(text)
        if self._monitor.stop_requested():
            self._save(forced=True)
            advice = "go on with --resume" if self._output else "with no output, nothing was saved"
            raise Interrupted(f"stopped by a signal; {advice}")

    def _save(self, forced: bool = False) -> None:
        monitor = self._monitor
        is_due = forced or monitor.comm.bcast(monitor.elapsed >= self._checkpoint_after)
        if self._output is None or not is_due:
            return
        saved = {"model_sha256": self._digest, "tolerance": self._tolerance, "Q2": self._transfers}
        saved["states"] = {bosons: vars(state) for bosons, state in self.states.items()}
        path = checkpoint_name(self._output)
        try:
            on_root(monitor.comm, partial(write_checkpoint, path, self._physics, saved))
        except OSError as error:
            monitor.warn(f"{path} cannot be written ({error.strerror or error}); going on")

    def _discard(self) -> None:
        """A refused problem has no work to go on with."""
        if self._output is not None and self._monitor.comm.rank == 0:
            with suppress(OSError):
                checkpoint_name(self._output).unlink()
