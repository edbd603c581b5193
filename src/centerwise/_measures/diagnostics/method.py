"""The options and the registration. Nothing here imports a heavy library."""

from centerwise._model.method import Method, Step, later
from centerwise._model.options import (
    CauseOptions,
)

METHOD = Method(
    key="diagnostics",
    help="Check case mix, follow-up and the risk model.",
    options=CauseOptions,
    fit=later("centerwise._measures.diagnostics.fit", "diagnostics"),
    steps=[Step(key="diagnostics", title="Diagnostics", since_format=1)],
)
