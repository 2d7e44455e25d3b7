"""How the commands and the jobs of a batch end. Scripts and submitted DAGs rely on these."""

FAILED = 1
BAD_INPUT = 2  # trying again cannot help
TOLERANCE_MISSED = 3
CHECKPOINTED = 85  # the code that HTCondor's manual suggests
INTERRUPTED = 130
