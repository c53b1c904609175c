"""Bayesian functional mixed models: where along a curve or image does a factor matter?

Start with ``help(wavefmm.fit)``, or with ``help(wavefmm.fit_sparse)`` for a few irregular points a subject.
``help(wavefmm.Fit)`` lists what their results can do.

The public interface is the names in ``wavefmm.__all__``. The modules that define them are private.
They are imported on first use, so that the command line can answer at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .support.collecting import uncollected as _uncollected
from .support.outputs import OUTPUTS as _OUTPUTS

if TYPE_CHECKING:  # a type checker must not see __getattr__, or it would accept any name
    from ._public import *  # noqa: F403

    __version__: str
else:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("wavefmm")
        if name == "__all__":
            return sorted(exported for exported in vars(_public_names()) if not exported.startswith("_"))
        if not name.startswith("_") and hasattr(public := _public_names(), name):
            return getattr(public, name)
        raise AttributeError(f"module 'wavefmm' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]


def _public_names() -> Any:
    with _uncollected():
        return import_module("._public", __name__)


def _report(*arguments: Any) -> Any:
    from .report.page import write_report

    return write_report(*arguments)


def _power(*arguments: Any) -> Any:
    from .model.power import power_table

    return power_table(*arguments)


def _r_object(fit: Any) -> Any:
    from wavefmm_r.fits import fit_to_r

    return fit_to_r(fit)


_OUTPUTS.update(report=_report, power=_power, r=_r_object)
