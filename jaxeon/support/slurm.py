"""What Slurm's variables say of the tasks that run beside this process."""

import os
import re


def task_count() -> int:
    """The tasks that run this command together: 1 outside `srun`, or in a shell that it opened."""
    return 1 if _typed_in_a_shell() else int(os.environ.get("SLURM_STEP_NUM_TASKS") or 1)


def tasks_on_this_node() -> int:
    """Those of `task_count` that share this node, and so the job's memory on it."""
    if (tasks := task_count()) == 1:
        return 1
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(count) for count, nodes in runs for _ in range(int(nodes or 1))]  # `4(x2),3`
    if (node := int(os.environ.get("SLURM_NODEID") or 0)) < len(counts):
        return counts[node]
    return -(-tasks // int(os.environ.get("SLURM_STEP_NUM_NODES") or 1))


def _typed_in_a_shell() -> bool:
    """Under `srun --pty bash` only task 0 has a terminal, and the others never see the command.

    The variable of that terminal is also set under `srun --pty jaxeon`, and is inherited by an
    `srun` typed in the shell. But only an interactive shell gives a command a process group apart
    from that of the task.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    try:
        return os.getpgid(int(os.environ["SLURM_TASK_PID"])) != os.getpgrp()
    except (KeyError, ValueError, OSError):
        return True
