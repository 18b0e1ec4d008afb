"""`pipetwin example`."""

import shutil
from pathlib import Path

from services.cli.options.start import ExampleOptions
from services.cli.terminal import out
from simulator.examples import FOLDER
from twin.errors import InputError, did_you_mean, quoted

_EXAMPLES = {site.parent.name: site.parent for site in sorted(FOLDER.glob("*/site.toml"))}


def run(options: ExampleOptions) -> None:
    if options.name not in _EXAMPLES:
        known = ", ".join(_EXAMPLES)
        raise InputError(
            f"there is no example {quoted(options.name)}. Choose from: {known}.{did_you_mean(options.name, _EXAMPLES)}"
        )
    source, folder = _EXAMPLES[options.name], options.folder or Path(options.name)
    files = [path for path in sorted(source.rglob("*")) if path.is_file() and "__pycache__" not in path.parts]
    targets = [folder / path.relative_to(source) for path in files]
    for target in targets:
        blocked = [target] if target.exists() or target.is_symlink() else []
        blocked += [parent for parent in target.parents if parent.exists() and not parent.is_dir()]
        if blocked:
            raise InputError(f"{blocked[0]} already exists, so nothing was copied. Name another folder.")
    for path, target in zip(files, targets, strict=True):
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
    out.print(f"Copied {len(files)} files to {folder}. {folder / 'README.md'} says what they are.", soft_wrap=True)
