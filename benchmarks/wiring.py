"""Whether the verdict is right: each seed's fleet with a random wiring mistake, and sound.

A node is wrong when it is more than 5 sigma and 0.3 m off. Every tick counts.
"""

from collections import Counter

from trials.wiring import MISTAKES, Wiring, miswired


def main(seeds: range = range(200)) -> None:
    fleets, noticed, named, misled = (Counter[str]() for _ in range(4))
    wrong_at_end, alarmed = Counter[str](), 0
    spells: dict[str, list[float]] = {kind: [] for kind in (*MISTAKES, "sound")}
    for seed in seeds:
        for trial in miswired(seed), Wiring(seed):
            ends, seconds = trial.run_watched()
            kind, verdicts = trial.mistake or "sound", [each.verdict for each in ends.values()]
            fleets[kind] += 1
            noticed[kind] += any(each.complaints for each in verdicts)
            named[kind] += any("likely" in cause for each in verdicts for cause in each.causes)
            wrong_at_end[kind] += any(each.is_confidently_wrong for each in ends.values())
            misled[kind] += seconds > 0
            spells[kind].append(seconds)
            if seconds:
                print(f"seed {seed}, {kind}: healthy and wrong for {seconds:.1f} s", flush=True)
            if kind == "sound" and not all(each.healthy for each in verdicts):
                alarmed += 1
                print(f"seed {seed}, sound: a node ends unhealthy", flush=True)
    print(f"{'':45}healthy and wrong")
    print(f"{'mistake':16} fleets noticed likely cause at the end ever seconds longest")
    for kind, seconds in spells.items():
        print(
            f"{kind:16} {fleets[kind]:6} {noticed[kind]:7} {named[kind]:12} {wrong_at_end[kind]:10}"
            f" {misled[kind]:4} {sum(seconds):7.1f} {max(seconds, default=0):7.1f}"
        )
    ever = misled.total() - misled["sound"]
    print(f"miswired, and ever healthy and wrong: {ever} of {len(seeds)}")
    print(f"sound, and unhealthy at the end: {alarmed} of {len(seeds)}")
