# DAGMan runs this before each job, and skips the job if it exits with 99.
/srv/env/bin/python -m pycbc_relbin.batch.before_job "$@" 2>> logs/before_job.err
[ $? -ne 99 ] || exit 99
