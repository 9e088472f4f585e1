"""What the desk does beyond the commands: users, approvals, objections and mail."""
