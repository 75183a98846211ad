"""Makes an apparatus of an ndscan fragment. Only this module needs ndscan.

`run_once` is a whole shot and cannot be split, so the fragment has the same kernels as an `Apparatus`.
"""

from typing import Any

from artiq.experiment import kernel, kernel_from_string, rpc
from ndscan.experiment.fragment import RestartKernelTransitoryError, TransitoryError
from ndscan.experiment.parameters import FloatParamHandle, ParamHandle

from qsq_core.base import InputError
from qsq_core.lab.apparatus._harness import Harness
from qsq_core.lab.apparatus._interface import OPTIONAL, REQUIRED, SETTERS, Apparatus
from qsq_core.lab.apparatus._kernel_code import KernelCode, kernel_body
from qsq_core.lab.apparatus._timeline import Slack


class FragmentApparatus(Apparatus):
    fragment_class: type
    tunable: dict[str, str]
    last_error: type = TransitoryError

    def build(self) -> None:
        self.fragment = self.fragment_class(self, [])
        self.ions = getattr(self.fragment, "ions", 1)
        self._has_params = False

    def host_setup(self) -> None:
        if self._has_params:
            self.fragment.recompute_param_defaults()
        else:
            self._init_params()
        self.slack = Slack(self.core)
        self.fragment.host_setup()
        self.ions = getattr(self.fragment, "ions", 1)
        self.addressed = getattr(self.fragment, "addressed", True)

    def host_cleanup(self) -> None:
        self.fragment.host_cleanup()

    def _init_params(self) -> None:
        starts = {}
        for setting, name in self.tunable.items():
            if not isinstance(getattr(self.fragment, name, None), FloatParamHandle):
                raise InputError(
                    f"{self.fragment_class.__name__}.tunable names {name!r}, which is none of its FloatParams"
                )
            if name not in self.fragment._free_params:
                raise InputError(
                    f"{self.fragment_class.__name__}.tunable names {name!r}, which is overridden or bound to "
                    "another parameter, and so cannot be varied. Name a free parameter, or write a kernel "
                    f"{SETTERS[setting]}"
                )
            # An override's store is what ndscan's own scans write to.
            store = self.fragment.override_param(name)[1]
            setattr(self, f"{setting}_store", store)
            starts[setting] = store.get_value()
        self.defaults = {**starts, **self.defaults}
        self.fragment.init_params()
        self._has_params = True
        if hasattr(self.fragment, "prepare") and not kernel_body(self.fragment.prepare):
            self.fragment.prepare()

    @kernel
    def begin_block(self) -> None:
        self.fragment.device_setup()
        self.slack.give()
        self.begin_fragment_block()

    @kernel
    def begin_fragment_block(self) -> None:
        """Replaced by a call of the fragment's own `begin_block`, if it has one."""

    @kernel
    def end_kernel(self) -> None:
        self.fragment.device_cleanup()

    @kernel
    def try_step(self, step) -> bool:  # type: ignore[no-untyped-def]
        try:
            step()
            return True
        # In a kernel, a handler does not catch subclasses.
        except RestartKernelTransitoryError:
            self.note_error(True)
        except TransitoryError:
            self.note_error(False)
        return False

    @rpc(flags={"async"})
    def note_error(self, needs_restart: bool) -> None:
        self.wants_restart |= needs_restart
        self.last_error = RestartKernelTransitoryError if needs_restart else TransitoryError


class FragmentHarness(Harness):
    """Messages and the record speak of the fragment and its parameters, and not of the adapter."""

    apparatus: FragmentApparatus

    @property
    def author(self) -> Any:
        return self.apparatus.fragment

    @property
    def passing_error(self) -> str:
        return f"a {self.apparatus.last_error.__name__} from {self.name}"

    def constants(self) -> dict[str, Any]:
        code = KernelCode(self.author, *REQUIRED, *OPTIONAL, "device_setup", "device_cleanup")
        tuned = [getattr(self.apparatus, f"{setting}_store") for setting in self.apparatus.tunable]
        parameters = {
            path: handle.get()
            for path, handle in code.objects.items()
            if isinstance(handle, ParamHandle) and not any(handle._store is store for store in tuned)
        }
        return parameters | {path: value for path, value in code.constants().items() if "._" not in path}


def adapt(fragment_class: type) -> type[Apparatus]:
    """The fragment's `tunable` gives, for each setting that the plugin may vary, the name of a FloatParam."""
    members = {
        name: getattr(fragment_class, name)
        for name in ("bright_outcome", "replay", "plain_pulse", "defaults", "dataset_names", "likely_causes")
        if hasattr(fragment_class, name)
    }
    for hook in (hook for hook in (*REQUIRED, *OPTIONAL) if hasattr(fragment_class, hook)):
        values = ["value"] if hook in (*SETTERS.values(), "set_phase", "detect_ions", "select") else []
        body = f"return self.fragment.{hook}({''.join(values)})"
        members["begin_fragment_block" if hook == "begin_block" else hook] = kernel_from_string(
            ["self", *values], body
        )
    for hook in (hook for hook in ("arm_for_block", "frames_of_block") if hasattr(fragment_class, hook)):
        members[hook] = lambda self, shots, hook=hook: getattr(self.fragment, hook)(shots)
    tunable = dict(getattr(fragment_class, "tunable", {}))
    for setting in tunable:
        if setting not in SETTERS or SETTERS[setting] in members:
            raise InputError(
                f"{fragment_class.__name__}.tunable has {setting!r}, and may have only those of "
                f"{', '.join(SETTERS)} for which it has no hook"
            )
        members[SETTERS[setting]] = kernel_from_string(
            ["self", "value"], f"self.{setting}_store.set_value(value)"
        )
    members |= {"fragment_class": fragment_class, "tunable": tunable}
    return type(f"{fragment_class.__name__}Apparatus", (FragmentApparatus,), members)
