"""What `grds tune` prints, as tables or as JSON."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from grds_ros.cli.table import table
from grds_ros.io.text import printable
from grds_ros.tuning.analysis.compare import Analysis
from grds_ros.tuning.analysis.topology import GainCheck, Topology
from grds_ros.tuning.schemes import Tuning

_NODES_NAMED = 8


def as_json(parts: Sequence[Analysis], tolerance: float) -> dict[str, Any]:
    """Return the analysis of a connected graph; else that of its slowest parts, and of each."""
    documents = [_part_json(part, tolerance) for part in parts]
    if len(documents) == 1:
        return {**documents[0], "tolerance": tolerance}
    skipped = {name: reason for part in parts for name, reason in part.skipped.items()}
    schemes = {
        name: _slowest([document["schemes"][name] for document in documents])
        for name in parts[0].tunings
        if name not in skipped
    }
    return {"schemes": schemes, "skipped": skipped, "parts": documents, "tolerance": tolerance}


def as_text(parts: Sequence[Analysis], tolerance: float) -> str:
    """Return, for each part, its topology, the table of schemes, and notes."""
    sections = []
    for number, part in enumerate(parts, 1):
        if len(parts) > 1:
            sections.append(f"Part {number} of {len(parts)}: {_named(part.network.nodes)}")
        if part.topology:
            sections.append(table(_facts(part.topology), "<<"))
        sections += [_schemes(part, tolerance), "\n".join(_notes(part))]
    return "\n\n".join(section for section in sections if section)


def _part_json(part: Analysis, tolerance: float) -> dict[str, Any]:
    schemes = {
        name: {
            "scheme": tuning.scheme,
            "rate": tuning.rate,
            "gain_rate": tuning.gain_rate,
            "parameter": tuning.parameter,
            "rounds": tuning.rounds(tolerance),
            "problem": tuning.problem,
            "q": dict(zip(part.network.nodes, tuning.q.tolist(), strict=True)),
        }
        for name, tuning in part.tunings.items()
    }
    facts = None
    if part.topology:
        facts = asdict(part.topology)
        facts["cheeger"] = part.topology.cheeger._asdict()
        facts["domains"] = {
            name: [low, high if math.isfinite(high) else None]
            for name, (low, high) in part.topology.domains.items()
        }
    gains = {"gains": asdict(part.gains)} if part.gains else {}
    return {"schemes": schemes, "skipped": part.skipped, "topology": facts, **gains}


def _slowest(entries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Merge one scheme's entries for several parts: each has its own parameter."""
    counts = [entry["rounds"] for entry in entries]
    return {
        **max(entries, key=lambda entry: entry["rate"]),
        "parameter": None,
        "rounds": None if None in counts else max(counts),
        "q": {node: q for entry in entries for node, q in entry["q"].items()},
    }


def _facts(facts: Topology) -> list[tuple[str, str]]:
    at_least, at_most, about = ("",) * 3 if facts.exact_spectrum else ("≥ ", "≤ ", "≈ ")
    lower, upper, exact = facts.cheeger
    return [
        ("nodes, edges", f"{facts.nodes}, {facts.edges}"),
        ("bipartite", _answer(facts.bipartite)),
        ("λ₁", f"{at_least}{facts.lambda_1:.6g}"),
        ("λₙ₋₁", f"{at_most}{facts.lambda_max:.6g}"),
        ("ς", f"{about}{facts.varsigma:.6g}"),
        ("safe bound μ", f"{at_most}{_number(facts.mu)}"),
        (
            "Cheeger constant C",
            f"{upper:.6g} (exact)" if exact else f"{lower:.6g} to {upper:.6g} (bounds)",
        ),
        ("H_G", "too costly to compute" if facts.h is None else f"{facts.h:.6g}"),
        ("C < H", _answer(facts.cheeger_below_h)),
        ("Ramanujan", _answer(facts.ramanujan)),
    ]


def _schemes(part: Analysis, tolerance: float) -> str:
    domains = part.topology.domains if part.topology else {}
    rows = [("scheme", "parameter", "domain", "rate", f"rounds to {tolerance:g}")]
    for name, tuning in part.tunings.items():
        rounds = tuning.rounds(tolerance)
        rows.append(
            (
                f"auto ({tuning.scheme})" if name == "auto" else name,
                "" if tuning.parameter is None else _parameter(tuning),
                "({}, {})".format(*map(_number, domains[name])) if name in domains else "",
                _rate(tuning.rate),
                "never" if rounds is None else f"{rounds:,}",
            )
        )
    return table(rows, "<><<>")


def _notes(part: Analysis) -> list[str]:
    notes = [tuning.problem for tuning in part.tunings.values() if tuning.problem]
    if part.skipped:
        notes.append(f"The graph is too large for {', '.join(part.skipped)}")
    best = part.tunings.get("rho")
    if best and part.topology and (best.parameter or 0) < part.topology.domains["rho"][0] - 1e-9:
        notes.append("The best rho is below its domain, which is only a sufficient condition")
    if part.gains:
        notes.append(_verdict(part.gains))
    return [f"{note}." for note in dict.fromkeys(notes)]


def _verdict(check: GainCheck) -> str:
    domain = f"the safe domain ({_number(check.mu)}, 1)"
    where = f"Outside {domain}: {_named(check.unsafe)}" if check.unsafe else f"All are in {domain}"
    outcome = "converge" if check.converges else "do not converge"
    return f"Your gains {outcome}: their rate is {_rate(check.rate)}. {where}"


def _parameter(tuning: Tuning) -> str:
    value = tuning.parameter or 0.0
    return f"{value:.4g}" if tuning.scheme.startswith("epsilon") else _number(value)


def _number(value: float) -> str:
    """Format a number that may be zero but for rounding."""
    return f"{round(value, 12) + 0.0:.4g}".replace("inf", "∞")


def _rate(rate: float) -> str:
    """Format a rate with enough digits to tell it from 1."""
    digits = 1 - math.floor(math.log10(1 - rate)) if 0.999 < rate < 1 - 1e-14 else 4
    return f"{rate:.{digits}f}"


def _answer(fact: bool | None) -> str:
    return {True: "yes", False: "no", None: "undecided"}[fact]


def _named(nodes: Sequence[str]) -> str:
    more = f" and {len(nodes) - _NODES_NAMED} more" if len(nodes) > _NODES_NAMED else ""
    return printable(", ".join(nodes[:_NODES_NAMED])) + more
