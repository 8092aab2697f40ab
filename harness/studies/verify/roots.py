"""Judging a function that returns G or R."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic import NoAnswerError
from analytic.chains.chain import Chain
from analytic.chains.finite.strip import tail_blocks
from analytic.chains.qbd.blocks import Blocks
from analytic.chains.structure import live_tail
from analytic.core.arrays import Array
from analytic.precise.chain import require_affordable
from analytic.precise.qbd import rounded_root
from harness.evidence.findings import Finding
from harness.studies.verify.findings import CHECK, Judgement, Progress, Reply, Verification, relative_errors
from scenarios import Scenario
from scenarios.core.precise import METHOD
from scenarios.families.chain.model import ChainModel
from scenarios.format.loading import named_apart


@dataclass(frozen=True)
class Rule:
    """The matrix that is wanted, and the relative error that passes: in norm, or in every entry."""

    returns: str
    rtol: float
    entrywise: bool


def as_numbers(content: Any) -> Array | str:
    """Return a function's result as an array, or if it is not one, a sentence that says what it was."""
    try:
        values = np.asarray(content.toarray() if hasattr(content, "toarray") else content)
        if content is not None:
            return values if values.dtype.kind == "c" else values.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    return f"it returned a {type(content).__name__}, not a matrix"


def verify_roots(
    ask: Callable[[Array, Array, Array], Reply],
    name: str,
    scenarios: Sequence[Scenario],
    rule: Rule,
    chosen: bool,
    progress: Progress = lambda done, total: None,
) -> Verification:
    """Put the repeating blocks of each scenario to a function, and hold its G or R against arbitrary precision.

    Args:
        ask: Takes (down, local, up) in continuous time, and returns the function's reply.
        name: What the report calls the function.
        scenarios: The problems.
        rule: Which matrix is expected, and how accurately.
        chosen: Whether the user named the scenarios. One without suitable blocks then raises ValueError, instead of
            being skipped.
        progress: Called before each problem, with the number done and the total.
    """
    found = [(scenario, _blocks(scenario)) for scenario in named_apart(scenarios)]
    usable = [(scenario, blocks) for scenario, blocks in found if blocks is not None]
    if not usable or (chosen and len(usable) < len(found)):
        first = next(scenario for scenario, blocks in found if blocks is None)
        raise ValueError(f"{first.source}: --qbd needs a chain with no top, of a size that can be judged")
    findings: list[Judgement] = []
    for _, blocks in usable:
        progress(len(findings), len(usable))
        reply = ask(blocks.down.copy(), blocks.generator.copy(), blocks.up.copy())
        findings.append(_judge(name, blocks, reply, rule))
    return Verification(name, [scenario for scenario, _ in usable], findings)


def _blocks(scenario: Scenario) -> Blocks | None:
    """The repeating blocks, with long jumps regrouped as a QBD. None if there are none, or they are too large."""
    model = scenario.model
    if not (isinstance(model, ChainModel) and model.unbounded):
        return None
    chain = model.chain
    try:
        require_affordable(120.0 * (chain.longest_jump * chain.phases) ** 3)
        return tail_blocks(Chain.of_segments((*chain.segments[:-1], live_tail(chain)))).dense()
    except NoAnswerError:
        return None


def _judge(name: str, blocks: Blocks, reply: Reply, rule: Rule) -> Judgement:
    """Judge one reply. For an unstable chain both the least nonnegative solution and a refusal are right."""
    if not blocks.drift.stable and reply.deliberate:
        return Judgement.whole("rightly refused", name, reply, reply.message, rule.returns)
    if reply.trouble:
        return Judgement.whole(reply.trouble, name, reply, reply.message)
    values, shape = reply.content, blocks.up.shape
    if isinstance(values, str) or (values.shape != shape and not values.size == blocks.phases == 1):
        note = values if isinstance(values, str) else f"it returned the shape {values.shape}, not {shape}"
        return Judgement.whole("garbage", name, reply, note, rule.returns)
    if not np.isfinite(values).all():
        return Judgement.whole("not a number", name, reply, "some entries are NaN or infinite", rule.returns)
    values = values.reshape(shape)
    try:
        truth = rounded_root(blocks.down, blocks.local, blocks.up, rule.returns)
    except NoAnswerError as error:
        return Judgement.whole("not judged", name, reply, str(error), rule.returns)
    in_norm, by_entry = relative_errors(values, truth)
    i, j = divmod(int((by_entry if rule.entrywise else np.abs(values - truth)).argmax()), blocks.phases)
    right = (by_entry.max() if rule.entrywise else in_norm) <= rule.rtol
    size = truth[i, j] if rule.entrywise and truth[i, j] else truth.max()
    note = "" if right else f"wrong: {rule.returns}[{i},{j}] is {values[i, j]:.9g}, not {truth[i, j]:.9g}"
    note += "" if right else _diagnosis(blocks, values, truth, rule)
    value, reference = float(values[i, j].real), float(truth[i, j])
    verdict: Any = "pass" if right else "fail"
    check = Finding(CHECK, rule.returns, name, value, reference, verdict, METHOD, rule.rtol * size, note=note)
    return Judgement("right" if right else "wrong", [check], reply.seconds, in_norm, float(by_entry.max()))


def _diagnosis(blocks: Blocks, values: Array, truth: Array, rule: Rule) -> str:
    """Return the end of a note that names the likely mistake, if the wrong matrix shows one of the usual ones."""
    other = "R" if rule.returns == "G" else "G"

    def close(matrix: Array) -> bool:
        return relative_errors(values, matrix)[0] <= rule.rtol

    if close(truth):
        return "; it is right in norm only"
    if close(truth.T):
        return "; this is the transpose"
    if close(rounded_root(blocks.down, blocks.local, blocks.up, other)):
        return f"; this is {other}, so say that it returns {other}"
    if (values.real <= truth + 1e-12 * truth.max()).all():
        return "; no entry is too large, as when an iteration stops early"
    return "; the chain is unstable, and this is not the least solution" if not blocks.drift.stable else ""
