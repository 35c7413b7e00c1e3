"""Waiting for what a sound cluster brings about by itself."""

import time

# Far more than any step needs, even under a sanitizer on a busy machine.
PATIENCE_SECONDS = 90


def wait_until(condition, what):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE_SECONDS} s in vain until {what}")
        time.sleep(0.05)
    return value
