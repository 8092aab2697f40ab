"""A baseline: each scenario's values by `auto`, in the files of a run."""

from collections.abc import Sequence

import pandas as pd

from analytic import InvalidModelError, NoAnswerError, UnstableError
from harness.evidence.findings import VALUE_COLUMNS
from harness.running.manifest import manifest
from harness.status import Status
from reports.output import manifest_file
from reports.tables import as_csv
from scenarios import Scenario
from scenarios.format.loading import named_apart


def baseline_files(
    scenarios: Sequence[Scenario], what: Sequence[str]
) -> tuple[dict[str, str], list[tuple[str, Status]]]:
    """Return the baseline's files by name, and a message with a status for each value that could not be computed.

    `what` are the command's arguments, for the manifest. An unstable scenario has no values, and that is no fault.
    """
    scenarios, rows, faults = named_apart(scenarios), [], []
    for scenario in scenarios:
        answer = None
        for measure in scenario.checked_measures:
            try:
                answer = answer or scenario.model.answer(scenario.checked_measures)
                found = answer.value(measure)
                rows.append((scenario.name, answer.method_of([measure]), measure.text, found.value, found.error))
            except UnstableError:
                pass
            except NoAnswerError as error:
                faults.append((f"{scenario.name}: {measure.text}: {error}", Status.NO_ANSWER))
            except InvalidModelError as error:
                faults.append((str(scenario.fault(error)), Status.BAD_INPUT))
    values = as_csv(pd.DataFrame(rows, columns=VALUE_COLUMNS))
    return {"values.csv": values, **manifest_file(manifest("baseline", what, scenarios))}, list(dict.fromkeys(faults))
