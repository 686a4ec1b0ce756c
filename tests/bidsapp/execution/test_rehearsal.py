import subprocess
import sys

from unshade.bidsapp.demo import simulate_head

SCAN = """
from unshade.workflows import init_unshade_wf

workflow = init_unshade_wf()
workflow.base_dir, workflow.inputs.inputnode.t1w = sys.argv[1:]
workflow.run()
"""
REHEARSAL = """
from unshade.bidsapp.execution.rehearsal import rehearse

rehearse()
"""
LIST_KERNELS = """
from numba.extending import is_jitted

for name, module in list(sys.modules.items()):
    for value in vars(module).values() if name.startswith("unshade.") else ():
        for types in value.signatures if is_jitted(value) else ():
            print("kernel", value.__module__, value.__name__, types)
"""


def kernels_of(program, *arguments):
    """The module, the name and the types of each kernel that a new process compiles or loads."""
    command = [sys.executable, "-c", f"import sys{program}{LIST_KERNELS}", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    lines = (line.split(maxsplit=3) for line in done.stdout.splitlines())
    return {tuple(words[1:]) for words in lines if words[:1] == ["kernel"]}


def test_it_compiles_the_later_stages_and_nothing_that_a_scan_does_not_need(tmp_path):
    simulate_head(3.0).to_filename(scan := tmp_path / "head.nii")
    needed, rehearsed = kernels_of(SCAN, tmp_path, scan), kernels_of(REHEARSAL)
    assert rehearsed <= needed
    subjects = {module.split(".")[2] for module, _, _ in rehearsed}
    assert subjects >= {"registration", "anatomy", "tissues"}
