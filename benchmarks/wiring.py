"""Whether the verdict is right: 200 fleets with a random wiring mistake, and 200 sound ones."""

from collections import Counter

from trials.wiring import MISTAKES, Wiring, miswired

SEEDS = range(200)


def main() -> None:
    fleets, noticed, named = Counter[str | None](), Counter[str | None](), Counter[str | None]()
    wrong, alarmed = [], []
    ever = Counter[str]()
    for seed in SEEDS:
        trial = miswired(seed)
        ends, ticks = trial.run_watched()
        endings = ends.values()
        ever["miswired"] += ticks > 0
        fleets[trial.mistake] += 1
        noticed[trial.mistake] += any(each.verdict.complaints for each in endings)
        named[trial.mistake] += any("likely" in c for each in endings for c in each.verdict.causes)
        if any(each.is_confidently_wrong for each in endings):
            wrong.append(seed)
            print(f"seed {seed}, {trial.mistake}: a node ends healthy and wrong", flush=True)
        ends, ticks = Wiring(seed).run_watched()
        ever["sound"] += ticks > 0
        if not all(each.verdict.healthy for each in ends.values()):
            alarmed.append(seed)
            print(f"seed {seed}, sound: a node ends unhealthy", flush=True)
    print(f"{'mistake':16} {'fleets':>6} {'noticed':>7} {'with a likely cause':>19}")
    for mistake in MISTAKES:
        print(f"{mistake:16} {fleets[mistake]:6} {noticed[mistake]:7} {named[mistake]:19}")
    print(f"miswired, and healthy while 5 sigma and 0.3 m off: {len(wrong)} of {len(SEEDS)}")
    print(f"sound, and unhealthy: {len(alarmed)} of {len(SEEDS)}")
    print(f"healthy and wrong on any tick: {ever['miswired']} miswired, {ever['sound']} sound")
