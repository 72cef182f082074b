"""What everything uses: checks, units, warnings, and the running of long jobs."""
