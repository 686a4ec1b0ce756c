"""List what this version offers. At a release: python offered.py > VERSION.json"""

import inspect
import json

from unshade import interfaces, workflows
from unshade.bidsapp.command.options import build_image_parser, build_parser

RICH = {
    "methods": ("joint", "em"),
    "channels": ("T1w", "T2w"),
    "output_spaces": ("MNI152NLin2009aSym", "MNI152NLin2009cAsym"),
}


def offered():
    """Words under keys. Each node has its interface's name if that is public, or its ports."""
    found = {"interfaces": interfaces.__all__, "workflows": workflows.__all__}
    for parser in (build_parser(), build_image_parser()):
        found[parser.prog] = [name for action in parser._actions for name in action.option_strings]
    for name in set(interfaces.__all__) - {"RefusalError"}:
        interface = getattr(interfaces, name)
        inputs = interface.input_spec()
        found[f"{name} inputs"] = inputs.copyable_trait_names()
        found[f"{name} mandatory"] = inputs.traits(mandatory=True)
        found[f"{name} outputs"] = interface.output_spec().copyable_trait_names()
    for name in workflows.__all__:
        builder = getattr(workflows, name)
        found[f"{name} arguments"] = inspect.signature(builder).parameters
        if name != "Settings":
            found |= _nodes(name, builder())
    for title, options in (("rich", RICH), ("bias_only", {"bias_only": True})):
        found |= _nodes(title, workflows.init_unshade_wf(settings=workflows.Settings(**options)))
    return {key: " ".join(sorted(names)) for key, names in sorted(found.items())}


def _nodes(title, workflow):
    found = {}
    for path in workflow.list_node_names():
        node = workflow.get_node(path)
        kind = type(node.interface).__name__
        ports = node.inputs.copyable_trait_names() if kind == "IdentityInterface" else []
        found[f"{title} {path}"] = [kind] if kind in interfaces.__all__ else ports
    return found


if __name__ == "__main__":
    print(json.dumps(offered(), indent=0))
