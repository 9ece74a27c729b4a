"""The parts of the worker that are measured, from whichever release of Sellthrough this process has imported.

Releases keep them in different modules, so each is looked up by its name.
"""

import os
import re
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import sellthrough

PACKAGE = Path(sellthrough.__file__).parent


def _modules_by_name():
    modules = defaultdict(list)
    for folder, _, files in os.walk(PACKAGE, followlinks=True):
        for path in (Path(folder, file) for file in files if file.endswith(".py")):
            for name in re.findall(r"^(?:class|def) (\w+)", path.read_text(encoding="utf-8"), re.MULTILINE):
                modules[name].append(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
    return modules


_MODULES = _modules_by_name()


def _defined(name):
    if len(_MODULES[name]) != 1:
        raise ImportError(f"one module of {PACKAGE} should define {name}, but these do: {_MODULES[name]}")
    return getattr(import_module(_MODULES[name][0]), name)


BatchPricer = _defined("BatchPricer")
Claim = _defined("Claim")
Cluster = _defined("Cluster")
Committer = _defined("Committer")
Inbox = _defined("Inbox")
JournaledTable = _defined("JournaledTable")
JournalWriter = _defined("JournalWriter")
Progress = _defined("Progress")
Publisher = _defined("Publisher")
RawBatch = _defined("RawBatch")
define_tables = _defined("define_tables")
home_partition = _defined("home_partition")
tune_process = _defined("tune_process")
