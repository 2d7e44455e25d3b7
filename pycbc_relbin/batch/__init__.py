"""Many analyses at once: injection campaigns and lists of events, here or on an HTCondor pool.

A batch is a folder (`manifest`). Its work is one graph of jobs (`graph`), each of them the command
``python -m pycbc_relbin.batch`` run in that folder (`job`). `local` runs the graph on this
machine's cores, and `condor` writes it as a DAG.
"""
