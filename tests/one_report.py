"""Under mpirun, makes one pytest report of all the ranks' outcomes."""

import os
import sys
import time

import pytest

PATIENCE = 3.0  # seconds that a failed rank waits for the others, which may be in a collective


class OneReport:
    """Rank 0 prints. The ranks compare outcomes after each stage of a test, and take the worst."""

    def __init__(self, comm):
        self.comm, self.collection_errors = comm.Dup(), []
        if comm.rank:  # pytest is about to make its terminal from this
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115

    def pytest_collectreport(self, report):
        if report.failed:
            self.collection_errors.append(report.longreprtext)

    def pytest_collection_finish(self, session):
        errors = self.comm.allgather(self.collection_errors)
        if any(errors) and not all(errors):
            rank = next(rank for rank, found in enumerate(errors) if found)
            if self.comm.rank == 0:
                print(f"\nERROR collecting on rank {rank}:", *errors[rank], sep="\n")
            raise session.Interrupted("some ranks could not collect the tests")

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, item):
        report = (yield).get_result()
        self.meet(item, report)
        detail = report.longreprtext if report.failed else report.longrepr
        outcomes = self.comm.allgather((report.outcome, detail if not report.passed else None))
        failed = [rank for rank, (outcome, _) in enumerate(outcomes) if outcome == "failed"]
        skipped = [detail for outcome, detail in outcomes if outcome == "skipped"]
        if failed and not report.failed:
            report.outcome = "failed"
            report.longrepr = f"on rank {failed[0]}:\n{outcomes[failed[0]][1]}"
        elif skipped and report.passed:
            report.outcome, report.longrepr = "skipped", skipped[0]
        if 0 < len(failed) < self.comm.size:  # their collectives may no longer match
            item.session.shouldfail = f"stopping, since only rank(s) {failed} failed"

    def meet(self, item, report):
        """Wait for all ranks. If this one has failed and they do not come, say why and abort."""
        arrived = self.comm.Ibarrier()
        deadline = time.monotonic() + PATIENCE + min(self.comm.rank, 4)  # so that one rank speaks
        while report.failed and not arrived.Test():
            if time.monotonic() > deadline:
                item.config.pluginmanager.getplugin("capturemanager").suspend_global_capture()
                text = f"\nFAILED on rank {self.comm.rank}: {item.nodeid}\n{report.longreprtext}"
                print(text, file=sys.__stdout__, flush=True)
                time.sleep(0.1)  # let the launcher pass it on
                self.comm.Abort(1)
            time.sleep(0.01)
        arrived.Wait()
