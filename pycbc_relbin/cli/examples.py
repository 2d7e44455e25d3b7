"""List the bundled configs, or copy one out to edit."""

import argparse
import shutil
from pathlib import Path

from pycbc_relbin.errors import InputError
from pycbc_relbin.pipeline import configs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to copy")
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="where to copy it")


def main(args: argparse.Namespace) -> int:
    if args.name is None:
        known = configs.examples()
        width = max(map(len, known))
        for name, example in known.items():
            print(f"{name:{width}}  {example.summary}")
            if example.command:
                print(f"{'':{width}}    {example.command}")
        return 0
    example = configs.find_example(args.name)
    if args.folder is None:
        raise InputError(f"Say where to copy it: pycbc_relbin examples {args.name} DIR")
    _copy(example, args.folder)
    return 0


def _copy(example: configs.Example, folder: Path) -> None:
    # Imported here so that the listing does not wait for PyCBC.
    from pycbc_relbin.store.files import atomic_path

    sources = sorted(example.path.iterdir()) if example.path.is_dir() else [example.path]
    for source in sources:
        target = folder / source.name
        if target.exists() and target.read_bytes() != source.read_bytes():
            raise InputError(f"{target} exists, and nothing was copied. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        with atomic_path(folder / source.name) as partial:
            shutil.copyfile(source, partial)
        print(folder / source.name)
