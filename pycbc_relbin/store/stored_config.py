"""Writing the config into a checkpoint, which holds one for each time that it was taken up."""

import io
import re
from typing import Any

import numpy as np
from pycbc.io.hdf import dump_state

from pycbc_relbin.store.models import ENVIRONMENT, copy_config

_SECTION = re.compile(rf"^\[{ENVIRONMENT}\]\n(?:(?!\[).*\n)*", re.MULTILINE)


def add_config(file: Any, cp: Any) -> None:
    """No config keeps the process's environment, not even one that another program wrote."""
    for index, name in enumerate(sorted(file.get(file.config_group, ()), key=int)):
        text = file.read_config_file(return_cp=False, index=index).getvalue()
        if (clean := _SECTION.sub("", text)) != text:
            # HDF5 leaves the bytes of what it shortens or deletes in the file.
            stored = file[file.config_group][name]
            stored[...] = np.zeros(stored.shape, stored.dtype)
            file.flush()
            dump_state(io.StringIO(clean), file, path=file.config_group, dsetname=name)
    file.write_config_file(copy_config(cp))
