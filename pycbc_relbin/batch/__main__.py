"""``python -m pycbc_relbin.batch``: the command that each job of a batch runs."""

import logging
import sys

from pycbc_relbin.batch import offline

if __name__ == "__main__":
    offline.find_writable_home()
    offline.use_bundled_earth_tables()
    from pycbc_relbin.batch import job

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", force=True)
    sys.exit(job.main(sys.argv[1:]))
