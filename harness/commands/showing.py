"""`show`: the phases and blocks of a chain, printed, saved or drawn."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harness.commands.options import WHAT, Json, loaded, refuse, write_files
from harness.status import Status, worst

if TYPE_CHECKING:
    from analytic import Chain
    from scenarios import Scenario

_FEW = 8  # runs of levels, phases or entries that are printed in full
_MOST_SAVED = 100_000_000  # entries; a round limit on memory


def show(
    what: Annotated[str, typer.Argument(metavar="WHAT", help=WHAT)],
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the blocks as .mat or .npz, and a scenario as FILE.toml.")
    ] = None,
    draw: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the states as .svg, .pdf or .png.")] = None,
    as_json: Json = False,
) -> None:
    """Print the phases, thresholds and blocks of a chain; save the blocks, or draw the state diagram."""
    from analytic import InvalidModelError, NoAnswerError
    from scenarios.format.outline import chain_of, diagram

    for option, file, forms in (("--save", save, (".mat", ".npz")), ("--draw", draw, (".svg", ".pdf", ".png"))):
        if file and file.suffix.lower() not in forms:
            refuse(f"{file}: {option}: the name must end in {' or '.join(forms)}")
    scenarios, rejected = loaded([what])
    if (save or draw) and len(scenarios) > 1:
        refuse(f"{what}: --save and --draw take one scenario, and this has {len(scenarios)}")
    statuses = [Status.BAD_INPUT] * len(rejected)
    for scenario in scenarios:
        try:
            chain = chain_of(scenario.model)
            outline = _outline(scenario, chain)
        except (NoAnswerError, InvalidModelError) as error:
            typer.echo(f"{scenario.name}: {error}", err=True)
            statuses.append(Status.NO_ANSWER if isinstance(error, NoAnswerError) else Status.BAD_INPUT)
            continue
        if save:
            write_files(save.parent, _saved(chain, save), "--save")
        if draw:
            import pandas as pd

            from reports.diagram import diagram_image

            image, _ = diagram_image(pd.DataFrame(diagram(scenario.model)), draw.suffix.lower()[1:])
            write_files(draw.parent, {draw.name: image}, "--draw")
        typer.echo(json.dumps(outline) if as_json else "\n".join(_lines(outline)))
    raise typer.Exit(worst([Status.DONE, *statuses]))


def _outline(scenario: "Scenario", chain: "Chain") -> dict[str, Any]:
    """Plain data, in which a block is its shape and its entries [row, column, value] other than zero."""
    from analytic import drift
    from scenarios.format.outline import full_blocks, phase_names

    def sparse(block: Any) -> dict[str, Any]:
        entries = [[int(i), int(k), float(block[i, k])] for i, k in zip(*block.nonzero(), strict=True)]
        return {"shape": block.shape, "entries": entries}

    levels = [
        {"from": s.start, "to": s.stop and s.stop - 1, "phases": phase_names(scenario.model, chain, s.start)}
        | {"blocks": {jump: sparse(block) for jump, block in full_blocks(s, chain.time).items()}}
        for s in chain.segments
    ]
    load = drift(chain).load if chain.top is None else None
    return {
        "scenario": scenario.name,
        "time": chain.time,
        "top": chain.top,
        "repeats_from": chain.segments[-1].start if chain.top is None else None,
        "load": load if load is not None and load < float("inf") else None,
        "note": "; ".join(filter(None, (scenario.note, getattr(scenario.model, "remark", "")))),
        "levels": levels,
    }


def _lines(outline: dict[str, Any]) -> Iterator[str]:
    top, load, levels = outline["top"], outline["load"], outline["levels"]
    end = f"the levels repeat from {outline['repeats_from']} on" if top is None else f"the top level is {top}"
    yield f"{outline['scenario']}: {outline['time']} time; {end}" + (f"; the load is {load:.9g}" if load else "")
    yield from [f"Note: {outline['note']}."] * bool(outline["note"])
    if len(levels) > _FEW:
        levels = [*levels[:3], f"\n... {len(levels) - 5} more runs of levels; --json and --save have all", *levels[-2:]]
    for run in levels:
        if isinstance(run, str):
            yield run
            continue
        first, last, names = run["from"], run["to"], run["phases"]
        span = f"Level {first}" if first == last else f"Levels {first} " + (f"to {last}" if last else "and above")
        yield f"\n{span}: {len(names)} phase{'s' * (len(names) > 1)}"
        named = [f"  phase {n}: {name}" for n, name in enumerate(names) if name != str(n)]
        yield from named if len(named) <= _FEW else [*named[:3], "  ...", *named[-2:]]
        for jump, block in run["blocks"].items():
            (rows, columns), cells = block["shape"], {(i, k): f"{x:.6g}" for i, k, x in block["entries"]}
            yield f"  jump {jump:+d}".replace("+0", "0") + f" ({rows} x {columns})"
            if max(rows, columns) <= _FEW:
                width = 2 + max(map(len, ["0", *cells.values()]))
                for i in range(rows):
                    yield "  " + "".join(cells.get((i, k), "0").rjust(width) for k in range(columns))
            else:
                some = ", ".join(f"{place} {cells[place]}" for place in list(cells)[:4])
                yield f"    {len(cells)} not zero: {some}" + ", ..." * (len(cells) > 4)


def _saved(chain: "Chain", file: Path) -> dict[str, str | bytes]:
    """The blocks, named like from2_down1, from2_local and from2_up1, and a `chain` scenario that reads them."""
    import numpy as np
    import scipy.io
    import tomli_w

    from scenarios.format.outline import full_blocks

    if sum(s.phases**2 * len(s.blocks) for s in chain.segments) > _MOST_SAVED:
        refuse(f"--save: the blocks have more than {_MOST_SAVED:,} entries; --json gives those that are not zero")
    arrays: dict[str, Any] = {}
    levels = []
    for segment in chain.segments:
        references = {}
        for jump, block in full_blocks(segment, chain.time).items():
            name = f"from{segment.start}_" + (f"up{jump}" if jump > 0 else f"down{-jump}" if jump else "local")
            arrays[name], references[str(jump)] = block, f"{file.name}:{name}"
        levels.append({"from": segment.start, "blocks": references})
    content = io.BytesIO()
    if file.suffix.lower() == ".mat":
        scipy.io.savemat(content, arrays, do_compression=True)
    else:
        np.savez_compressed(content, **arrays)
    parameters = {"time": chain.time, **({} if chain.top is None else {"top": chain.top}), "levels": levels}
    scenario = tomli_w.dumps({"model": "chain", "parameters": parameters})
    return {file.name: content.getvalue(), f"{file.name}.toml": scenario}
