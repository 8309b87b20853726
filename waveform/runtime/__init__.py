"""What a long-running service needs of its machine.

`logs` fits messages to the journal, `systemd` speaks to the service manager and stops in order,
`locks` keeps two processes out of one folder, and `pacing` limits rates and spaces out retries.
"""
