"""Running a study from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fcpca.analyses.base import load_analysis
from fcpca.analyses.config import Config, load_config
from fcpca.analyses.pca.job import STAGES, Job
from fcpca.analyses.table import ANALYSES, MAIN
from fcpca.api.results import Results, load
from fcpca.errors import InputError, suggestion
from fcpca.io.files import FilePath
from fcpca.study.config.load import parse_config
from fcpca.study.study import Study

COMMANDS = ("run", *STAGES, *(name for name in ANALYSES if name != MAIN))


def run(
    data_dir: FilePath,
    config: FilePath | Mapping[str, Any],
    out: FilePath,
    command: str = "run",
    *,
    jobs: int = 1,
) -> Results:
    """Do what `fcpca COMMAND DATA_DIR -c CONFIG -o OUT` does, and open the results.

    It shares the command's cache. Warnings and progress go to the logger "fcpca".

    Parameters
    ----------
    config
        A YAML file, or the same as a dict. A dict's files are found from the current folder.
    command
        "run", a stage such as "fit", or an analysis such as "compare" or "scan".
    jobs
        Runs to process at once. With more than one, a script needs `if __name__ == "__main__":`.
    """
    if command not in COMMANDS:
        raise InputError(f"There is no command '{command}'. {suggestion(command, COMMANDS)}")
    if isinstance(config, Mapping):
        path, settings = Path("the config"), parse_config(Config, config)
    else:
        settings = load_config(path := Path(config).expanduser())
    study = Study(settings, path, Path(out).expanduser(), Path(data_dir).expanduser(), jobs)
    if command in ANALYSES:
        load_analysis(command, study).run()
    else:
        Job(MAIN, study).run_until(STAGES[-1] if command == "run" else command)
    return load(study.out)
