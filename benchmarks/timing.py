"""Times rivals in turns within one run, so that their ratio survives a noisy machine."""

import statistics
from time import process_time


def median_us(rivals, cases, rounds=5):
    """`rivals` maps a name to (function of a case, how many of the cases it gets)."""
    samples = {name: [] for name in rivals}
    for _ in range(rounds + 1):
        for name, (function, count) in rivals.items():
            started = process_time()
            for case in cases[:count]:
                function(case)
            samples[name].append((process_time() - started) / len(cases[:count]) * 1e6)
    return {name: statistics.median(own[1:]) for name, own in samples.items()}  # the first warms up


def show(title, times_us, baseline):
    print(f"\n{title}")
    for name, time_us in times_us.items():
        print(f"  {name:44} {time_us:10.1f} us {time_us / times_us[baseline]:9.2f} x")
