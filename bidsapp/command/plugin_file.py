"""Read the file of --use-plugin, which has fMRIPrep's form."""

from pathlib import Path
from typing import Any, NamedTuple

from ...stages.errors import RefusalError
from ...stages.files.text_files import read_text
from .exit_codes import INPUT_MISSING, USAGE, Exit


class Plugin(NamedTuple):
    name: str
    arguments: dict[str, Any]

    @property
    def is_local(self) -> bool:
        """Whether unshade's own processes run the scans. They stand in for Nipype's MultiProc."""
        return self.name == "MultiProc"


def read_plugin(path: Path | None) -> Plugin:
    if path is None:
        return Plugin("MultiProc", {})
    import yaml

    try:
        content = yaml.safe_load(read_text(path))
    except RefusalError as error:
        raise Exit(USAGE if path.exists() else INPUT_MISSING, str(error)) from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise Exit(USAGE, f"{path.name}: it is not YAML ({cause}); mend it.") from None
    content = content if isinstance(content, dict) else {}
    name, arguments = content.get("plugin"), content.get("plugin_args") or {}
    known = content.keys() <= {"plugin", "plugin_args"}
    if not (known and isinstance(name, str) and isinstance(arguments, dict)):
        raise Exit(
            USAGE,
            f"{path.name}: it must name a plugin and may give its arguments, as in "
            "{plugin: SLURM, plugin_args: {sbatch_args: --mem=2G}}.",
        )
    for key, kinds in (("n_procs", (int,)), ("memory_gb", (int, float))):
        value = arguments.get(key)
        if value is not None and not (type(value) in kinds and value > 0):
            raise Exit(USAGE, f"{path.name}: {key} is {value!r}; give a positive number, unquoted.")
    return Plugin(name.strip(), arguments)
