"""``python -m pycbc_relbin.batch``: the command that each job of a batch runs."""

import logging
import sys

from pycbc_relbin.batch import layout, offline
from pycbc_relbin.batch.compiled_code import travelling_cache

if __name__ == "__main__":
    # Before any import can fail. The DAGs of earlier releases bring no placeholders.
    if layout.is_sandbox():
        for folder in layout.OUTPUT_FOLDERS:
            folder.mkdir(exist_ok=True)
    with travelling_cache():
        offline.find_writable_home()
        offline.use_bundled_earth_tables()
        from pycbc_relbin.batch import job

        logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", force=True)
        sys.exit(job.main(sys.argv[1:]))
