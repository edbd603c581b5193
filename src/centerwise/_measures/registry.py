"""Every method, in the order of the command's help and of the report."""

from centerwise._measures.compare import method as compare
from centerwise._measures.cusum import method as cusum
from centerwise._measures.diagnostics import method as diagnostics
from centerwise._measures.frailty import method as frailty
from centerwise._measures.risk import method as risk
from centerwise._measures.rmst import method as rmst
from centerwise._measures.smr import method as smr
from centerwise._measures.srr import method as srr
from centerwise._model.method import Method

METHODS: dict[str, Method] = {}


def register(method: Method) -> None:
    METHODS[method.key] = method


register(smr.METHOD)
register(risk.RISK)
register(srr.METHOD)
register(rmst.METHOD)
register(frailty.METHOD)
register(cusum.METHOD)
register(compare.METHOD)
register(risk.FOLLOW_UP)
register(diagnostics.METHOD)
