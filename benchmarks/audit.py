"""The share of an mpc-perfect year that its audit takes."""

import tempfile
from time import perf_counter

import cosim
from cosim.execution.audit.devices import DeviceAudit
from cosim.execution.audit.run_audit import Audit

spent_s = 0.0


def timed(function):
    def call(*arguments):
        global spent_s
        started = perf_counter()
        result = function(*arguments)
        spent_s += perf_counter() - started
        return result

    return call


def main():
    DeviceAudit.add = timed(DeviceAudit.add)
    for name in ("__init__", "after_step", "get_state", "findings"):
        setattr(Audit, name, timed(getattr(Audit, name)))
    with tempfile.TemporaryDirectory() as out:
        started = perf_counter()
        cosim.run("booster", "mpc-perfect", out=out)
        year_s = perf_counter() - started
    print(f"The audit takes {spent_s:.2f} s of {year_s:.1f} s: {100 * spent_s / year_s:.1f} %")


if __name__ == "__main__":
    main()
