"""What the commands share: reading options, printing, and ending cleanly."""

from lcmpi.runtime.launcher import limit_threads

limit_threads()  # every command imports this package before NumPy
