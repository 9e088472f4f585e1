"""Load, compute, save: called alike by a command and by a job."""
